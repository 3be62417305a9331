"""Scanning one chunk: its cells, and then its time slides."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from aresgw.scan.findings import ReadingLog
from aresgw.scan.geometry import Chunk
from aresgw.scan.observer import Observer
from aresgw.scan.scoring import ScoredSlice, score_cells
from aresgw.scan.slices import Slice
from aresgw.scan.slides import SlideRing
from aresgw.scan.triggers import Triggers
from aresgw.settings import Interval, Settings
from aresgw_engines.engine import Engine
from aresgw_engines.metadata import ModelInfo

FLOOR_BELOW_DEFAULT = 3.0
"""Triggers are kept this far below the model's threshold, so a result can be re-thresholded."""


@dataclass
class ChunkResult:
    """Everything that a finished chunk contributes."""

    engine: str
    """Its name and precision; empty if the chunk was lost."""
    outputs: Triggers
    analysed: list[Interval]
    findings: ReadingLog
    background: Triggers = field(default_factory=Triggers)
    slides: int = 0
    files: list[dict[str, Any]] = field(default_factory=list)
    """In a journal: the size and time of change of each file that the chunk was read from."""
    candidates: Triggers = field(default_factory=Triggers)
    """From the second stage."""
    excerpts: list[Any] = field(default_factory=list)
    """Of streamed strain, on their way from a worker to the disk."""


class SecondStage(Protocol):
    """Checks the network's outputs in one chunk. Its methods are called from several threads."""

    ranks: bool
    """Whether its statistic replaces the network's."""
    wideband_rate: int | None
    """The rate in Hz at which it wants a copy of each slice, if it does."""

    def check(self, scored: ScoredSlice, log: ReadingLog) -> Triggers:
        """The candidates in one slice."""

    def check_slid(self, outputs: Triggers, log: ReadingLog) -> Triggers:
        """The candidates among a slice's outputs in a time slide."""


def trigger_floor(info: ModelInfo, settings: Settings) -> float:
    """The lowest log-odds that is kept as a trigger."""
    floor = info.threshold - FLOOR_BELOW_DEFAULT
    return floor if settings.threshold is None else min(floor, settings.threshold)


def planned_seconds(chunk: Chunk, info: ModelInfo, settings: Settings) -> float:
    """The strain that a chunk will score, counting each time slide."""
    slides = settings.time_slides if len(chunk.span.tracks) > 1 else 0
    return len(chunk.cells) * info.hop_seconds * (1 + slides)


def scan_chunk(
    chunk: Chunk,
    engine: Engine,
    settings: Settings,
    pool: Executor,
    observer: Observer,
    stage: SecondStage | None = None,
    prepare: Callable[[Slice, ReadingLog], Slice] | None = None,
) -> ChunkResult:
    """Score a chunk on the threads of `pool`, a batch of cells to each."""
    info = engine.info
    log = ReadingLog()
    floor = trigger_floor(info, settings)
    lowest_kept = -math.inf if settings.save_series else floor
    batch = settings.batch or engine.batch

    def score(first: int) -> list[ScoredSlice]:
        observer.checkpoint()
        cells = range(first, min(first + batch, chunk.cells.stop))
        wideband_rate = stage.wideband_rate if stage else None
        slices = score_cells(
            chunk.span, cells, engine, settings.highpass, log, True, wideband_rate, prepare
        )
        if stage:
            slices = [
                replace(one, candidates=stage.check(one, log), wideband=None, prepared=None)
                for one in slices
            ]
        for scored in slices:
            observer.scored(scored)
        observer.advanced(len(cells) * info.hop_seconds)
        return slices

    outputs = []
    candidates = []
    analysed = []
    for_slides = []  # Whitened strain is large, so it is held only if time slides need it.
    for scored in itertools.chain.from_iterable(pool.map(score, chunk.cells[::batch])):
        outputs.append(scored.outputs.select(scored.outputs.stat > lowest_kept))
        candidates.append(scored.candidates.select(scored.candidates.stat > lowest_kept))
        analysed.append(scored.analysed)
        for detector in scored.detectors:
            log.coverage.setdefault(detector, []).append(scored.analysed)
        if settings.time_slides and len(scored.detectors) > 1:
            for_slides.append(scored)

    name = f"{engine.name} {engine.precision}"
    result = ChunkResult(name, Triggers.concatenate(outputs), analysed, log)
    result.candidates = Triggers.concatenate(candidates)
    if for_slides:
        ring = SlideRing(for_slides, engine)
        result.slides = min(settings.time_slides, ring.most_slides)
        tasks = list(itertools.product(range(1, result.slides + 1), range(len(for_slides))))
        slid_seconds = len(chunk.cells) * info.hop_seconds * settings.time_slides

        def slide(task: tuple[int, int]) -> Triggers:
            observer.checkpoint()
            observer.advanced(slid_seconds / len(tasks))
            slid = ring.score(*task)
            if stage and stage.ranks:
                slid = stage.check_slid(slid, log)
            return slid.select(slid.stat > floor)

        times = [scored.analysed for scored in for_slides]
        parts = pool.map(slide, tasks)
        slides = []
        for _ in range(result.slides):
            slides.append(Triggers.concatenate(list(itertools.islice(parts, len(times)))))
            observer.slid(times, slides[-1])
        result.background = Triggers.concatenate(slides)
    return result
