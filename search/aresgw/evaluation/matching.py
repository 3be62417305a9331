"""Which injections count, and which event found each."""

import numpy as np
from numpy.typing import NDArray

from aresgw.settings import Interval

Column = NDArray[np.float64]
SEGMENT_PADDING = 30.0
"""The benchmark counts an injection only if it lies this many seconds inside a segment."""


def inside(times: Column, segments: list[Interval]) -> NDArray[np.bool_]:
    """Which of the injections at these GPS `times` count."""
    counted = np.zeros(len(times), bool)
    for start, end in segments:
        counted |= (times >= start + SEGMENT_PADDING) & (times <= end - SEGMENT_PADDING)
    return counted


def match(
    injection_times: Column, time: Column, stat: Column, var: Column
) -> tuple[Column, Column]:
    """Give each injection the loudest event that claims it.

    An event claims the injection nearest to it, if that is within the event's own tolerance.

    Args:
        injection_times: GPS times, in any order.
        time: The events' GPS times.
        stat: Their statistics.
        var: Their timing tolerances, in seconds.

    Returns:
        For each injection, the statistic (-inf if missed), and the seconds by which the event is
        late (NaN if missed).
    """
    order = np.argsort(injection_times)
    ordered = injection_times[order]
    midpoints = (ordered[1:] + ordered[:-1]) / 2
    nearest = order[np.searchsorted(midpoints, time)]
    error = time - injection_times[nearest]
    claims = np.flatnonzero(np.abs(error) <= var)

    best = np.full(len(order), -np.inf)
    np.maximum.at(best, nearest[claims], stat[claims])
    loudest = claims[stat[claims] == best[nearest[claims]]]
    best_error = np.full(len(order), np.nan)
    best_error[nearest[loudest]] = error[loudest]
    return best, best_error
