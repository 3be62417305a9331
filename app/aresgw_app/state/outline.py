"""The extremes of all the whitened strain, which is what a wide view shows of it."""

from collections.abc import Callable

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from aresgw import intervals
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
        self._parts: dict[Interval, Extremes] = {}
        self._step = _FINEST_SECONDS
        self.series: list[Series] = []
        """H1 and L1; empty while there is nothing."""
        self._refresh = QTimer(self, singleShot=True, interval=_REFRESH_MS)
        self._refresh.timeout.connect(self._join)

    def clear(self) -> None:
        """For new data."""
        self._jobs.cancel("outline")
        self._parts = {}
        self._step = _FINEST_SECONDS
        self.series = []

    def add(self, times: Interval, extremes: Extremes) -> None:
        """Take those of some GPS times."""
        self._parts[times] = extremes
        if not self._refresh.isActive():
            self._refresh.start()

    def _join(self) -> None:
        self._refresh.stop()
        if self._parts:
            ordered = [self._parts[times] for times in sorted(self._parts)]
            times, lows, highs = (np.concatenate(one, -1) for one in zip(*ordered, strict=True))
            self.series = [
                Series(times, low, high, 3 * self._step)
                for low, high in zip(lows, highs, strict=True)
            ]
            self.grew.emit()

    def complete(self, strain: Strain, analysed: list[Interval]) -> None:
        """Fill in the `analysed` time; or without a search, all that has strain."""
        self._join()
        source = strain.inspector or strain.browser
        if source is None or strain.browser is None:
            return
        wanted = analysed if strain.inspector else strain.browser.covered
        missing = intervals.subtract(wanted, self._parts)
        step = self._step = max(self._step, intervals.duration(missing) / _MOST_POINTS)

        def work(job: Job) -> None:
            for first, last in missing:
                for start in np.arange(first, last - step, _BATCH_SECONDS).tolist():
                    job.check()
                    times = (start, min(start + _BATCH_SECONDS, last))
                    job.post(self.add, times, Extremes.of(*source.whitened(*times), step))

        if missing:
            self._jobs.start("outline", work, lambda _: self._join(), self._failed)
