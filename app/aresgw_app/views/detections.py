"""The table of detections, which can be sorted and filtered."""

import bisect
import functools
import math
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtGui import QColor, QFocusEvent
from PySide6.QtWidgets import QAbstractItemView, QAbstractScrollArea, QTableView

from aresgw.candidates.detection import Detection
from aresgw.candidates.marks import SAME_DETECTION_SECONDS, VERDICT_COLOURS
from aresgw.output import text
from aresgw_app.state.filtering import parse_filter
from aresgw_app.views.help import MEANINGS

Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_LOG_ODDS = text.COLUMNS.index("Log-odds")
_MARK = text.COLUMNS.index("Mark")
_cells = functools.lru_cache(256)(text.cells)
_ORDER = (
    *("GPS", "Event", "Mark", "Log-odds", "Inclusive FAR", "Reference FAR", "p_astro", "SNR"),
    *("Chirp mass", "Detectors", "Comment", "Exclusive FAR", "UTC", "R"),
)
"""On a small screen, what an astronomer reads first must not need scrolling."""
_WIDEST_PIXELS = 260
_KEYS: dict[str, Callable[[Detection], Any]] = {
    "Log-odds": lambda one: one.stat,
    "R": lambda one: one.stat,
    "Inclusive FAR": lambda one: one.far or math.inf,
    "Exclusive FAR": lambda one: one.far_exclusive or math.inf,
    "Reference FAR": lambda one: one.reference_far or math.inf,
    "p_astro": lambda one: one.p_astro or 0,
    "SNR": lambda one: one.snr or 0,
    "Chirp mass": lambda one: one.chirp_mass or 0,
    "Event": lambda one: one.name,
    "Detectors": lambda one: one.detectors,
    "Mark": lambda one: one.verdict,
    "Comment": lambda one: one.comment,
}


def _nearest(detections: list[Detection], time: float) -> Detection | None:
    """Of `detections`, which are in order of time."""
    place = bisect.bisect_left(detections, time, key=lambda one: one.time)
    near = detections[max(place - 1, 0) : place + 1]
    found = min(near, key=lambda one: abs(one.time - time), default=None)
    return found if found and abs(found.time - time) < SAME_DETECTION_SECONDS else None


class _Model(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Detection] = []

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(text.COLUMNS)

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> str | QColor | None:
        detection = self.rows[index.row()]
        if role == Qt.ItemDataRole.DecorationRole and index.column() == _MARK and detection.verdict:
            return QColor(VERDICT_COLOURS[detection.verdict])
        return _cells(detection)[index.column()] if role == Qt.ItemDataRole.DisplayRole else None

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> str | None:
        if orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole:
            return text.COLUMNS[section]
        return MEANINGS.get(text.COLUMNS[section]) if role == Qt.ItemDataRole.ToolTipRole else None


class DetectionTable(QTableView):
    """Selects the loudest until the user chooses.

    That choice survives sorting and re-clustering. Its row also stays while the filter no longer
    passes it, so that a second key press never lands on another detection.
    """

    selected = Signal(object)
    """A `Detection` or None."""
    chosen = Signal(float)
    """The user picked the detection at this time."""

    def __init__(self) -> None:
        super().__init__()
        self._model = _Model()
        self.current: Detection | None = None
        self._wanted: float | None = None
        self._wants_none = False
        self._updating = False
        self._passes = parse_filter("")
        self.detections: list[Detection] = []
        """All of them, filtered out or not."""
        self.setModel(self._model)
        self.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 8)
        header = self.horizontalHeader()
        for place, name in enumerate(_ORDER):
            header.moveSection(header.visualIndex(text.COLUMNS.index(name)), place)
        header.setHighlightSections(False)
        header.setResizeContentsPrecision(30)
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        header.setSortIndicatorShown(True)
        header.setSortIndicator(_LOG_ODDS, Qt.SortOrder.DescendingOrder)
        header.sortIndicatorChanged.connect(lambda: self.show_detections(self.detections))
        self.selectionModel().currentRowChanged.connect(self._picked)
        self.clicked.connect(self._picked)

    @property
    def rows(self) -> list[Detection]:
        """In the order shown."""
        return self._model.rows

    def forget_choice(self) -> None:
        """For new data."""
        self._wanted = None
        self._wants_none = False
        self._set_current(None)

    def choose_none(self) -> None:
        """Select no row, until the user picks one."""
        self._wanted = None
        self._wants_none = True
        self.selectionModel().clear()
        self._set_current(None)

    def focusInEvent(self, event: QFocusEvent) -> None:
        """Qt's own would choose the first row when none is chosen."""
        QAbstractScrollArea.focusInEvent(self, event)
        self.viewport().update()

    def keyboardSearch(self, search: str) -> None:
        """Qt's own would jump to a row that begins with a stray key."""

    def set_filter(self, typed: str) -> None:
        """Show only the detections that `typed` asks for."""
        self._passes = parse_filter(typed)
        if self.current and not self._passes(self.current):
            self.forget_choice()
        self.show_detections(self.detections)

    def keep_current(self) -> None:
        """The row that was chosen for the user is now the user's own choice."""
        if self.current:
            self._wanted = self.current.time

    def show_detections(self, detections: list[Detection]) -> None:
        """Replace the rows."""
        header = self.horizontalHeader()
        self.detections = detections
        wanted = None if self._wanted is None else _nearest(detections, self._wanted)
        rows = [one for one in detections if one is wanted or self._passes(one)]
        rows.sort(
            key=_KEYS.get(text.COLUMNS[header.sortIndicatorSection()], lambda one: one.time),
            reverse=header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder,
        )
        self._updating = True
        scrolled = self.verticalScrollBar().value()
        self._model.beginResetModel()
        self._model.rows = rows
        self._model.endResetModel()
        self.verticalScrollBar().setValue(scrolled)
        used = text.used_columns(detections)
        for column in range(len(text.COLUMNS)):
            self.setColumnHidden(column, column not in used)
            if column in used:
                width = max(self.sizeHintForColumn(column) + 6, header.sectionSizeHint(column) - 12)
                self.setColumnWidth(column, min(width, _WIDEST_PIXELS))
        if wanted is None and rows and not self._wants_none:
            wanted = max(rows, key=lambda one: one.stat)
        if wanted is not None:
            self.selectRow(next(row for row, one in enumerate(rows) if one is wanted))
        self._updating = False
        self._set_current(wanted)

    def choose_at(self, time: float) -> None:
        """Select the detection at this time as if its row were clicked, even if filtered out."""
        if detection := _nearest(self.detections, time):
            self._wanted = detection.time
            self._wants_none = False
            self.show_detections(self.detections)
            self.chosen.emit(detection.time)

    def step(self, rows: int) -> None:
        """Select a later or earlier row."""
        if self.rows:
            self.selectRow(min(max(self.currentIndex().row() + rows, 0), len(self.rows) - 1))

    def next_unmarked(self) -> bool:
        """Select the next row without a verdict, going round. Returns whether there is one."""
        first = self.currentIndex().row() + 1
        for row in (*range(first, len(self.rows)), *range(first)):
            if not self.rows[row].verdict:
                self.selectRow(row)
                return True
        return False

    def _picked(self, index: QModelIndex) -> None:
        if index.isValid() and not self._updating:
            self._wanted = self.rows[index.row()].time
            self._wants_none = False
            self._set_current(self.rows[index.row()])
            self.chosen.emit(self._wanted)

    def _set_current(self, detection: Detection | None) -> None:
        moved = (self.current and self.current.time) != (detection and detection.time)
        self.current = detection
        if moved:
            self.selected.emit(detection)
