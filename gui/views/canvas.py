"""A painter in a plot's pixels, with the means to place data on it."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QImage, QPainter, QPen, QPolygonF

from gui.theme import Look, faded
from gui.views.lettering import Lettering

# A wide antialiased pen costs Qt about 50 times what a hairline does, so a thick curve is drawn as
# a few hairlines side by side.
_HAIRLINES = ((0.7, 0.7), (0.7, -0.7), (-0.7, 0.7), (-0.7, -0.7))
_FEW_CURVES = 2
_BUSY_POINTS, _BUSY_PIXELS = 1000, 10_000

Align = Qt.AlignmentFlag


@functools.cache
def _pen(colour: str, width: float, dashed: bool, opacity: float) -> QPen:
    style = Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine
    return QPen(faded(colour, opacity), width, style)


@functools.cache
def _colour_scale() -> np.ndarray:
    red, green, blue = pg.colormap.get("viridis").getLookupTable(nPts=256).astype(np.uint32).T
    return np.asarray(0xFF000000 | red << 16 | green << 8 | blue, np.uint32)


def shaded(levels_db: np.ndarray, bottom_db: float, top_db: float) -> np.ndarray:
    """A colour for each level. NaN is clear."""
    shades = np.nan_to_num((levels_db - bottom_db) * (255 / (top_db - bottom_db))).clip(0, 255)
    return np.ascontiguousarray(_colour_scale()[shades.astype(np.uint8)] * ~np.isnan(levels_db))


@functools.cache
def _anchor(align: Align) -> tuple[float, float]:
    """As shares of a box's width and height."""
    across = 0 if align & Align.AlignLeft else 1 if align & Align.AlignRight else 0.5
    return across, 0 if align & Align.AlignTop else 1 if align & Align.AlignBottom else 0.5


def _unbroken(places: np.ndarray) -> Iterator[QPolygonF]:
    """The runs of `places` (points, 2) that hold no NaN."""
    known = ~np.isnan(places[:, 1])
    for start, stop in np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2):
        line = pg.functions.create_qpolygonf(stop - start)
        pg.functions.ndarray_from_qpolygonf(line)[:] = places[start:stop]
        yield line


class Canvas:
    def __init__(
        self,
        painter: QPainter,
        area: QRectF,
        ranges: list[list[float]],
        look: Look,
        lettering: Lettering,
    ) -> None:
        self.lettering = lettering
        self.painter, self.area, self.look, self.theme = painter, area, look, look.theme
        (self._left, right), (self._bottom, top) = ranges
        self._origin = area.left(), area.bottom()
        self._x_scale = area.width() / (right - self._left)
        self._y_scale = area.height() / (top - self._bottom)

    def x(self, value: Any) -> Any:
        return self._origin[0] + (value - self._left) * self._x_scale

    def y(self, value: Any) -> Any:
        return self._origin[1] - (value - self._bottom) * self._y_scale

    def point(self, x: float, y: float) -> QPointF:
        return QPointF(self.x(x), self.y(y))

    def pen(self, colour: str, width: float = 0, dashed: bool = False, opacity: float = 1) -> None:
        self.painter.setPen(_pen(colour, width, dashed, opacity))

    def curve(
        self, x: np.ndarray, y: np.ndarray, colour: str, thick: bool = True, dashed: bool = False
    ) -> None:
        """NaN breaks the line."""
        self._lines(x, np.asarray(y, float)[None], [(colour, thick)], dashed)

    def curves(self, x: np.ndarray, y_db: Mapping[str, np.ndarray]) -> None:
        """Beamformers' curves, each in its colour. The first is on top, and stands out."""
        are_thick = len(y_db) <= _FEW_CURVES or self.look.scale > 1
        styles = [(self.look.colour(title), are_thick or not n) for n, title in enumerate(y_db)]
        if styles:
            self._lines(x, np.array([*y_db.values()], float)[::-1], styles[::-1], False)

    def _lines(
        self, x: np.ndarray, rows: np.ndarray, styles: list[tuple[str, bool]], dashed: bool
    ) -> None:
        """Each of `rows` (curves, points) in its colour, and thick or not."""
        painter, points = self.painter, rows.shape[1]
        if not points:
            return
        downs = np.minimum(np.maximum(self.y(rows), self.area.top() - 2), self.area.bottom() + 2)
        are_broken = np.isnan(downs.sum(axis=1)).tolist()
        # Lobes a few pixels wide merge into a band, which smoothing would only make slow to draw.
        is_busy = points > _BUSY_POINTS and np.abs(np.diff(downs)).sum(axis=1).max() > _BUSY_PIXELS
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, not is_busy)
        more_lines = 0 if is_busy else 4 if self.look.scale > 1 else 1 + (len(rows) <= _FEW_CURVES)
        line = pg.functions.create_qpolygonf(points)
        places = pg.functions.ndarray_from_qpolygonf(line)
        places[:, 0] = self.x(np.asarray(x, float))
        for down, is_broken, (colour, thick) in zip(downs, are_broken, styles, strict=True):
            self.pen(colour, dashed=dashed)
            places[:, 1] = down
            offsets = _HAIRLINES[: more_lines * thick]
            for piece in _unbroken(places) if is_broken else [line]:
                painter.drawPolyline(piece)
                for offset in offsets:
                    painter.drawPolyline(piece.translated(*offset))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)

    def image(self, colours: np.ndarray, box: QRectF, smooth: bool = False) -> None:
        """`colours` are from `shaded`, with the top row first."""
        self.painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, smooth)
        picture = QImage(
            colours.data, colours.shape[1], len(colours), QImage.Format.Format_ARGB32_Premultiplied
        )
        self.painter.drawImage(box, picture)

    def tag(self, at: QPointF, text: str, colour: str, align: Align = Align.AlignCenter) -> QRectF:
        """As `text`, on a ground of its own, and moved as far as it must be to lie in the plot."""
        box = self._box(at, text := f" {text} ", align)
        box.moveLeft(int(max(min(box.left(), self.area.right() - box.width()), self.area.left())))
        ratio = self.painter.device().devicePixelRatioF()
        self.painter.drawPixmap(
            box.topLeft(), self.lettering.tag(text, colour, self.theme.plot, ratio)
        )
        return box

    def text(self, at: QPointF, text: str, colour: str, align: Align = Align.AlignCenter) -> QRectF:
        """Plain text, with the side of it that `align` names at the point `at`."""
        box = self._box(at, text, align)
        self.pen(colour)
        self.painter.drawStaticText(box.topLeft(), self.lettering.laid_out(text)[0])
        return box

    def _box(self, at: QPointF, text: str, align: Align) -> QRectF:
        _, width, height = self.lettering.laid_out(text)
        across, down = _anchor(align)
        return QRectF(round(at.x() - across * width), round(at.y() - down * height), width, height)

    def legend(self, entries: Mapping[str, str]) -> None:
        """Names in their colours, along the top right."""
        at = self.area.topRight() + QPointF(-6, 2)
        for name, colour in reversed(list(entries.items())):
            at.setX(self.text(at, name, colour, Align.AlignRight | Align.AlignTop).left() - 12)

    def message(self, text: str) -> None:
        self.pen(self.theme.muted)
        flags = Align.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
        self.painter.drawText(self.area.adjusted(12, 0, -12, 0), flags, text)
