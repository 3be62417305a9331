"""False-alarm rate and sensitive distance as the MLGWSC-1 benchmark defines them (arXiv:2209.11146)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aresgw.settings import Interval

MONTH = 30 * 86400
SEGMENT_PADDING = 30.0
"""An injection counts only if it lies this many seconds inside a segment."""
Column = NDArray[np.float64]


def chirp_mass(mass1: Any, mass2: Any) -> Any:
    """In the unit of the masses."""
    return (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2


def inside(times: Column, segments: list[Interval]) -> NDArray[np.bool_]:
    """Which injections count."""
    counted = np.zeros(len(times), bool)
    for start, end in segments:
        counted |= (times >= start + SEGMENT_PADDING) & (times <= end - SEGMENT_PADDING)
    return counted


def match(
    injection_times: Column, time: Column, stat: Column, var: Column
) -> tuple[Column, Column]:
    """Each injection's statistic (-inf if missed) and timing error: those of the loudest event that claims it.

    An event claims the injection nearest to it, if that is within the event's own `var`.
    """
    order = np.argsort(injection_times)
    ordered = injection_times[order]
    nearest = order[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, time)]
    error = time - injection_times[nearest]
    claims = np.flatnonzero(np.abs(error) <= var)
    best, best_error = np.full(len(order), -np.inf), np.full(len(order), np.nan)
    np.maximum.at(best, nearest[claims], stat[claims])
    loudest = claims[stat[claims] == best[nearest[claims]]]
    best_error[nearest[loudest]] = error[loudest]
    return best, best_error


@dataclass(frozen=True)
class Sensitivity:
    """One entry per threshold. Rates are per second, distances in Mpc."""

    threshold: Column
    far: Column
    found: NDArray[np.intp]
    fraction: Column
    volume: Column
    volume_error: Column

    @property
    def distance(self) -> Column:
        """The radius of a sphere of the sensitive volume."""
        return np.cbrt(3 * self.volume / (4 * np.pi))

    @property
    def distance_error(self) -> Column:
        """From the finite number of injections alone."""
        return (
            self.distance * self.volume_error / (3 * np.where(self.volume > 0, self.volume, np.inf))
        )

    def index_at(self, far: float) -> int | None:
        """The lowest threshold whose rate is at most `far`; None if the background does not reach down that far."""
        allowed = np.flatnonzero(self.far <= far)
        return int(allowed[0]) if len(allowed) and self.far[0] >= far else None


def sensitivity(
    injection_stat: Column, mchirp: Column, distance: Column, background: Column, seconds: float
) -> Sensitivity:
    """Evaluate at each background event's statistic, in rising order."""
    thresholds, total = np.sort(background), len(injection_stat)
    louder = len(thresholds) - np.searchsorted(thresholds, thresholds, "right")
    order = np.argsort(-injection_stat)
    found = total - np.searchsorted(np.sort(injection_stat), thresholds, "right")
    weights = (mchirp[order] / mchirp.max()) ** 2.5
    mean, mean_square = (np.r_[0, np.cumsum(weights**power)][found] / total for power in (1, 2))
    whole = 4 / 3 * np.pi * distance.max() ** 3
    error = whole * np.sqrt(np.maximum(mean_square - mean**2, 0) / total)
    return Sensitivity(thresholds, louder / seconds, found, found / total, whole * mean, error)
