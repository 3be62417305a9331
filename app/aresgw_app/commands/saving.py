"""Saving and exporting, and asking before work is lost."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QFileDialog, QMainWindow, QWidget

from aresgw.candidates.detection import Detection
from aresgw.output import event_files, writers
from aresgw_app.commands.exporting import save_view
from aresgw_app.state.jobs import Job
from aresgw_app.state.session import Session
from aresgw_app.views import dialogs
from aresgw_engines.errors import AresGWError
from aresgw_engines.files import cache_folder

_PICTURES = "PNG (*.png);;SVG (*.svg)"
_RESULT = "Result (*.hdf *.hdf5 *.h5)"


class Saver:
    """Each `choose_` method asks for a name, and then writes."""

    def __init__(self, window: QMainWindow, session: Session, settings: QSettings) -> None:
        self._window = window
        self._session = session
        self._settings = settings
        self.result_path: Path | None = None
        """The file that the result on show came from, or was last saved to."""

    def _choose(self, kinds: str, suggestion: Path | None = None) -> Path | None:
        start = str(suggestion or self._settings.value("folder", ""))
        name, kind = QFileDialog.getSaveFileName(self._window, "Save", start, kinds)
        if not name:
            return None
        path = dialogs.with_extension(name, kind, kinds)
        # The file dialog has asked about the name as it was typed, without the added extension.
        is_unasked = path != Path(name) and path.exists()
        if is_unasked and not dialogs.confirm(self._window, f"{path.name} exists. Replace it?"):
            return None
        writers.protect_inputs([path], self._session.input_files)
        return path

    def _wrote(self, path: Path) -> None:
        self._window.statusBar().showMessage(f"Wrote {path}", 4000)

    def _in_background(self, path: Path, write: Callable[[], list[str] | None]) -> None:
        def work(_: Job) -> None:
            if notes := write():
                raise AresGWError(" ".join(notes))

        self._window.statusBar().showMessage(f"Writing {path}…")
        session = self._session
        session.jobs.start(str(path), work, lambda _: self._wrote(path), self._fail)

    def _fail(self, error: Exception) -> None:
        self._window.statusBar().clearMessage()
        dialogs.show_error(self._window, error)

    def save_result(self, path: Path) -> None:
        """As HDF5, JSON or CSV, by the extension. Only HDF5 opens again, and so counts as saved."""
        session = self._session
        assert session.result is not None
        writers.protect_inputs([path], session.input_files)
        writers.save_result(session.result, path, overwrite=True)
        if path.suffix.lower() in writers.HDF5_SUFFIXES:
            self.result_path = path
            session.note_saved()
        self._wrote(path)

    def choose_result(self, kinds: str = f"{_RESULT};;JSON (*.json)") -> None:
        """The whole result."""
        if path := self._choose(kinds, self.result_path):
            self.save_result(path)

    def choose_table(self) -> None:
        """The detections, for a spreadsheet."""
        if path := self._choose("CSV (*.csv)"):
            self.save_result(path)

    def choose_picture(self, widget: QWidget) -> None:
        """What `widget` shows."""
        if path := self._choose(_PICTURES):
            save_view(path, widget)
            self._wrote(path)

    def choose_sound(self, gps: float) -> None:
        """The strain around a time."""
        from aresgw.output.audio import save_audio

        if (browser := self._session.strain.browser) and (path := self._choose("WAV (*.wav)")):
            save_audio(path, browser, gps)
            self._wrote(path)

    def choose_report(self) -> None:
        """The page that aresgw-run writes."""
        from aresgw.output.report import save_report

        result = self._session.result
        search = self._session.strain.search
        if result and search and (path := self._choose("Report (*.html)")):
            self._in_background(path, partial(save_report, path, result, search))

    def choose_event(self, detection: Detection | None) -> None:
        """One detection's record and coinc.xml, in a folder of their own."""
        result = self._session.result
        search = self._session.strain.search
        start = str(self._settings.value("folder", ""))
        name = QFileDialog.getExistingDirectory(self._window, "Put the event's folder in", start)
        if not (name and result and search and detection):
            return
        own = event_files.own_folder(Path(name), detection)
        exists = any((own / file).exists() for file in (event_files.RECORD, event_files.COINC))
        if not exists or dialogs.confirm(self._window, f"{own} holds event files. Replace them?"):
            write = partial(event_files.save_event, Path(name), result, search, detection)
            self._in_background(own, write)

    def may_discard(self, keeping_marks: bool = False) -> bool:
        """Whether what is on show can go: nothing would be lost, or the user has decided."""
        session = self._session
        has_marks = session.has_unsaved_marks and not keeping_marks
        if not (has_marks or session.has_unsaved_search):
            return True
        what = "Your marks and comments are" if has_marks else "This search took a while, and is"
        wants_saving = dialogs.ask_to_save(self._window, f"{what} not saved. Save the result?")
        if not wants_saving:
            return wants_saving is not None
        dialogs.guarded(self._window, partial(self.choose_result, _RESULT))
        return not session.has_unsaved_work

    def rescue(self) -> Path | None:
        """Keep unsaved work in the cache, when there is nobody to ask. Returns the file."""
        if not self._session.has_unsaved_work:
            return None
        path = cache_folder("unsaved") / time.strftime("%Y-%m-%d-%H%M%S.hdf")
        self.save_result(path)
        return path
