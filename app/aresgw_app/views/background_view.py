"""Foreground against background: is this strain louder than its noise should be?"""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QPushButton, QWidget

from aresgw.candidates import expectation
from aresgw.candidates.result import SearchResult
from aresgw.durations import span_of_time
from aresgw_app.views import theme
from aresgw_app.views.layouts import lay_out_page


def _caption(result: SearchResult) -> str:
    if result.background:
        return (
            f"From {span_of_time(result.background.live_time)} of time slides. Points that leave "
            "the line, upward or to the right, are more than noise explains."
        )
    if result.reference:
        return "The line is the model's reference noise. Time slides measure this strain's own."
    return "There is nothing to compare with yet. Time slides measure the noise in this strain."


class BackgroundPage(QWidget):
    """The plot, under a line about it and the button that runs time slides."""

    def __init__(self) -> None:
        super().__init__()
        self.caption = QLabel(wordWrap=True)
        self.button = QPushButton("Run time slides…")
        self.view = pg.GraphicsLayoutWidget()
        self.plot = theme.add_plot(
            self.view, 0, left="Number at least this loud", bottom="Log-odds"
        )
        self.plot.setLogMode(False, True)
        self.plot.setMouseEnabled(False, False)
        self.plot.getAxis("left").setWidth(68)
        self.plot.addLegend(offset=(-10, 5))
        lay_out_page(self, self.caption, self.button, self.view)

    def show_result(self, result: SearchResult) -> None:
        """Draw it anew."""
        self.caption.setText(_caption(result))
        self.plot.clear()
        expected = expectation.expected(result)
        found = expectation.foreground(result)
        for curve, colour in zip(expected, (pg.mkColor("#909090"), theme.ink()), strict=False):
            style = {"pen": pg.mkPen(colour, width=2)}
            if result.background:
                style |= {"stepMode": "right", "symbol": "o", "symbolSize": 4}
                style |= {"symbolBrush": colour, "symbolPen": None}
            if len(curve.stats):
                self.plot.plot(*expectation.thinned(curve), name=curve.label, **style)
        dots = {"symbol": "o", "symbolBrush": theme.DETECTION_COLOUR, "symbolPen": None}
        self.plot.plot(*expectation.thinned(found), name=found.label, pen=None, **dots)
        dashed = pg.mkPen(theme.THRESHOLD_COLOUR, width=1.5, style=Qt.PenStyle.DashLine)
        self.plot.addItem(pg.InfiniteLine(result.threshold, pen=dashed))

        curves = [*expected, found]
        stats = np.concatenate([[result.floor, result.threshold + 2], *(c.stats for c in curves)])
        powers = np.log10(np.concatenate([[0.1, 1], *(curve.counts for curve in curves)]))
        # The key needs room above the curves.
        top = powers.max() + 0.25 * np.ptp(powers)
        self.plot.setRange(xRange=(stats.min(), stats.max()), yRange=(powers.min(), top))
        decades = range(math.floor(powers.min()), math.ceil(top) + 1)
        ticks = [(power, f"{10.0**power:.{max(0, -power)}f}") for power in decades]
        self.plot.getAxis("left").setTicks([ticks])
        theme.restyle(self.view)
