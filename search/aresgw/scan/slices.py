"""Placing and reading the slices that score one cell, working round any gaps in the strain.

A position is a count of samples at the model's rate, from the span's origin.
"""

import math
import zlib
from dataclasses import dataclass, field

import numpy as np

from aresgw import intervals
from aresgw.scan.excerpt import Excerpt
from aresgw.scan.geometry import Span, cell_count, cell_start
from aresgw.scan.skipped import TOO_SHORT, Skipped
from aresgw.settings import Interval, Settings
from aresgw.strain.source import Samples
from aresgw_engines.metadata import DETECTORS, ModelInfo

Positions = tuple[int, int]
"""The first position of a stretch, and the one after its last."""
_ROUNDING_SAMPLES = 1e-6


@dataclass
class ReadingLog:
    """What reading the strain turned up."""

    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Files that could not be read."""
    checksums: dict[str, int] = field(default_factory=dict)
    """Of each slice's strain, by its place. Resuming tells from them whether the data changed."""


@dataclass(frozen=True)
class Slice:
    """The strain that the model reads at once."""

    strain: Samples
    """(2, samples): conditioned H1 and L1."""
    times: Samples
    """The GPS time of each output that the model will give."""
    owned: slice
    """The outputs that lie in the cell. The others lack context, and a neighbour supplies them."""
    analysed: Interval
    """The GPS time that the owned outputs stand for."""
    wideband: tuple[Samples, float] | None = None
    """The same strain at the second stage's rate, and its GPS start."""


def read_cell(
    span: Span,
    cell: int,
    info: ModelInfo,
    highpass: float,
    findings: ReadingLog,
    wideband_rate: int | None = None,
) -> list[Slice]:
    """Read the strain whose outputs cover one cell of a span.

    That is one slice, which reaches beyond the cell on both sides. Where gaps divide the cell,
    each stretch of good data gets its own slice, moved or shortened to fit.

    Args:
        span: The stretch that both detectors cover.
        cell: The cell's number within the span.
        info: The model's slice geometry.
        highpass: In Hz; 0 for none.
        findings: Gaps and unreadable files are added to it.
        wideband_rate: In Hz, if the slices are to have a `wideband` copy.
    """
    rate = info.sample_rate
    usual_first = cell * info.slice_hop
    places = _place_slice((0, span.length), usual_first, info)
    excerpts = [Excerpt(span, track, rate, *places[0]) for track in span.tracks]
    if any(excerpt.gaps() for excerpt in excerpts):
        # A slice that is pushed aside by a gap may lie up to a slice's length either way.
        region = (
            max(0, usual_first - info.slice_samples),
            min(span.length, usual_first + 2 * info.slice_samples),
        )
        excerpts = [Excerpt(span, track, rate, *region) for track in span.tracks]
        gaps = _gap_positions(span, excerpts, rate, findings)
        places = _place_between_gaps(span, region, gaps, usual_first, info, findings)

    slices = []
    for first, stop in places:
        times, owned, analysed = _outputs_in_gps(span, cell, (first, stop), info)
        if owned.stop > owned.start:
            strain = np.stack([one.conditioned(first, stop, highpass, rate) for one in excerpts])
            findings.checksums[f"{cell}:{first}"] = zlib.crc32(strain.data)
            wideband = None
            if wideband_rate:
                cut_hz = highpass or Settings.highpass
                copies = [one.conditioned(first, stop, cut_hz, wideband_rate) for one in excerpts]
                wideband = (np.stack(copies), span.origin + first / rate)
            slices.append(Slice(strain, times, owned, analysed, wideband))
    return slices


def _gap_positions(
    span: Span, excerpts: list[Excerpt], rate: int, log: ReadingLog
) -> list[tuple[float, float]]:
    """The positions that conditioning would fill from bad samples of either detector."""
    gaps = []
    for name, excerpt in zip(DETECTORS, excerpts, strict=True):
        log.problems += excerpt.problems
        for start_seconds, end_seconds, cause in excerpt.gaps():
            gaps.append(((start_seconds - span.margin) * rate, (end_seconds + span.margin) * rate))
            gps = (span.origin + start_seconds, span.origin + end_seconds)
            log.skipped.append(Skipped(*gps, f"{name} has {cause}"))
    return gaps


def _place_between_gaps(
    span: Span,
    region: Positions,
    gaps: list[tuple[float, float]],
    wanted_first: int,
    info: ModelInfo,
    log: ReadingLog,
) -> list[Positions]:
    """A slice for each stretch of `region` between the gaps that can hold one."""
    places = []
    for start, end in intervals.subtract([region], gaps):
        good = (math.ceil(start - _ROUNDING_SAMPLES), math.floor(end + _ROUNDING_SAMPLES))
        found = _place_slice(good, wanted_first, info)
        places += found
        # A stretch that touches the region's end may go on beyond it, and be long enough.
        if not found and region[0] < start and end < region[1]:
            gps = (span.origin + start / info.sample_rate, span.origin + end / info.sample_rate)
            log.skipped.append(Skipped(*gps, TOO_SHORT))
    return places


def _place_slice(good: Positions, wanted_first: int, info: ModelInfo) -> list[Positions]:
    """The slice within `good` that begins nearest to `wanted_first`; empty if none fits."""
    # A stream's slices start on an output, so that all of them give outputs at the same times.
    grid = info.output_step if info.mode == "stream" else 1
    earliest = math.ceil(good[0] / grid) * grid
    samples = min(info.slice_samples, good[1] - earliest)
    if samples < info.min_slice_samples:
        return []
    if samples < info.slice_samples:
        samples -= samples % info.sample_rate  # The graph takes whole seconds.
    latest = (good[1] - samples) // grid * grid
    first = max(earliest, min(wanted_first, latest))
    return [(first, first + samples)]


def _outputs_in_gps(
    span: Span, cell: int, place: Positions, info: ModelInfo
) -> tuple[Samples, slice, Interval]:
    """A slice's `times`, `owned` and `analysed`. The first and last cells own all beyond them."""
    first, stop = place
    begins = cell_start(info, cell) if cell else -math.inf
    ends = cell_start(info, cell + 1) if cell + 1 < cell_count(span, info) else math.inf
    rate = info.sample_rate
    begins = max(begins, (span.wanted[0] - span.origin) * rate)
    ends = min(ends, (span.wanted[1] - span.origin) * rate)
    positions = first + info.first_output + info.output_step * np.arange(info.outputs(stop - first))
    owned = slice(*np.searchsorted(positions, [begins, ends]).tolist())

    # An output stands for half a step either way. Windowed slices are a few samples further
    # apart than their windows, and that sliver counts as analysed too.
    reach = max(info.output_step / 2, info.first_output - cell_start(info, 0))
    start = max(begins, positions[0] - reach)
    end = min(ends, positions[-1] + reach)
    analysed = (span.origin + start / rate, span.origin + end / rate)
    return span.origin + positions / rate, owned, analysed
