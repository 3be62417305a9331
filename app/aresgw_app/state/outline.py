"""The extremes of all the whitened strain, which is what a wide view shows of it."""

from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from aresgw import intervals
from aresgw.detectors import TRIGGERING
from aresgw.settings import Interval
from aresgw_app.state.decimation import Extremes, Series
from aresgw_app.state.jobs import Job, Jobs
from aresgw_app.state.searching import Strain

_REFRESH_MS = 400
_BATCH_SECONDS = 240
_FINEST_SECONDS = 1 / 16
_MOST_POINTS = 1_500_000


class StrainOutline(QObject):
    """A search fills it as it goes. What is then missing is whitened in the background."""

    grew = Signal()

    def __init__(self, parent: QObject, jobs: Jobs, failed: Callable[[Exception], object]) -> None:
        super().__init__(parent)
        self._jobs = jobs
        self._failed = failed
        self._parts: dict[str, dict[Interval, Extremes]] = {}
        self._step = _FINEST_SECONDS
        self.series: dict[str, Series] = {}
        """By detector."""
        self._refresh = QTimer(self, singleShot=True, interval=_REFRESH_MS)
        self._refresh.timeout.connect(self._join)

    def clear(self) -> None:
        """For new data."""
        self._jobs.cancel("outline")
        self._parts = {}
        self._step = _FINEST_SECONDS
        self.series = {}

    def add(self, times: Interval, extremes: dict[str, Extremes]) -> None:
        """Take those of some GPS times, by detector."""
        for detector, own in extremes.items():
            self._parts.setdefault(detector, {})[times] = own
        if not self._refresh.isActive():
            self._refresh.start()

    def _join(self) -> None:
        self._refresh.stop()
        for detector, parts in self._parts.items():
            ordered = [parts[times] for times in sorted(parts)]
            times, low, high = map(np.concatenate, zip(*ordered, strict=True))
            self.series[detector] = Series(times, low, high, 3 * self._step)
        self.grew.emit()

    def complete(self, strain: Strain, analysed: list[Interval]) -> None:
        """Fill in the `analysed` time; or without a search, all that has strain."""
        self._join()
        if strain.browser is None or strain.excerpts:  # Thousands of excerpts would take minutes.
            return
        wanted = analysed if strain.inspector else strain.browser.covered
        # The search has given H1 and L1 together, for whichever of them had strain.
        scanned = [times for name in TRIGGERING for times in self._parts.get(name, ())]
        triggering = tuple(name for name in strain.detectors if name in TRIGGERING)
        missing = {triggering: intervals.subtract(wanted, scanned)} if triggering else {}
        for name in strain.detectors:
            if name not in TRIGGERING:
                missing[(name,)] = intervals.subtract(wanted, self._parts.get(name, ()))
        longest = max(map(intervals.duration, missing.values()), default=0)
        step = self._step = max(self._step, longest / _MOST_POINTS)
        batches = [
            (detectors, (start, min(start + _BATCH_SECONDS, last)))
            for detectors, stretches in missing.items()
            for first, last in stretches
            for start in np.arange(first, last - step, _BATCH_SECONDS).tolist()
        ]

        def work(job: Job) -> None:
            for detectors, times in batches:
                job.check()
                whitened = strain.whitened(*times, detectors)
                job.post(
                    self.add,
                    times,
                    {name: Extremes.of(*own, step) for name, own in whitened.items()},
                )

        if batches:
            self._jobs.start("outline", work, lambda _: self._join(), self._failed)
