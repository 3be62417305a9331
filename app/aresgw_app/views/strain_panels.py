"""The timeline's two plots of whitened strain."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QObject, QTimer

from aresgw.detectors import COLOURS
from aresgw.settings import Interval
from aresgw_app.state.decimation import Floats, Series
from aresgw_app.state.session import Session
from aresgw_app.views import theme

DETAIL_SECONDS = 160.0
"""Narrower views show every whitened sample, fetched on demand; wider ones show its extremes."""
_STRAIN_LIMIT = 30.0
_GAP_SECONDS = 0.01
_LOUD_SIGMAS = 6


class StrainPanels(QObject):
    """Rows 0 and 1 of `view`."""

    def __init__(self, view: pg.GraphicsLayoutWidget, session: Session) -> None:
        super().__init__(view)
        self._session = session
        self.plots = [theme.add_plot(view, row) for row in range(len(COLOURS))]
        self._labels = [
            theme.FittedLabel(plot.getAxis("left"), f"{name} whitened", name)
            for plot, name in zip(self.plots, COLOURS, strict=True)
        ]
        self.curves = [pg.PlotCurveItem(pen=colour) for colour in COLOURS.values()]

        self.gain = 1.0
        """How much the amplitude is magnified."""
        self._detail: tuple[Interval, list[Series]] | None = None
        self._drawn: tuple[float, Interval, int] = (0.0, session.extent, 1)
        self._hint = pg.TextItem(color="#888888")
        self._hint.setParentItem(self.plots[0].vb)
        self._fetch = QTimer(self, singleShot=True, interval=60)
        self._fetch.timeout.connect(self._fetch_detail)
        for signal in (session.outline.grew, session.stopped):
            signal.connect(self.redraw)

    def reset(self) -> None:
        """For new data."""
        self._detail = None
        self.gain = 1.0

    def _series(self, view: Interval) -> list[Series]:
        if self._detail and self._detail[0][0] <= view[0] and view[1] <= self._detail[0][1]:
            return self._detail[1]
        if view[1] - view[0] <= DETAIL_SECONDS and self._session.strain.browser:
            self._fetch.start()
        return self._session.outline.series

    def draw(self, epoch: float, view: Interval, columns: int) -> None:
        """Show these GPS times, as seconds from `epoch`, on so many `columns` of pixels."""
        self._drawn = (epoch, view, columns)
        series = self._series(view)
        peak = 5.0
        for index, curve in enumerate(self.curves):
            if not series:
                curve.setData([], [], connect="all")
                continue
            times, values, connect = series[index].outline(*view, columns)
            curve.setData(times - epoch, values, connect=connect, skipFiniteCheck=True)
            peak = max(peak, float(np.abs(values).max(initial=0)))
        # Whole steps, so that the axis does not twitch while panning.
        limit = min(_STRAIN_LIMIT, 2 * math.ceil(peak / 2)) / self.gain
        for plot in self.plots:
            if plot.vb.viewRange()[1][1] != limit:
                plot.setYRange(-limit, limit, padding=0)
                ticks = (-limit / 2, 0, limit / 2)
                plot.getAxis("left").setTicks([[(tick, f"{tick:.3g}") for tick in ticks]])
        is_missing = self._session.strain.browser is None and not self._session.busy
        self._hint.setText("The strain files are not available" if is_missing else "")

    def redraw(self) -> None:
        """The same times again."""
        self.draw(*self._drawn)

    def loudest_near(self, time: float, reach: float) -> float | None:
        """The GPS time of the largest excursion within `reach` seconds, if it is above noise."""
        found = [(_LOUD_SIGMAS, math.nan)]
        near = (time - reach, time + reach)
        for series in self._series(self._drawn[1]):
            times, values, _ = series.outline(*near, columns=10**6)
            sizes = np.abs(values) * (np.abs(times - time) <= reach)
            if len(sizes):
                found.append((sizes.max(), float(times[sizes.argmax()])))
        loudest = max(found, key=lambda one: one[0])[1]
        return None if math.isnan(loudest) else loudest

    def _fetch_detail(self) -> None:
        session = self._session
        source = session.strain.inspector or session.strain.browser
        start, end = self._drawn[1]
        if source is None or end - start > DETAIL_SECONDS:
            return
        pad = max(10, (end - start) / 4)
        times = (start - pad, end + pad)

        def take(whitened: tuple[Floats, Floats]) -> None:
            samples, values = whitened
            self._detail = (times, [Series(samples, one, one, _GAP_SECONDS) for one in values])
            self.redraw()

        session.jobs.start("strain", lambda _: source.whitened(*times), take, session.failed.emit)
