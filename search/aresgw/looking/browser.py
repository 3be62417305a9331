"""Each detector's strain by itself, read and whitened on demand as the second stage does it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from aresgw import intervals
from aresgw.followup.bank import RATE, Floats
from aresgw.followup.stretches import BELOW_NYQUIST_HZ
from aresgw.followup.whitening import EDGE_SECONDS, WhitenedStrain, power_spectrum
from aresgw.scan.conditioning import MARGIN_SECONDS, condition
from aresgw.settings import Interval, Settings
from aresgw.strain.source import Samples, Source
from aresgw.strain.tracks.health import bad_samples
from aresgw.strain.tracks.track import Track, join
from aresgw_engines.metadata import DETECTORS

_CELL_SECONDS = 32
"""The times in one cell share a reading, which reaches half a cell beyond it on either side."""
_SHORTEST_SECONDS = 4
_CACHED_READINGS = 8
_LOWEST_RATE = 512


@dataclass(frozen=True)
class Stretch:
    """Up to a minute of one detector's strain, without a bad sample."""

    raw: Samples
    raw_start: float
    """GPS time of the first raw sample."""
    raw_rate: int
    conditioned: Samples
    """High-passed, at `RATE`, from the same GPS time as `whitened`."""
    whitened: WhitenedStrain

    @property
    def times(self) -> Interval:
        """The GPS times that `whitened` is good for."""
        start = self.whitened.start
        return start + EDGE_SECONDS, start + len(self.conditioned) / RATE - EDGE_SECONDS

    def amplitude_spectrum(self) -> tuple[Samples, Samples]:
        """Frequencies in Hz, and strain per root hertz, as far as the whitening used them."""
        seconds = 2 if len(self.conditioned) >= 16 * RATE else 1
        scale = np.abs(self.conditioned).mean()
        power = power_spectrum((self.conditioned / scale).astype(np.float32), seconds)
        frequencies = np.arange(len(power)) / seconds
        top_hz = min(RATE, self.raw_rate) / 2 - BELOW_NYQUIST_HZ
        kept = (frequencies >= 20) & (frequencies <= top_hz)
        return frequencies[kept], scale * np.sqrt(2 * power[kept] / RATE)


def _make_stretch(raw: Samples, raw_start: float, rate: int) -> Stretch | None:
    start = math.ceil((raw_start + MARGIN_SECONDS) * RATE) / RATE
    count = math.floor((raw_start + len(raw) / rate - MARGIN_SECONDS - start) * RATE)
    if count < _SHORTEST_SECONDS * RATE:
        return None
    conditioned = condition(raw, rate, start - raw_start, count, RATE, Settings.highpass)
    whitened = WhitenedStrain(conditioned, start, rate / 2 - BELOW_NYQUIST_HZ)
    return Stretch(raw, raw_start, rate, conditioned, whitened)


class StrainBrowser:
    """Shows strain whether or not it was searched: flags and vetoes do not hide it.

    It may be used from several threads.
    """

    def __init__(self, sources: list[Source]) -> None:
        usable = [one for one in sources if one.rate >= _LOWEST_RATE]
        self._tracks = {
            name: join([one for one in usable if one.detector == name], []) for name in DETECTORS
        }
        self.covered = intervals.union((one.start, one.end) for one in usable)
        """The GPS times for which either detector has strain."""
        self._read = functools.lru_cache(_CACHED_READINGS)(self._read_stretches)

    def _read_stretches(self, detector: str, index: int, first: int) -> list[Stretch]:
        """Those within two cells' length from sample `first` of a track."""
        track = self._tracks[detector][index]
        raw = track.read(first, min(first + 2 * _CELL_SECONDS * track.rate, track.length), [])
        bad = [(low, high) for low, high, _ in bad_samples(raw)]
        found = [
            _make_stretch(
                raw[int(low) : int(high)], track.start + (first + low) / track.rate, track.rate
            )
            for low, high in intervals.subtract([(0, len(raw))], bad)
        ]
        return [one for one in found if one]

    def _in_cell(self, detector: str, index: int, cell: int) -> list[Stretch]:
        track = self._tracks[detector][index]
        length = _CELL_SECONDS * track.rate
        first = min(cell * length - length // 2, track.length - 2 * length)
        return self._read(detector, index, max(first, 0))

    def stretch_at(self, detector: str, time: float) -> Stretch | None:
        """None where there is no good strain, or too little of it to whiten."""
        for index, track in enumerate(self._tracks[detector]):
            for cell in _cells(track, time, time):
                for stretch in self._in_cell(detector, index, cell):
                    if stretch.times[0] <= time < stretch.times[1]:
                        return stretch
        return None

    def whitened(self, start: float, end: float) -> tuple[Samples, Floats]:
        """GPS times at `RATE`; and H1 and L1, (2, samples), in sigmas, NaN where there is none."""
        times = np.arange(math.floor(start * RATE), math.ceil(end * RATE)) / RATE
        values = np.full((len(DETECTORS), len(times)), np.nan, np.float32)
        for row, detector in zip(values, DETECTORS, strict=True):
            for index, track in enumerate(self._tracks[detector]):
                for cell in _cells(track, start, end):
                    begins = track.start + cell * _CELL_SECONDS
                    for stretch in self._in_cell(detector, index, cell):
                        wanted = np.clip(stretch.times, begins, begins + _CELL_SECONDS)
                        first, stop = np.searchsorted(times, wanted)
                        offset = round((times[0] - stretch.whitened.start) * RATE)
                        row[first:stop] = stretch.whitened.values[offset + first : offset + stop]
        return times, values


def _cells(track: Track, start: float, end: float) -> range:
    """The track's cells that reach into these GPS times."""
    if end < track.start or start >= track.end:
        return range(0)
    first = int(max(start - track.start, 0) // _CELL_SECONDS)
    return range(first, int((min(end, track.end) - track.start) // _CELL_SECONDS) + 1)
