"""Foreground against background: how many candidates are so loud, and how many should be."""

from typing import NamedTuple

import numpy as np

from aresgw.candidates.result import SearchResult
from aresgw.candidates.significance import Floats, rate


class Counts(NamedTuple):
    """The number of events in the analysed time that reach each log-odds."""

    label: str
    stats: Floats
    """Rising."""
    counts: Floats


def foreground(result: SearchResult) -> Counts:
    """The detections, and the quieter candidates as far down as the background was kept."""
    everything = result.reclustered(min(result.threshold, result.floor))
    stats = np.sort(everything.clusters.stat).astype(np.float64)
    return Counts("This strain", stats, np.arange(len(stats), 0, -1.0))


def expected(result: SearchResult) -> list[Counts]:
    """From the time slides, with and without confident detections; else from the reference."""
    background = result.background
    if background is None:
        if result.reference is None or not result.analysed:
            return []
        stats = np.array(result.reference.stats)
        stats = stats[(stats >= result.floor) & (stats <= result.reference.loudest)]
        counts = result.reference.far(stats) * result.analysed_seconds
        return [Counts("Expected in the model's reference noise", stats, counts)]

    everything = result.cluster(background.triggers, result.floor)
    rated = rate(result.clusters, everything, background)
    # The slides may cover less than the analysed time, or be another result's.
    coverage = result.analysed_seconds / background.foreground_seconds
    curves = []
    for label, events, live_time in (
        ("Expected from all the background", everything, background.live_time),
        ("Without confident detections", rated.remaining, rated.remaining_live_time),
    ):
        weights = background.weights(events.time)[np.argsort(-events.stat)]
        counts = np.cumsum(weights)[::-1] * coverage * background.live_time / live_time
        curves.append(Counts(label, np.sort(events.stat).astype(np.float64), counts))
    return curves
