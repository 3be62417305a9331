"""The second stage of one chunk: choosing what to check, within a budget, and ranking it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aresgw.followup import preparation
from aresgw.followup.bank import RATE
from aresgw.followup.companions import measure_companions
from aresgw.followup.echoes import is_echo
from aresgw.followup.filtering import REACH_SECONDS
from aresgw.followup.ranking import RankingStatistic
from aresgw.followup.records import RECORD, Records
from aresgw.followup.stretches import StretchesReadAgain, whiten_all
from aresgw.followup.trials import DetectorSlice, Place, try_candidate
from aresgw.scan.chunks import trigger_floor
from aresgw.scan.findings import ReadingLog
from aresgw.scan.geometry import Span
from aresgw.scan.scoring import ScoredSlice
from aresgw.scan.slices import Slice
from aresgw.scan.triggers import Triggers
from aresgw.settings import Interval, Settings
from aresgw_engines.engine import Engine
from aresgw_engines.metadata import ModelInfo

SECONDS_PER_CHECK = 2.5
"""A slice may check one of the network's peaks per this many seconds, which is 17 times the rate
in noise, and as many other proposals."""
_SPARE_CHECKS = 4
_SAME_TRIAL_SECONDS = REACH_SECONDS / 2
_NETWORK_PEAK_SECONDS = 0.13

DetectorsAt = Callable[[float], list[DetectorSlice]]
"""The detectors' strain for a GPS time; empty where there is none."""


class _Trial(NamedTuple):
    """A time to try: an output of the network, and the seconds from it."""

    output: int
    offset: float
    ungated: tuple[str, ...] = ()
    proposer: int | None = None
    """The detector that proposed it, by its row; None for the network."""
    proposed_time: float = 0.0


class MatchedFilterStage:
    """Measures candidates, and ranks them if the model has a `RankingStatistic`.

    With an `engine`, a detector that is much the more sensitive also proposes alone.
    """

    def __init__(
        self, span: Span, info: ModelInfo, settings: Settings, engine: Engine | None = None
    ) -> None:
        self._span = span
        self._info = info
        self._settings = settings
        self._engine = engine
        self._ranking = RankingStatistic.of(info)
        self.ranks = self._ranking is not None
        self._threshold = info.threshold if settings.threshold is None else settings.threshold
        self._floor = self._ranking.floor if self._ranking else trigger_floor(info, settings)
        self.wideband_rate = RATE if info.mode == "stream" else None
        self._read_again = None
        if self.wideband_rate is None:
            self._read_again = StretchesReadAgain(span, info, settings.highpass)
        self._for_slides: list[tuple[Interval, list[DetectorSlice]]] = []

    def prepare(self, part: Slice, log: ReadingLog) -> Slice:
        """Gate a slice's glitches and level its noise, before the network reads it."""
        if not (self._ranking and part.wideband):
            return part
        detectors = self._whitened(part)
        preparation.decide_gates(detectors, part.analysed, self._ranking, self._info.threshold)
        preparation.record_gates(part, detectors, log)
        part = preparation.for_the_network(part, detectors, self._info)
        preparation.add_proposals(part, detectors, self._ranking, self._engine)
        return replace(part, prepared=detectors)

    def _whitened(self, part: Slice | ScoredSlice) -> list[DetectorSlice]:
        assert part.wideband is not None
        tracks = [track for track in self._span.tracks if track.detector in part.detectors]
        strains = whiten_all(*part.wideband, tracks, part.zeroed)
        return list(map(DetectorSlice, part.detectors, strains))

    def _windowed_at(self, time: float) -> list[DetectorSlice]:
        assert self._read_again is not None
        return list(map(DetectorSlice, self._span.detectors, self._read_again.at(time) or ()))

    def _slid_at(self, time: float) -> list[DetectorSlice]:
        return next((own for (start, end), own in self._for_slides if start <= time < end), [])

    def check(self, scored: ScoredSlice, log: ReadingLog) -> Triggers:
        """A slice's peaks with their measurements: all if this stage ranks, else those measured."""
        detectors = scored.prepared or []
        if (
            not detectors
            and scored.wideband
            and (self.ranks or scored.outputs.stat.max() > self._floor)
        ):
            detectors = self._whitened(scored)
        if self.ranks and self._settings.time_slides and len(detectors) > 1:
            self._for_slides.append((scored.analysed, detectors))
        found = self._examine(
            scored.outputs, self._windowed_at if self._read_again else lambda _: detectors, log
        )
        kept = found.stat > trigger_floor(self._info, self._settings)
        measure_companions(
            found.measured, kept, self._span.companions, self._settings.highpass, log
        )
        return found

    def check_slid(self, outputs: Triggers, log: ReadingLog) -> Triggers:
        """The ranked peaks among one slice's outputs in one time slide."""
        detectors_at = self._windowed_at if self._read_again else self._slid_at
        return replace(self._examine(outputs, detectors_at, log), measured=np.empty(0))

    def _examine(self, outputs: Triggers, detectors_at: DetectorsAt, log: ReadingLog) -> Triggers:
        peaks = outputs.peaks(-np.inf, self._info.cluster_window_seconds)
        at_peaks = np.searchsorted(outputs.time, peaks.time)
        loudest_first = np.argsort(-peaks.stat, kind="stable")
        proposed = loudest_first[peaks.stat[loudest_first] > self._floor]
        seconds = len(outputs) * self._info.output_step / self._info.sample_rate
        budget = _SPARE_CHECKS + int(seconds / SECONDS_PER_CHECK)
        self._report_skipped(peaks.select(proposed[budget:]), log)

        # Each detector's GPS time at each output. In a time slide they differ.
        clocks = (outputs.time, outputs.l1_time if len(outputs.slide) else outputs.time)
        trials = [
            _Trial(at_peaks[index], float(peaks.offset[index])) for index in proposed[:budget]
        ]
        if self.ranks and not self._read_again:
            others = self._other_trials(clocks, detectors_at)
            trials += others[: 2 * budget]
            if len(others) > 2 * budget and not len(outputs.slide):
                log.notes.append(
                    f"From GPS {outputs.time[0]:.0f} to {outputs.time[-1]:.0f} there were too many "
                    "glitches to look for a merger at each. The data is poor there."
                )

        # Only the peaks and the trials can become candidates.
        rows = np.unique([*at_peaks, *(trial.output for trial in trials)]).astype(np.intp)
        found = outputs.select(rows)
        measured = np.full(len(rows), np.nan, RECORD)
        measured["network_stat"] = found.stat
        stat = self._ranking.without_check(found.stat) if self._ranking else found.stat.copy()
        offset = found.offset.copy()
        for trial, record in self._records(trials, outputs, clocks, detectors_at):
            row = np.searchsorted(rows, trial.output)
            if np.isnan(record["snr"][0]):
                measured["screen"][row] = record["screen"][0]
                continue
            ranked = self._ranking.statistic(record)[0] if self._ranking else stat[row]
            if np.isnan(measured["snr"][row]) or ranked > stat[row]:
                measured[row], stat[row] = record[0], ranked
                if trial.proposer is not None:
                    offset[row] = record["refined_time"][0] - found.time[row]

        is_kept = np.isfinite(measured["snr"])
        if self._ranking:
            loud = [measured[is_kept & (stat > self._info.threshold)]]
            for detector in detectors_at(outputs.time[0]) if not len(outputs.slide) else ():
                loud += detector.mergers
            echoes = np.flatnonzero(is_kept)[is_echo(measured[is_kept], np.concatenate(loud))]
            stat[echoes] = np.minimum(stat[echoes], self._ranking.unchecked)
            is_kept |= np.isin(rows, at_peaks)
        found = replace(found, stat=stat.astype(np.float32), offset=offset, measured=measured)
        return found.select(is_kept)

    def _records(
        self,
        trials: list[_Trial],
        outputs: Triggers,
        clocks: tuple[np.ndarray, ...],
        detectors_at: DetectorsAt,
    ) -> Iterator[tuple[_Trial, Records]]:
        """What each trial finds. A detector's proposal that repeats an earlier one is left out."""
        tried: list[tuple[float, list[bool]]] = []
        for trial in trials:
            places = self._places(trial, clocks, detectors_at)
            gating = [place.detector.gates_own(place.time, trial.ungated) for place in places]
            time = outputs.time[trial.output] + trial.offset
            is_done = any(
                abs(time - other) < _SAME_TRIAL_SECONDS and gating == own for other, own in tried
            )
            if not places or (is_done and trial.proposer is not None):
                continue
            tried.append((time, gating))
            near = np.abs(outputs.time - outputs.time[trial.output]) < _NETWORK_PEAK_SECONDS
            network_stat = (
                outputs.stat[trial.output] if trial.proposer is None else outputs.stat[near].max()
            )
            yield trial, try_candidate(places, trial.ungated, float(network_stat), self._ranking)

    def _other_trials(
        self, clocks: tuple[np.ndarray, ...], detectors_at: DetectorsAt
    ) -> list[_Trial]:
        """At the proposals that the detectors make by themselves, the most pressing first."""
        half_step = self._info.output_step / self._info.sample_rate / 2
        ranked = []
        for row, clock in enumerate(clocks):
            # A slid detector's outputs run through a few slices, each for seconds on end.
            slices = {
                id(own[row]): own[row]
                for time in (*clock[::16], clock[-1])
                if len(own := detectors_at(time)) > row
            }
            for detector in slices.values():
                for rank, (time, ungated) in enumerate(detector.proposals):
                    output = int(np.abs(clock - time).argmin())
                    is_here = abs(time - clock[output]) <= half_step
                    if is_here and detectors_at(clock[output])[row] is detector:
                        ranked.append(
                            (rank, _Trial(output, time - clock[output], ungated, row, time))
                        )
        return [trial for _, trial in sorted(ranked, key=lambda pair: pair[0])]

    @staticmethod
    def _places(
        trial: _Trial, clocks: tuple[np.ndarray, ...], detectors_at: DetectorsAt
    ) -> list[Place]:
        """Empty if a detector has no strain there."""
        places = []
        for row in range(len(detectors_at(clocks[0][trial.output]))):
            time = clocks[row][trial.output]
            if not (detectors := detectors_at(time)):
                return []
            is_own = row == trial.proposer
            places.append(
                Place(
                    detectors[row], trial.proposed_time if is_own else time + trial.offset, is_own
                )
            )
        return places

    def _report_skipped(self, skipped: Triggers, log: ReadingLog) -> None:
        if not self.ranks:
            skipped = skipped.select(skipped.stat > self._threshold)
        if not len(skipped):
            return
        if len(skipped.slide):
            log.notes.append("Some time slides had more candidates than could be checked.")
            return
        outcome = "cannot become detections" if self.ranks else "have no measurements"
        log.notes.append(
            f"From GPS {skipped.time.min():.0f} to {skipped.time.max():.0f} there were too many "
            f"candidates to check. The quietest {len(skipped)}, with network log-odds up to "
            f"{skipped.stat.max():.1f}, {outcome}. The data may be glitchy there."
        )
