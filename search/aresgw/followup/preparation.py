"""What the second stage does to a slice before the network reads it."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import fft

from aresgw import intervals
from aresgw.followup.bank import FREQUENCIES, RATE
from aresgw.followup.proposals import heavy_proposals
from aresgw.followup.ranking import RankingStatistic
from aresgw.followup.trials import (
    LONGEST_TRIED_GATE_SECONDS,
    DetectorSlice,
    Place,
    Proposal,
    as_merger,
    try_candidate,
    within_gate,
)
from aresgw.scan.findings import Gate, Range, ReadingLog
from aresgw.scan.skipped import Skipped
from aresgw.scan.slices import Slice
from aresgw.scan.triggers import Triggers, merger_offsets
from aresgw.settings import Interval
from aresgw.strain.source import Samples
from aresgw_engines.engine import Engine
from aresgw_engines.metadata import ModelInfo

_UNEQUAL = 1.5
"""A detector that is this much more sensitive than the other also proposes alone."""
_ALONE_ABOVE_FLOOR = 1.0
"""Only a loud signal can be found that way, so the network need not propose faint ones."""
_CONTEXT_SECONDS = 4
_MOST_TRANSIENTS_TRIED = 128
_BLINDING_SECONDS = 0.25
"""A shorter gate leaves enough of most signals to find them."""


def decide_gates(
    detectors: list[DetectorSlice], times: Interval, ranking: RankingStatistic, threshold: float
) -> None:
    """Try each transient near these GPS times as a merger, and gate those that are not one."""
    wanted = (times[0] - _CONTEXT_SECONDS, times[1] + _CONTEXT_SECONDS)
    transients = [
        (detector, transient)
        for detector in detectors
        for transient in detector.strain.transients
        if transient.energy and wanted[0] < detector.strain.time_of(transient.peak) < wanted[1]
    ]
    transients.sort(key=lambda pair: -pair[1].energy)
    for detector in detectors:
        detector.gates = list(detector.strain.transients)
    for owner, transient in transients[:_MOST_TRANSIENTS_TRIED]:
        if any(gate is transient for gate in owner.gates):
            proposals = as_merger(owner, transient)
            owner.proposals += proposals
            _keep_if_merger(owner, proposals, detectors, ranking, threshold)


def _keep_if_merger(
    owner: DetectorSlice,
    proposals: list[Proposal],
    detectors: list[DetectorSlice],
    ranking: RankingStatistic,
    threshold: float,
) -> None:
    """Lift the gates on the best of one transient's `proposals`, if that is a detection."""
    stats = {}
    records = {}
    tried = set()
    for proposal in proposals:
        time, ungated = proposal
        if (
            key := (time, *(detector.gates_own(time, ungated) for detector in detectors))
        ) not in tried:
            tried.add(key)
            places = [Place(detector, time, detector is owner) for detector in detectors]
            record = records[proposal] = try_candidate(places, ungated, ranking.floor, ranking)
            stats[proposal] = (
                ranking.statistic(record)[0] if np.isfinite(record["snr"][0]) else -np.inf
            )
    best = max(stats, key=stats.__getitem__)
    if stats[best] <= threshold:
        return
    owner.mergers.append(records[best])
    for detector in detectors:
        if detector.name in best.ungated and (own := detector.strain.transient_at(best.time)):
            kept = set(map(id, detector.strain.parts_of(own)))
            detector.gates = [gate for gate in detector.gates if id(gate) not in kept]


def for_the_network(part: Slice, detectors: list[DetectorSlice], info: ModelInfo) -> Slice:
    """The slice with its gates applied and its noise levelled.

    The model whitens whatever it is given, so our whitened strain can stand in for the raw. Strain
    that needs nothing is left as it is.
    """
    if info.band[1] > FREQUENCIES[-1]:
        return part
    strain = part.strain.copy()
    for row, detector in zip(strain, detectors, strict=True):
        if detector.gates or len(detector.strain.parts) > 1:
            gated = detector.strain.excerpt(0, len(detector.strain.values), detector.gates)
            row[:] = fft.irfft(fft.rfft(gated)[: len(row) // 2 + 1], len(row))
    return replace(part, strain=strain)


def _should_propose_alone(detector: DetectorSlice, other: DetectorSlice) -> bool:
    strains = (detector.strain, other.strain)
    starts = [strain.time_of(part.first) for strain in strains for part in strain.parts]
    ranges = np.array([[one.noise_at(time).inspiral_range for one in strains] for time in starts])
    long_gates = [
        one for one in other.gates if one.stop - one.first > LONGEST_TRIED_GATE_SECONDS * RATE
    ]
    return bool(long_gates or (ranges[:, 0] > _UNEQUAL * ranges[:, 1]).any())


def _network_alone(strain: Samples, times: Samples, engine: Engine, above: float) -> Samples:
    """The GPS times that the network proposes from one detector, loudest first."""
    info = engine.info
    whitened = engine.whiten(np.stack([strain, strain])[None])
    newest = np.ascontiguousarray(whitened[..., -len(times) * info.output_step :])
    log_odds = engine.score(newest)[0]
    offsets = merger_offsets(log_odds, info.output_step / info.sample_rate)
    peaks = Triggers(times, log_odds, offsets).peaks(above, info.cluster_window_seconds)
    return (peaks.time + peaks.offset)[np.argsort(-peaks.stat)]


def add_proposals(
    part: Slice, detectors: list[DetectorSlice], ranking: RankingStatistic, engine: Engine | None
) -> None:
    """Those that each detector makes by itself. `part` is as the network will read it."""
    for detector in detectors:
        for gate in detector.gates if len(detectors) > 1 else ():
            detector.proposals += within_gate(detector.strain, gate)
        detector.proposals += map(Proposal, heavy_proposals(detector.strain))
    if engine is None or ranking.single_shift is None:
        return
    above = ranking.floor + ranking.single_shift + _ALONE_ABOVE_FLOOR
    for (row, detector), (_, other) in itertools.permutations(enumerate(detectors), 2):
        if _should_propose_alone(detector, other):
            times = _network_alone(part.strain[row], part.times, engine, above)
            detector.proposals += map(Proposal, times)


def record_gates(part: Slice, detectors: list[DetectorSlice], log: ReadingLog) -> None:
    """Log the gates and the ranges in a slice's own time, and where no detector is left."""
    own = [part.analysed]
    gated = []
    for detector in detectors:
        strain = detector.strain
        gated.append(
            [(strain.time_of(gate.first), strain.time_of(gate.stop)) for gate in detector.gates]
        )
        for gate, times in zip(detector.gates, gated[-1], strict=True):
            cause = "a glitch" if gate.energy else "missing strain"
            log.gates += [
                Gate(detector.name, *one, cause) for one in intervals.intersect([times], own)
            ]
        for steady in strain.parts:
            times = (strain.time_of(steady.first), strain.time_of(steady.stop))
            reach = strain.noise_at(times[0]).inspiral_range
            log.ranges += [
                Range(detector.name, *one, reach) for one in intervals.intersect([times], own)
            ]
    blind = [
        one for one in reduce(intervals.intersect, gated) if one[1] - one[0] > _BLINDING_SECONDS
    ]
    reason = f"gated in {' and '.join(detector.name for detector in detectors)}"
    log.blind += [Skipped(*times, reason) for times in intervals.intersect(blind, own)]
