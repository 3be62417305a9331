"""The key above the statistic's plot."""

import pyqtgraph as pg
from PySide6.QtWidgets import QApplication, QGraphicsSceneResizeEvent, QGraphicsTextItem

from aresgw.candidates.marks import VERDICT_COLOURS
from aresgw.candidates.result import SearchResult
from aresgw_app.views import theme

_LEFT_PIXELS = 48


def _entry(symbol: str, colour: str, words: str) -> str:
    return f'<b style="color: {colour}">{symbol}</b>&nbsp;{words}'


class StatisticLegend(pg.GraphicsWidget):
    """Its text wraps to the plot's width."""

    def __init__(self) -> None:
        super().__init__()
        self.text = QGraphicsTextItem(self)
        font = QApplication.font()
        font.setPointSizeF(0.85 * font.pointSizeF())
        self.text.setFont(font)
        self.text.document().setDocumentMargin(0)
        self.text.setX(_LEFT_PIXELS)

    def describe(self, result: SearchResult | None) -> None:
        """Explain what is drawn of this result."""
        entries = []
        if result is not None:
            marker = "Detection"
            if result.ranked_by == "combination":
                marker += ", after a matched filter's checks, which can lift it above the curve"
            verdicts = {mark.verdict for mark in result.marks} - {""}
            entries = [
                _entry("—", theme.ink().name(), "The network's score"),
                _entry("●", VERDICT_COLOURS[""], marker),
                _entry("-&nbsp;-", theme.THRESHOLD_COLOUR, "Threshold"),
                *(_entry("●", VERDICT_COLOURS[name], name.title()) for name in sorted(verdicts)),
            ]
            entries += [_entry("◆", theme.NOTE_COLOUR, "Note")] if result.notes_on_times else []
            entries += [_entry("▮", pg.mkColor(theme.GATE).name(), "Gated")] if result.gates else []
        self.text.setDefaultTextColor(theme.ink())
        self.text.setHtml(" &nbsp; ".join(entries))
        self._fit()

    def resizeEvent(self, event: QGraphicsSceneResizeEvent) -> None:
        self._fit()

    def _fit(self) -> None:
        self.text.setTextWidth(max(self.width() - _LEFT_PIXELS, 200))
        self.setFixedHeight(self.text.boundingRect().height())
