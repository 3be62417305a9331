"""The row under the table in which a detection is marked and commented on."""

from PySide6.QtGui import QAction
from PySide6.QtWidgets import QHBoxLayout, QLineEdit, QToolButton, QWidget

from aresgw.candidates.detection import Detection
from aresgw.candidates.marks import MAX_COMMENT, VERDICTS
from aresgw_app.state.session import Session


class VettingBar(QWidget):
    """Each keystroke goes into the result at once, so that none is left behind in the box."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._detection: Detection | None = None
        self._actions: dict[str, QAction] = {}
        self.comment = QLineEdit(placeholderText="Comment (C)", maxLength=MAX_COMMENT)
        self.comment.setAccessibleName("Comment")
        self.comment.textEdited.connect(self._comment_edited)
        self._row = QHBoxLayout(self)
        self._row.setContentsMargins(4, 2, 0, 2)
        self._row.addWidget(self.comment, 1)

    def add_buttons(self, commands: dict[str, QAction]) -> None:
        """One for each verdict's command."""
        for place, verdict in enumerate(VERDICTS):
            action = self._actions[verdict] = commands[verdict]
            action.setCheckable(True)
            action.setIconText(f"{verdict.title()} ({action.shortcut().toString()})")
            button = QToolButton()
            button.setDefaultAction(action)
            self._row.insertWidget(place, button)

    def show_detection(self, detection: Detection | None) -> None:
        """Show what has been said of it."""
        is_same = detection and self._detection and detection.time == self._detection.time
        self._detection = detection
        if not (is_same and self.comment.isModified()):
            self.comment.setText(detection.comment if detection else "")
        for verdict, action in self._actions.items():
            action.setChecked(detection is not None and detection.verdict == verdict)

    def toggle(self, verdict: str) -> None:
        """Give the detection this verdict, or take it away if it has it."""
        if detection := self._detection:
            new = "" if detection.verdict == verdict else verdict
            self._session.mark(detection, new, detection.comment)

    def _comment_edited(self, comment: str) -> None:
        if detection := self._detection:
            self._session.mark(detection, detection.verdict, comment)
