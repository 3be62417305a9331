"""Choosing which of the network's peaks to check, within a budget, and ranking them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aresgw.followup.bank import RATE
from aresgw.followup.filtering import Filtered
from aresgw.followup.measurement import RECORD, Examination
from aresgw.followup.ranking import Combination
from aresgw.followup.stretches import Pair, Stretches, StretchesReadAgain, whiten_pair
from aresgw.scan.chunks import trigger_floor
from aresgw.scan.geometry import Span
from aresgw.scan.scoring import ScoredSlice
from aresgw.scan.slices import ReadingLog
from aresgw.scan.triggers import Triggers
from aresgw.settings import Settings
from aresgw_engines.metadata import ModelInfo

SECONDS_PER_CHECK = 2.5
"""A slice may check one candidate per this many seconds: 17 times the rate in noise."""
_SPARE_CHECKS = 4


class MatchedFilterStage:
    """Measures candidates, and ranks them if the model has a `Combination`."""

    def __init__(self, span: Span, info: ModelInfo, settings: Settings) -> None:
        self._span = span
        self._info = info
        self._combination = Combination.of(info)
        self.ranks = self._combination is not None
        self._keeps_strain = self.ranks and settings.time_slides > 0
        self._threshold = info.threshold if settings.threshold is None else settings.threshold
        self._floor = (
            self._combination.floor if self._combination else trigger_floor(info, settings)
        )
        self.wideband_rate = RATE if info.mode == "stream" else None
        self._stretches = Stretches()
        if self.wideband_rate is None:
            self._stretches = StretchesReadAgain(span, info, settings.highpass)

    def check(self, scored: ScoredSlice, log: ReadingLog) -> Triggers:
        """A slice's peaks with their measurements: all if this stage ranks, else those measured."""
        stretches = self._stretches
        has_candidates = scored.outputs.stat.max() > self._floor
        if scored.wideband and (has_candidates or self._keeps_strain):
            stretches = stretches if self._keeps_strain else Stretches()
            stretches.add(scored.analysed, whiten_pair(*scored.wideband, self._span))
        return self._examine(scored.outputs, stretches.at, log)

    def check_slid(self, outputs: Triggers, log: ReadingLog) -> Triggers:
        """The ranked peaks among one slice's outputs in one time slide."""
        return replace(self._examine(outputs, self._stretches.at, log), measured=np.empty(0))

    def _examine(
        self, outputs: Triggers, strain_at: Callable[[float], Pair | None], log: ReadingLog
    ) -> Triggers:
        peaks = outputs.peaks(-np.inf, self._info.cluster_window_seconds)
        loudest_first = np.argsort(-peaks.stat, kind="stable")
        candidates = loudest_first[peaks.stat[loudest_first] > self._floor]
        seconds = len(outputs) * self._info.output_step / self._info.sample_rate
        budget = _SPARE_CHECKS + int(seconds / SECONDS_PER_CHECK)
        self._report_skipped(peaks.select(candidates[budget:]), log)

        measured = np.full(len(peaks), np.nan, RECORD)
        measured["network_stat"] = peaks.stat
        for index in candidates[:budget]:
            hanford_time = peaks.time[index]
            times = (hanford_time, peaks.l1_time[index] if len(peaks.slide) else hanford_time)
            self._measure(measured[index], times, float(peaks.offset[index]), strain_at)

        was_measured = np.isfinite(measured["snr"])
        if self._combination is None:
            return replace(peaks, measured=measured).select(was_measured)
        stat = self._combination.without_check(peaks.stat).astype(np.float32)
        stat[was_measured] = self._combination.statistic(measured[was_measured])
        return replace(peaks, stat=stat, measured=measured)

    def _measure(
        self,
        record: NDArray[Any],
        times: tuple[float, float],
        offset: float,
        strain_at: Callable[[float], Pair | None],
    ) -> None:
        """Fill in the record of the output at these H1 and L1 times, unless it is hopeless."""
        detectors = []
        for index, time in enumerate(times):
            pair = strain_at(time)
            cut = pair[index].around(time + offset) if pair else None
            if pair is None or cut is None:
                return
            detectors.append(Filtered(pair[index], *cut))
        examination = Examination(detectors)
        record["screen"] = examination.screen
        promise = examination.screen + record["network_stat"]
        if self._combination is None or promise >= self._combination.screen:
            for name, value in examination.measure().items():
                record[name] = value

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
