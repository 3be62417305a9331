"""Saving what the window shows."""

from pathlib import Path

import pyqtgraph as pg
from PySide6.QtCore import QPoint, QRectF
from PySide6.QtGui import QPainter
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QWidget

from aresgw_engines.files import atomic_path


def save_view(path: Path, widget: QWidget) -> None:
    """PNG as on screen, or SVG with the plots as vectors."""
    with atomic_path(path) as temporary:
        temporary.touch()
        if path.suffix.lower() == ".png":
            if not widget.grab().save(str(temporary)):
                raise OSError("the picture could not be written")
            return
        views = [view for view in widget.findChildren(pg.GraphicsLayoutWidget) if view.isVisible()]
        views.sort(key=lambda view: view.mapTo(widget, QPoint()).y())
        generator = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
        generator.setFileName(str(temporary))
        generator.setResolution(widget.logicalDpiX())
        generator.setViewBox(
            QRectF(0, 0, max(view.width() for view in views), sum(view.height() for view in views))
        )
        painter = QPainter(generator)
        top = 0
        for view in views:
            QWidget.render(view, painter, QPoint(0, top))
            top += view.height()
        painter.end()
