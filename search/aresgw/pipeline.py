"""The search from end to end. The command line and the application both call this."""

import os
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from typing import Self

from aresgw import demo, provenance
from aresgw.assembly import assemble
from aresgw.cluster import scan_on_cluster
from aresgw.journal import Journal
from aresgw.plan import Chunk, make_plan, nothing_to_analyse
from aresgw.result import SearchResult
from aresgw.scan import ChunkResult, Observer, scan_chunk
from aresgw.settings import Hints, Settings
from aresgw.strain.inputs import Inputs, find_strain
from aresgw_engines.engine import Engine
from aresgw_engines.model_file import Model, load_model
from aresgw_engines.selection import open_engine

ModelChoice = Model | str | os.PathLike[str] | None
_MUST_MATCH_TO_RESUME = ("inputs", "hints", "settings", "model_sha256", "software_version")


class Search:
    """Inputs, model and settings, checked and planned. Close it, or use it in a `with` block."""

    def __init__(
        self,
        inputs: Inputs,
        model: ModelChoice = None,
        settings: Settings | None = None,
        hints: Hints | None = None,
        engine: str = "auto",
        precision: str = "auto",
        threads: int | None = None,
        observer: Observer | None = None,
    ) -> None:
        self.model = model if isinstance(model, Model) else load_model(model)
        self.settings, self.hints, self._observer = (
            settings or Settings(),
            hints or Hints(),
            observer or Observer(),
        )
        self.inventory = find_strain(inputs, self.hints, lambda _: self._observer.checkpoint())
        self.plan = make_plan(self.inventory, self.model.info, self.settings)
        self._choice, self._threads = (engine, precision), threads
        self._engine: Engine | None = None

    @property
    def engine(self) -> Engine:
        """This process's engine, opened on first use."""
        if self._engine is None:
            self._engine = open_engine(self.model, *self._choice, self._threads)
        return self._engine

    def run(
        self,
        journal: Journal | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> SearchResult:
        """Scan in this process or on Dask. Chunks that the journal already has are not scanned again."""
        chunks, info, remote = self.plan.chunks, self.model.info, bool(workers or scheduler)
        # A cluster's workers may have other hardware than this machine, so they choose for themselves.
        choice = self._choice if scheduler else (self.engine.name, self.engine.precision)
        facts = provenance.record(self.model, self.settings, self.hints, self.inventory.sources)
        started, done = time.perf_counter(), {}
        if journal:
            journal.begin({key: facts[key] for key in _MUST_MATCH_TO_RESUME} | {"engine": choice})
            done = {chunk.index: saved for chunk in chunks if (saved := journal.load(chunk.index))}
        facts["resumed"] = bool(done)
        notes = [f"Resumed with {len(done)} of {len(chunks)} chunks already done."] * facts[
            "resumed"
        ]
        notes += [demo.LABEL] * facts["simulated"] + (self._engine.notes if self._engine else [])

        todo = [chunk for chunk in chunks if chunk.index not in done]
        cell_seconds = info.hop_seconds * (1 + self.settings.time_slides)
        self._observer.planned(cell_seconds * sum(len(chunk.cells) for chunk in todo))
        with closing(
            scan_on_cluster(todo, self.model, choice, self.settings, workers, scheduler)
            if remote
            else self._scan_here(todo)
        ) as finished:
            for chunk, scanned in finished:
                done[chunk.index] = scanned
                if journal:
                    journal.save(chunk.index, scanned)
                if remote:
                    self._observer.advanced(cell_seconds * len(chunk.cells))

        facts["engine"] = ", ".join(sorted({scanned.engine for scanned in done.values()} - {""}))
        facts["elapsed_seconds"] = time.perf_counter() - started
        result = assemble(
            self.plan, [done[chunk.index] for chunk in chunks], info, self.settings, notes, facts
        )
        if not result.analysed:
            raise nothing_to_analyse(self.inventory.sources, result.skipped, result.problems, info)
        return result

    def _scan_here(self, chunks: list[Chunk]) -> Generator[tuple[Chunk, ChunkResult], None, None]:
        """Enough chunks are in flight at once that no thread idles while one finishes."""
        engine = self.engine
        drivers, pool = (
            ThreadPoolExecutor(1 + (engine.threads + 1) // 2),
            ThreadPoolExecutor(engine.threads),
        )
        try:
            futures = {
                drivers.submit(
                    scan_chunk, chunk, engine, self.settings, pool, self._observer
                ): chunk
                for chunk in chunks
            }
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        finally:
            drivers.shutdown(wait=False, cancel_futures=True)
            pool.shutdown(cancel_futures=True)

    def close(self) -> None:
        """Release the engine."""
        if self._engine is not None:
            self._engine.close()
            self._engine = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def search(
    inputs: Inputs,
    model: ModelChoice = None,
    settings: Settings | None = None,
    hints: Hints | None = None,
    engine: str = "auto",
    precision: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
) -> SearchResult:
    """Search H1 and L1 strain, given as paths or gwpy TimeSeries, with the bundled model unless `model` names another.

    Raises `InputError`, whose message gives the cause and the fix, for input that cannot be searched.
    """
    with Search(inputs, model, settings, hints, engine, precision) as prepared:
        return prepared.run(workers=workers, scheduler=scheduler)
