"""What is open in the window, and the searches that fill it."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, QTimer, Signal

from aresgw import intervals
from aresgw.candidates.assembly import empty_result
from aresgw.candidates.detection import Detection
from aresgw.candidates.marks import Mark
from aresgw.candidates.result import SearchResult
from aresgw.output.result_file import load_result
from aresgw.scan.triggers import Triggers
from aresgw.settings import Interval
from aresgw_app.state import searching
from aresgw_app.state.jobs import Job, Jobs
from aresgw_app.state.outline import StrainOutline
from aresgw_app.state.searching import Piece, Relay, Request, Strain
from aresgw_engines.errors import InputError

_REFRESH_MS = 400
_COSTLY_SECONDS = 30
"""A search that took longer than this counts as work that could be lost."""


class Session(QObject):
    """Holds the result on show. While a search runs, that is what it has found so far."""

    opened = Signal()
    """New data: `extent` has changed."""
    changed = Signal()
    """`result` has changed."""
    strain_found = Signal()
    """A saved result's `strain` has been looked for."""
    progressed = Signal(str, float)
    stopped = Signal()
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.jobs = Jobs(self)
        self.attempt: Request | None = None
        """The request last started; None after opening a saved result."""
        self.result: SearchResult | None = None
        self.strain = Strain()
        self.outline = StrainOutline(self, self.jobs, self.failed.emit)
        self.extent: Interval = (0.0, 1.0)
        self.busy = False
        self.is_searched = False
        """False for strain that is open only to be looked at."""
        self.has_unsaved_search = False
        self._saved_marks: tuple[Mark, ...] = ()
        self._pieces: list[Piece] = []
        self._refresh = QTimer(self, singleShot=True, interval=_REFRESH_MS)
        self._refresh.timeout.connect(self._show_pieces)

    @property
    def input_files(self) -> list[Path]:
        """Every file that was opened for what is on show, which saving must not replace."""
        recorded = self.result.provenance.get("inputs", []) if self.result else []
        return [*self.strain.files, *(Path(one["path"]) for one in recorded)]

    @property
    def covered(self) -> list[Interval]:
        """The GPS times for which there is strain, or was when the result was made."""
        if self.result is None:
            return []
        planned = self.strain.search.plan.covered if self.strain.search else []
        return intervals.union([*self.result.covered, *planned])

    @property
    def has_unsaved_marks(self) -> bool:
        """Whether marks or comments differ from those last saved."""
        return self.result is not None and self.result.marks != self._saved_marks

    @property
    def has_unsaved_work(self) -> bool:
        """Marks, or a costly search."""
        return self.has_unsaved_marks or self.has_unsaved_search

    def note_saved(self) -> None:
        """The result is now in a file that opens again."""
        self.has_unsaved_search = False
        self._saved_marks = self.result.marks if self.result else ()
        self.changed.emit()

    def _start(self, label: str, work: Callable[[Job], Any], done: Callable[[Any], None]) -> None:
        self.cancel()
        self.busy = True
        self.progressed.emit(label, 0.0)
        self.jobs.start("search", work, done, self._fail)

    def analyse(self, request: Request, keep_marks: bool = False) -> None:
        """Search new data. What is on show stays until the new files have opened."""
        marks = self.result.marks if keep_marks and self.result else ()

        def work(job: Job) -> SearchResult | None:
            model = searching.model_of(request)
            ready = searching.downloaded(request, job, self.progressed.emit)
            job.post(setattr, self, "attempt", ready)
            relay = Relay(job, model.info, self.progressed.emit, self._add_piece)
            try:
                search = searching.plan(ready, model, relay)
            except InputError as refusal:
                if keep_marks:
                    raise
                strain, blank = searching.for_looking_only(ready, model.info, refusal, job)
                job.post(self._replace, strain, blank, blank.extent, False)
                return None
            unfinished = replace(
                empty_result(model.info, search.settings),
                problems=["The search did not run to the end."],
                provenance={"engine": f"{search.engine.name} {search.engine.precision}"},
                marks=marks,
            )
            extent = (search.plan.covered[0][0], search.plan.covered[-1][1])
            job.post(self._replace, Strain.of(search, ready), unfinished, extent)
            return search.run()

        self.attempt = request
        self._start("Opening", work, self._finish)

    def estimate_significance(self, slides: int) -> None:
        """Search the same data again, with time slides."""
        request = self.strain.request
        assert request is not None and self.result is not None
        settings = replace(request.settings, time_slides=slides, threshold=self.result.threshold)
        # With more to score, "auto" might round, and that would move the log-odds on show.
        is_exact = self.result.provenance.get("engine", "").endswith("fp32")
        request = replace(request, settings=settings, precision="fp32" if is_exact else "auto")

        def work(job: Job) -> SearchResult:
            model = searching.model_of(request)
            relay = Relay(job, model.info, self.progressed.emit, None)
            with searching.plan(request, model, relay) as search:
                result = search.run()
            if result.background is None:
                raise InputError("Gaps leave no stretch long enough to slide. Open longer strain.")
            return result

        self._start("Sliding", work, self._finish)

    def open_result(self, path: str) -> None:
        """Show a saved result at once, and then its strain if the files are still there."""

        def work(job: Job) -> Strain:
            result = load_result(path)
            job.post(self._show_saved, result, result.extent)
            return searching.strain_behind(result, job)

        def done(strain: Strain) -> None:
            self.strain = strain
            self._stop()
            self.strain_found.emit()

        self.attempt = None
        self._start(f"Opening {os.path.basename(path)}", work, done)

    def _show_saved(self, result: SearchResult, extent: Interval) -> None:
        self._saved_marks = result.marks
        self._replace(Strain(), result, extent)

    def _replace(
        self, strain: Strain, result: SearchResult, extent: Interval, is_searched: bool = True
    ) -> None:
        self.jobs.cancel("strain", "close-up")
        self.outline.clear()
        if self.strain.search is not None:
            self.strain.search.close()
        self.strain = strain
        self.result = result
        self.extent = extent
        self.is_searched = is_searched
        self.has_unsaved_search = False
        if not result.marks:
            self._saved_marks = ()
        self._pieces = []
        self.opened.emit()
        self.changed.emit()

    def _add_piece(self, piece: Piece) -> None:
        """The views catch up a few times a second."""
        self._pieces.append(piece)
        self.outline.add(piece.analysed, piece.extremes)
        if not self._refresh.isActive():
            self._refresh.start()

    def _show_pieces(self) -> None:
        self._refresh.stop()
        if self._pieces and self.result is not None:
            pieces = sorted(self._pieces, key=lambda one: one.analysed)
            self.result = replace(
                self.result,
                outputs=Triggers.concatenate([one.outputs for one in pieces]),
                candidates=Triggers.concatenate([one.candidates for one in pieces]),
                analysed=intervals.union(one.analysed for one in pieces),
            )
            self.changed.emit()

    def _finish(self, result: SearchResult | None) -> None:
        shown = self.result
        assert shown is not None
        self._pieces = []
        self.busy = False
        if result is not None:
            result = result.reclustered(shown.threshold, shown.cluster_window)
            self.result = replace(result, marks=shown.marks)
            self.has_unsaved_search |= result.provenance["elapsed_seconds"] > _COSTLY_SECONDS
        self.changed.emit()
        self._stop()

    def _stop(self) -> None:
        self._show_pieces()
        self._pieces = []
        self.busy = False
        self.outline.complete(self.strain, self.result.analysed if self.result else [])
        self.stopped.emit()

    def _fail(self, error: Exception) -> None:
        self._stop()
        self.failed.emit(error)

    def cancel(self) -> None:
        """Stop the search and keep what it has found."""
        if self.busy:
            self.jobs.cancel("search")
            self._stop()

    def recluster(self, threshold: float | None = None, window: float | None = None) -> None:
        """Without running the network.

        A result saved without its series goes no lower than what it kept.
        """
        if self.result is not None:
            if threshold is not None and not self.result.has_series:
                threshold = max(threshold, self.result.floor)
            self.result = self.result.reclustered(threshold, window)
            self.changed.emit()

    def mark(self, detection: Detection, verdict: str, comment: str) -> None:
        """Record what the user says of a detection."""
        assert self.result is not None
        self.result = self.result.marked(detection, verdict, comment)
        self.changed.emit()

    def close(self) -> None:
        """Stop all work and release the engine."""
        self._refresh.stop()
        self.jobs.shut_down()
        if self.strain.search is not None:
            self.strain.search.close()
