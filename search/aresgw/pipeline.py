"""The search from end to end. The command line and the application both call this."""

import itertools
import math
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np

from aresgw import intervals
from aresgw.cluster import scan_on_cluster
from aresgw.journal import Journal
from aresgw.plan import Chunk, Skipped, account, cell_start, make_plan, nothing_to_analyse
from aresgw.result import SearchResult
from aresgw.scan import ChunkResult, Observer, scan_chunk, trigger_floor
from aresgw.settings import Hints, Settings
from aresgw.significance import Background
from aresgw.strain.inputs import Inputs, find_strain
from aresgw.triggers import Triggers
from aresgw_engines.engine import Engine
from aresgw_engines.model_file import Model, load_model
from aresgw_engines.selection import open_engine

ModelChoice = Model | str | os.PathLike[str] | None
EDGE = "at the edge of the data, where filters settle"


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
        self.settings, self.hints, self._observer = settings or Settings(), hints or Hints(), observer or Observer()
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

    def run(self, journal: Journal | None = None, workers: int | None = None, scheduler: str | None = None) -> SearchResult:
        """Scan in this process or on Dask. Chunks that the journal already has are not scanned again."""
        chunks, info = self.plan.chunks, self.model.info
        choice = self._choice if scheduler else (self.engine.name, self.engine.precision)
        started, cell_seconds = time.perf_counter(), info.slice_hop / info.sample_rate * (1 + self.settings.time_slides)
        provenance = self._provenance()
        done: dict[int, ChunkResult] = {}
        if journal:
            journal.begin({key: provenance[key] for key in ("inputs", "hints", "settings", "software_version")} | {"model": self.model.sha256, "engine": choice})
            done = {chunk.index: saved for chunk in chunks if (saved := journal.load(chunk.index))}
        notes = [f"Resumed with {len(done)} of {len(chunks)} chunks already done."] if done else []
        todo = [chunk for chunk in chunks if chunk.index not in done]
        self._observer.planned(self.plan.covered, cell_seconds * sum(len(chunk.cells) for chunk in todo))
        remote = bool(workers or scheduler)
        finished = scan_on_cluster(todo, self.model, choice, self.settings, workers, scheduler) if remote else self._scan_here(todo)
        with closing(finished):  # type: ignore[type-var]
            for chunk, result in finished:
                done[chunk.index] = result
                if journal:
                    journal.save(chunk.index, result)
                if remote:
                    self._observer.advanced(cell_seconds * len(chunk.cells))
        provenance["engine"] = ", ".join(sorted({result.engine for result in done.values()} - {""}))
        provenance["elapsed_seconds"] = time.perf_counter() - started
        provenance["resumed"] = bool(notes)
        return self._assemble([done[chunk.index] for chunk in chunks], notes, provenance)

    def _scan_here(self, chunks: list[Chunk]) -> Iterator[tuple[Chunk, ChunkResult]]:
        """Two chunks are in flight at once, so that no thread idles while one finishes."""
        engine = self.engine
        drivers, pool = ThreadPoolExecutor(2), ThreadPoolExecutor(engine.threads)
        try:
            futures = {drivers.submit(scan_chunk, chunk, engine, self.settings, pool, self._observer): chunk for chunk in chunks}
            for future in as_completed(futures):
                yield futures.pop(future), future.result()
        finally:
            drivers.shutdown(wait=False, cancel_futures=True)
            pool.shutdown(cancel_futures=True)

    def _provenance(self) -> dict[str, Any]:
        files = []
        for name in sorted({source.path for source in self.inventory.sources}):
            status = os.stat(name) if os.path.isfile(name) else None
            facts = {"bytes": status.st_size, "modified_ns": status.st_mtime_ns} if status else {}
            files.append({"path": str(Path(name).absolute()) if status else name} | facts)
        return {
            "software_version": version("aresgw"),
            "model": self.model.name,
            "model_sha256": self.model.sha256,
            "model_info": asdict(self.model.info),
            "settings": asdict(self.settings),
            "hints": asdict(self.hints) | {"detectors": {os.path.abspath(k): v for k, v in self.hints.detectors.items()}},
            "inputs": files,
        }

    def _assemble(self, results: list[ChunkResult], notes: list[str], provenance: dict[str, Any]) -> SearchResult:
        info, plan, settings = self.model.info, self.plan, self.settings
        analysed = intervals.union(times for result in results for times in result.analysed)
        causes = plan.skipped + [one for result in results for one in result.findings.skipped]
        for chunk, result in zip(plan.chunks, results, strict=True):
            if not result.engine:
                bounds = (cell_start(info, cell) / info.sample_rate for cell in (chunk.cells.start, chunk.cells.stop))
                causes.append(Skipped(*(chunk.span.origin + bound for bound in bounds), "lost with its workers"))  # type: ignore[call-arg]
        skipped = account(intervals.subtract(plan.covered, analysed), [*causes, Skipped(-math.inf, math.inf, EDGE)])
        problems = _distinct(self.inventory.problems, *(result.findings.problems for result in results))
        if not analysed:
            raise nothing_to_analyse(self.inventory.sources, skipped, problems, info)
        engine_notes = self._engine.notes if self._engine else []
        notes = _distinct(engine_notes, plan.notes, notes, *(result.findings.notes for result in results))
        return SearchResult(
            outputs=Triggers.concatenate([result.outputs for result in results]),
            has_series=settings.save_series,
            floor=trigger_floor(info, settings),
            threshold=info.threshold if settings.threshold is None else settings.threshold,
            cluster_window=info.cluster_window_seconds if settings.cluster_window is None else settings.cluster_window,
            timing_tolerance=info.timing_tolerance_seconds,
            analysed=analysed,
            skipped=skipped,
            hardware_injections=plan.hardware_injections,
            background=_background(results, settings.time_slides, info.slide_step_seconds, notes),
            notes=notes,
            problems=problems,
            provenance=provenance,
        )

    def close(self) -> None:
        """Release the engine."""
        if self._engine is not None:
            self._engine.close()
            self._engine = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _distinct(*groups: list[str]) -> list[str]:
    return list(dict.fromkeys(itertools.chain(*groups)))


def _background(results: list[ChunkResult], wanted: int, step: float, notes: list[str]) -> Background | None:
    allowed = sorted({result.slides for result in results if result.analysed})
    if allowed[0] < wanted:
        count = f"{allowed[0]} to {allowed[-1]}" if len(allowed) > 1 else allowed[0]
        notes.append(
            f"The data allows {count} time slides of {step:g} s, not {wanted}. "
            "More need longer stretches of strain, or on long ones a larger --chunk-seconds."
        )
    if not allowed[-1]:
        return None
    stretches = [(*times, result.slides) for result in results for times in intervals.union(result.analysed)]
    return Background(Triggers.concatenate([result.background for result in results]), np.array(stretches))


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
