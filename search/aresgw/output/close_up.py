"""What a picture of one detection shows: Q-transforms, and the two detectors' traces matched."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aresgw.scan.viewer import StrainViewer
from aresgw.strain.source import Samples

COLOURS = {"H1": "#ee0000", "L1": "#4ba6ff"}
"""The colours in which the field draws the two detectors."""
CLOSE_UP = (-0.5, 0.2)
"""Seconds around the merger that the Q-transforms cover."""
TRACES = (-0.22, 0.08)
"""Seconds around the merger that the traces cover."""

_READ_SECONDS = 4
_TOP_HZ = 400
_TRACE_RATE = 4096
_MATCHED_SECONDS = (-0.1, 0.04)
"""The loudest part of a merger, on which the traces are aligned."""
_LIGHT_TRAVEL_SECONDS = 0.0101
_SIGMA_PER_MEDIAN = 1.4826
"""A Gaussian's standard deviation over its median magnitude, which a signal hardly moves."""
_Q_TRANSFORM_RATE = 2048
"""Above the model's rate, so that the transform's tiles can reach the top of the band."""


def import_time_series() -> Any:
    """gwpy's TimeSeries class. The first call takes seconds."""
    import matplotlib

    with matplotlib.rc_context():  # Importing gwpy would restyle every later figure.
        from gwpy.timeseries import TimeSeries
    return TimeSeries


@dataclass(frozen=True)
class CloseUp:
    """The whitened strain around one time, ready to draw."""

    times: NDArray[np.float64]
    """Seconds from the detection."""
    traces: NDArray[np.float64]
    """(2, times): band-passed H1, and L1 after `delay` and `sign`, in sigmas of the noise."""
    delay: float
    """Seconds by which the signal reaches L1 later."""
    sign: int
    frequencies: NDArray[np.float64]
    """In Hz, evenly spaced in their logarithm."""
    energy: NDArray[np.float64]
    """(2, steps over `CLOSE_UP`, frequencies): the Q-transforms' normalized energy."""

    @property
    def l1_label(self) -> str:
        """Says what was done to the L1 trace."""
        shifted = f"L1, shifted {-1000 * self.delay:+.1f} ms"
        return f"{shifted} and inverted" if self.sign < 0 else shifted


def make_close_up(viewer: StrainViewer, time: float) -> CloseUp:
    """The close-up at GPS `time`. Time that was not analysed counts as zeros."""
    rate = viewer.info.sample_rate
    top_hz = min(viewer.info.band[1], _TOP_HZ)
    gps, whitened = viewer.whitened(time - _READ_SECONDS / 2, time + _READ_SECONDS / 2)
    analysed = np.isfinite(whitened[0])
    strain = np.nan_to_num(whitened).astype(np.float64)

    traces = _band_passed(strain, analysed, rate, top_hz)
    times = gps[0] - time + np.arange(traces.shape[1]) / _TRACE_RATE
    lag, sign = _align(traces, _indices_within(times, _MATCHED_SECONDS))
    shown = _indices_within(times, TRACES)
    matched = np.stack([traces[0, shown], sign * traces[1, shown + lag]])

    frequencies, energy = _q_transforms(strain, rate, times[0], top_hz)
    return CloseUp(times[shown], matched, lag / _TRACE_RATE, sign, frequencies, energy)


def _indices_within(times: Samples, limits: tuple[float, float]) -> NDArray[np.intp]:
    return np.flatnonzero((times >= limits[0]) & (times < limits[1]))


def _band_passed(strain: Samples, analysed: NDArray[np.bool_], rate: int, top_hz: float) -> Samples:
    """(2, samples) in the band where mergers are loudest, in sigmas, at `_TRACE_RATE`."""
    from scipy import signal

    band = signal.butter(4, (30, min(0.9 * top_hz, 300)), "bandpass", fs=rate, output="sos")
    passed = signal.sosfiltfilt(band, strain)
    if analysed.any():
        passed /= _SIGMA_PER_MEDIAN * np.median(np.abs(passed[:, analysed]), axis=1, keepdims=True)
    return np.asarray(signal.resample_poly(passed, _TRACE_RATE, rate, axis=1))


def _align(traces: Samples, merger: NDArray[np.intp]) -> tuple[int, int]:
    """The lag in samples and the sign that best match L1 to H1 over the `merger` samples."""
    reach = round(_LIGHT_TRAVEL_SECONDS * _TRACE_RATE)
    lags = np.arange(-reach, reach + 1)
    match = traces[1, merger + lags[:, None]] @ traces[0, merger]
    # The sites are nearly anti-aligned, so inversion wins unless the other sign is clearly better.
    sign = 1 if match.max() > -1.2 * match.min() else -1
    return int(lags[np.argmax(sign * match)]), sign


def _q_transforms(
    strain: Samples, rate: int, start: float, top_hz: float
) -> tuple[Samples, Samples]:
    """A close-up's `frequencies` and `energy`; `strain` begins `start` seconds from the merger."""
    from scipy import signal

    time_series = import_time_series()
    maps = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for values in signal.resample_poly(strain, _Q_TRANSFORM_RATE, rate, axis=1):
            series = time_series(values, t0=start, sample_rate=_Q_TRANSFORM_RATE)
            maps.append(
                series.q_transform(
                    outseg=CLOSE_UP,
                    qrange=(6, 11),
                    frange=(22, top_hz),
                    tres=0.002,
                    fres=96,
                    logf=True,
                    whiten=False,
                )
            )
    return maps[0].frequencies.value, np.nan_to_num(np.stack([one.value for one in maps]))
