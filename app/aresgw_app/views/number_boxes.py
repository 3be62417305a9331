"""Boxes for numbers that give the keyboard back, so that the keys for marks work again."""

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QAbstractSpinBox

_DONE_KEYS = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


class NumberTyping(QObject):
    """Makes `boxes` take their numbers when typing ends, which is at Enter or at a letter."""

    ended = Signal()

    def __init__(self, parent: QObject, *boxes: QAbstractSpinBox) -> None:
        super().__init__(parent)
        for box in boxes:
            box.setKeyboardTracking(False)
            box.installEventFilter(self)

    def eventFilter(self, box: QObject, event: QEvent) -> bool:
        if not (isinstance(event, QKeyEvent) and isinstance(box, QAbstractSpinBox)):
            return False
        is_enter = event.type() == QEvent.Type.KeyPress and event.key() in _DONE_KEYS
        # Qt asks whether the box wants a key before it offers that key to the commands.
        is_question = event.type() == QEvent.Type.ShortcutOverride
        if not (is_enter or (is_question and event.text().isalpha() and not event.modifiers())):
            return False
        box.interpretText()
        event.setAccepted(is_enter)
        self.ended.emit()
        return True
