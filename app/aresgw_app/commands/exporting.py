"""Saving what the window shows as a picture."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyqtgraph as pg
from PySide6.QtCore import QPoint, QRect, QRectF
from PySide6.QtGui import QImage, QPainter
from PySide6.QtSvg import QSvgGenerator
from PySide6.QtWidgets import QWidget

from aresgw_app.views import theme
from aresgw_engines.files import atomic_path

_PNG_DENSITY = 3
"""Pixels in the file for each on the screen: about 300 to the inch at the width of a page."""


def _views(widget: QWidget) -> list[pg.GraphicsLayoutWidget]:
    """The plots on show in `widget`, which may be one itself."""
    found = [widget, *widget.findChildren(pg.GraphicsLayoutWidget)]
    return [
        one for one in found if isinstance(one, pg.GraphicsLayoutWidget) and one.isVisibleTo(widget)
    ]


@contextmanager
def _thicker_lines(widget: QWidget, factor: float) -> Iterator[None]:
    """A plot's pens count the device's pixels, so a denser image would get fainter lines."""
    pens = {}
    for item in (item for view in _views(widget) for item in view.scene().items()):
        if isinstance(item, pg.PlotCurveItem):
            pens[item] = pg.mkPen(item.opts["pen"])
        elif isinstance(item, pg.AxisItem):
            pens[item] = pg.mkPen(item.pen())
        elif isinstance(item, pg.InfiniteLine):
            pens[item] = pg.mkPen(item.pen)
    for item, pen in pens.items():
        thick = pg.mkPen(pen)
        thick.setWidthF(factor * pen.widthF())
        item.setPen(thick)
    try:
        yield
    finally:
        for item, pen in pens.items():
            item.setPen(pen)


def _save_png(path: Path, widget: QWidget) -> None:
    image = QImage(widget.size() * _PNG_DENSITY, QImage.Format.Format_RGB32)
    image.setDevicePixelRatio(_PNG_DENSITY)
    with _thicker_lines(widget, _PNG_DENSITY):
        QWidget.render(widget, image)
    if not image.save(str(path)):
        raise OSError("the picture could not be written")


def _save_svg(path: Path, widget: QWidget) -> None:
    """The plots alone, as vectors, each where it is in `widget`."""
    generator = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)
    generator.setFileName(str(path))
    generator.setResolution(widget.logicalDpiX())
    generator.setSize(widget.size())
    generator.setViewBox(widget.rect())
    painter = QPainter(generator)
    painter.fillRect(widget.rect(), theme.paper())
    for view in _views(widget):
        place = QRect(view.mapTo(widget, QPoint()), view.size())
        view.scene().render(painter, QRectF(place), QRectF(view.rect()))
    painter.end()


def save_view(path: Path, widget: QWidget) -> None:
    """PNG or SVG, by the extension."""
    with atomic_path(path) as temporary:
        temporary.touch()
        (_save_png if path.suffix.lower() == ".png" else _save_svg)(temporary, widget)
