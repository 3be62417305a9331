"""Looking at the strain behind a result: whitened stretches, close-ups of detections, and spectra."""

import threading
import warnings
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aresgw.pipeline import Search
from aresgw.plan import cell_count, cell_start
from aresgw.scan import Piece, score_cells
from aresgw.slices import Findings, read_cell
from aresgw_engines.engine import Array
from aresgw_engines.metadata import ModelInfo

COLOURS = {"H1": "#ee0000", "L1": "#4ba6ff"}
"""The colours in which the field draws the two detectors."""
CLOSE_UP, TRACES = (-0.5, 0.2), (-0.22, 0.08)
"""Seconds around the merger that the Q-transforms and the traces cover."""
_LIGHT_TRAVEL = 0.0101
_CACHED_CELLS = 8
_Q_TRANSFORM_SECONDS = 4


def import_time_series() -> Any:
    """gwpy's TimeSeries class. The first call takes seconds."""
    import matplotlib

    with matplotlib.rc_context():  # Importing gwpy would restyle every later figure.
        from gwpy.timeseries import TimeSeries
    return TimeSeries


def own_strain(
    piece: Piece, info: ModelInfo, overlap: int = 0
) -> tuple[NDArray[np.float64], Array]:
    """The whitened strain at each of a piece's outputs: its GPS starts, and (outputs, 2, samples)."""
    whitened = piece.whitened[piece.owned]
    if info.mode == "stream":
        return piece.outputs.time, whitened
    merger = info.first_output - info.crop_samples
    first = round(merger - info.output_step / 2) - overlap
    starts = piece.outputs.time + (first - merger) / info.sample_rate
    return starts, whitened[..., first : first + info.output_step + 2 * overlap]


@dataclass(frozen=True)
class CloseUp:
    """Times are seconds from the detection."""

    times: NDArray[np.float64]
    traces: NDArray[np.float64]
    """(2, times): band-passed whitened H1, and L1 after `delay` and `sign`, in standard deviations of the noise."""
    delay: float
    """How much later the signal reaches L1."""
    sign: int
    frequencies: NDArray[np.float64]
    """Evenly spaced in their logarithm."""
    energy: NDArray[np.float64]
    """(2, steps over `CLOSE_UP`, frequencies): the Q-transforms' normalized energy."""

    @property
    def l1_label(self) -> str:
        """Says what was done to the L1 trace."""
        return f"L1, shifted {-1000 * self.delay:+.1f} ms{' and inverted' if self.sign < 0 else ''}"


class Inspector:
    """Whitens on demand, exactly as the search did, and remembers the last few slices."""

    def __init__(self, search: Search) -> None:
        self._search, self.info = search, search.model.info
        self._cache: OrderedDict[tuple[int, int], list[Piece]] = OrderedDict()
        self._limit = _CACHED_CELLS * max(1, 2**17 // self.info.slice_samples)
        self._lock = threading.Lock()

    def _cells(self, start: float, end: float) -> list[tuple[int, int]]:
        """Chunk and cell of each cell that reaches into these times."""
        found, info = [], self.info
        for chunk in self._search.plan.chunks:
            low, high = ((time - chunk.span.origin) * info.sample_rate for time in (start, end))
            if high > 0 and low < chunk.span.length:
                last = cell_count(chunk.span, info) - 1
                first, final = (
                    min(last, max(0, int((x - cell_start(info, 0)) // info.slice_hop)))
                    for x in (low, high)
                )
                found += [
                    (chunk.index, cell) for cell in range(first, final + 1) if cell in chunk.cells
                ]
        return found

    def _pieces(self, chunk: int, cell: int) -> list[Piece]:
        search = self._search
        with self._lock:
            if (chunk, cell) not in self._cache:
                span, cells = search.plan.chunks[chunk].span, range(cell, cell + 1)
                self._cache[chunk, cell] = score_cells(
                    span, cells, search.engine, search.settings.highpass, Findings()
                )
                if len(self._cache) > self._limit:
                    self._cache.popitem(last=False)
            return self._cache[chunk, cell]

    def pieces(self, start: float, end: float) -> list[Piece]:
        """The scored slices that reach into these times."""
        return [piece for key in self._cells(start, end) for piece in self._pieces(*key)]

    def whitened(self, start: float, end: float) -> tuple[NDArray[np.float64], Array]:
        """GPS times and (2, samples) of the strain that the network saw, NaN where it saw none."""
        rate, pieces = self.info.sample_rate, self.pieces(start, end)
        parts = [own_strain(piece, self.info, overlap=32) for piece in pieces]
        if parts:
            start = parts[0][0][0] + round((start - parts[0][0][0]) * rate) / rate
        values = np.full((2, max(0, round((end - start) * rate))), np.nan, np.float32)
        for starts, samples in parts:
            places = np.rint((starts - start) * rate).astype(int)[:, None] + np.arange(
                samples.shape[-1]
            )
            inside = (places >= 0) & (places < values.shape[1])
            values[:, places[inside]] = samples.swapaxes(0, 1)[:, inside]
        return start + np.arange(values.shape[1]) / rate, values

    def close_up(self, time: float) -> CloseUp:
        """Q-transforms and matched traces around a detection."""
        from scipy import signal

        time_series = import_time_series()

        rate, fine_rate, top = self.info.sample_rate, 4096, min(self.info.band[1], 400)
        gps, values = self.whitened(
            time - _Q_TRANSFORM_SECONDS / 2, time + _Q_TRANSFORM_SECONDS / 2
        )
        seen = np.isfinite(values[0])
        values = np.nan_to_num(values).astype(np.float64)
        band = signal.butter(4, (30, min(0.9 * top, 300)), "bandpass", fs=rate, output="sos")
        passed = signal.sosfiltfilt(band, values)
        passed /= (
            1.4826 * np.median(np.abs(passed[:, seen]), axis=1, keepdims=True) if seen.any() else 1
        )
        fine = signal.resample_poly(passed, fine_rate, rate, axis=1)
        times = gps[0] - time + np.arange(fine.shape[1]) / fine_rate
        merger, shown = (
            np.flatnonzero((times >= low) & (times < high)) for low, high in ((-0.1, 0.04), TRACES)
        )
        lags = np.arange(-round(_LIGHT_TRAVEL * fine_rate), round(_LIGHT_TRAVEL * fine_rate) + 1)
        match = fine[1, merger + lags[:, None]] @ fine[0, merger]
        # The sites are nearly anti-aligned, so inversion wins unless the other sign is clearly better.
        sign = 1 if match.max() > -1.2 * match.min() else -1
        lag = int(lags[np.argmax(sign * match)])

        # Upsampled, so that the transform's tiles can reach the top of the band.
        series = signal.resample_poly(values, 2048, rate, axis=1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {
                "qrange": (6, 11),
                "frange": (22, top),
                "tres": 0.002,
                "fres": 96,
                "logf": True,
                "whiten": False,
            }
            maps = [
                time_series(one, t0=times[0], sample_rate=2048).q_transform(
                    outseg=CLOSE_UP, **options
                )
                for one in series
            ]
        traces = np.stack([fine[0, shown], sign * fine[1, shown + lag]])
        energy = np.nan_to_num(np.stack([one.value for one in maps]))
        return CloseUp(
            times[shown], traces, lag / fine_rate, sign, maps[0].frequencies.value, energy
        )

    def amplitude_spectra(
        self, time: float
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Frequencies in the model's band and (2, frequencies) of median Welch ASD, from the slice at this time."""
        from scipy import signal

        search, rate = self._search, self.info.sample_rate
        for chunk, cell in self._cells(time, time + 1 / rate):
            slices = read_cell(
                search.plan.chunks[chunk].span,
                cell,
                self.info,
                search.settings.highpass,
                Findings(),
            )
            if slices:
                strain = min(slices, key=lambda part: np.abs(part.times - time).min()).strain
                length = min(4 * rate, strain.shape[1] // 4)
                frequencies, power = signal.welch(strain, rate, nperseg=length, average="median")
                kept = (frequencies >= max(self.info.band[0], 20)) & (
                    frequencies <= min(self.info.band[1], 1000)
                )
                return frequencies[kept], np.sqrt(power[:, kept])
        return None
