"""A plot with fixed axes, on which a view paints its curves and marks in pixels."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QColor, QFont, QPainter, QPen
from PySide6.QtWidgets import QApplication, QFrame

from gui.theme import Look
from gui.widgets import scaled_font
from testbench.viewing.frames import Frame

# A wide antialiased pen costs Qt about 50 times what a hairline does, so a thick curve is drawn as
# a few hairlines side by side.
_HAIRLINES = ((0.0, 0.0), (0.7, 0.7), (0.7, -0.7), (-0.7, 0.7), (-0.7, -0.7))
_BUSY_POINTS, _BUSY_PIXELS = 1000, 10_000

Align = Qt.AlignmentFlag


@functools.cache
def _pen(colour: str, width: float, dashed: bool) -> QPen:
    return QPen(QColor(colour), width, Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)


class Canvas:
    """A painter in the plot's pixels, with the means to place data on it."""

    def __init__(
        self, painter: QPainter, area: QRectF, ranges: list[list[float]], look: Look
    ) -> None:
        self.painter, self.area, self.look, self.theme = painter, area, look, look.theme
        (self._left, right), (self._bottom, top) = ranges
        self._x_scale = area.width() / (right - self._left)
        self._y_scale = area.height() / (top - self._bottom)

    def x(self, value: Any) -> Any:
        return self.area.left() + (value - self._left) * self._x_scale

    def y(self, value: Any) -> Any:
        return self.area.bottom() - (value - self._bottom) * self._y_scale

    def point(self, x: float, y: float) -> QPointF:
        return QPointF(self.x(x), self.y(y))

    def pen(self, colour: str | QColor, width: float = 0, dashed: bool = False) -> None:
        name = colour if isinstance(colour, str) else colour.name(QColor.NameFormat.HexArgb)
        self.painter.setPen(_pen(name, width, dashed))

    def curve(
        self, x: np.ndarray, y: np.ndarray, colour: str, thick: bool = True, dashed: bool = False
    ) -> None:
        """NaN breaks the line."""
        across = self.x(np.asarray(x, float))
        down = np.clip(self.y(np.asarray(y, float)), self.area.top() - 2, self.area.bottom() + 2)
        known = np.isfinite(down)
        busy = len(down) > _BUSY_POINTS and np.abs(down[1:] - down[:-1]).sum() > _BUSY_PIXELS
        passes = 1 if busy or not thick else 3 if self.look.scale == 1 else 5
        self.pen(colour, dashed=dashed)
        # Lobes a few pixels wide merge into a band, which smoothing would only make slow to draw.
        self.painter.setRenderHint(QPainter.RenderHint.Antialiasing, not busy)
        runs: Any = [(0, len(down))]
        if not known.all():
            runs = np.flatnonzero(np.diff(known, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in runs:
            line = pg.functions.create_qpolygonf(stop - start)
            points = pg.functions.ndarray_from_qpolygonf(line)
            points[:, 0], points[:, 1] = across[start:stop], down[start:stop]
            for offset in _HAIRLINES[:passes]:
                self.painter.drawPolyline(line.translated(*offset))
        self.painter.setRenderHint(QPainter.RenderHint.Antialiasing)

    def curves(self, x: np.ndarray, y_db: Mapping[str, np.ndarray]) -> None:
        """Beamformers' curves, each in its colour, with the first on top."""
        for title, values in reversed(list(y_db.items())):
            self.curve(x, values, self.look.colour(title))

    def text(self, at: QPointF, text: str, colour: str, align: Align = Align.AlignCenter) -> QRectF:
        """Plain text, with the side of it that `align` names at the point `at`."""
        size = self.painter.fontMetrics().size(0, text).toSizeF()
        across = 0 if align & Align.AlignLeft else 1 if align & Align.AlignRight else 0.5
        down = 0 if align & Align.AlignTop else 1 if align & Align.AlignBottom else 0.5
        box = QRectF(at - QPointF(across * size.width(), down * size.height()), size)
        self.pen(colour)
        self.painter.drawText(box, Align.AlignCenter, text)
        return box

    def legend(self, entries: Mapping[str, str]) -> None:
        """Names in their colours, along the top right."""
        at = self.area.topRight() + QPointF(-6, 2)
        for name, colour in reversed(list(entries.items())):
            at.setX(self.text(at, name, colour, Align.AlignRight | Align.AlignTop).left() - 12)

    def message(self, text: str) -> None:
        self.pen(self.theme.muted)
        flags = Align.AlignCenter.value | Qt.TextFlag.TextWordWrap.value
        self.painter.drawText(self.area.adjusted(12, 0, -12, 0), flags, text)


class _Layer(pg.GraphicsWidget):
    """Covers a plot's data area, and lets its owner paint there."""

    def __init__(self, box: pg.ViewBox, draw: Callable[[QPainter], None]) -> None:
        super().__init__(box)
        self._draw = draw
        self.setZValue(10)
        box.sigResized.connect(self._fit)

    def _fit(self, box: pg.ViewBox) -> None:
        self.setGeometry(box.rect())

    def paint(self, painter: QPainter, *_: object) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        self._draw(painter)


class PlotView(pg.PlotWidget):
    """A subclass sets its axes in `fit` and paints in `draw`."""

    needs: frozenset[str] = frozenset()
    """The optional parts of a frame that it shows."""

    def __init__(self, look: Look, x_label: str | None = None, y_label: str = "") -> None:
        """With no `x_label` there are no axes, and both directions have one scale."""
        super().__init__(enableMenu=False)
        self.look = look
        self.frame: Frame | None = None
        self.frames_drawn = 0
        self.drawn: Frame | None = None
        self.box: pg.ViewBox = self.plotItem.getViewBox()
        self.box.setMouseEnabled(False, False)
        self.box.disableAutoRange()
        self.plotItem.hideButtons()
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setMinimumSize(200, 110)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setAcceptDrops(False)  # files dropped anywhere go to the window
        self._labels = {"bottom": x_label, "left": y_label} if x_label is not None else {}
        self._levels_shown: list[int] = []
        self._has_numbers = True
        self._ranges: tuple[float, ...] = ()
        for side in ("bottom", "left"):
            axis = self.plotItem.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0, tickAlpha=1.0, hideOverlappingLabels=False)
            axis.setVisible(bool(self._labels))
            axis.setCacheMode(axis.CacheMode.DeviceCoordinateCache)
        if not self._labels:
            self.box.setAspectLocked()
        self._layer = _Layer(self.box, self._paint)
        self.box.sigResized.connect(self.refit, Qt.ConnectionType.QueuedConnection)
        self.restyle()

    def show_frame(self, frame: Frame | None) -> None:
        previous, self.frame = self.frame, frame
        if frame is previous:
            return
        if frame is None or previous is None or self.has_changed(previous, frame):
            self.refit()

    def refit(self) -> None:
        if self.frame is not None:
            self.fit(self.frame)
        if self._labels and (shown := bool(self._ranges)) != self._has_numbers:
            self._has_numbers = shown  # an empty plot has no scale to show
            for side in self._labels:
                self.plotItem.getAxis(side).setStyle(showValues=shown)
        self._layer.update()

    def has_changed(self, previous: Frame, frame: Frame) -> bool:
        return True

    def fit(self, frame: Frame) -> None:
        """Set the axes for `frame`."""

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        raise NotImplementedError

    def redraw(self) -> None:
        self._layer.update()

    def set_ranges(self, left: float, right: float, bottom: float, top: float) -> None:
        if (left, right, bottom, top) != self._ranges:  # new ticks cost more than all the curves
            self._ranges = (left, right, bottom, top)
            self.box.setRange(xRange=(left, right), yRange=(bottom, top), padding=0)

    def set_decibels(
        self, left: float, right: float, bottom: float, top: float, clear: float = 20
    ) -> None:
        """As `set_ranges`, with `clear` pixels kept free above `top` for a legend or marks."""
        height = max(self.box.height(), 60)
        share = min(clear * self.look.scale / height, 0.45)
        ranges = (left, right, bottom, round(top + (top - bottom) * share / (1 - share), 1))
        if ranges != self._ranges:
            per_db = height * (1 - share) / (top - bottom) / self.look.scale
            step = next((step for step in (10, 20, 40) if step * per_db > 20), 60)
            levels = range(-(-int(bottom) // step) * step, int(top) + 1, step)
            self.set_levels(levels)
            self.set_ranges(*ranges)

    def set_levels(self, levels: Iterable[int]) -> None:
        """Where the ticks and lines across the plot are."""
        self._levels_shown = list(levels)
        self.plotItem.getAxis("left").setTicks(
            [[(level, str(level)) for level in self._levels_shown]]
        )

    def set_label(self, side: str, text: str) -> None:
        if self._labels[side] != text:
            self._labels[side] = text
            self.restyle()

    def restyle(self) -> None:
        theme = self.look.theme
        self.setBackground(theme.plot)
        self._font: QFont = scaled_font(QApplication.font(), self.look.scale)
        for side, text in self._labels.items():
            axis = self.plotItem.getAxis(side)
            axis.setPen(theme.muted)
            axis.setTextPen(theme.muted)
            axis.setTickFont(self._font)
            axis.setLabel(
                text, **{"color": theme.muted, "font-size": f"{self._font.pointSizeF()}pt"}
            )
        if self._labels:
            self.plotItem.layout.setContentsMargins(2, 8, 20 * self.look.scale, 2)
        self._ranges = ()
        QTimer.singleShot(0, self, self.refit)

    def canvas_point(self, position: QPointF) -> QPointF:
        """From the widget's pixels to those that a `Canvas` paints in."""
        return self.box.mapFromScene(self.mapToScene(position.toPoint()))

    def canvas(self, painter: QPainter) -> Canvas:
        return Canvas(painter, self.box.rect(), self.box.viewRange(), self.look)

    def _paint(self, painter: QPainter) -> None:
        painter.setFont(self._font)
        painter.setClipRect(self.box.rect(), Qt.ClipOperation.IntersectClip)
        self.draw_all(self.canvas(painter))

    def draw_all(self, canvas: Canvas) -> None:
        if (frame := self.frame) is not None:
            self.frames_drawn += frame is not self.drawn
            self.drawn = frame
            if self._labels:
                self.draw_grid(canvas)
            self.draw(canvas, frame)

    def draw_grid(self, canvas: Canvas) -> None:
        area, painter = canvas.area, canvas.painter
        left, right = self.box.viewRange()[0]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        canvas.pen(canvas.theme.grid)
        for x in self.plotItem.getAxis("bottom").tickValues(left, right, area.width())[0][1]:
            painter.drawLine(QPointF(canvas.x(x), area.top()), QPointF(canvas.x(x), area.bottom()))
        for y in self._levels_shown:
            painter.drawLine(QPointF(area.left(), canvas.y(y)), QPointF(area.right(), canvas.y(y)))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)


class SteadyRange:
    """A range of decibels in steps of ten. It grows at once, and shrinks only when far too wide."""

    def __init__(self, least_span_db: float, most_span_db: float) -> None:
        self._least, self._most = least_span_db, most_span_db
        self._range: tuple[float, float] | None = None

    def around(self, values: np.ndarray) -> tuple[float, float]:
        known = values[np.isfinite(values)]
        if len(known):
            top = 10 * np.ceil(known.max() / 10)
            bottom = np.clip(10 * np.floor(known.min() / 10), top - self._most, top - self._least)
            old = self._range
            if old is None or not (
                0 <= old[1] - top <= 10 and -10 <= old[0] - max(bottom, old[1] - self._most) <= 0
            ):
                self._range = float(bottom), float(top)
        return self._range or (0.0, self._least)
