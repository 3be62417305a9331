"""Scoring one chunk: its cells, and then its time slides."""

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from aresgw.plan import Chunk, Span
from aresgw.settings import Interval, Settings
from aresgw.slices import Findings, Slice, read_cell
from aresgw.strain.health import same_series, spectrum_remark
from aresgw.strain.source import Samples
from aresgw.triggers import Triggers, merger_offsets
from aresgw_engines.engine import Array, Engine
from aresgw_engines.errors import InputError
from aresgw_engines.metadata import DETECTORS, ModelInfo

FLOOR_BELOW_DEFAULT = 3.0
"""Triggers are kept this far below the model's threshold, so that a saved result can be re-thresholded."""


@dataclass(frozen=True)
class Piece:
    """One slice's own outputs, with the whitened strain of the whole slice as (outputs, 2, samples per output)."""

    outputs: Triggers
    whitened: Array
    owned: slice
    analysed: Interval


@dataclass
class ChunkResult:
    """Everything that a finished chunk contributes."""

    engine: str
    outputs: Triggers
    analysed: list[Interval]
    findings: Findings
    background: Triggers = field(default_factory=Triggers)
    slides: int = 0


class Observer:
    """Follows a search. Methods are called from worker threads, and may raise to stop it."""

    def checkpoint(self) -> None:
        """Called between short steps of work."""

    def planned(self, seconds: float) -> None:
        """The seconds to score, counting each time slide."""

    def advanced(self, seconds: float) -> None:
        """That many more seconds are done."""

    def scored(self, piece: Piece) -> None:
        """A slice was scored in this process. Pieces come in no particular order."""


def trigger_floor(info: ModelInfo, settings: Settings) -> float:
    """The lowest log-odds that is kept as a trigger."""
    return min(
        info.threshold - FLOOR_BELOW_DEFAULT,
        math.inf if settings.threshold is None else settings.threshold,
    )


def _by_output(whitened: Array, info: ModelInfo) -> Array:
    """One slice as the engine gives it, to (outputs, 2, samples per output)."""
    return (
        whitened.reshape(2, -1, info.output_span).swapaxes(0, 1)
        if info.mode == "stream"
        else whitened
    )


def _for_engine(by_output: Array, info: ModelInfo) -> Array:
    return (by_output.swapaxes(0, 1).reshape(2, -1) if info.mode == "stream" else by_output)[None]


def _check_strain(
    part: Slice, whitened: Array, span: Span, info: ModelInfo, findings: Findings | None
) -> None:
    paths = [
        next(source.path for _, source in track.parts if source.end > part.times[0])
        for track in span.tracks
    ]
    if same_series(whitened[:256, 0], whitened[:256, 1]):
        raise InputError(
            f"{' and '.join(dict.fromkeys(paths))}: H1 and L1 hold the same strain near GPS {part.times[0]:.0f}, "
            "so every glitch would look like a signal. Give each detector's own data."
        )
    if findings is not None:
        for name, path, strain in zip(DETECTORS, paths, part.strain, strict=True):
            if remark := spectrum_remark(strain, info.sample_rate, info.band[1]):
                findings.notes.append(f"The {name} strain in {path} {remark}")


def score_cells(
    span: Span,
    cells: range,
    engine: Engine,
    highpass: float,
    findings: Findings,
    check_colour: bool = False,
) -> list[Piece]:
    """Read, condition, whiten and score; slices of equal length go to the engine together."""
    info = engine.info
    pieces: list[Piece] = []
    slices = [part for cell in cells for part in read_cell(span, cell, info, highpass, findings)]
    for _, equal in itertools.groupby(slices, key=lambda part: part.strain.shape):
        batch = list(equal)
        whitened = engine.whiten(np.stack([part.strain for part in batch]))
        for part, white, log_odds in zip(batch, whitened, engine.score(whitened), strict=True):
            by_output = _by_output(white, info)
            _check_strain(
                part, by_output, span, info, findings if check_colour and not pieces else None
            )
            offsets = merger_offsets(
                log_odds, info.output_step / info.sample_rate * info.refine_times
            )
            outputs = Triggers(part.times, log_odds, offsets).select(part.owned)
            pieces.append(Piece(outputs, by_output, part.owned, part.analysed))
    return pieces


def scan_chunk(
    chunk: Chunk, engine: Engine, settings: Settings, pool: Executor, observer: Observer
) -> ChunkResult:
    """Score a chunk on the pool's threads."""
    info, findings = engine.info, Findings()
    floor, batch = trigger_floor(info, settings), settings.batch or engine.batch
    # Whitened strain is held until the end of the chunk only if time slides need it.
    held: dict[int, list[Piece]] = {}

    def score(first: int) -> list[tuple[Triggers, Interval]]:
        observer.checkpoint()
        cells = range(first, min(first + batch, chunk.cells.stop))
        pieces = score_cells(
            chunk.span, cells, engine, settings.highpass, findings, first == chunk.cells.start
        )
        for piece in pieces:
            observer.scored(piece)
        observer.advanced(len(cells) * info.hop_seconds)
        held[first] = pieces if settings.time_slides else []
        lowest = -math.inf if settings.save_series else floor
        return [
            (piece.outputs.select(piece.outputs.stat > lowest), piece.analysed) for piece in pieces
        ]

    scored = [one for part in pool.map(score, chunk.cells[::batch]) for one in part]
    outputs = Triggers.concatenate([outputs for outputs, _ in scored])
    result = ChunkResult(
        f"{engine.name} {engine.precision}", outputs, [times for _, times in scored], findings
    )
    if pieces := [piece for first in sorted(held) for piece in held[first]]:
        seconds = len(chunk.cells) * info.hop_seconds * settings.time_slides
        result.slides, slide_piece = _slider(pieces, engine, settings.time_slides, floor)
        tasks = list(itertools.product(range(1, result.slides + 1), range(len(pieces))))

        def slide(task: tuple[int, int]) -> Triggers:
            observer.checkpoint()
            observer.advanced(seconds / len(tasks))
            return slide_piece(*task)

        result.background = Triggers.concatenate(list(pool.map(slide, tasks)))
    return result


def _slider(
    pieces: list[Piece], engine: Engine, wanted: int, floor: float
) -> tuple[int, Callable[[int, int], Triggers]]:
    """How many slides the pieces allow, and a function from slide and piece to triggers.

    The chunk's L1 strain is laid end to end in a ring and turned by whole steps, so each slide keeps the full
    live time. No shift comes within a step of zero lag from either side.
    """
    info = engine.info
    ring = np.concatenate([piece.whitened[piece.owned, 1] for piece in pieces])
    ring_times: Samples = np.concatenate([piece.outputs.time for piece in pieces])
    starts = np.cumsum([0] + [len(piece.outputs) for piece in pieces])
    step = math.ceil(info.slide_step_seconds * info.sample_rate / info.output_step)

    def slide_piece(slide: int, index: int) -> Triggers:
        piece = pieces[index]
        places = (
            starts[index] - piece.owned.start + np.arange(len(piece.whitened)) + slide * step
        ) % len(ring)
        slid = np.stack([piece.whitened[:, 0], ring[places]], axis=1)
        log_odds = engine.score(_for_engine(slid, info))[0, piece.owned]
        count = len(log_odds)
        triggers = Triggers(
            piece.outputs.time,
            log_odds,
            np.zeros(count, np.float32),
            np.full(count, slide, np.int32),
            ring_times[places[piece.owned]],
        )
        return triggers.select(log_odds > floor)

    return max(0, min(wanted, len(ring) // step - 1)), slide_piece
