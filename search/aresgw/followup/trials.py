"""Trying one time in one detector or two: the screen, and then the full measurement."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aresgw.detectors import TRIGGERING
from aresgw.followup.bank import RATE
from aresgw.followup.filtering import REACH_SECONDS, Filtered
from aresgw.followup.gating import Transient
from aresgw.followup.measurement import CoherentFollowup, is_beside_gate
from aresgw.followup.ranking import RankingStatistic
from aresgw.followup.records import RECORD, Records
from aresgw.followup.whitening import WhitenedStrain

LONGEST_TRIED_GATE_SECONDS = 0.5
"""Within a longer gate, the other detector proposes alone."""
_TRIAL_SPACING_SECONDS = 1.75 * REACH_SECONDS


class Proposal(NamedTuple):
    """A GPS time that one detector's strain puts forward."""

    time: float
    ungated: tuple[str, ...] = ()
    """In these detectors a transient there is tried as the merger, even if it has been gated."""


@dataclass
class DetectorSlice:
    """One detector's part of a slice, and what the second stage has decided about it."""

    name: str
    strain: WhitenedStrain
    gates: list[Transient] = field(default_factory=list)
    """The transients that are not part of a merger."""
    proposals: list[Proposal] = field(default_factory=list)
    """The most pressing first."""
    mergers: list[Records] = field(default_factory=list)
    """The records of the transients that were not gated, also those just outside the cell."""
    _filtered: dict[tuple[float, bool], Filtered | None] = field(default_factory=dict)

    def gates_own(self, time: float, ungated: tuple[str, ...]) -> bool:
        """Whether a candidate at this GPS time is at a transient, and is tried without it."""
        own = self.strain.transient_at(time)
        return self.name not in ungated and any(gate is own for gate in self.gates)

    def filtered(self, time: float, gate_own: bool, keep: bool) -> Filtered | None:
        """With `keep` it is remembered, since each time slide tries the same proposals again."""
        key = (time, gate_own)
        found = self._filtered.get(key) or Filtered.at(self.strain, time, gate_own)
        if keep:
            self._filtered[key] = found
        return found


def as_merger(detector: DetectorSlice, transient: Transient) -> list[Proposal]:
    """Where a transient would merge, were it a signal. A light one is loudest somewhat before.

    A transient in the other detector at that time may be the same signal, or a glitch on top of
    it. So it is tried both ways.
    """
    peak = detector.strain.time_of(transient.peak)
    lasts_on = (transient.stop - transient.peak) / RATE > REACH_SECONDS
    times = [peak + _TRIAL_SPACING_SECONDS * step for step in range(1 + lasts_on)]
    return [Proposal(time, ungated) for ungated in (TRIGGERING, (detector.name,)) for time in times]


def within_gate(strain: WhitenedStrain, gate: Transient) -> list[Proposal]:
    """Times that cover a short gate. The network misses a merger that one detector lacks."""
    seconds = (gate.stop - gate.first) / RATE
    if seconds > LONGEST_TRIED_GATE_SECONDS:
        return []
    count = max(1, round(seconds / _TRIAL_SPACING_SECONDS))
    middle = strain.time_of((gate.first + gate.stop) // 2)
    return [Proposal(middle + _TRIAL_SPACING_SECONDS * (n - (count - 1) / 2)) for n in range(count)]


class Place(NamedTuple):
    """Where a candidate lies in one detector."""

    detector: DetectorSlice
    time: float
    is_own_proposal: bool = False


def try_candidate(
    places: list[Place],
    ungated: tuple[str, ...],
    network_stat: float,
    ranking: RankingStatistic | None,
) -> Records:
    """The record, (1,), of one candidate. A hopeless one gets only its screen."""
    record = np.full(1, np.nan, RECORD)
    record["network_stat"] = network_stat
    gate_own = [place.detector.gates_own(place.time, ungated) for place in places]
    filtered = []
    for (detector, time, keep), gated in zip(places, gate_own, strict=True):
        if (own := detector.filtered(time, gated, keep)) is None:
            return record
        filtered.append(own)
    followup = CoherentFollowup(filtered, [place.detector.name for place in places])
    record["screen"] = followup.screen
    if ranking and any(detector.has_transient for detector in filtered):
        if not ranking.is_promising_transient(followup.screen, followup.rivals):
            return record
    elif ranking and not ranking.is_promising(followup.screen, network_stat, len(places)):
        return record

    for name, value in followup.measure().items():
        record[name] = value
    for place, gated in zip(places, gate_own, strict=True):
        record[f"is_gated_{place.detector.name}"] = gated
    # The rim of a gate, or of a step in the noise, can look alike in two detectors.
    record["is_disturbed"] = any(gate_own) or any(
        place.detector.strain.is_near_a_step(place.time) for place in places
    )
    record["beside_gate"] = any(
        is_beside_gate(place.detector.strain, place.time, gated)
        for place, gated in zip(places, gate_own, strict=True)
    )
    record["whitened_start"] = places[0].detector.strain.start
    record["whitened_seconds"] = places[0].detector.strain.seconds
    return record
