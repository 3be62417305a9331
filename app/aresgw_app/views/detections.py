"""The sortable table of detections."""

import math
from collections.abc import Callable
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt, Signal
from PySide6.QtWidgets import QAbstractItemView, QTableView

from aresgw.candidates.detection import Detection
from aresgw.candidates.marks import SAME_DETECTION_SECONDS
from aresgw.output import text
from aresgw_app.views.help import MEANINGS

Index = QModelIndex | QPersistentModelIndex
_ROOT = QModelIndex()
_LOG_ODDS = text.COLUMNS.index("Log-odds")
_ORDER = (
    *("GPS", "Event", "Mark", "Log-odds", "Inclusive FAR", "Reference FAR", "p_astro", "SNR"),
    *("Chirp mass", "Comment", "Exclusive FAR", "UTC", "R"),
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
    "Mark": lambda one: one.verdict,
    "Comment": lambda one: one.comment,
}


class _Model(QAbstractTableModel):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[Detection] = []

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(text.COLUMNS)

    def data(self, index: Index, role: int = Qt.ItemDataRole.DisplayRole) -> str | None:
        return (
            text.cells(self.rows[index.row()])[index.column()]
            if role == Qt.ItemDataRole.DisplayRole
            else None
        )

    def headerData(
        self, section: int, orientation: Qt.Orientation, role: int = Qt.ItemDataRole.DisplayRole
    ) -> str | None:
        if orientation == Qt.Orientation.Horizontal and role == Qt.ItemDataRole.DisplayRole:
            return text.COLUMNS[section]
        return MEANINGS.get(text.COLUMNS[section]) if role == Qt.ItemDataRole.ToolTipRole else None


class DetectionTable(QTableView):
    """Selects the loudest until the user chooses.

    That choice survives sorting and re-clustering.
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
        header.sortIndicatorChanged.connect(lambda: self.show_detections(self.rows))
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

    def show_detections(self, detections: list[Detection]) -> None:
        """Replace the rows."""
        header = self.horizontalHeader()
        self._updating = True
        key = _KEYS.get(text.COLUMNS[header.sortIndicatorSection()], lambda one: one.time)
        self._model.beginResetModel()
        self._model.rows = sorted(
            detections, key=key, reverse=header.sortIndicatorOrder() == Qt.SortOrder.DescendingOrder
        )
        self._model.endResetModel()
        used = text.used_columns(detections)
        for column in range(len(text.COLUMNS)):
            self.setColumnHidden(column, column not in used)
            width = max(self.sizeHintForColumn(column) + 6, header.sectionSizeHint(column) - 12)
            self.setColumnWidth(column, min(width, _WIDEST_PIXELS))
        row = None if self._wanted is None else self._row_at(self._wanted)
        if row is None and detections and not self._wants_none:
            row = max(range(len(detections)), key=lambda index: self.rows[index].stat)
        if row is not None:
            self.selectRow(row)
        self._updating = False
        self._set_current(None if row is None else self.rows[row])

    def _row_at(self, time: float) -> int | None:
        apart = [abs(one.time - time) for one in self.rows]
        nearest = min(apart, default=math.inf)
        return apart.index(nearest) if nearest < SAME_DETECTION_SECONDS else None

    def choose_at(self, time: float) -> None:
        """Select the detection at this time, as if its row were clicked."""
        if (row := self._row_at(time)) is not None:
            self.selectRow(row)
            self._picked(self._model.index(row, 0))

    def step(self, rows: int) -> None:
        """Select a later or earlier row."""
        if self.rows:
            self.selectRow(min(max(self.currentIndex().row() + rows, 0), len(self.rows) - 1))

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
