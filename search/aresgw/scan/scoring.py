"""The network's pass over a run of cells."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aresgw.scan.findings import ReadingLog
from aresgw.scan.geometry import Span
from aresgw.scan.slices import Slice, read_cell
from aresgw.scan.triggers import Triggers, merger_offsets
from aresgw.settings import Interval
from aresgw.strain.source import Samples
from aresgw.strain.tracks.copies import same_series
from aresgw.strain.tracks.health import level_remark, repeat_remark, spectrum_remark
from aresgw_engines.engine import Array, Engine
from aresgw_engines.errors import InputError
from aresgw_engines.metadata import DETECTORS, ModelInfo


@dataclass(frozen=True)
class ScoredSlice:
    """A slice after the network's pass."""

    outputs: Triggers
    """The outputs that its cell owns."""
    whitened: Array
    """(outputs, 2, samples per output), for all its outputs."""
    owned: slice
    """Where `outputs` lie along the first axis of `whitened`."""
    analysed: Interval
    wideband: tuple[Samples, float] | None = None
    """`Slice.wideband`, until the second stage has used it."""
    candidates: Triggers = field(default_factory=Triggers)
    """What the second stage made of the outputs."""
    detectors: tuple[str, ...] = DETECTORS
    """With only one, both rows of `whitened` hold its strain."""
    zeroed: dict[str, list[Interval]] = field(default_factory=dict)
    prepared: Any = None
    """With `zeroed`, as in `Slice`."""


def split_by_output(whitened: Array, info: ModelInfo) -> Array:
    """One whitened slice as an engine gives it, to (outputs, 2, samples per output)."""
    if info.mode == "stream":
        return whitened.reshape(2, -1, info.output_span).swapaxes(0, 1)
    return whitened


def join_outputs(by_output: Array, info: ModelInfo) -> Array:
    """The inverse of `split_by_output`."""
    return by_output.swapaxes(0, 1).reshape(2, -1) if info.mode == "stream" else by_output


def refining_step(info: ModelInfo) -> float:
    """The seconds between outputs for `merger_offsets`; 0 if the model does not refine times."""
    return info.output_step / info.sample_rate if info.refine_times else 0.0


def network_input(part: Slice) -> Samples:
    """(2, samples). One detector fills both channels, which proposes far better than zeros do."""
    return part.strain if len(part.strain) > 1 else np.repeat(part.strain, 2, axis=0)


def score_cells(
    span: Span,
    cells: range,
    engine: Engine,
    highpass: float,
    findings: ReadingLog,
    check_colour: bool = False,
    wideband_rate: int | None = None,
    prepare: Callable[[Slice, ReadingLog], Slice] | None = None,
) -> list[ScoredSlice]:
    """Read, condition, whiten and score. Slices of equal length go to the engine together.

    With `check_colour`, a slice that does not look like detector strain is noted in `findings`.
    `prepare` may change each slice before the network reads it.
    """
    info = engine.info
    slices = [
        part
        for cell in cells
        for part in read_cell(span, cell, info, highpass, findings, wideband_rate)
    ]
    if check_colour:
        findings.notes += [note for part in slices for note in colour_remarks(part, span, info)]

    if prepare:
        slices = [prepare(part, findings) for part in slices]
    scored = []
    for _, equal in itertools.groupby(slices, key=lambda part: part.strain.shape):
        batch = list(equal)
        whitened = engine.whiten(np.stack([network_input(part) for part in batch]))
        scored += score_whitened(batch, whitened, span, engine)
    return scored


def score_whitened(
    slices: list[Slice], whitened: Array, span: Span, engine: Engine
) -> list[ScoredSlice]:
    """The network's pass over slices of equal length, which `engine.whiten` made `whitened`."""
    step_seconds = refining_step(engine.info)
    scored = []
    for part, white, log_odds in zip(slices, whitened, engine.score(whitened), strict=True):
        by_output = split_by_output(white, engine.info)
        if len(part.detectors) > 1:
            _refuse_copies(part, by_output, span, engine.info)
        else:
            log_odds = log_odds - np.float32(engine.info.single_shift or 0)
        outputs = Triggers(part.times, log_odds, merger_offsets(log_odds, step_seconds))
        scored.append(
            ScoredSlice(
                outputs.select(part.owned),
                by_output,
                part.owned,
                part.analysed,
                part.wideband,
                detectors=part.detectors,
                zeroed=part.zeroed,
                prepared=part.prepared,
            )
        )
    return scored


def _paths(part: Slice, span: Span) -> list[str]:
    """Each detector's file in which a slice begins."""
    return [
        next(source.path for _, source in track.parts if source.end > part.analysed[0])
        for track in span.tracks
        if track.detector in part.detectors
    ]


def _refuse_copies(part: Slice, whitened: Array, span: Span, info: ModelInfo) -> None:
    # A windowed model's outputs overlap, and those taken here follow one another.
    unbroken = whitened[:: round(info.output_span / info.output_step)].swapaxes(0, 1).reshape(2, -1)
    if same_series(unbroken[0], unbroken[1], info.sample_rate):
        raise InputError(
            f"{' and '.join(dict.fromkeys(_paths(part, span)))}: H1 and L1 hold the same strain "
            f"near GPS {part.times[0]:.0f}, perhaps shifted in time, so every glitch "
            "would look like a signal. "
            "Give each detector's own data."
        )


def colour_remarks(part: Slice, span: Span, info: ModelInfo) -> list[str]:
    """Notes on a slice that does not look like detector strain."""
    paths = _paths(part, span)
    notes = [
        f"The {name} strain in {path} {remark}"
        for name, path, strain in zip(part.detectors, paths, part.strain, strict=True)
        for remark in (
            spectrum_remark(strain, info.sample_rate, info.band[1]),
            repeat_remark(strain, info.sample_rate),
        )
        if remark
    ]
    if len(paths) > 1 and (remark := level_remark(part.strain, info.sample_rate)):
        notes.append(f"H1 and L1 in {' and '.join(dict.fromkeys(paths))} {remark}")
    return notes
