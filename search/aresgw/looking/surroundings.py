"""The strain around one time, in the forms that are drawn. Times are seconds from that time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from aresgw.candidates.detection import Detection
from aresgw.followup.bank import FREQUENCIES, RATE, Complexes, Floats
from aresgw.looking.best_fit import Fit, filter_response, find_fit, fit_of
from aresgw.looking.browser import StrainBrowser, Stretch
from aresgw.looking.q_transform import q_transform
from aresgw.settings import Interval
from aresgw.strain.source import Samples
from aresgw_engines.metadata import DETECTORS

Band = tuple[float, float]
"""The lowest and highest frequency, in Hz."""
WHOLE_BAND = (float(FREQUENCIES[0]), math.ceil(FREQUENCIES[-1]))
TRACE_RATE = 4096
"""Hz. Well above the band, so that a trace is a smooth line."""
_BEFORE_SECONDS = 15
_SECONDS = 24
_FINER = TRACE_RATE // RATE
_PEAK_SECONDS = 0.002
_Q_MARGIN_SECONDS = 2
_MOST_COLUMNS = 1024
_MATCHED_SECONDS = (-0.1, 0.04)
"""The loudest part of a merger, on which the detectors are aligned."""
_LIGHT_TRAVEL_SECONDS = 0.0101


class DetectorView:
    """One detector's whitened strain around GPS `time`, with the `fit` if there is one.

    A trace is (samples,) at `times`, and NaN where the detector has no strain.
    """

    def __init__(self, name: str, stretch: Stretch, time: float, fit: Fit | None) -> None:
        self.stretch = stretch
        self._time = time
        first = round(time * RATE) - _BEFORE_SECONDS * RATE
        self.times = first / RATE - time + np.arange(_SECONDS * TRACE_RATE) / TRACE_RATE
        start, end = stretch.times
        self._is_missing = (self.times < start - time) | (self.times >= end - time)
        padded = np.pad(stretch.whitened.values, _SECONDS * RATE)
        offset = first - round(stretch.whitened.start * RATE) + _SECONDS * RATE
        self._values = padded[offset : offset + _SECONDS * RATE]
        self._spectrum = fft.rfft(self._values)

        self.snr: Samples | None = None
        """A trace: the magnitude of the template's SNR, were it to merge at each time."""
        self.peak_snr = 0.0
        self.merger = 0.0
        """The time of that peak."""
        self._template_spectrum: Complexes | None = None
        if fit and name in fit.mergers:
            self._filter(fit.template, fit.mergers[name] - time)

    def _filter(self, template: int, merger: float) -> None:
        response = filter_response(template, self.stretch.whitened, _SECONDS)
        snr = fft.ifft(self._spectrum * np.conj(response), len(self.times)) * _FINER
        peak = int((np.abs(snr) * (np.abs(self.times - merger) <= _PEAK_SECONDS)).argmax())
        self.snr = np.where(self._is_missing, np.nan, np.abs(snr))
        self.peak_snr = float(abs(snr[peak]))
        self.merger = float(self.times[peak])
        delay = np.exp(-2j * np.pi * np.arange(len(response)) * peak / len(self.times))
        # The fitted signal is the real part of the complex template, so it has half its spectrum.
        self._template_spectrum = snr[peak] * response * delay / 2

    def _trace(self, spectrum: Complexes, band: Band | None) -> Samples:
        frequencies = np.arange(1, len(spectrum) + 1) / _SECONDS
        gain = np.ones(len(spectrum))
        if band:  # That of a fourth-order Butterworth filter, run forward and back.
            gain /= (1 + (band[0] / frequencies) ** 8) * (1 + (frequencies / band[1]) ** 8)
        has_noise = (frequencies >= WHOLE_BAND[0]) & (frequencies <= WHOLE_BAND[1])
        sigma = math.sqrt(np.mean(np.square(gain * has_noise)))
        values = fft.irfft(spectrum * gain, len(self.times)) * _FINER / sigma
        return np.where(self._is_missing, np.nan, values)

    def whitened(self, band: Band | None = None) -> Samples:
        """A trace, in standard deviations of the noise that passes the `band`."""
        return self._trace(self._spectrum, band)

    def template(self, band: Band | None = None) -> Samples | None:
        """The fitted signal, treated as `whitened` treats the strain."""
        spectrum = self._template_spectrum
        return None if spectrum is None else self._trace(spectrum, band)

    def raw(self, span: Interval) -> tuple[Samples, Samples]:
        """The file's own samples within `span`, after their times."""
        stretch = self.stretch
        start = stretch.raw_start - self._time
        places = np.ceil((np.array(span) - start) * stretch.raw_rate)
        first, stop = np.clip(places, 0, len(stretch.raw)).astype(int)
        return start + np.arange(first, stop) / stretch.raw_rate, stretch.raw[first:stop]

    def energy(self, span: Interval, frequencies: Samples, q: float) -> Floats:
        """The Q-transform, (even steps over `span`, frequencies). Thinning keeps every peak."""
        first = round((span[0] - self.times[0]) * RATE)
        samples = round((span[1] - span[0]) * RATE)
        margin = _Q_MARGIN_SECONDS * RATE
        cut = self._values[first - margin : first + samples + margin]
        cut = np.pad(cut, (0, -len(cut) % RATE))
        energy = q_transform(cut, RATE, frequencies, q)[margin : margin + samples]
        step = math.ceil(samples / _MOST_COLUMNS)
        return np.asarray(np.maximum.reduceat(energy, np.arange(0, samples, step)))


@dataclass(frozen=True)
class Surroundings:
    """From 13 s before a time to 7 s after it."""

    time: float
    """GPS."""
    views: dict[str, DetectorView]
    """By detector, for those that have strain at `time`."""
    fit: Fit | None

    @property
    def snr(self) -> float:
        """The fit's, in all the detectors together."""
        return math.hypot(*(view.peak_snr for view in self.views.values()))

    def alignment(self, band: Band) -> tuple[float, int]:
        """The delay of L1 in seconds, and its sign, that best match it to H1 around the time.

        The fitted signals are matched if both detectors have one. In the strain itself, noise can
        make a faint or light chirp match best a few cycles off.
        """
        if len(self.views) < len(DETECTORS):
            return 0.0, -1
        traces = [trace for one in self.views.values() if (trace := one.template(band)) is not None]
        if len(traces) < len(DETECTORS):
            traces = [one.whitened(band) for one in self.views.values()]
        hanford, livingston = map(np.nan_to_num, traces)
        merger = np.arange(*np.searchsorted(self.views["H1"].times, _MATCHED_SECONDS))
        reach = round(_LIGHT_TRAVEL_SECONDS * TRACE_RATE)
        lags = np.arange(-reach, reach + 1)
        match = livingston[merger + lags[:, None]] @ hanford[merger]
        # The sites are nearly anti-aligned, so inversion wins unless it is clearly worse.
        sign = 1 if match.max() > -1.2 * match.min() else -1
        return float(lags[np.argmax(sign * match)] / TRACE_RATE), sign


def look_at(
    browser: StrainBrowser, time: float, detection: Detection | None = None
) -> Surroundings:
    """Around GPS `time`, with the `detection`'s template or else the one that fits best."""
    stretches = {name: one for name in DETECTORS if (one := browser.stretch_at(name, time))}
    fit = fit_of(detection) if detection else None
    fit = fit or find_fit({name: one.whitened for name, one in stretches.items()}, time)
    views = {name: DetectorView(name, one, time, fit) for name, one in stretches.items()}
    return Surroundings(time, views, fit)


def moved(trace: Samples, seconds: float) -> Samples:
    """A trace, `seconds` later."""
    return np.roll(trace, round(seconds * TRACE_RATE))


def shift_label(name: str, seconds: float, sign: int) -> str:
    """Says what was done to a detector's trace to lay it over the other's."""
    shifted = f"{name}, shifted {1000 * seconds:+.1f} ms"
    return f"{shifted} and inverted" if sign < 0 else shifted
