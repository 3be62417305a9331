"""The main window: its layout, its menus, and opening and saving."""

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

from PySide6.QtCore import QEvent, QSettings, QSize, Qt
from PySide6.QtGui import (
    QAction,
    QActionGroup,
    QCloseEvent,
    QDragEnterEvent,
    QDropEvent,
    QKeySequence,
)
from PySide6.QtWidgets import (
    QFileDialog,
    QInputDialog,
    QMainWindow,
    QMenu,
    QMessageBox,
    QSplitter,
    QStackedWidget,
)

from aresgw import demo
from aresgw.candidates.detection import Detection
from aresgw.output import writers
from aresgw.settings import MAX_SLIDES
from aresgw.strain.inputs import find_partner
from aresgw.strain.source import MissingInformation
from aresgw_app import dialogs, theme
from aresgw_app.controls import SearchControls, StatusBar, Welcome
from aresgw_app.details import Details
from aresgw_app.detections import DetectionTable
from aresgw_app.exporting import save_view
from aresgw_app.session import Request, Session
from aresgw_app.timeline import Timeline
from aresgw_engines.errors import AresGWError

_KEYS = QKeySequence.StandardKey
_RECENT = 8
_ABOUT = (
    "AResGW {}\n\nAn independent implementation of the search by Nousi et al. (arXiv:2211.01520).\n"
    "Open strain and event names come from the Gravitational Wave Open Science Center (gwosc.org)."
)


class MainWindow(QMainWindow):
    """`settings` remembers the layout, theme, model, engine and recent files."""

    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self._settings = settings
        self._title = ""
        self.session = session = Session(self)
        self.timeline = Timeline(session)
        self.table = DetectionTable()
        self.details = Details(session)
        self.controls = SearchControls(session, settings)
        self.status = StatusBar(session)
        self.commands: dict[str, QAction] = {}
        self._build_menus()
        self._lay_out()
        session.opened.connect(self._opened)
        session.changed.connect(
            lambda: self.table.show_detections(session.result.detections if session.result else [])
        )
        session.failed.connect(self._failed)
        for signal in (session.changed, session.stopped, session.progressed):
            signal.connect(self._enable_commands)
        self.table.selected.connect(self._selected)
        self.table.chosen.connect(self.timeline.jump_to)
        self.timeline.detection_clicked.connect(self.table.choose_at)
        self.timeline.threshold_dragged.connect(
            lambda value: session.recluster(threshold=round(value, 2))
        )
        self.timeline.cursor_moved.connect(self.status.pointer.setText)
        self.controls.statistic.currentIndexChanged.connect(
            lambda index: self.timeline.show_ranking(index == 1)
        )
        self.controls.statistic.setCurrentText(str(settings.value("statistic", "")))
        self.controls.search_changed.connect(self._search_again)
        self._enable_commands()
        self.set_theme(str(settings.value("theme", theme.THEMES[0])))

    def _lay_out(self) -> None:
        self.setWindowTitle("AResGW")
        self.setAcceptDrops(True)
        self.setStatusBar(self.status)
        self.addToolBar(self.controls)
        first = self.controls.actions()[0]
        self.controls.insertAction(first, self.commands["open"])
        self.controls.insertSeparator(first)
        self.controls.addSeparator()
        self.controls.addAction(self.commands["slides"])
        starts = {
            "Open files…": "open",
            "Open from GWOSC…": "fetch",
            "Try the simulated demo": "demo",
        }
        self.welcome = Welcome({label: self.commands[name] for label, name in starts.items()})
        self._lower = QSplitter()
        self._panes = QSplitter(Qt.Orientation.Vertical)
        for splitter, widgets, sizes in (
            (self._lower, (self.table, self.details), [4900, 5100]),
            (self._panes, (self.timeline, self._lower), [5900, 4100]),
        ):
            for widget in widgets:
                splitter.addWidget(widget)
            splitter.setChildrenCollapsible(False)
            splitter.setSizes(sizes)
        self.pages = QStackedWidget()
        self.pages.addWidget(self.welcome)
        self.pages.addWidget(self._panes)
        self.setCentralWidget(self.pages)
        self.resize(self.screen().availableSize().boundedTo(QSize(1600, 1000)))
        if self._settings.contains("geometry"):
            self.restoreGeometry(self._settings.value("geometry"))

    def _add(
        self,
        menu: QMenu,
        name: str,
        label: str,
        run: Callable[[], object],
        keys: QKeySequence.StandardKey | str = "",
    ) -> None:
        def guarded() -> None:
            try:
                run()
            except AresGWError as error:
                dialogs.show_error(self, error)

        action = self.commands[name] = menu.addAction(label)
        action.setShortcut(QKeySequence(keys))
        action.triggered.connect(guarded)

    def _build_menus(self) -> None:
        menu = self.menuBar().addMenu("&File")
        self._add(menu, "open", "&Open…", self._choose_files, _KEYS.Open)
        self._add(menu, "folder", "Open &folder…", self._choose_folder)
        self._add(menu, "fetch", "Open from &GWOSC…", self._fetch, "Ctrl+G")
        self._add(menu, "demo", "Open the &demo", self.open_demo)
        self.recent = menu.addMenu("Open &recent")
        self.recent.aboutToShow.connect(self._list_recent)
        menu.addSeparator()
        for name, label, kinds, keys in (
            ("save", "&Save result…", "Result (*.hdf);;JSON (*.json)", "Ctrl+S"),
            ("table", "Export &table…", "CSV (*.csv)", "Ctrl+E"),
            ("view", "Export &view…", "PNG (*.png);;SVG (*.svg)", "Ctrl+Shift+E"),
            ("sound", "Export close-up as so&und…", "WAV (*.wav)", ""),
        ):
            self._add(menu, name, label, partial(self._choose_output, kinds), keys)
        menu.addSeparator()
        self._add(menu, "quit", "&Quit", self.close, "Ctrl+Q")

        menu = self.menuBar().addMenu("&Search")
        self._add(menu, "again", "Search &again", self._search_again, "F5")
        self._add(menu, "slides", "Estimate &significance…", self._estimate_significance, "Ctrl+T")
        self._add(menu, "cancel", "&Cancel", self.session.cancel, "Esc")

        menu = self.menuBar().addMenu("&View")
        self._add(menu, "in", "Zoom &in", partial(self.timeline.zoom, 2), _KEYS.ZoomIn)
        self._add(menu, "out", "Zoom &out", partial(self.timeline.zoom, 0.5), _KEYS.ZoomOut)
        self._add(menu, "all", "Show &all", self.timeline.show_all, "Ctrl+0")
        self._add(menu, "next", "&Next detection", partial(self.table.step, 1), "Down")
        self._add(menu, "previous", "&Previous detection", partial(self.table.step, -1), "Up")
        themes = menu.addMenu("&Theme")
        group = QActionGroup(self)
        for name in theme.THEMES:
            self._add(themes, name, name, partial(self.set_theme, name))
            group.addAction(self.commands[name]).setCheckable(True)

        about = partial(QMessageBox.about, self, "About AResGW", _ABOUT.format(version("aresgw")))
        self._add(self.menuBar().addMenu("&Help"), "about", "&About", about)

    def _enable_commands(self) -> None:
        session = self.session
        for names, enabled in (
            ("save table", session.result is not None and not session.busy),
            ("view in out all next previous", session.result is not None),
            ("again slides", session.request is not None and not session.busy),
            ("sound", self.table.current is not None and session.inspector is not None),
            ("cancel", session.busy),
        ):
            for name in names.split():
                self.commands[name].setEnabled(enabled)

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

    def open_paths(self, paths: Sequence[str]) -> None:
        """Search strain files or folders, or show a saved result."""
        paths = [os.path.abspath(path) for path in paths]
        if len(paths) == 1 and writers.is_result_file(Path(paths[0])):
            self._title = os.path.basename(paths[0])
            self.session.open_result(paths[0])
            self._add_recent(paths)
            return
        partner = find_partner(Path(paths[0])) if len(paths) == 1 else None
        if partner and dialogs.confirm(
            self, f"The search needs both detectors. Open {partner.name} as well?"
        ):
            paths.append(str(partner))
        self._analyse(Request(tuple(paths)))

    def open_demo(self) -> None:
        """Search the simulated sample."""
        self._analyse(Request((str(demo.STRAIN),)))

    def _analyse(self, request: Request) -> None:
        self.session.analyse(
            replace(
                request, model=self.controls.model_path, engine=self.controls.engine.currentText()
            )
        )

    def _search_again(self) -> None:
        if request := self.session.request:
            self._analyse(
                replace(request, settings=replace(request.settings, time_slides=0, threshold=None))
            )

    def _choose_files(self) -> None:
        folder = str(self._settings.value("folder", ""))
        if paths := QFileDialog.getOpenFileNames(
            self, "Open H1 and L1 strain, or a result", folder
        )[0]:
            self.open_paths(paths)

    def _choose_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(
            self, "Open a folder of strain", str(self._settings.value("folder", ""))
        ):
            self.open_paths([folder])

    def _fetch(self) -> None:
        dialog = dialogs.FetchDialog(self)
        if dialog.exec():
            self._analyse(dialog.request())

    def _estimate_significance(self) -> None:
        question = "Number of time slides. Each takes about as long as the search did:"
        slides, accepted = QInputDialog.getInt(
            self, "Estimate significance", question, 20, 1, MAX_SLIDES
        )
        if accepted:
            self.session.estimate_significance(slides)

    def _opened(self) -> None:
        request = self.session.request
        if request and self.session.attempt:
            names = [os.path.basename(path) for path in request.paths]
            self._title = ", ".join(names[:2]) + (
                f" and {len(names) - 2} more" if len(names) > 2 else ""
            )
            if request.paths == (str(demo.STRAIN),):
                self._title = "Simulated demo"
            else:
                self._add_recent(list(request.paths))
        self.setWindowTitle(f"{self._title} - AResGW")
        self.table.forget_choice()
        self.pages.setCurrentWidget(self._panes)
        self.table.setFocus()

    def _selected(self, detection: Detection | None) -> None:
        self.timeline.mark((detection.time, detection.stat) if detection else None)
        self.details.show_detection(detection)
        self._enable_commands()

    def _failed(self, error: Exception) -> None:
        attempt = self.session.attempt
        if not (isinstance(error, MissingInformation) and attempt):
            dialogs.show_error(self, error)
            return
        try:
            if hints := dialogs.ask_for(self, error, attempt.hints):
                self._analyse(replace(attempt, hints=hints))
        except AresGWError as bad_answer:
            dialogs.show_error(self, bad_answer)

    def _recent_paths(self) -> list[list[str]]:
        return list(json.loads(str(self._settings.value("recent", "[]"))))

    def _add_recent(self, paths: list[str]) -> None:
        others = [entry for entry in self._recent_paths() if entry != paths]
        self._settings.setValue("recent", json.dumps([paths, *others][:_RECENT]))
        self._settings.setValue("folder", os.path.dirname(paths[0]))

    def _list_recent(self) -> None:
        self.recent.clear()
        for paths in self._recent_paths():
            label = ", ".join(map(os.path.basename, paths[:2])).replace("&", "&&")
            self.recent.addAction(label).triggered.connect(
                lambda _=False, paths=paths: self.open_paths(paths)
            )
        if self.recent.isEmpty():
            self.recent.addAction("Nothing yet").setEnabled(False)

    def _choose_output(self, kinds: str) -> None:
        name, kind = QFileDialog.getSaveFileName(
            self, "Save", str(self._settings.value("folder", "")), kinds
        )
        if name:
            path = dialogs.with_extension(name, kind, kinds)
            if (
                path == Path(name)
                or not path.exists()
                or dialogs.confirm(self, f"{path.name} exists. Replace it?")
            ):
                self.save(path)

    def save(self, path: Path) -> None:
        """Write the result, the view or the selected detection's sound, by extension."""
        session = self.session
        suffix = path.suffix.lower()
        assert session.result is not None
        writers.protect_inputs([path], session.input_files)
        if suffix in (".png", ".svg"):
            save_view(path, self._panes)
        elif suffix == ".wav":
            from aresgw.output.audio import save_audio

            assert session.inspector is not None and self.table.current is not None
            save_audio(path, session.inspector, self.table.current.time)
        else:
            writers.save_result(session.result, path, overwrite=True)
        self.status.showMessage(f"Wrote {path}", 4000)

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
        self._settings.setValue("geometry", self.saveGeometry())
        self._settings.setValue("statistic", self.controls.statistic.currentText())
        self.hide()
        self.session.close()
        super().closeEvent(event)
