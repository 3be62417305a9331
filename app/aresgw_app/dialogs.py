"""Questions and error messages."""

import os
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QInputDialog,
    QLabel,
    QLineEdit,
    QMessageBox,
    QWidget,
)

from aresgw.candidates import catalogue
from aresgw.gps import parse_time
from aresgw.settings import Hints, Settings
from aresgw.strain.source import MissingInformation
from aresgw_app.session import Request
from aresgw_engines.errors import AresGWError, InputError
from aresgw_engines.metadata import DETECTORS

_BUTTONS = QMessageBox.StandardButton
_QUESTIONS = {
    "detectors": "Which detector recorded {}?",
    "channels": "Which series in {} is the strain?",
    "sample_rate": "What is the sample rate of {}, in Hz?",
    "gps_start": "When does {} start? Give GPS or UTC, or 0 if you do not know.",
}


def _box(
    parent: QWidget, icon: QMessageBox.Icon, message: str, buttons: QMessageBox.StandardButton
) -> QMessageBox:
    box = QMessageBox(icon, "AResGW", message, buttons, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    return box


def show_error(parent: QWidget, error: Exception) -> None:
    """Say what went wrong and how to fix it."""
    if isinstance(error, MemoryError):
        error = AresGWError("Out of memory. Close other programs, or open less strain at once.")
    known = isinstance(error, AresGWError)
    message = (
        str(error) if known else f"Unexpected {type(error).__name__}: {error}. Please report this."
    )
    _box(parent, QMessageBox.Icon.Warning, message[:3000], _BUTTONS.Ok).open()


def confirm(parent: QWidget, question: str) -> bool:
    """A yes or no."""
    return (
        _box(parent, QMessageBox.Icon.Question, question, _BUTTONS.Yes | _BUTTONS.No).exec()
        == _BUTTONS.Yes
    )


def ask_for(parent: QWidget, missing: MissingInformation, hints: Hints) -> Hints | None:
    """The hints with the user's answer added, or None if they cancel."""
    dialog = QInputDialog(parent)
    dialog.setWindowTitle("AResGW")
    dialog.setLabelText(_QUESTIONS[missing.field].format(os.path.basename(missing.path)))
    if choices := DETECTORS if missing.field == "detectors" else missing.choices:
        dialog.setComboBoxItems(choices)
    for label in dialog.findChildren(QLabel):
        label.setTextFormat(Qt.TextFormat.PlainText)
    if not dialog.exec():
        return None
    answer = dialog.textValue()
    if missing.field == "detectors":
        return replace(hints, detectors=hints.detectors | {missing.path: answer})
    if missing.field == "channels":
        return replace(hints, channels=(*hints.channels, answer))
    if missing.field == "gps_start":
        return replace(hints, gps_start=parse_time(answer))
    try:
        return replace(hints, sample_rate=float(answer))
    except ValueError as error:
        raise InputError(
            f"'{answer}' is not a sample rate. Give a number of Hz, such as 4096."
        ) from error


class FetchDialog(QDialog):
    """An event name, or a range of times, to fetch from GWOSC."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Open from GWOSC")
        self.event_name = QComboBox(editable=True)
        self.event_name.addItems(list(catalogue.events()))
        self.start, self.end = (
            QLineEdit(placeholderText="GPS, or UTC as 2015-09-14 09:50:30") for _ in range(2)
        )
        self.start.setMinimumWidth(36 * self.fontMetrics().averageCharWidth())
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Open | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        for label, widget in (
            ("Event", self.event_name),
            ("Or from", self.start),
            ("to", self.end),
        ):
            form.addRow(label, widget)
        form.addRow(buttons)
        for box in (self.start, self.end):
            box.textChanged.connect(
                lambda: self.event_name.setEnabled(not (self.start.text() or self.end.text()))
            )

    def request(self) -> Request:
        """What was asked for."""
        from aresgw.strain import open_data

        if self.event_name.isEnabled():
            return Request(fetch=partial(open_data.fetch_event, self.event_name.currentText()))
        start = parse_time(self.start.text())
        end = parse_time(self.end.text())
        return Request(
            fetch=partial(open_data.fetch_range, start, end),
            settings=Settings(start=start, end=end),
        )


def with_extension(path: str, chosen_filter: str, filters: str) -> Path:
    """Some file dialogs leave off the extension of the chosen file type."""
    suffixes = re.findall(r"\*(\.\w+)", chosen_filter + filters)
    return Path(path if Path(path).suffix.lower() in suffixes else path + suffixes[0])
