"""The raw strain under part of a span."""

import math

import numpy as np

from aresgw.scan.conditioning import condition
from aresgw.scan.geometry import Span
from aresgw.strain.source import Samples
from aresgw.strain.tracks.health import bad_samples
from aresgw.strain.tracks.track import Track

_GPS_ROUNDING_SECONDS = 1e-6
_SAME_SAMPLE = 0.02
"""Rounding of GPS times must not add or drop a raw sample that lies this near a bound."""


class Excerpt:
    """One track's raw samples under a span's conditioned samples `first` to `stop`, at `rate`."""

    def __init__(self, span: Span, track: Track, rate: int, first: int, stop: int) -> None:
        self._span = span
        self._track = track
        self._rate = rate
        self._origin_seconds = span.origin - track.start
        on_a_sample = round(self._origin_seconds * track.rate) / track.rate
        if abs(self._origin_seconds - on_a_sample) < _GPS_ROUNDING_SECONDS:
            self._origin_seconds = on_a_sample
        self._first_raw, stop_raw = self._raw_range(first, stop)
        self.problems: list[str] = []
        self._values = track.read(self._first_raw, stop_raw, self.problems)

    def _raw_range(self, first: int, stop: int) -> tuple[int, int]:
        """The track's samples that conditioned samples `first` to `stop` depend on."""
        start_seconds = first / self._rate - self._span.margin
        end_seconds = stop / self._rate + self._span.margin
        low = math.ceil((self._origin_seconds + start_seconds) * self._track.rate - _SAME_SAMPLE)
        high = math.floor((self._origin_seconds + end_seconds) * self._track.rate + _SAME_SAMPLE)
        return max(0, low), min(self._track.length, high)

    def gaps(self) -> list[tuple[float, float, str]]:
        """Start, end and cause of each unusable stretch, in seconds from the span's origin."""
        rate = self._track.rate
        offset = self._first_raw / rate - self._origin_seconds
        found = []
        for first, stop, cause in bad_samples(self._values):
            if self.problems:
                cause = "an unreadable file"
            found.append((offset + first / rate, offset + stop / rate, cause))
        return found

    def conditioned(self, first: int, stop: int, highpass: float, new_rate: int) -> Samples:
        """The stretch from conditioned sample `first` to `stop`, high-passed, at `new_rate`."""
        low, high = self._raw_range(first, stop)
        raw = self._values[low - self._first_raw : high - self._first_raw]
        offset = self._origin_seconds + first / self._rate - low / self._track.rate
        if not self._span.margin:
            if new_rate == self._rate and not highpass:
                return raw
            raw = np.pad(raw, self._track.rate, "reflect", reflect_type="odd")
            offset += 1
        count = (stop - first) * new_rate // self._rate
        return condition(raw, self._track.rate, offset, count, new_rate, highpass)
