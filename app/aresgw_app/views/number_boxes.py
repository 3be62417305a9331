"""Boxes for numbers that give the keyboard back, so that the keys for marks work again."""

from typing import Any

from PySide6.QtCore import QEvent, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QAbstractSpinBox, QDoubleSpinBox, QSpinBox

_DONE_KEYS = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


def _is_letter(event: QEvent) -> bool:
    """Whether Qt is asking if the box wants a plain letter, which may be a command's key."""
    is_question = event.type() == QEvent.Type.ShortcutOverride and isinstance(event, QKeyEvent)
    return is_question and event.text().isalpha() and not event.modifiers()  # type: ignore[attr-defined]


def _ends_typing(box: QAbstractSpinBox, event: QEvent) -> bool:
    """At Enter or a letter, take the number as it stands."""
    is_enter = event.type() == QEvent.Type.KeyPress and event.key() in _DONE_KEYS  # type: ignore[attr-defined]
    if is_enter or _is_letter(event):
        box.interpretText()
        event.setAccepted(is_enter)
        return True
    return False


class NumberBox(QDoubleSpinBox):
    """Its value changes when typing ends."""

    typed = Signal()

    def __init__(self, **properties: Any) -> None:
        super().__init__(**properties)
        self.setKeyboardTracking(False)

    def event(self, event: QEvent) -> bool:
        if _ends_typing(self, event):
            self.typed.emit()
            return event.isAccepted()
        return super().event(event)


class WholeNumberBox(QSpinBox):
    """The same for a whole number."""

    typed = Signal()

    def __init__(self, **properties: Any) -> None:
        super().__init__(**properties)
        self.setKeyboardTracking(False)

    def event(self, event: QEvent) -> bool:
        if _ends_typing(self, event):
            self.typed.emit()
            return event.isAccepted()
        return super().event(event)
