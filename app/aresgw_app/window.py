"""The main window: its layout, and how its parts are connected."""

from collections.abc import Sequence
from functools import partial

from PySide6.QtCore import QEvent, QSettings, QSize, Qt
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PySide6.QtWidgets import QMainWindow, QSplitter, QStackedWidget, QVBoxLayout, QWidget

from aresgw_app.commands.focus import EventElsewhere, Focus
from aresgw_app.commands.menus import Menus
from aresgw_app.commands.opening import Opener
from aresgw_app.commands.player import Player
from aresgw_app.commands.saving import Saver
from aresgw_app.state.session import Session
from aresgw_app.views import dialogs, theme
from aresgw_app.views.controls import SearchControls, StatusBar, Welcome
from aresgw_app.views.details import Details
from aresgw_app.views.detections import DetectionTable
from aresgw_app.views.timeline import Timeline
from aresgw_app.views.vetting import VettingBar

_LARGEST_FIRST_SIZE = QSize(1600, 1000)
_FRAME = QSize(16, 80)
"""Room for the title bar and borders, and for a panel that the system does not report."""
_GAIN_LIMITS = (2**-10, 2**6)


def _splitter(orientation: Qt.Orientation, shares: dict[QWidget, int]) -> QSplitter:
    splitter = QSplitter(orientation, childrenCollapsible=False)
    for index, (widget, share) in enumerate(shares.items()):
        splitter.addWidget(widget)
        splitter.setStretchFactor(index, share)
    splitter.setSizes([100 * share for share in shares.values()])
    return splitter


class MainWindow(QMainWindow):
    """`settings` remembers the layout, theme, model, engine and recent files."""

    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self._settings = settings
        self.session = session = Session(self)
        self.timeline = Timeline(session)
        self.table = DetectionTable()
        self.vetting = VettingBar(session)
        self.details = Details(session)
        self.controls = SearchControls(session, settings)
        self.status = StatusBar(session)
        self.focus = Focus(session, self.table)
        self.player = Player(session)
        self.saver = Saver(self, session, settings)
        self.opener = Opener(self, session, self.controls, self.saver, settings)
        self._lay_out_panes()
        self.menus = Menus(self)
        self.commands = self.menus.commands
        self._lay_out()
        self._connect()
        self.controls.statistic.setCurrentText(str(settings.value("statistic", "")))
        self._update()
        self.set_theme(str(settings.value("theme", theme.THEMES[0])))

    def _lay_out_panes(self) -> None:
        listing = QWidget()
        column = QVBoxLayout(listing)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.table)
        column.addWidget(self.vetting)
        self._left = _splitter(Qt.Orientation.Vertical, {self.timeline: 66, listing: 34})
        self.panes = _splitter(Qt.Orientation.Horizontal, {self._left: 49, self.details: 51})

    def _lay_out(self) -> None:
        commands = self.commands
        self.setAcceptDrops(True)
        self.setStatusBar(self.status)
        self.addToolBar(self.controls)
        self.controls.add_commands(commands["open"], commands["slides"])
        self.details.page.controls.addAction(commands["play"])
        self.details.background.button.clicked.connect(commands["slides"].trigger)
        self.vetting.add_buttons(commands)
        starts = {
            "Open files…": "open",
            "Open from GWOSC…": "fetch",
            "Try the simulated demo": "demo",
        }
        self.welcome = Welcome({label: commands[name] for label, name in starts.items()})
        self.pages = QStackedWidget()
        self.pages.addWidget(self.welcome)
        self.pages.addWidget(self.panes)
        self.setCentralWidget(self.pages)
        self.resize((self.screen().availableSize() - _FRAME).boundedTo(_LARGEST_FIRST_SIZE))
        if self._settings.contains("geometry"):
            self.restoreGeometry(self._settings.value("geometry"))

    def _connect(self) -> None:
        session = self.session
        timeline = self.timeline
        controls = self.controls
        session.opened.connect(self._opened)
        session.changed.connect(self._show_result)
        for signal in (session.stopped, session.progressed, self.details.page.drawn):
            signal.connect(self._update)
        self.focus.moved.connect(self._focus_moved)
        self.focus.chosen.connect(timeline.jump_to)
        timeline.detection_clicked.connect(self.table.choose_at)
        timeline.threshold_dragged.connect(lambda value: session.recluster(round(value, 2)))
        timeline.amplified.connect(self.amplify)
        for view in (timeline, self.details.close_up):
            view.time_chosen.connect(self.focus.look_at)
            view.crosshair.pointed.connect(self.status.pointer.setText)
            view.crosshair.measured.connect(self.status.measure.setText)
        controls.statistic.currentIndexChanged.connect(lambda row: timeline.show_ranking(row == 1))
        controls.search_changed.connect(self.opener.search_again)
        controls.go_to.returnPressed.connect(partial(dialogs.guarded, self, self._go_to))
        self.vetting.comment.returnPressed.connect(self.table.setFocus)

    def open_paths(self, paths: Sequence[str]) -> None:
        """Search strain files or folders, or show a saved result."""
        self.opener.open_paths(paths)

    def _opened(self) -> None:
        self.details.close_up.gain = 1
        self.pages.setCurrentWidget(self.panes)
        self.table.setFocus()

    def _show_result(self) -> None:
        result = self.session.result
        self.table.show_detections(result.detections if result else [])
        self.details.describe(self.focus.detection)
        self._update()

    def _focus_moved(self) -> None:
        self.details.show_time(self.focus.time, self.focus.detection)
        self._update()

    def _update(self) -> None:
        """Bring the small parts in line with the session and the focus."""
        session = self.session
        detection = self.focus.detection
        self.menus.enable()
        self.timeline.mark(self.focus.time, detection.stat if detection else None)
        self.vetting.show_detection(detection)
        self.vetting.comment.setEnabled(self.commands["comment"].isEnabled())
        self.details.background.button.setEnabled(self.commands["slides"].isEnabled())
        title = self.opener.title.replace("[*]", "[*][*]")  # Qt's sign for the place of the star.
        self.setWindowTitle(f"{title}[*] - AResGW" if title else "AResGW[*]")
        self.setWindowModified(session.has_unsaved_work)

    def _go_to(self) -> None:
        typed = self.controls.go_to.text().strip()
        if not typed:
            return
        try:
            self.focus.go_to(typed)
        except EventElsewhere as error:
            if dialogs.confirm(self, f"{error} Fetch it from GWOSC?"):
                self.opener.open_request(dialogs.event_request(error.name))
            return
        self.details.tabs.setCurrentWidget(self.details.page)
        self.table.setFocus()

    def estimate_significance(self) -> None:
        """Ask how many time slides, and run them."""
        search = self.session.strain.search
        if search and (slides := dialogs.ask_for_slides(self, search)):
            self.session.estimate_significance(slides)

    def amplify(self, factor: float) -> None:
        """Magnify the strain's amplitude, in the timeline and in the close-up."""
        low, high = _GAIN_LIMITS
        for plots in (self.timeline.strain, self.details.close_up):
            plots.gain = min(max(plots.gain * factor, low), high)
            plots.redraw()

    def show_all(self) -> None:
        """Undo all zooming."""
        self.amplify(1 / self.timeline.strain.gain)
        self.timeline.show_all()

    def toggle_large(self) -> None:
        """Give the close-up the whole window, or take it back."""
        self._left.setVisible(self._left.isHidden())

    def set_theme(self, name: str) -> None:
        """One of `theme.THEMES`."""
        name = name if name in theme.THEMES else theme.THEMES[0]
        self.commands[name].setChecked(True)
        self._settings.setValue("theme", name)
        theme.set_theme(name)
        self._restyle()

    def _restyle(self) -> None:
        self.timeline.restyle()
        self.details.restyle()

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.open_paths([url.toLocalFile() for url in event.mimeData().urls() if url.isLocalFile()])

    def changeEvent(self, event: QEvent) -> None:
        if event.type() == QEvent.Type.PaletteChange:
            self._restyle()
        super().changeEvent(event)

    def closeEvent(self, event: QCloseEvent) -> None:
        if self.isVisible() and not self.saver.may_discard():
            event.ignore()
            return
        self._settings.setValue("geometry", self.saveGeometry())
        self._settings.setValue("statistic", self.controls.statistic.currentText())
        self.hide()
        self.player.stop()
        self.session.close()
        super().closeEvent(event)
