"""Whitened strain and the ranking statistic on one time axis, over an overview of all the data."""

import math
from functools import partial

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, Qt, QTimer, Signal
from PySide6.QtGui import QPainterPath, QTransform
from PySide6.QtWidgets import QGraphicsPathItem
from scipy import special

from aresgw import intervals
from aresgw.candidates.detection import ranking
from aresgw.gps import to_utc
from aresgw.output.close_up import COLOURS
from aresgw.settings import Interval
from aresgw_app import theme
from aresgw_app.decimation import Floats, outline
from aresgw_app.session import Session

DETAIL_SECONDS = 160.0
"""Narrower views show every whitened sample, fetched on demand; wider ones show its extremes."""
_STRAIN_LIMIT = 30.0
_OUTPUT_GAP = 0.2
_MAX_MARKERS = 2000
_CLICK_PIXELS = 12


def _fill_height(shade: QGraphicsPathItem, _: object, heights: tuple[float, float]) -> None:
    shade.setTransform(QTransform(1, 0, 0, heights[1] - heights[0], 0, heights[0]))


class Timeline(pg.GraphicsLayoutWidget):
    """Drag to pan and scroll to zoom. Plots use seconds from `epoch`."""

    threshold_dragged = Signal(float)
    cursor_moved = Signal(str)
    detection_clicked = Signal(float)

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.epoch = 0.0
        self._as_ranking = False
        self._detail: tuple[Floats, Floats] | None = None
        self.ci.setSpacing(2)
        labels = ("H1 whitened", "L1 whitened", "Log-odds")
        self.panels = [theme.add_plot(self, row, left=label) for row, label in enumerate(labels)]
        self.statistic = self.panels[2]
        self.overview = theme.add_plot(self, 3, left="All")
        self.curves = [
            pg.PlotCurveItem(pen=colour, skipFiniteCheck=True)
            for colour in (*COLOURS.values(), "k", "k")
        ]
        self.shades = [QGraphicsPathItem() for _ in range(4)]
        for plot, curve, shade in zip(
            (*self.panels, self.overview), self.curves, self.shades, strict=True
        ):
            plot.getAxis("left").setWidth(52)
            plot.setMouseEnabled(x=plot is not self.overview, y=False)
            plot.disableAutoRange()
            plot.addItem(curve)
            shade.setBrush(pg.mkBrush(theme.SHADE))
            shade.setPen(pg.mkPen(None))
            plot.addItem(shade, ignoreBounds=True)
            plot.sigYRangeChanged.connect(partial(_fill_height, shade))
        for plot in self.panels[:2]:
            plot.setXLink(self.statistic)
            plot.hideAxis("bottom")
        self.statistic.getAxis("bottom").enableAutoSIPrefix(False)
        self.overview.hideAxis("bottom")
        self.overview.getAxis("left").setTicks([])
        self.ci.layout.setRowFixedHeight(3, 38)
        for row, stretch in enumerate((10, 10, 17)):
            self.ci.layout.setRowStretchFactor(row, stretch)
        self._add_controls()
        self._fetch = QTimer(self, singleShot=True, interval=60)
        self._fetch.timeout.connect(self._fetch_detail)
        self.statistic.sigXRangeChanged.connect(self._view_moved)
        self.statistic.vb.sigResized.connect(self._view_moved)
        self.scene().sigMouseMoved.connect(self._hover)
        self.scene().sigMouseClicked.connect(self._click)
        session.opened.connect(self._reset)
        session.changed.connect(self._show_result)
        session.stopped.connect(self._shade)

    def _add_controls(self) -> None:
        pen = pg.mkPen(theme.THRESHOLD_COLOUR, width=2, style=Qt.PenStyle.DashLine)
        self.threshold = pg.InfiniteLine(
            angle=0, movable=True, pen=pen, hoverPen=pg.mkPen(theme.THRESHOLD_COLOUR, width=4)
        )
        self.threshold.setCursor(Qt.CursorShape.SizeVerCursor)
        self.threshold.sigDragged.connect(self._drag_threshold)
        self.threshold.sigPositionChangeFinished.connect(self._show_result)
        self.statistic.addItem(self.threshold)
        self.markers = [
            pg.ScatterPlotItem(size=size, pen=None, brush=theme.DETECTION_COLOUR)
            for size in (10, 5)
        ]
        self.statistic.addItem(self.markers[0])
        self.overview.addItem(self.markers[1])
        self._selected = pg.ScatterPlotItem(
            size=18, brush=None, pen=pg.mkPen(theme.DETECTION_COLOUR, width=2)
        )
        self.statistic.addItem(self._selected)
        self._selected_point: tuple[float, float] | None = None
        self.region = pg.LinearRegionItem(brush=(47, 111, 192, 45), pen="#2f6fc0")
        self.region.sigRegionChanged.connect(self._region_moved)
        self.overview.addItem(self.region)
        self._hint = pg.TextItem(color="#888888")
        self._hint.setParentItem(self.panels[0].vb)

    def restyle(self) -> None:
        """Follow the application's palette."""
        theme.restyle(self)
        for curve in self.curves[2:]:
            curve.setPen(theme.ink())

    @property
    def view(self) -> Interval:
        """The GPS times on show."""
        start, end = self.statistic.vb.viewRange()[0]
        return self.epoch + start, self.epoch + end

    def show_times(self, start: float, end: float) -> None:
        """Move the view to these GPS times."""
        self.statistic.setXRange(start - self.epoch, end - self.epoch, padding=0)

    def show_all(self) -> None:
        """Fit all the data."""
        self.show_times(*self._session.extent)

    def zoom(self, factor: float) -> None:
        """About the middle of the view; above 1 zooms in."""
        self.statistic.vb.scaleBy(x=1 / factor)

    def jump_to(self, time: float) -> None:
        """Centre a detection, zooming in far enough to see it."""
        half = min(self.view[1] - self.view[0], 8) / 2
        self.show_times(time - half, time + half)

    def mark(self, point: tuple[float, float] | None) -> None:
        """Ring the selected detection, given as GPS time and log-odds."""
        self._selected_point = point
        self._selected.setData(
            *(([point[0] - self.epoch], [self._height(point[1])]) if point else ([], []))
        )

    def show_ranking(self, as_ranking: bool) -> None:
        """Switch the statistic between log-odds and R."""
        self._as_ranking = as_ranking
        self.statistic.setLabel("left", "R" if as_ranking else "Log-odds")
        self.mark(self._selected_point)
        self._show_result()

    def _height(self, log_odds: Floats | float) -> Floats | float:
        return ranking(log_odds) if self._as_ranking else log_odds

    def _reset(self) -> None:
        start, end = self._session.extent
        self.epoch = float(math.floor(start))
        self._detail = None
        self.statistic.setLabel(
            "bottom", f"Seconds from GPS {self.epoch:.0f} ({to_utc(self.epoch, 0)} UTC)"
        )
        bounds = (start - self.epoch, end - self.epoch)
        for plot in (*self.panels, self.overview):
            plot.setLimits(xMin=bounds[0], xMax=bounds[1], minXRange=0.05)
        self.overview.setXRange(*bounds, padding=0)
        self.region.setBounds(bounds)
        self.show_all()

    def _show_result(self) -> None:
        result = self._session.result
        if result is None:
            return
        found = result.clusters.select(np.argsort(-result.clusters.stat)[:_MAX_MARKERS])
        self.markers[0].setData(found.time + found.offset - self.epoch, self._height(found.stat))
        self.markers[1].setData(found.time + found.offset - self.epoch, found.stat)
        if not self.threshold.moving:
            self.threshold.setValue(self._height(result.threshold))
            stats = result.outputs.stat
            typical = (
                np.percentile(stats[:: len(stats) // 5000 + 1], 0.3)
                if len(stats)
                else result.threshold
            )
            low = float(min(typical, result.threshold - 2))
            high = float(
                max(stats.max(initial=result.threshold + 2), found.stat.max(initial=-np.inf))
            )
            self.statistic.setYRange(*((0, 1) if self._as_ranking else (low, high)), padding=0.1)
            self.overview.setYRange(low, high, padding=0.12)
            self._draw(
                self.curves[3], result.outputs.time, stats, stats, self._session.extent, _OUTPUT_GAP
            )
            self._shade()
            self._view_moved()

    def _shade(self) -> None:
        """Everything that was not analysed; while a search runs, the rest is simply blank."""
        session = self._session
        path = QPainterPath()
        if session.result is not None and not session.busy:
            for start, end in intervals.subtract([session.extent], session.result.analysed):
                path.addRect(start - self.epoch, 0, end - start, 1)
        for shade in self.shades:
            shade.setPath(path)

    def _draw(
        self,
        curve: pg.PlotCurveItem,
        times: Floats,
        low: Floats,
        high: Floats,
        view: Interval,
        gap: float,
    ) -> float:
        """Returns the largest magnitude drawn."""
        x, y, connect = outline(
            times,
            low,
            high,
            *view,
            max(200, int(1.1 * self.statistic.vb.width() * self.devicePixelRatioF())),
            gap,
        )
        heights = self._height(y) if curve is self.curves[2] else y
        curve.setData(x - self.epoch, heights, connect=connect, skipFiniteCheck=True)
        return float(np.abs(y).max(initial=0))

    def _view_moved(self) -> None:
        session, view = self._session, self.view
        if session.result is None:
            return
        self.region.blockSignals(True)
        self.region.setRegion([time - self.epoch for time in view])
        self.region.blockSignals(False)
        outputs = session.result.outputs
        narrow = view[1] - view[0] <= DETAIL_SECONDS
        self._draw(self.curves[2], outputs.time, outputs.stat, outputs.stat, view, _OUTPUT_GAP)
        detail = (
            self._detail
            if self._detail and self._detail[0][0] <= view[0] and view[1] <= self._detail[0][-1]
            else None
        )
        if narrow and detail is None and session.inspector:
            self._fetch.start()
        peak = 5.0
        for index, curve in enumerate(self.curves[:2]):
            if detail is not None:
                values = detail[1][index]
                peak = max(peak, self._draw(curve, detail[0], values, values, view, _OUTPUT_GAP))
            elif session.extremes is not None:
                low, high = session.extremes[:, index].T
                peak = max(peak, self._draw(curve, outputs.time, low, high, view, _OUTPUT_GAP))
            else:
                curve.setData([], [], connect="all")
        # Whole steps, so that the axis does not twitch while panning.
        limit = min(_STRAIN_LIMIT, 2 * math.ceil(peak / 2))
        for plot in self.panels[:2]:
            if plot.vb.viewRange()[1][1] != limit:
                plot.setYRange(-limit, limit, padding=0)
                plot.getAxis("left").setTicks(
                    [[(tick, f"{tick:g}") for tick in (-limit / 2, 0, limit / 2)]]
                )
        hint = (
            "Zoom in to see the whitened strain"
            if session.inspector
            else "The strain files are not available"
        )
        self._hint.setText(
            ""
            if session.busy or session.extremes is not None or (narrow and session.inspector)
            else hint
        )

    def _fetch_detail(self) -> None:
        inspector = self._session.inspector
        (start, end) = self.view
        if inspector is not None and end - start <= DETAIL_SECONDS:
            pad = max(10, (end - start) / 4)
            self._session.jobs.start(
                "strain",
                lambda _: inspector.whitened(start - pad, end + pad),
                self._take_detail,
                self._session.failed.emit,
            )

    def _take_detail(self, detail: tuple[Floats, Floats]) -> None:
        self._detail = detail
        self._view_moved()

    def _region_moved(self) -> None:
        self.statistic.setXRange(*self.region.getRegion(), padding=0)

    def _drag_threshold(self) -> None:
        value = self.threshold.value()
        self.threshold_dragged.emit(
            float(special.logit(np.clip(value, 1e-6, 1 - 1e-6))) if self._as_ranking else value
        )

    def _time_at(self, position: QPointF) -> tuple[pg.PlotItem, float] | None:
        for plot in (*self.panels, self.overview):
            if self._session.result is not None and plot.vb.sceneBoundingRect().contains(position):
                return plot, self.epoch + plot.vb.mapSceneToView(position).x()
        return None

    def _hover(self, position: QPointF) -> None:
        if under := self._time_at(position):
            self.cursor_moved.emit(f"GPS {under[1]:.3f}   {to_utc(under[1])} UTC")

    def _click(self, event: pg.GraphicsScene) -> None:
        under = self._time_at(event.scenePos())
        result = self._session.result
        if under is None or result is None:
            return
        plot, time = under
        if plot is self.overview:
            half = (self.view[1] - self.view[0]) / 2
            self.show_times(time - half, time + half)
        elif len(times := result.clusters.time):
            nearest = float(times[np.abs(times - time).argmin()])
            if abs(nearest - time) <= _CLICK_PIXELS * plot.vb.viewPixelSize()[0]:
                self.detection_clicked.emit(nearest)
