"""One detector's strain, whitened for the matched filter, with the drift of its noise."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from aresgw.followup.bank import (
    BAND_STARTS,
    BINS,
    FREQUENCIES,
    MERGER_SECONDS,
    RATE,
    SECONDS,
    Complexes,
    Floats,
    load_bank,
)
from aresgw.intervals import runs
from aresgw.strain.source import Samples
from aresgw_engines.engine import scale_to_unity

_LOUD_SEGMENT = 1.4
"""A segment with this multiple of the typical power holds a transient, and is left out."""
_CAP = 5.0
"""A segment's power is capped at this multiple of the estimate, bin by bin."""
_SMOOTHING_HZ = 4
_FILTERED = 0.03
"""Power this far below a detector's usual shape shows that the strain was filtered."""
_FILTERED_OUT = 0.25
"""Filtered strain is not used below this. Whitening would take the filter's slope for a quiet
detector, and weight the templates there, although the filter took the signal too."""
EDGE_SECONDS = 0.5
"""The ends are faded over this long, and their whitened strain is dropped."""
_BLOCK = RATE // 4
_DRIFT_BLOCKS = 16
"""Drift is averaged over this many quarter seconds either side of a candidate."""
_LEAST_TRUST = 0.2
"""A short file cannot show whether its noise drifts, so some correction is always made."""
_GATE_SIGMA = 7.0
_GATE_BLOCK = RATE // 16


def _fade(samples: int, ramp: int) -> Floats:
    """Ones, with a smooth rise and fall of `ramp` samples."""
    steps = np.minimum(np.arange(samples), np.arange(samples)[::-1]) + 0.5
    window = np.ones(samples, np.float32)
    window[steps < ramp] = np.sin(np.pi / 2 * steps[steps < ramp] / ramp) ** 2
    return window


_SEGMENT_FADE = _fade(SECONDS * RATE, RATE // 8)


def power_spectrum(strain: Floats, seconds: int) -> Samples:
    """Welch's estimate from segments of `seconds`, ignoring transients. White noise gives variance.

    Away from spectral lines it is smoothed, since the scatter of an estimate costs SNR.
    """
    length = seconds * RATE
    window = _fade(length, length // 2)
    spectra = fft.rfft(sliding_window_view(strain, length)[:: length // 2] * window)
    power = (spectra.real**2 + spectra.imag**2) / np.square(window).sum() + np.float32(1e-30)
    typical = np.exp(np.log(power).mean(0))
    loudness = (power / typical)[:, 20 * seconds : 240 * seconds].mean(1)
    power = power[loudness <= _LOUD_SEGMENT * np.percentile(loudness, 40)]
    estimate = power.mean(0)
    for _ in range(2):
        # Power is exponentially distributed, so the cap lowers its mean by this factor.
        estimate = np.minimum(power, _CAP * estimate).mean(0) / (1 - math.exp(-_CAP))

    width = _SMOOTHING_HZ * seconds + 1
    floor = ndimage.median_filter(estimate, 2 * width - 1)
    is_line = estimate > floor * (1 + 4 / math.sqrt(len(power)))
    is_line = ndimage.binary_dilation(is_line)
    # Dividing by the floor first keeps the steep low-frequency wall where it is.
    ripple = ndimage.uniform_filter1d(np.where(is_line, 1, estimate / floor), 2 * width - 1)
    return np.asarray(np.where(is_line, np.maximum(estimate, floor), floor * ripple), np.float64)


def _whitening_taps(strain: Floats, top_hz: float) -> Samples:
    """A zero-phase filter, with lag zero in the middle, that leaves unit variance per sample."""
    duration = len(strain) / RATE
    seconds = 4 if duration >= 100 else 2 if duration >= 16 else 1
    power = power_spectrum(strain, seconds)
    frequencies = np.arange(len(power)) / seconds
    in_band = (frequencies >= FREQUENCIES[0] - 1) & (
        frequencies <= min(top_hz, FREQUENCIES[-1] + 1)
    )
    relative = power / np.interp(frequencies, FREQUENCIES, load_bank().reference_asd) ** 2
    relative /= np.median(relative[60 * seconds : 200 * seconds])
    if relative[in_band].min() < _FILTERED:
        in_band &= relative > _FILTERED_OUT
    taps = fft.fftshift(fft.irfft(in_band / np.sqrt(power)))
    return np.asarray(taps * _fade(len(taps), len(taps) // 4))


class WhitenedStrain:
    """A stretch of one detector.

    Args:
        strain: (samples,) at `RATE`, high-passed, on any scale.
        start: The GPS time of its first sample.
        top_hz: The highest frequency that the files hold.
    """

    def __init__(self, strain: Samples, start: float, top_hz: float) -> None:
        self.start = start
        scaled = scale_to_unity(strain)
        scale = float(np.abs(scaled).sum() / np.abs(strain).sum())
        taps = _whitening_taps(scaled, top_hz)
        edge = int(EDGE_SECONDS * RATE)
        size = fft.next_fast_len(len(strain) + len(taps), real=True)
        spectrum = fft.rfft(scaled * _fade(len(strain), edge), size)
        spectrum *= fft.rfft(taps.astype(np.float32), size)
        aligned = slice(len(taps) // 2, len(taps) // 2 + len(strain))
        self.values = fft.irfft(spectrum, size)[aligned]
        """(samples,) at `RATE`, with the level of white noise of unit variance."""
        self.values[:edge] = self.values[-edge:] = 0

        response = np.abs(fft.rfft(taps, SECONDS * RATE)[BINS]) * scale * load_bank().reference_asd
        self.sensitivity = float(np.median(response[: 200 * SECONDS]))
        """How loud a given signal is here, in an arbitrary unit that both detectors share."""
        self.recolouring = (response / self.sensitivity).astype(np.float32)
        """On `FREQUENCIES`: turns the bank's waveforms into what this whitening makes of them."""
        widths = np.diff(BAND_STARTS, append=len(FREQUENCIES)).astype(np.float32)
        self.band_gain = np.add.reduceat(self.recolouring**2, BAND_STARTS) / widths

        # Weighted as an inspiral is, the strain has about the variance of an SNR series.
        inspiral = FREQUENCIES ** (-7 / 6) / load_bank().reference_asd * self.recolouring
        frequencies = fft.rfftfreq(size, 1 / RATE)
        spectrum *= np.interp(frequencies, FREQUENCIES, inspiral / inspiral.max(), 0, 0)
        weighted = fft.irfft(spectrum, size)[aligned]
        blocks = weighted[: len(weighted) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        self._block_power, self._trust = _steady_power(np.square(blocks).mean(1))

    def noise_power(self) -> Samples:
        """The one-sided spectrum that was whitened by, on `FREQUENCIES`, in strain^2 / Hz.

        It is large, but finite, where the band was cut.
        """
        gain = np.maximum(self.recolouring, 1e-3).astype(np.float64) * self.sensitivity
        return np.asarray(2 / RATE * (load_bank().reference_asd / gain) ** 2)

    def drift(self, time: float) -> float:
        """The variance of the SNR around GPS `time`, over that of the whole stretch."""
        block = int((time - self.start) * RATE) // _BLOCK
        # The candidate's own second would pass for drift.
        near = np.r_[block - _DRIFT_BLOCKS - 2 : block - 2, block + 2 : block + _DRIFT_BLOCKS + 2]
        power = self._block_power[near[(near >= 0) & (near < len(self._block_power))]]
        excess = np.sum(power - 1) / len(near)
        return float(max(1 + self._trust * excess, 0.65))

    def around(self, time: float) -> tuple[Complexes, float] | None:
        """The transform, on `FREQUENCIES`, of the strain for a candidate at GPS `time`.

        In Gaussian noise each real and imaginary part has unit variance. What lies beyond the
        stretch counts as zeros. Also returns the GPS time of the sample that stands for `time`.
        None if the stretch does not reach that time.
        """
        merger = round((time - self.start) * RATE)
        edge = EDGE_SECONDS * RATE
        if not edge <= merger < len(self.values) - edge:
            return None
        first = merger - int(MERGER_SECONDS * RATE)
        present = self.values[max(first, 0) : first + SECONDS * RATE]
        segment = np.zeros(SECONDS * RATE, np.float32)
        segment[max(-first, 0) :][: len(present)] = present
        _gate(segment)
        spectrum = fft.rfft(segment * _SEGMENT_FADE)[BINS] * math.sqrt(2 / len(segment))
        return spectrum, self.start + merger / RATE


def _steady_power(power: Floats) -> tuple[Floats, float]:
    """Each block's power over the mean, without transients; and how far to trust its averages.

    An average over seconds scatters even in steady noise, and correcting for that scatter would
    only add noise. So the trust is the share of its variance that exceeds what chance explains.
    """
    ends = int(EDGE_SECONDS * RATE) // _BLOCK + 1
    inner = power[ends:-ends]
    local = ndimage.median_filter(inner, 9, mode="mirror") + np.float32(1e-30)
    steady = np.where(inner > 2.2 * local, local, inner)
    steady = np.minimum(steady / np.median(steady), 10)
    steady /= np.minimum(steady, 2.2).mean()
    count = 2 * _DRIFT_BLOCKS
    by_chance = 1.1 * np.mean(np.square(np.diff(steady))) / 2 / count
    seen = np.mean(np.square(ndimage.uniform_filter1d(steady, count) - 1))
    trust = max(_LEAST_TRUST, 1 - by_chance / max(seen, 1e-9))
    return np.pad(steady, ends, constant_values=1), float(trust)


def _gate(segment: Floats) -> None:
    """Zero any glitch that is apart from the candidate, and louder than it."""
    peaks = np.abs(segment).reshape(-1, _GATE_BLOCK).max(1)
    if peaks.max() < _GATE_SIGMA:
        return
    merger = int(MERGER_SECONDS * RATE) // _GATE_BLOCK
    own = slice(merger - 2, merger + 2)
    for first, stop in runs(ndimage.binary_dilation(peaks > _GATE_SIGMA, iterations=2)):
        apart = stop <= own.start or first >= own.stop
        if apart and peaks[first:stop].max() > peaks[own].max():
            segment[first * _GATE_BLOCK : stop * _GATE_BLOCK] = 0
