"""Everything that the matched filter says about one candidate."""

import math

import numpy as np
from numpy.typing import NDArray

from aresgw.followup import evidence
from aresgw.followup.bank import MAX_LAG, load_bank
from aresgw.followup.filtering import COARSE_LAG, FINE_RATE, REACH_SECONDS, Filtered, power
from aresgw_engines.metadata import DETECTORS

SOURCE_FIELDS = (
    *("snr", "snr_H1", "snr_L1", "chirp_mass", "chirp_mass_low", "chirp_mass_high"),
    *("chi2_H1", "chi2_L1", "refined_time", "lag", "mass1", "mass2", "spin1z", "spin2z"),
    "at_bank_edge",
)
"""What a `Detection` reports."""
EVIDENCE_FIELDS = (
    *("network_stat", "screen", "coherent", "alone_H1", "alone_L1", "glitch_H1", "glitch_L1"),
    *("drift_H1", "drift_L1"),
)
"""What the ranking uses besides."""
RECORD = np.dtype([(name, np.float64) for name in SOURCE_FIELDS + EVIDENCE_FIELDS])
"""NaN where a candidate was not measured."""

SATURATION_SNR = 14.0
"""Above about this SNR in one detector, a template's errors outweigh the noise."""
INTERVAL_LEVEL = 0.9
_TEMPLATES_KEPT = 512
_SCOUT_TRUST = 0.7
"""A scout's log likelihood counts this much for the templates that it stands for."""
_FEWEST_TEMPLATES = 5.0
_LEAST_RELATIVE_WIDTH = 0.004


def saturation(snr: float | NDArray[np.float64]) -> float | NDArray[np.float64]:
    """A factor that leaves low SNRs alone, and holds high ones to `SATURATION_SNR`."""
    return (1 + (snr / SATURATION_SNR) ** 8) ** (-1 / 8)


class Examination:
    """One candidate in H1 and L1. Making it runs the quick screen, and `measure` the rest."""

    def __init__(self, detectors: list[Filtered]) -> None:
        self._detectors = detectors
        scouts = load_bank().scouts
        self._scales = []
        """By which each detector's SNR is multiplied in the evidence, for drift and saturation."""
        powers = []
        for detector in detectors:
            squared = power(detector.coarse_snr(scouts))
            scale = 1 / math.sqrt(detector.drift)
            scale *= float(saturation(scale * math.sqrt(squared.max())))
            self._scales.append(scale)
            powers.append(squared * scale**2)
        self._scout_likelihood = evidence.best_sum(powers[0], powers[1], COARSE_LAG).max(1) / 2
        self.screen = float(evidence.log_sum(self._scout_likelihood + scouts.log_prior))
        """A rough and generous form of the coherent evidence."""

    def measure(self) -> dict[str, float]:
        """The fields of `RECORD` that come from the strain."""
        bank = load_bank()
        promise = _SCOUT_TRUST * self._scout_likelihood[bank.scout_of] + bank.chirps.log_prior
        templates, stands_for = evidence.thin(promise, _TEMPLATES_KEPT)
        log_prior = bank.chirps.log_prior[templates] + stands_for
        snr = np.stack([one.snr(bank.chirps, templates) for one in self._detectors])
        loudness = np.stack([one.loudness(bank.chirps, templates) for one in self._detectors])
        scaled = snr * np.array(self._scales, np.float32)[:, None, None]
        both = evidence.coherent(scaled, loudness, log_prior)

        found = {"screen": self.screen, "coherent": both.evidence}
        for index, (name, detector) in enumerate(zip(DETECTORS, self._detectors, strict=True)):
            chirps = power(scaled[index, :, ::2])
            blips = power(detector.coarse_snr(bank.blips)) * self._scales[index] ** 2
            found[f"alone_{name}"] = evidence.alone(chirps, log_prior, evidence.SIGNAL_SLOPE)
            found[f"glitch_{name}"] = evidence.alone(
                blips, bank.blips.log_prior, evidence.GLITCH_SLOPE
            )
            found[f"drift_{name}"] = detector.drift

        hanford, livingston = power(snr)
        best = templates[evidence.best_sum(hanford, livingston, MAX_LAG).max(1).argmax()]
        masses = _chirp_mass_interval(bank.chirp_masses[templates], both.posterior)
        return found | masses | self._best_fit(int(best))

    def _best_fit(self, template: int) -> dict[str, float]:
        """The template's parameters, and its peaks in the detectors, at most 10 ms apart."""
        bank = load_bank()
        hanford, livingston = (power(one.fine_snr(template)) for one in self._detectors)
        max_lag = round(0.0101 * FINE_RATE)
        in_hanford = int(evidence.best_sum(hanford, livingston, max_lag).argmax())
        first = max(0, in_hanford - max_lag)
        in_livingston = first + int(livingston[first : in_hanford + max_lag + 1].argmax())

        names = ("mass1", "mass2", "spin1z", "spin2z")
        found = dict(zip(names, bank.parameters[template].tolist(), strict=True))
        peaks = ((hanford, in_hanford), (livingston, in_livingston))
        for name, detector, (squared, peak) in zip(DETECTORS, self._detectors, peaks, strict=True):
            found[f"snr_{name}"] = math.sqrt(squared[peak])
            found[f"chi2_{name}"] = detector.reduced_chi2(
                template, peak / FINE_RATE - REACH_SECONDS
            )
        return found | {
            "snr": math.hypot(found["snr_H1"], found["snr_L1"]),
            "refined_time": self._detectors[0].time + in_hanford / FINE_RATE - REACH_SECONDS,
            "lag": (in_livingston - in_hanford) / FINE_RATE,
            "at_bank_edge": bank.is_at_edge(template),
        }


def _chirp_mass_interval(
    masses: NDArray[np.floating], posterior: NDArray[np.float64]
) -> dict[str, float]:
    """The median and the central interval of the templates' chirp masses.

    A loud signal's posterior is narrower than the bank's spacing. It is then flattened until
    several templates share it, so that the interval says what the bank can resolve.
    """
    order = np.argsort(masses)
    order = order[posterior[order] > 0]
    for exponent in 0.8 ** np.arange(16):
        shares = posterior[order] ** exponent
        shares /= shares.sum()
        if 1 / np.square(shares).sum() >= _FEWEST_TEMPLATES:
            break
    tail = (1 - INTERVAL_LEVEL) / 2
    low, median, high = np.interp(
        [tail, 0.5, 1 - tail], np.cumsum(shares) - shares / 2, masses[order]
    )
    least = _LEAST_RELATIVE_WIDTH * median
    return {
        "chirp_mass": median,
        "chirp_mass_low": median - math.hypot(median - low, least),
        "chirp_mass_high": median + math.hypot(high - median, least),
    }
