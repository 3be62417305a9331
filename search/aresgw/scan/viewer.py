"""The strain behind a result, read and whitened again on demand."""

import threading
from collections import OrderedDict
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from aresgw.scan.geometry import cell_count, cell_start
from aresgw.scan.plan import Plan
from aresgw.scan.scoring import ScoredSlice, score_cells
from aresgw.scan.slices import ReadingLog, read_cell
from aresgw.settings import Settings
from aresgw_engines.engine import Array, Engine
from aresgw_engines.metadata import ModelInfo
from aresgw_engines.model_file import Model

_CACHED_SAMPLES = 2**20
_FEWEST_CACHED_CELLS = 8
_WINDOW_OVERLAP = 32
"""Samples taken beyond a window's own step, to cover the slivers between windowed slices."""
_SPECTRUM_LIMITS_HZ = (20, 1000)


class PlannedSearch(Protocol):
    """What a viewer needs of an `aresgw.pipeline.Search`."""

    model: Model
    plan: Plan
    settings: Settings

    @property
    def engine(self) -> Engine:
        """The open engine."""


def own_strain(
    piece: ScoredSlice, info: ModelInfo, overlap: int = 0
) -> tuple[NDArray[np.float64], Array]:
    """The whitened strain at each output that a slice owns: GPS starts, and (outputs, 2, samples).

    Windows overlap, so each gives only the step around its merger time, and `overlap` samples
    more on either side.
    """
    whitened = piece.whitened[piece.owned]
    if info.mode == "stream":
        return piece.outputs.time, whitened
    merger = info.first_output - info.crop_samples
    first = round(merger - info.output_step / 2) - overlap
    starts = piece.outputs.time + (first - merger) / info.sample_rate
    return starts, whitened[..., first : first + info.output_step + 2 * overlap]


class StrainViewer:
    """Whitens exactly as the search did, and remembers the last few slices."""

    def __init__(self, search: PlannedSearch) -> None:
        self.info = search.model.info
        self._search = search
        self._cache: OrderedDict[tuple[int, int], list[ScoredSlice]] = OrderedDict()
        self._most_cached = max(_FEWEST_CACHED_CELLS, _CACHED_SAMPLES // self.info.slice_samples)
        self._lock = threading.Lock()

    def _cells(self, start: float, end: float) -> list[tuple[int, int]]:
        """The chunk's and the cell's number, for each cell that reaches into these GPS times."""
        info = self.info
        found = []
        for chunk in self._search.plan.chunks:
            positions = (np.array([start, end]) - chunk.span.origin) * info.sample_rate
            if positions[1] > 0 and positions[0] < chunk.span.length:
                cells = (positions - cell_start(info, 0)) // info.slice_hop
                first, last = np.clip(cells, 0, cell_count(chunk.span, info) - 1).astype(int)
                found += [(chunk.index, cell) for cell in chunk.cells if first <= cell <= last]
        return found

    def _score_cell(self, chunk: int, cell: int) -> list[ScoredSlice]:
        search = self._search
        with self._lock:
            if (chunk, cell) not in self._cache:
                self._cache[chunk, cell] = score_cells(
                    search.plan.chunks[chunk].span,
                    range(cell, cell + 1),
                    search.engine,
                    search.settings.highpass,
                    ReadingLog(),
                )
                if len(self._cache) > self._most_cached:
                    self._cache.popitem(last=False)
            return self._cache[chunk, cell]

    def slices(self, start: float, end: float) -> list[ScoredSlice]:
        """The scored slices that reach into the GPS times from `start` to `end`."""
        return [one for key in self._cells(start, end) for one in self._score_cell(*key)]

    def whitened(self, start: float, end: float) -> tuple[NDArray[np.float64], Array]:
        """The strain that the network saw from GPS `start` to `end`.

        Returns:
            GPS times, (samples,), at the model's rate; and H1 and L1, (2, samples), in about
            standard deviations of the noise. They are NaN where nothing was analysed.
        """
        rate = self.info.sample_rate
        parts = [own_strain(one, self.info, _WINDOW_OVERLAP) for one in self.slices(start, end)]
        if parts:
            a_sample_time = parts[0][0][0]
            start = a_sample_time + round((start - a_sample_time) * rate) / rate
        values = np.full((2, max(0, round((end - start) * rate))), np.nan, np.float32)
        for starts, samples in parts:
            firsts = np.rint((starts - start) * rate).astype(int)
            places = firsts[:, None] + np.arange(samples.shape[-1])
            inside = (places >= 0) & (places < values.shape[1])
            values[:, places[inside]] = samples.swapaxes(0, 1)[:, inside]
        return start + np.arange(values.shape[1]) / rate, values

    def amplitude_spectra(
        self, time: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Median Welch amplitude spectra of the slice at GPS `time`; None if there is none.

        Returns:
            Frequencies in Hz, within the model's band; and (2, frequencies) per root hertz.
        """
        from scipy import signal

        search = self._search
        rate = self.info.sample_rate
        low, high = np.clip(self.info.band, *_SPECTRUM_LIMITS_HZ)
        for chunk, cell in self._cells(time, time + 1 / rate):
            span = search.plan.chunks[chunk].span
            if slices := read_cell(span, cell, self.info, search.settings.highpass, ReadingLog()):
                strain = min(slices, key=lambda part: np.abs(part.times - time).min()).strain
                segment = min(4 * rate, strain.shape[1] // 4)
                frequencies, power = signal.welch(strain, rate, nperseg=segment, average="median")
                kept = (frequencies >= low) & (frequencies <= high)
                return frequencies[kept], np.sqrt(power[:, kept])
        return None
