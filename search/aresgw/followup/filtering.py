"""The matched-filter SNR of the bank's waveforms near one candidate, in one detector.

An SNR is complex. In Gaussian noise its real and imaginary parts each have unit variance.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from aresgw.followup.bank import (
    BINS,
    FREQUENCIES,
    MAX_LAG,
    MERGER_SECONDS,
    RATE,
    SECONDS,
    Complexes,
    Family,
    Floats,
    load_bank,
)
from aresgw.followup.whitening import WhitenedStrain

COARSE_RATE = RATE // 2
"""Hz. A complex series at this rate holds the whole band."""
COARSE_LAG = MAX_LAG * COARSE_RATE // RATE
"""Samples of light travel between the sites, at that rate."""
REACH_SECONDS = 1 / 16
"""Either side of the network's time. Its errors are about a third of this."""
FINE_RATE = 8 * RATE
"""Hz, at which the best template's peak is found."""
_CHI2_BINS = 8

_REACH = int(REACH_SECONDS * COARSE_RATE)
_MARGIN = 16
"""Coarse samples beyond the reach, for interpolation."""
_KEPT = int(MERGER_SECONDS * COARSE_RATE) + np.arange(-_REACH - _MARGIN, _REACH + _MARGIN)


def _interpolation() -> Complexes:
    """From the kept coarse samples to `RATE`: a windowed sinc, moved to the middle of the band."""
    apart = np.arange(-2 * _REACH, 2 * _REACH) / 2 - (_KEPT - MERGER_SECONDS * COARSE_RATE)[:, None]
    window = np.cos(np.pi / 2 * np.clip(apart / _MARGIN, -1, 1))
    return np.asarray(np.sinc(apart) * window * np.exp(1j * np.pi * apart), np.complex64)


_TO_FULL_RATE = _interpolation()


def power(snr: Complexes) -> Floats:
    """The squared magnitude."""
    return np.square(snr.real) + np.square(snr.imag)


class Filtered:
    """One detector's strain around a candidate, filtered by the bank's basis.

    Args:
        strain: The stretch that holds the candidate.
        spectrum: Its transform there, from `WhitenedStrain.around`.
        time: The GPS time in the middle of the SNR series.
    """

    def __init__(self, strain: WhitenedStrain, spectrum: Complexes, time: float) -> None:
        self.time = time
        self.drift = strain.drift(time)
        self._strain = strain
        self._spectrum = spectrum
        basis = load_bank().basis
        products = np.zeros((len(basis), SECONDS * COARSE_RATE), np.complex64)
        np.multiply(basis, spectrum * strain.recolouring, out=products[:, BINS])
        self._basis_snr = fft.ifft(products, norm="forward", overwrite_x=True)[:, _KEPT]

    def _norms(self, family: Family, which: NDArray[np.intp] | slice) -> Floats:
        return np.sqrt(family.band_power[which] @ self._strain.band_gain + np.float32(1e-12))

    def loudness(self, family: Family, which: NDArray[np.intp]) -> NDArray[np.float64]:
        """The SNR that each waveform has here, at an amplitude that both detectors share."""
        return self._norms(family, which).astype(np.float64) * self._strain.sensitivity

    def coarse_snr(self, family: Family) -> Complexes:
        """(waveforms, times at `COARSE_RATE`)."""
        series = self._basis_snr[family.basis, _MARGIN:-_MARGIN]
        return family.coefficients @ series / self._norms(family, slice(None))[:, None]

    def snr(self, family: Family, which: NDArray[np.intp]) -> Complexes:
        """(the waveforms at `which`, times at `RATE`)."""
        coefficients = family.coefficients[which] / self._norms(family, which)[:, None]
        return coefficients @ (self._basis_snr[family.basis] @ _TO_FULL_RATE)

    def _template(self, index: int) -> Complexes:
        template = load_bank().waveform(index) * self._strain.recolouring
        return template / max(float(np.linalg.norm(template)), 1e-12)

    def fine_snr(self, index: int, reach: float = REACH_SECONDS) -> Complexes:
        """One chirp's SNR, (times at `FINE_RATE`,), for `reach` seconds either side of `time`."""
        products = np.zeros(SECONDS * FINE_RATE, np.complex64)
        products[BINS] = self._template(index) * self._spectrum
        first = int((MERGER_SECONDS - reach) * FINE_RATE)
        series = fft.ifft(products, norm="forward")
        return np.asarray(series[first : first + int(2 * reach * FINE_RATE)])

    def reduced_chi2(self, index: int, seconds: float) -> float:
        """Allen's test of one chirp that merges `seconds` after `time`: about 1 if it fits.

        The band is cut into parts that should each give the same share of the SNR.
        """
        template = self._template(index)
        terms = template * self._spectrum
        terms = terms * np.exp(2j * np.pi * FREQUENCIES * (MERGER_SECONDS + seconds))
        cumulative = np.cumsum(power(template))
        starts = np.unique(np.searchsorted(cumulative[:-1], np.arange(_CHI2_BINS) / _CHI2_BINS))
        parts = np.add.reduceat(terms, starts)
        shares = np.maximum(np.add.reduceat(power(template), starts), 1e-6)
        chi2 = np.sum(np.abs(parts - shares * parts.sum()) ** 2 / shares)
        return float(chi2 / max(2 * len(starts) - 2, 1))
