"""The tabs beside the table: a close-up, the amplitude spectra, and notes on the run."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt
from PySide6.QtWidgets import QLabel, QPlainTextEdit, QStackedWidget, QTabWidget

from aresgw.candidates.detection import Detection
from aresgw.output import text
from aresgw.output.close_up import CLOSE_UP, COLOURS, TRACES, CloseUp
from aresgw_app import theme
from aresgw_app.session import Session

_ENERGY_RANGE = (15.0, 100.0)
"""Limits on the top of the colour scale, so that noise stays dark and a glitch hides little."""


class CloseUpView(pg.GraphicsLayoutWidget):
    """A Q-transform per detector, and the two traces overlaid."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: CloseUp | None = None
        self._maps = [theme.add_plot(self, 0, column, bottom="Seconds") for column in range(2)]
        self._overlay = theme.add_plot(self, 0, 2, bottom="Seconds", left="Band-passed (sigma)")
        self._images = [pg.ImageItem(colorMap="viridis", axisOrder="col-major") for _ in range(2)]
        self._traces = [
            self._overlay.plot(pen=pg.mkPen(colour, width=1.3), antialias=True)
            for colour in COLOURS.values()
        ]
        for plot, image, name in zip(self._maps, self._images, COLOURS, strict=True):
            plot.addItem(image)
            plot.setTitle(name)
            plot.setMouseEnabled(False, False)
            plot.getAxis("left").setTicks(
                [[(np.log2(tick), str(tick)) for tick in (32, 64, 128, 256)]]
            )
            plot.getAxis("bottom").setTicks([[(tick, f"{tick:g}") for tick in (-0.4, -0.2, 0)]])
        self._maps[0].setLabel("left", "Frequency (Hz)")
        self._maps[1].hideAxis("left")
        self._overlay.setMouseEnabled(False, False)
        self._overlay.setXRange(*TRACES, padding=0)
        for column, stretch in enumerate((12, 9, 18)):
            self.ci.layout.setColumnStretchFactor(column, stretch)

    def show_close_up(self, close_up: CloseUp) -> None:
        """Draw one detection."""
        self.shown = close_up
        low, high = np.log2(close_up.frequencies[[0, -1]])
        levels = (0, float(np.clip(close_up.energy.max(), *_ENERGY_RANGE)))
        for plot, image, energy in zip(self._maps, self._images, close_up.energy, strict=True):
            image.setImage(energy, levels=levels)
            image.setRect(QRectF(CLOSE_UP[0], low, CLOSE_UP[1] - CLOSE_UP[0], high - low))
            plot.setRange(xRange=CLOSE_UP, yRange=(low, high), padding=0)
        for curve, trace in zip(self._traces, close_up.traces, strict=True):
            curve.setData(close_up.times, trace)
        names = zip(COLOURS.values(), ("H1", close_up.l1_label), strict=True)
        self._overlay.setTitle(
            " &nbsp; ".join(f'<span style="color:{colour}">{name}</span>' for colour, name in names)
        )


class SpectraView(pg.GraphicsLayoutWidget):
    """Both detectors' amplitude spectral densities."""

    def __init__(self) -> None:
        super().__init__()
        self._plot = theme.add_plot(self, 0, left="Strain / √Hz", bottom="Frequency (Hz)")
        self._plot.setLogMode(True, True)
        self._plot.addLegend(offset=(-10, 5), colCount=2)
        self._plot.getAxis("left").setWidth(68)
        self._plot.getAxis("bottom").setTicks(
            [[(np.log10(f), str(f)) for f in (20, 30, 50, 100, 200, 300, 500, 1000)]]
        )
        self.curves = [self._plot.plot(pen=colour, name=name) for name, colour in COLOURS.items()]

    def show_spectra(self, spectra: tuple[Any, Any] | None) -> None:
        """Frequencies and (2, frequencies), or nothing."""
        for index, curve in enumerate(self.curves):
            curve.setData(*((spectra[0], spectra[1][index]) if spectra else ([], [])))
        if spectra:
            powers = range(int(np.log10(spectra[1].min())) - 1, int(np.log10(spectra[1].max())) + 2)
            self._plot.getAxis("left").setTicks(
                [[(p + np.log10(m), f"{m}e{p}") for p in powers for m in (1, 3)]]
            )
        self._plot.autoRange()


class Details(QTabWidget):
    """Follows the selected detection."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._detection: Detection | None = None
        self.close_up = CloseUpView()
        self.spectra = SpectraView()
        self.notes = QPlainTextEdit(readOnly=True)
        self.message = QLabel(alignment=Qt.AlignmentFlag.AlignCenter, wordWrap=True)
        self._first = QStackedWidget()
        self._first.addWidget(self.message)
        self._first.addWidget(self.close_up)
        self.addTab(self._first, "Close-up")
        self.addTab(self.spectra, "Spectra")
        self.addTab(self.notes, "Notes")
        self.currentChanged.connect(self._load_spectra)
        session.opened.connect(lambda: self.show_detection(None))
        session.changed.connect(self._show_notes)
        session.stopped.connect(self._stopped)

    def restyle(self) -> None:
        """Follow the application's palette."""
        theme.restyle(self.close_up)
        theme.restyle(self.spectra)

    def show_detection(self, detection: Detection | None) -> None:
        """Compute its close-up in the background."""
        session = self._session
        inspector = self._session.inspector
        self._detection = detection
        session.jobs.cancel("close-up")
        self.close_up.shown = None
        self._first.setCurrentWidget(self.message)
        if detection is None:
            self.message.setText(
                "Searching…"
                if session.busy
                else "Nothing is above the threshold. Drag its line down to see more."
            )
        elif inspector is None:
            self.message.setText(
                "A close-up needs the strain files, which are not available. See Notes."
            )
        else:
            self.message.setText("Drawing the close-up…")
            session.jobs.start(
                "close-up",
                lambda _: inspector.close_up(detection.time),
                self._draw,
                session.failed.emit,
            )
        self._load_spectra()

    def _draw(self, close_up: CloseUp) -> None:
        self.close_up.show_close_up(close_up)
        self._first.setCurrentWidget(self.close_up)
        theme.restyle(self.close_up)

    def _load_spectra(self) -> None:
        session = self._session
        inspector = self._session.inspector
        self.spectra.show_spectra(None)
        if (
            self.currentWidget() is self.spectra
            and inspector
            and session.result
            and session.result.analysed
        ):
            time = self._detection.time if self._detection else session.result.analysed[0][0] + 0.1
            session.jobs.start(
                "spectra",
                lambda _: inspector.amplitude_spectra(time),
                self.spectra.show_spectra,
                session.failed.emit,
            )

    def _stopped(self) -> None:
        self._show_notes()
        if self._detection is None:
            self.show_detection(None)

    def _show_notes(self) -> None:
        if (result := self._session.result) is not None:
            remarks = (
                []
                if self._session.busy
                else [f"Incomplete: {one}" for one in result.problems] + result.notes
            )
            self.notes.setPlainText("\n".join([*remarks, *text.accounting(result)]))
            self.setTabText(2, f"Notes ({len(remarks)})" if remarks else "Notes")
