"""What is open in the window, and the searches that fill it."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from PySide6.QtCore import QObject, QTimer, Signal

from aresgw import intervals
from aresgw.candidates.assembly import empty_result
from aresgw.candidates.result import SearchResult
from aresgw.inspection import Inspector
from aresgw.output.provenance import recall
from aresgw.output.result_file import load_result
from aresgw.pipeline import Search
from aresgw.scan.observer import Observer
from aresgw.scan.scoring import ScoredSlice
from aresgw.scan.triggers import Triggers
from aresgw.scan.viewer import own_strain
from aresgw.settings import Hints, Interval, Settings
from aresgw_app.jobs import Job, Jobs
from aresgw_engines.engine import Array
from aresgw_engines.errors import AresGWError
from aresgw_engines.metadata import ModelInfo
from aresgw_engines.model_file import load_model

_REFRESH_MS = 400
Fetch = Callable[[Callable[[str, int, int], None]], list[Path]]


@dataclass(frozen=True)
class Request:
    """What to search: files, or a function that downloads them."""

    paths: tuple[str, ...] = ()
    fetch: Fetch | None = None
    hints: Hints = field(default_factory=Hints)
    settings: Settings = field(default_factory=Settings)
    model: str | None = None
    engine: str = "auto"


class _Relay(Observer):
    """Passes a search's progress to the session, with the extremes of the whitened strain."""

    def __init__(self, job: Job, session: "Session", info: ModelInfo, live: bool) -> None:
        self._job = job
        self._session = session
        self._info = info
        self._live = live
        self._total = 1.0
        self._done = 0.0

    def checkpoint(self) -> None:
        self._job.check()

    def planned(self, seconds: float) -> None:
        self._total = seconds

    def advanced(self, seconds: float) -> None:
        self._done += seconds
        self._job.post(
            self._session.progressed.emit,
            "Searching" if self._live else "Sliding",
            self._done / self._total,
        )

    def scored(self, piece: ScoredSlice) -> None:
        if self._live:
            samples = own_strain(piece, self._info)[1]
            extremes = np.stack([samples.min(-1), samples.max(-1)], -1)
            self._job.post(
                self._session.add_slice, piece.outputs, extremes, piece.analysed, piece.candidates
            )


class Session(QObject):
    """Holds the result on show. While a search runs, that is what it has found so far."""

    opened = Signal()
    """New data: `extent` has changed."""
    changed = Signal()
    """`result` has changed."""
    progressed = Signal(str, float)
    stopped = Signal()
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.jobs = Jobs(self)
        self.request: Request | None = None
        self.attempt: Request | None = None
        """The request last started, which becomes `request` once its files have opened."""
        self.result: SearchResult | None = None
        self.inspector: Inspector | None = None
        self.extremes: Array | None = None
        """Lowest and highest whitened strain at each output, (outputs, detector, 2)."""
        self.extent: Interval = (0.0, 1.0)
        self.busy = False
        self._search: Search | None = None
        self._slices: list[tuple[Triggers, Array, Interval, Triggers]] = []
        self._refresh = QTimer(self, singleShot=True, interval=_REFRESH_MS)
        self._refresh.timeout.connect(self._show_slices)

    @property
    def input_files(self) -> list[Path]:
        """Every file that was opened for what is on show, which saving must not replace."""
        recorded = self.result.provenance.get("inputs", []) if self.result else []
        opened = self._search.inventory.files if self._search else []
        return [*opened, *(Path(one["path"]) for one in recorded)]

    def _start(self, label: str, work: Callable[[Job], Any], done: Callable[[Any], None]) -> None:
        self.cancel()
        self.busy = True
        self.progressed.emit(label, 0.0)
        self.jobs.start("search", work, done, self._fail)

    def analyse(self, request: Request) -> None:
        """Search new data. What is on show stays until the new files have opened."""

        def work(job: Job) -> SearchResult:
            def downloading(name: str, received: int, expected: int) -> None:
                job.check()
                job.post(
                    self.progressed.emit, f"Downloading {name}", received / (expected or np.inf)
                )

            paths = request.paths
            if request.fetch:
                from aresgw.candidates.catalogue_update import refresh_after

                paths = tuple(map(str, refresh_after(request.fetch(downloading))))
            ready = replace(
                request,
                paths=paths,
                fetch=None,
                settings=replace(request.settings, save_series=True),
            )
            search = self._prepare(ready, job, live=True)
            job.post(self._begin, ready, search, f"{search.engine.name} {search.engine.precision}")
            return search.run()

        self.attempt = request
        self._start("Opening", work, self._finish)

    def _prepare(self, request: Request, job: Job, live: bool) -> Search:
        model = load_model(request.model)
        relay = _Relay(job, self, model.info, live)
        return Search(
            request.paths, model, request.settings, request.hints, request.engine, observer=relay
        )

    def estimate_significance(self, slides: int) -> None:
        """Search the same data again, with time slides."""
        assert self.request is not None and self.result is not None
        settings = replace(
            self.request.settings,
            time_slides=slides,
            threshold=self.result.threshold,
            save_series=True,
        )
        request = replace(self.request, settings=settings)

        def work(job: Job) -> SearchResult:
            with self._prepare(request, job, live=False) as search:
                return search.run()

        self._start("Sliding", work, self._finish)

    def open_result(self, path: str) -> None:
        """Show a saved result, with its strain if the files and the model are still there."""

        def work(job: Job) -> tuple[SearchResult, Search | None]:
            result = load_result(path)
            try:
                return result, Search(*recall(result.provenance))
            except AresGWError as error:
                return replace(
                    result, notes=[*result.notes, f"The strain cannot be shown. {error}"]
                ), None

        def done(loaded: tuple[SearchResult, Search | None]) -> None:
            result, search = loaded
            request = None
            if search is not None:
                paths = tuple(dict.fromkeys(source.path for source in search.inventory.sources))
                request = Request(paths, None, search.hints, search.settings, search.model.name)
            self._replace(request, search, result, result.extent)
            self._stop()

        self.attempt = None
        self._start(f"Opening {os.path.basename(path)}", work, done)

    def _begin(self, request: Request, search: Search, engine: str) -> None:
        unfinished = replace(
            empty_result(search.model.info, search.settings),
            problems=["The search did not run to the end."],
            provenance={"engine": engine},
        )
        self._replace(
            request, search, unfinished, (search.plan.covered[0][0], search.plan.covered[-1][1])
        )

    def _replace(
        self, request: Request | None, search: Search | None, result: SearchResult, extent: Interval
    ) -> None:
        self.jobs.cancel("strain", "close-up", "spectra")
        if self._search is not None:
            self._search.close()
        self.request = request
        self._search = search
        self.result = result
        self.inspector = Inspector(search) if search else None
        self.extremes = None
        self._slices = []
        self.extent = extent
        self.opened.emit()
        self.changed.emit()

    def add_slice(
        self, outputs: Triggers, extremes: Array, analysed: Interval, candidates: Triggers
    ) -> None:
        """Take a scored slice; the views catch up a few times a second."""
        self._slices.append((outputs, extremes, analysed, candidates))
        if not self._refresh.isActive():
            self._refresh.start()

    def _show_slices(self) -> None:
        self._refresh.stop()
        if self._slices and self.result is not None:
            self._slices.sort(key=lambda one: one[2])
            outputs, extremes, analysed, candidates = zip(*self._slices, strict=True)
            self.extremes = np.concatenate(extremes)
            self.result = replace(
                self.result,
                outputs=Triggers.concatenate(outputs),
                candidates=Triggers.concatenate(candidates),
                analysed=intervals.union(analysed),
            )
            self.changed.emit()

    def _finish(self, result: SearchResult) -> None:
        assert self.result is not None
        self._show_slices()
        self._slices = []
        if self.extremes is not None and len(self.extremes) != len(result.outputs):
            self.extremes = None
        self.result = result.reclustered(self.result.threshold, self.result.cluster_window)
        self.busy = False
        self.changed.emit()
        self.stopped.emit()

    def _stop(self) -> None:
        self._show_slices()
        self._slices = []
        self.busy = False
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

    def close(self) -> None:
        """Stop all work and release the engine."""
        self._refresh.stop()
        self.jobs.shut_down()
        if self._search is not None:
            self._search.close()
