"""Reading and conditioning the slices that score one cell, working round any gaps in the strain."""

import math
from dataclasses import dataclass, field

import numpy as np

from aresgw import intervals
from aresgw.conditioning import condition
from aresgw.plan import TOO_SHORT, Skipped, Span, cell_count, cell_start
from aresgw.settings import Interval
from aresgw.strain.health import bad_samples
from aresgw.strain.source import Samples
from aresgw.strain.track import Track
from aresgw_engines.metadata import DETECTORS, ModelInfo


@dataclass
class Findings:
    """What reading the strain turned up."""

    skipped: list[Skipped] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Slice:
    """Conditioned strain, (2, samples), with the GPS time of each output, those that the cell owns, and their time."""

    strain: Samples
    times: Samples
    owned: slice
    analysed: Interval


class _Excerpt:
    """The raw samples of one track that lie under conditioned samples `first` to `stop` of a span."""

    def __init__(self, span: Span, track: Track, rate: int, first: int, stop: int) -> None:
        self._span, self._track, self._rate = span, track, rate
        self._lead = span.origin - track.start
        if abs(self._lead - round(self._lead * track.rate) / track.rate) < 1e-6:
            self._lead = round(self._lead * track.rate) / track.rate
        self._first, last = self._raw_range(first, stop)
        self.problems: list[str] = []
        self._values = track.read(self._first, last, self.problems)

    def _raw_range(self, first: int, stop: int) -> tuple[int, int]:
        start, end = first / self._rate - self._span.margin, stop / self._rate + self._span.margin
        low, high = (self._lead + start) * self._track.rate, (self._lead + end) * self._track.rate
        return max(0, math.ceil(low - 0.02)), min(self._track.length, math.floor(high + 0.02))

    def gaps(self) -> list[tuple[float, float, str]]:
        """Unusable stretches, in seconds from the span's origin."""
        offset, rate = self._first / self._track.rate - self._lead, self._track.rate
        return [
            (
                offset + first / rate,
                offset + stop / rate,
                "an unreadable file" if self.problems else cause,
            )
            for first, stop, cause in bad_samples(self._values)
        ]

    def conditioned(self, first: int, stop: int, highpass: float) -> Samples:
        low, high = self._raw_range(first, stop)
        raw = self._values[low - self._first : high - self._first]
        if not self._span.margin:
            return raw
        offset = self._lead + first / self._rate - low / self._track.rate
        return condition(raw, self._track.rate, offset, stop - first, self._rate, highpass)


def _place(start: int, stop: int, wanted: int, info: ModelInfo) -> list[tuple[int, int]]:
    """The slice within good samples `start` to `stop` that is nearest to beginning at `wanted`, if one fits."""
    grid = info.output_step if info.mode == "stream" else 1
    start = -(-start // grid) * grid
    samples = min(info.slice_samples, stop - start)
    if samples < info.min_slice_samples:
        return []
    if samples < info.slice_samples:
        samples -= samples % info.sample_rate
    first = max(start, min(wanted, (stop - samples) // grid * grid))
    return [(first, first + samples)]


def read_cell(
    span: Span, cell: int, info: ModelInfo, highpass: float, findings: Findings
) -> list[Slice]:
    """One slice, or one for each stretch of good data where gaps divide the cell."""
    rate, wanted = info.sample_rate, cell * info.slice_hop
    places = _place(0, span.length, wanted, info)
    excerpts = [_Excerpt(span, track, rate, *places[0]) for track in span.tracks]
    if any(excerpt.gaps() for excerpt in excerpts):
        first, stop = (
            max(0, wanted - info.slice_samples),
            min(span.length, wanted + 2 * info.slice_samples),
        )
        excerpts = [_Excerpt(span, track, rate, first, stop) for track in span.tracks]
        gaps = []
        for name, excerpt in zip(DETECTORS, excerpts, strict=True):
            findings.problems += excerpt.problems
            for start, end, cause in excerpt.gaps():
                gaps.append(((start - span.margin) * rate, (end + span.margin) * rate))
                findings.skipped.append(
                    Skipped(span.origin + start, span.origin + end, f"{name} has {cause}")
                )
        places = []
        for start, end in intervals.subtract([(first, stop)], gaps):
            places += (
                found := _place(math.ceil(start - 1e-6), math.floor(end + 1e-6), wanted, info)
            )
            if not found and first < start and end < stop:
                findings.skipped.append(
                    Skipped(span.origin + start / rate, span.origin + end / rate, TOO_SHORT)
                )

    begins = cell_start(info, cell) if cell else -math.inf
    ends = cell_start(info, cell + 1) if cell + 1 < cell_count(span, info) else math.inf
    # Windowed slices are a few samples further apart than their windows; that sliver counts as analysed.
    reach = max(info.output_step / 2, info.first_output - cell_start(info, 0))
    slices = []
    for first, stop in places:
        positions = (
            first + info.first_output + info.output_step * np.arange(info.outputs(stop - first))
        )
        owned = slice(*np.searchsorted(positions, [begins, ends]).tolist())
        if owned.stop > owned.start:
            strain = np.stack([excerpt.conditioned(first, stop, highpass) for excerpt in excerpts])
            start, end = max(begins, positions[0] - reach), min(ends, positions[-1] + reach)
            analysed = (span.origin + start / rate, span.origin + end / rate)
            slices.append(Slice(strain, span.origin + positions / rate, owned, analysed))
    return slices
