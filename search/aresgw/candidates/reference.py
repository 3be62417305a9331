"""A model's reference background, and the probability that a detection is astrophysical.

`aresgw-fit` measures the reference once, on simulated and public noise. It says nothing of the
user's own data, so it is kept apart from the rates that time slides measure.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from aresgw_engines.errors import InputError

Floats = NDArray[np.float64]

COUNTED_SNR = 8.0
"""A merger rate counts the signals whose optimal SNR in H1 and L1 together is above this."""
_CLEARLY_MORE = 2.0
_CHANCE = 1e-3


@dataclass(frozen=True)
class Reference:
    """How often noise and signals reach each value of the final statistic."""

    stats: list[float]
    """Rising values of the statistic."""
    rates: list[float]
    """Hz of noise events at least as loud as each."""
    signal_odds: list[float]
    """The logarithm of the density of signals over that of noise at each, at one merger a day."""
    loudest: float
    """Its loudest noise event. Beyond it a rate is an upper limit."""
    simulated_seconds: float
    real_seconds: float

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Reference":
        """From a model's metadata."""
        try:
            return cls(**values).checked()
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                "The model's reference background is damaged. Run aresgw-fit again."
            ) from error

    def checked(self) -> "Reference":
        """Itself, or a `ValueError` if its numbers cannot be a reference's."""
        curves = np.array([self.stats, self.rates, self.signal_odds], np.float64)
        numbers = np.r_[curves.ravel(), self.loudest, self.simulated_seconds]
        is_ordered = (np.diff(curves[0]) > 0).all() and (np.diff(curves[1]) <= 0).all()
        if not (np.isfinite(numbers).all() and is_ordered and curves[1].min() > 0):
            raise ValueError("its reference background is damaged")
        return self

    def far(self, stat: Floats) -> Floats:
        """False-alarm rates in Hz; NaN below the reference's range."""
        return np.asarray(np.exp(np.interp(stat, self.stats, np.log(self.rates), left=np.nan)))

    def p_astro(self, stat: Floats, merger_rate: float, noise_factor: Floats | float = 1) -> Floats:
        """The share of signals among candidates at `stat`; NaN below the reference's range.

        Args:
            stat: The final statistic.
            merger_rate: Signals a day above `COUNTED_SNR`.
            noise_factor: How much more often than in the reference the noise is this loud.
        """
        odds = np.interp(stat, self.stats, self.signal_odds, left=np.nan)
        return np.asarray(special.expit(odds + np.log(merger_rate / noise_factor)))

    def noise_factor(self, stat: Floats, slid: Floats, live_time: float) -> Floats:
        """What the statistics of events in `live_time` seconds of slides say of `noise_factor`.

        The reference counts as one event seen and one expected, so a short background changes
        little. A clear excess is believed, however few events were expected.
        """
        seen = len(slid) - np.searchsorted(np.sort(slid), stat)
        at_most_expected = self.far(stat) * live_time
        expected = np.where(stat > self.loudest, 0, at_most_expected)
        surely_seen = np.where(seen > 0, special.gammaincinv(np.maximum(seen, 1), 0.1), 0)
        excess = surely_seen / at_most_expected
        return np.asarray(np.maximum((seen + 1) / (expected + 1), excess))

    def warning(self, quiet: Floats, threshold: float, seconds: float) -> str:
        """If noise is clearly busier than the reference, a note that says so.

        Args:
            quiet: The statistics of the clustered candidates below `threshold`. Real signals are
                rare among these.
            threshold: The model's own.
            seconds: The time analysed.
        """
        seen = np.count_nonzero(quiet > self.stats[0])
        rates = self.far(np.array([self.stats[0], threshold]))
        expected = float(rates[0] - rates[1]) * seconds
        if not seen or special.pdtrc(seen - 1, _CLEARLY_MORE * expected) > _CHANCE:
            return ""
        return (
            f"There are {seen} quiet candidates where the reference background expects "
            f"{expected:.2g}. Unless signals were added to this strain, its noise is worse than "
            "the reference's: reference rates are then too low, and p_astro too high. "
            "Measure the rates with --background-time."
        )
