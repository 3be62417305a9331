"""Foreground against background: how many candidates are so loud, and how many should be."""

from typing import NamedTuple

import numpy as np

from aresgw import intervals
from aresgw.candidates.result import SearchResult
from aresgw.candidates.significance import Floats, rate

_MOST_POINTS = 2000


class Counts(NamedTuple):
    """The number of events in the analysed time that reach each log-odds."""

    label: str
    stats: Floats
    """Rising."""
    counts: Floats


def compared_seconds(result: SearchResult) -> float:
    """The coincident time; or, if there is none, that of one detector."""
    return intervals.duration(result.coincident or result.analysed)


def foreground(result: SearchResult) -> Counts:
    """The detections, and the quieter candidates as far down as the background was kept."""
    everything = result.reclustered(min(result.threshold, result.floor))
    is_compared = ~everything.is_single if result.coincident else everything.is_single
    stats = np.sort(everything.clusters.stat[is_compared]).astype(np.float64)
    label = "This strain" if is_compared.all() else "This strain, where H1 and L1 were both on"
    return Counts(label, stats, np.arange(len(stats), 0, -1.0))


def expected(result: SearchResult) -> list[Counts]:
    """From the time slides, with and without confident detections; else from the reference."""
    background = result.background
    if background is None:
        reference = result.reference if result.coincident else result.single_reference
        if reference is None or not result.analysed:
            return []
        stats = np.array(reference.stats)
        stats = stats[(stats >= result.floor) & (stats <= reference.loudest)]
        counts = reference.far(stats) * compared_seconds(result)
        return [Counts("Expected in the model's reference noise", stats, counts)]

    everything = result.cluster(background.triggers, result.floor)
    rated = rate(result.clusters.select(~result.is_single), everything, background)
    # The slides may cover less than the analysed time, or be another result's.
    coverage = compared_seconds(result) / background.foreground_seconds
    curves = []
    for label, events, live_time in (
        ("Expected from all the background", everything, background.live_time),
        ("Without confident detections", rated.remaining, rated.remaining_live_time),
    ):
        weights = background.weights(events.time)[np.argsort(-events.stat)]
        counts = np.cumsum(weights)[::-1] * coverage * background.live_time / live_time
        curves.append(Counts(label, np.sort(events.stat).astype(np.float64), counts))
    return curves


def thinned(curve: Counts) -> tuple[Floats, Floats]:
    """For drawing: the loud end whole, and fewer points where they crowd on a logarithmic axis."""
    count = len(curve.stats)
    from_the_end = np.unique(np.geomspace(1, max(count, 1), _MOST_POINTS).round().astype(int))
    kept = count - from_the_end[from_the_end <= count][::-1]
    return curve.stats[kept], curve.counts[kept]
