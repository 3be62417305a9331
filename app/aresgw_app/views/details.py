"""A sentence on the selected time, over its close-up, its spectra, the background and the notes."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLabel, QPlainTextEdit, QSizePolicy, QTabWidget, QVBoxLayout, QWidget

from aresgw.candidates.detection import Detection
from aresgw.looking.surroundings import Surroundings
from aresgw.output import sentences, text
from aresgw_app.state.session import Session
from aresgw_app.views.background_view import BackgroundPage
from aresgw_app.views.close_up_page import CloseUpPage
from aresgw_app.views.spectra_view import SpectraView
from aresgw_app.views.wording import for_the_window


class Details(QWidget):
    """Follows the selected detection, or any other time."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._detection: Detection | None = None
        self._surroundings: Surroundings | None = None
        self.sentence = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText, margin=4)
        self.sentence.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        font = self.sentence.font()
        font.setPointSizeF(1.1 * font.pointSizeF())
        self.sentence.setFont(font)
        # Two lines, so that the plots stay where they are from one sentence to the next.
        self.sentence.setMinimumHeight(2 * self.sentence.fontMetrics().lineSpacing() + 8)
        self.sentence.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.page = CloseUpPage(session)
        self.close_up = self.page.view
        self.spectra = SpectraView()
        self.background = BackgroundPage()
        self.notes = QPlainTextEdit(readOnly=True)
        self.tabs = QTabWidget()
        self.tabs.addTab(self.page, "Close-up")
        self.tabs.addTab(self.spectra, "Spectra")
        self.tabs.addTab(self.background, "Background")
        self.tabs.addTab(self.notes, "Notes")
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.sentence)
        column.addWidget(self.tabs, 1)
        self.tabs.currentChanged.connect(self._draw_tab)
        self.page.drawn.connect(self._take_surroundings)
        for signal in (session.changed, session.stopped):
            signal.connect(self._follow_result)

    def restyle(self) -> None:
        """Follow the application's palette."""
        self.close_up.redraw()
        self._draw_tab()

    def show_time(self, time: float | None, detection: Detection | None) -> None:
        """Work out the close-up there, in the background."""
        self._surroundings = None
        self.describe(detection)
        self.page.show_time(time, detection)

    def describe(self, detection: Detection | None) -> None:
        """Renew the sentence, as when the selected detection has gained a rate."""
        self._detection = detection
        session = self._session
        said = ""
        if detection is not None:
            said = sentences.about_detection(detection)
        elif session.result is not None and self._surroundings is not None:
            said = sentences.about_time(self._surroundings, session.result)
        elif session.result is not None and not session.busy:
            said = f"{text.headline(session.result)}."
            if not session.is_searched:
                said = "This strain cannot be searched, but you can look at it."
        self.sentence.setText(said)

    def _take_surroundings(self, around: Surroundings | None) -> None:
        self._surroundings = around
        self.describe(self._detection)
        self._draw_tab()

    def _draw_tab(self) -> None:
        if self.tabs.currentWidget() is self.spectra:
            self.spectra.show_spectra(self._surroundings)
        elif self.tabs.currentWidget() is self.background and self._session.result is not None:
            self.background.show_result(self._session.result)

    def _follow_result(self) -> None:
        session = self._session
        result = session.result
        if result is None:
            return
        remarks = []
        if not session.busy:
            remarks = [f"Incomplete: {one}" for one in result.problems] + result.notes
            remarks = list(map(for_the_window, filter(None, [session.strain.remark, *remarks])))
        lines = remarks + (text.accounting(result) if session.is_searched else [])
        self.notes.setPlainText("\n\n".join(lines))
        title = f"Notes ({len(remarks)})" if remarks else "Notes"
        self.tabs.setTabText(self.tabs.indexOf(self.notes), title)
        self.describe(self._detection)
        self._draw_tab()
