"""What a live search has found, kept so that a kill loses nothing that was announced.

A candidate's files are written under a name that nobody watches for, then the result is saved,
and only then does its record get its real name. So the result file always decides: on resuming,
a waiting record is published if the result holds its detection, and deleted if not.
"""

import math
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

from aresgw import intervals
from aresgw.candidates.assembly import EDGE, reference_notes
from aresgw.candidates.detection import Detection
from aresgw.candidates.result import SearchResult
from aresgw.followup.stretches import Pair
from aresgw.live.rolling import Scanned
from aresgw.live.watcher import Arrival
from aresgw.output import event_files
from aresgw.output.snr_series import snr_series_in
from aresgw.output.writers import save_result
from aresgw.scan.skipped import Skipped, account
from aresgw.scan.triggers import Triggers
from aresgw.settings import Interval
from aresgw_engines.metadata import ModelInfo

_WAITING = ".event.waiting"
_MOST_NOTES = 200
_RECORDED_SECONDS = (-24, 8)
"""The result lists the files this near a detection, for its close-up. All would be too many."""
_REMEMBERED_FILES = 512


class Ledger:
    """Adds to `result`, which is empty or an earlier run's, and writes it out."""

    def __init__(
        self, result: SearchResult, info: ModelInfo, output: Path | None, events: Path | None
    ) -> None:
        self._result = result
        self._info = info
        self._output = output
        self._events = events
        self._covered = result.covered
        self._causes = [one for one in result.skipped if one.reason != EDGE.reason]
        self._recent: deque[tuple[Interval, dict[str, Any]]] = deque(maxlen=_REMEMBERED_FILES)
        self._inputs = {one["path"]: one for one in result.provenance["inputs"]}
        self._detected: deque[float] = deque(maxlen=_REMEMBERED_FILES)

    @property
    def analysed_until(self) -> float:
        """The GPS time at which the analysed time ends."""
        return self._result.analysed[-1][1] if self._result.analysed else -math.inf

    @property
    def has_time(self) -> bool:
        """Whether any strain has been accounted for."""
        return bool(self._covered)

    def note(self, message: str) -> bool:
        """Keep a note. Returns False if it was there already."""
        notes = self._result.notes
        if message in notes:
            return False
        self._result = replace(self._result, notes=[*notes, message][-_MOST_NOTES:])
        return True

    def problem(self, message: str) -> None:
        """Mark the result as incomplete."""
        problems = list(dict.fromkeys([*self._result.problems, message]))
        self._result = replace(self._result, problems=problems[:_MOST_NOTES])

    def arrived(self, arrival: Arrival) -> None:
        """Remember a file, and its hardware injections."""
        source = arrival.source
        self._recent.append(((source.start, source.end), arrival.stamp))
        if source.hardware_injections:
            times = intervals.union(self._result.hardware_injections + source.hardware_injections)
            self._result = replace(self._result, hardware_injections=times)
        self._record_inputs([self._recent[-1]])

    def _record_inputs(self, files: list[tuple[Interval, dict[str, Any]]]) -> None:
        before, after = _RECORDED_SECONDS
        for (start, end), stamp in files:
            if any(start < time + after and time + before < end for time in self._detected):
                self._inputs[stamp["path"]] = stamp

    def cover(self, start: float, end: float) -> None:
        """This time has passed. What is neither analysed nor skipped of it counts as an edge."""
        if self._covered and start > self._covered[-1][1]:
            self.skip(Skipped(self._covered[-1][1], start, "gone before the search resumed"))
            start = self._covered[-1][1]
        self._covered = intervals.union([*self._covered, (start, end)])

    def skip(self, gap: Skipped) -> bool:
        """Record a gap. Returns False if it only prolongs the last one."""
        last = self._causes[-1] if self._causes else None
        if last and last.reason == gap.reason and last.start <= gap.start <= last.end:
            self._causes[-1] = last._replace(end=max(last.end, gap.end))
            return False
        self._causes.append(gap)
        return True

    def add(self, scanned: Scanned) -> list[float]:
        """Take a pass's findings. Returns the times of its new peaks above the threshold."""
        result = self._result
        peaks = scanned.candidates.select(scanned.candidates.stat > result.floor)
        if len(result.candidates):
            peaks = peaks.select(peaks.time > result.candidates.time[-1] + result.cluster_window)
        outputs = scanned.outputs.select(scanned.outputs.stat > result.floor)
        self._result = replace(
            result,
            analysed=intervals.union([*result.analysed, scanned.analysed]),
            outputs=_joined(result.outputs, outputs),
            candidates=_joined(result.candidates, peaks),
        )
        loud = peaks.select(peaks.stat > result.threshold)
        return list((loud.time + loud.offset).tolist())

    def result(self) -> SearchResult:
        """Everything so far."""
        result = self._result
        unanalysed = intervals.subtract(self._covered, result.analysed)
        return replace(
            result,
            skipped=account(unanalysed, [*self._causes, EDGE]),
            notes=result.notes + reference_notes(result, self._info),
            provenance=result.provenance | {"inputs": list(self._inputs.values())},
        )

    def save(self) -> None:
        """Write the result file, if there is to be one and it would hold any time."""
        if self._output and self.has_time:
            save_result(self.result(), self._output, overwrite=True)

    def announce(self, times: list[float], pair: Pair) -> list[Detection]:
        """Make the detections at the times that `add` returned safe, and publish their files."""
        self._detected.extend(times)
        self._record_inputs(list(self._recent))
        result = self.result()
        detections = [one for one in result.detections if one.time in times]
        if self._events:
            for one in detections:
                series = snr_series_in(pair, one)
                for note in event_files.write_event(self._events, result, one, series, _WAITING):
                    self.note(note)
        self.save()
        return self.publish(detections) if self._events else detections

    def publish(self, detections: list[Detection]) -> list[Detection]:
        """Give these detections' waiting records their real name. Returns those that had one."""
        assert self._events is not None
        published = []
        for detection in detections:
            waiting = event_files.own_folder(self._events, detection) / _WAITING
            if waiting.exists():
                waiting.replace(waiting.with_name(event_files.RECORD))
                published.append(detection)
        return published

    def recover(self) -> list[Detection]:
        """Finish or undo an announcement that a kill cut short. Returns what that published."""
        if self._events is None:
            return []
        published = self.publish(self._result.detections)
        event_files.remove_events(self._events, _WAITING)
        return published


def _joined(earlier: Triggers, later: Triggers) -> Triggers:
    return Triggers.concatenate([earlier, later]) if len(later) else earlier
