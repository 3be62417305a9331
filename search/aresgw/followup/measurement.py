"""Everything that the matched filter says about one candidate."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from aresgw.detectors import TRIGGERING, light_travel_seconds
from aresgw.followup import bursts, evidence
from aresgw.followup.bank import MAX_LAG, RATE, Floats, load_bank
from aresgw.followup.filtering import (
    CHI2_DEGREES,
    COARSE_LAG,
    COARSE_RATE,
    FINE_RATE,
    REACH_SECONDS,
    Filtered,
    power,
)
from aresgw.followup.whitening import WhitenedStrain

SATURATION_SNR = 14.0
"""Above about this SNR in one detector, a template's errors outweigh the noise."""
INTERVAL_LEVEL = 0.9
_TEMPLATES_KEPT = 512
_COARSE_TRUST = 0.7
"""A coarse template's log likelihood counts this much for those that it stands for."""
_LEAST_UNGATED = 0.02
_BESIDE_GATE_SECONDS = 1.0
_SHARED_FROM_SNR = 8.0
"""Below this, one detector's strain is too noisy to serve as a template for the other's."""
_POOR_FIT = 0.03
"""No template fits if the best one is seen to miss this share of the signal's power, beyond doubt.
What it truly misses is several times that."""
_MISSED_BY_CHANCE = 25.0
"""Of squared SNR. Noise seldom makes a true template seem to miss more."""
_HIDDEN_MISFIT = 0.015
"""What a loud signal's precession and higher modes can hide within a template of other masses."""
_ERROR_PER_MISFIT = ((9, 18, 32, 60), (0.3, 0.9, 5, 7))
"""Chirp masses, and the error in their logarithm per share of missed power, from injections."""
_LARGEST_ERROR = 0.65
_FEWEST_TEMPLATES = 5.0
_LEAST_RELATIVE_WIDTH = 0.004


def saturation(snr: float | NDArray[np.float64]) -> float | NDArray[np.float64]:
    """A factor that leaves low SNRs alone, and holds high ones to `SATURATION_SNR`."""
    return (1 + (snr / SATURATION_SNR) ** 8) ** (-1 / 8)


def best_sum(powers: Sequence[Floats], max_lag: int) -> Floats:
    """The squared SNR of one detector; or of two, by the first's times, at the best lag."""
    return powers[0] if len(powers) == 1 else evidence.best_sum(powers[0], powers[1], max_lag)


class CoherentFollowup:
    """One candidate. Making it runs the quick screen, and `measure` the rest.

    Args:
        detectors: The strain of one or two triggering detectors.
        names: Theirs, in the same order.
    """

    def __init__(self, detectors: list[Filtered], names: Sequence[str] = TRIGGERING) -> None:
        self._detectors = dict(zip(names, detectors, strict=True))
        self._scales = {}
        """By which each detector's SNR is multiplied in the evidence, for drift and saturation."""
        powers = []
        for name, detector in self._detectors.items():
            squared = detector.coarse_bank_power
            scale = 1 / math.sqrt(detector.drift)
            self._scales[name] = scale * float(saturation(scale * math.sqrt(squared.max())))
            powers.append(squared * self._scales[name] ** 2)
        summed = best_sum(powers, COARSE_LAG)
        self._coarse_likelihood = summed.max(1) / 2
        weighted = self._coarse_likelihood + load_bank().coarse_bank.log_prior
        self.screen = float(evidence.log_sum(weighted))
        """A rough and generous form of the evidence for a signal."""
        best = int(weighted.argmax())
        self._coarse_best = (best, summed[best].argmax() / COARSE_RATE - REACH_SECONDS)

    @functools.cached_property
    def rivals(self) -> dict[str, float]:
        """The fields of `RECORD` that describe each detector's strain without a template."""
        blips = load_bank().blips
        found = {}
        for name, detector in self._detectors.items():
            scale = self._scales[name]
            squared = power(detector.coarse_snr(blips))
            found[f"blip_snr_{name}"] = math.sqrt(squared.max() / detector.drift)
            found[f"glitch_{name}"] = evidence.single_detector_log_bayes(
                squared * scale**2, blips.log_prior, evidence.GLITCH_SLOPE
            )
            burst = self._burst(name)
            found[f"burst_{name}"] = burst.log_bayes
            found[f"burst_snr_{name}"] = burst.snr
            found[f"drift_{name}"] = detector.drift
        return found | self._shared_burst(
            {name: found[f"burst_snr_{name}"] for name in self._scales}
        )

    def _burst(self, name: str) -> bursts.Burst:
        detector = self._detectors[name]
        factor = self._scales[name] * math.sqrt(detector.drift)
        return bursts.loudest_burst(detector.tile_energies, detector.drift, factor)

    def _shared_burst(self, snrs: dict[str, float]) -> dict[str, float]:
        if len(snrs) < 2 or max(snrs.values()) < _SHARED_FROM_SNR:
            return {"shared_snr": 0, "shared_match": 0}
        other, louder = sorted(snrs, key=snrs.__getitem__)
        spectra = {
            name: one.spectrum / math.sqrt(one.drift) for name, one in self._detectors.items()
        }
        max_lag = light_travel_seconds(louder, other)
        snr, match = bursts.shared_burst(
            spectra[louder], spectra[other], self._burst(louder).tile, max_lag
        )
        return {"shared_snr": snr, "shared_match": match}

    def measure(self) -> dict[str, float]:
        """The fields of `RECORD` that come from the strain."""
        bank = load_bank()
        promise = _COARSE_TRUST * self._coarse_likelihood[bank.nearest_coarse]
        promise += bank.templates.log_prior
        templates, stands_for = evidence.importance_subsample(promise, _TEMPLATES_KEPT)
        log_prior = bank.templates.log_prior[templates] + stands_for
        detectors = self._detectors.values()
        snr = np.stack([detector.snr(bank.templates, templates) for detector in detectors])
        scaled = snr * np.array(list(self._scales.values()), np.float32)[:, None, None]

        found = {"screen": self.screen} | self.rivals
        for (name, detector), own in zip(self._detectors.items(), scaled, strict=True):
            found[f"alone_{name}"] = evidence.single_detector_log_bayes(
                power(own[:, ::2]), log_prior, evidence.SIGNAL_SLOPE
            )
            found[f"ungated_{name}"] = detector.ungated_share(*self._coarse_best)
        if len(detectors) == 1:
            terms = power(scaled[0]).max(1) / 2 + log_prior
            posterior = np.exp(terms - evidence.log_sum(terms), dtype=np.float64)
        else:
            sigma = np.stack([detector.sigma(bank.templates, templates) for detector in detectors])
            ungated = [[max(found[f"ungated_{name}"], _LEAST_UNGATED)] for name in self._detectors]
            found["coherent"], posterior = evidence.coherent(
                scaled, sigma * np.sqrt(ungated), log_prior
            )

        best = templates[best_sum(list(power(snr)), MAX_LAG).max(1).argmax()]
        found |= self._best_fit(int(best))
        missed = self._missed_power(found)
        total = found["snr"] ** 2 + missed
        found["no_template_fits"] = missed - 3 * _MISSED_BY_CHANCE > _POOR_FIT * total
        found["is_transient"] = any(detector.has_transient for detector in detectors)
        misfit = max(missed - _MISSED_BY_CHANCE, 0) / (total + 1e-9)
        # In a faint signal, real noise explains such a misfit better than the source does.
        misfit *= float(np.clip((found["snr"] - 14) / 16, 0, 1))
        misfit += _HIDDEN_MISFIT * float(np.clip(found["snr"] / 15 - 1, 0, 1))
        return found | _chirp_mass_interval(bank.chirp_masses[templates], posterior, misfit)

    def _missed_power(self, found: dict[str, float]) -> float:
        """The squared SNR that the best template misses, by chi-squared or by the burst's power."""
        return sum(
            max(
                CHI2_DEGREES * (found[f"chi2_{name}"] / found[f"drift_{name}"] - 1),
                found[f"burst_snr_{name}"] ** 2
                - found[f"snr_{name}"] ** 2 / found[f"drift_{name}"],
                0,
            )
            for name in self._detectors
            if found[f"ungated_{name}"] > 0.5
        )

    def _best_fit(self, template: int) -> dict[str, float]:
        """The template's parameters, and each detector's peak within the light travel time."""
        bank = load_bank()
        names = ("mass1", "mass2", "spin1z", "spin2z")
        found = dict(zip(names, bank.parameters[template].tolist(), strict=True))
        powers = {name: power(one.fine_snr(template)) for name, one in self._detectors.items()}
        first, last = next(iter(powers)), list(powers)[-1]
        max_lag = round(light_travel_seconds(first, last) * FINE_RATE)
        in_first = int(best_sum(list(powers.values()), max_lag).argmax())
        for name, detector in self._detectors.items():
            reach = 0 if name == first else max_lag
            earliest = max(0, in_first - reach)
            peak = earliest + int(powers[name][earliest : in_first + reach + 1].argmax())
            found[f"snr_{name}"] = math.sqrt(powers[name][peak])
            found[f"chi2_{name}"] = detector.reduced_chi2(
                template, peak / FINE_RATE - REACH_SECONDS
            )
            if name != first:
                found["lag"] = (peak - in_first) / FINE_RATE
        return found | {
            "snr": math.hypot(*(found[f"snr_{name}"] for name in powers)),
            "refined_time": self._detectors[first].time + in_first / FINE_RATE - REACH_SECONDS,
            "at_bank_edge": bank.is_at_edge(template),
        }


def is_beside_gate(strain: WhitenedStrain, time: float, gate_own: bool) -> bool:
    """Whether strain was gated within a second of a candidate at GPS `time`."""
    merger, reach = strain.sample_at(time), _BESIDE_GATE_SECONDS * RATE
    gates = strain.gated_for(time, gate_own)
    return any(gate.first - reach < merger < gate.stop + reach for gate in gates)


def measure_companion(
    strain: WhitenedStrain, name: str, template: int, mergers: dict[str, float]
) -> dict[str, float]:
    """A candidate's fields for a detector that only measures; empty if its strain ends too soon.

    Args:
        strain: That detector's.
        name: Its name.
        template: The candidate's best, by its place in the bank.
        mergers: The GPS time of the merger in each triggering detector, the reference first.
    """
    reference = next(iter(mergers.values()))
    detector = Filtered.at(strain, reference)
    if detector is None:
        return {}
    squared = power(detector.fine_snr(template))
    seconds = np.arange(len(squared)) / FINE_RATE - REACH_SECONDS
    for other, merger in mergers.items():
        squared *= np.abs(seconds - (merger - detector.time)) <= light_travel_seconds(name, other)
    peak = int(squared.argmax())
    return {
        f"snr_{name}": math.sqrt(squared[peak]),
        f"chi2_{name}": detector.reduced_chi2(template, seconds[peak]),
        f"lag_{name}": detector.time - reference + seconds[peak],
    }


def _chirp_mass_interval(
    masses: NDArray[np.floating], posterior: NDArray[np.float64], misfit: float
) -> dict[str, float]:
    """The median and the central interval of the templates' chirp masses.

    A loud signal's posterior is narrower than the bank's spacing. It is then flattened until
    several templates share it, so that the interval says what the bank can resolve. It is
    widened by the `misfit`, the share of the signal's power that no template holds.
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
    error = min(misfit * np.interp(median, *_ERROR_PER_MISFIT), _LARGEST_ERROR)
    error = math.hypot(error, _LEAST_RELATIVE_WIDTH)
    return {
        "chirp_mass": median,
        "chirp_mass_low": median / math.exp(math.hypot(math.log(median / low), error)),
        "chirp_mass_high": median * math.exp(math.hypot(math.log(high / median), error)),
    }
