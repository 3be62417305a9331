"""Whitening the strain under a span, for the second stage."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from aresgw.followup.bank import RATE
from aresgw.followup.whitening import BELOW_NYQUIST_HZ, WhitenedStrain
from aresgw.scan.conditioning import MARGIN_SECONDS
from aresgw.scan.findings import ReadingLog
from aresgw.scan.geometry import Span, cell_count, cell_start
from aresgw.scan.slices import Slice, read_cell
from aresgw.settings import Interval, Settings
from aresgw.strain.tracks.track import Track
from aresgw_engines.metadata import ModelInfo

Pair = list[WhitenedStrain]
"""One for each of a span's detectors."""


def whiten_all(
    strain: np.ndarray, start: float, tracks: Sequence[Track], zeroed: Mapping[str, list[Interval]]
) -> Pair:
    """From (tracks, samples) at `RATE` that begin at GPS `start`, with the user's gates."""
    return [
        WhitenedStrain(
            values, start, track.rate / 2 - BELOW_NYQUIST_HZ, zeroed.get(track.detector, ())
        )
        for values, track in zip(strain, tracks, strict=True)
    ]


class Stretches:
    """Whitened strain, by the time that it serves."""

    def __init__(self) -> None:
        self._found: list[tuple[Interval, Pair]] = []

    def add(self, times: Interval, pair: Pair) -> None:
        """Keep the strain to use for these GPS times."""
        self._found.append((times, pair))

    def at(self, time: float) -> Pair | None:
        """None where there is no strain."""
        return next((pair for (start, end), pair in self._found if start <= time < end), None)


class StretchesReadAgain(Stretches):
    """A windowed model's slices are too short, so longer ones are read when they are needed."""

    def __init__(self, span: Span, info: ModelInfo, highpass: float) -> None:
        super().__init__()
        lacking = MARGIN_SECONDS - span.margin
        length = int((span.length / info.sample_rate - 2 * lacking) * RATE)
        self._span = Span(span.tracks, span.origin + lacking, length, MARGIN_SECONDS)
        self._geometry = replace(
            info,
            mode="stream",
            sample_rate=RATE,
            slice_samples=64 * RATE,
            min_slice_samples=3 * RATE,
            slice_hop=54 * RATE,
            crop_samples=0,
            first_output=0.0,
            output_step=RATE // 16,
            output_span=RATE // 16,
        )
        self._highpass = highpass or Settings.highpass
        self._cells_read: set[int] = set()
        self._lock = threading.Lock()

    def _read(self, cell: int) -> list[Slice]:
        if self._span.length < self._geometry.min_slice_samples + self._geometry.output_step:
            return []
        return read_cell(self._span, cell, self._geometry, self._highpass, ReadingLog())

    def at(self, time: float) -> Pair | None:
        position = (time - self._span.origin) * RATE - cell_start(self._geometry, 0)
        last = cell_count(self._span, self._geometry) - 1
        cell = int(np.clip(position // self._geometry.slice_hop, 0, last))
        with self._lock:
            if cell not in self._cells_read:
                self._cells_read.add(cell)
                for part in self._read(cell):
                    self.add(
                        part.analysed, whiten_all(part.strain, part.times[0], self._span.tracks, {})
                    )
        return super().at(time)
