"""False-alarm rates from a time-slide background."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aresgw.scan.triggers import Triggers

REMOVAL_SECONDS = 1.0
"""Background this near a confident detection, in either detector, is taken to be that signal."""


@dataclass(frozen=True)
class Background:
    """Triggers of all slides, and the (start, end, slides) of each stretch that was slid."""

    triggers: Triggers
    stretches: NDArray[np.float64]

    @property
    def live_time(self) -> float:
        """Seconds of slid data."""
        return float((self.stretches[:, 1] - self.stretches[:, 0]) @ self.stretches[:, 2])

    def live_time_near(self, time: float) -> float:
        """Seconds of slid data in which either detector is within the removal window of `time`."""
        start, end, slides = self.stretches.T
        overlap = np.minimum(end, time + REMOVAL_SECONDS) - np.maximum(
            start, time - REMOVAL_SECONDS
        )
        return float(2 * np.maximum(overlap, 0) @ slides)


@dataclass(frozen=True)
class Significance:
    """Per detection: its rate in Hz, and whether that is an upper limit.

    Then the background left after removals.
    """

    far: NDArray[np.float64]
    is_limit: NDArray[np.bool_]
    remaining: Triggers
    remaining_live_time: float


def assess(
    detections: Triggers, background: Background, threshold: float, window: float
) -> Significance:
    """Rate each detection as (1 + background events at least as loud) / live time, loudest first.

    A detection that outranks all the background, its own slid copies included, is confident: those
    copies and their live time are removed before quieter detections are rated. Removal stops short
    of half the live time.
    """
    events = background.triggers.cluster(threshold, window)
    live_time = background.live_time
    order = np.argsort(-detections.stat, kind="stable")
    louder = np.zeros(len(order), np.int64)
    live_times = np.empty(len(order))
    for rank, index in enumerate(order):
        time = detections.time[index]
        reduced = live_time - background.live_time_near(time)
        if (events.stat >= detections.stat[index]).any() or reduced < background.live_time / 2:
            rest = order[rank:]
            louder[rest] = len(events) - np.searchsorted(
                np.sort(events.stat), detections.stat[rest]
            )
            live_times[rest] = live_time
            break
        live_times[index] = live_time
        live_time = reduced
        events = events.select(
            np.minimum(abs(events.time - time), abs(events.l1_time - time)) > REMOVAL_SECONDS
        )
    return Significance((1 + louder) / live_times, louder == 0, events, live_time)
