"""A plot with steady axes, a zoom and a cursor, on which a view paints in pixels."""

from collections.abc import Iterable

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QLineF, QPointF, Qt, QTimer
from PySide6.QtGui import QMouseEvent, QPainter, QWheelEvent
from PySide6.QtWidgets import QApplication, QFrame

from gui.theme import Look
from gui.views.canvas import Align, Canvas
from gui.views.layer import Layer
from gui.views.lettering import Lettering
from gui.widgets import scaled_font
from testbench.viewing.curves import Curves
from testbench.viewing.frames import Frame

_ZOOM_PER_NOTCH = 1.5
_MOST_ZOOM = 500


class PlotView(pg.PlotWidget):
    """A subclass sets its axes in `fit` and paints in `draw`."""

    needs: frozenset[str] = frozenset()
    """The optional parts of a frame that it shows."""
    x_unit = ""
    """For the cursor. A view that has one can be zoomed too."""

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
        self._levels_shown: list[float] | None = None
        self._has_numbers = True
        self._ranges: tuple[float, ...] = ()
        self.zoom: tuple[float, float] | None = None
        self._whole = (0.0, 1.0)
        self.pointer: QPointF | None = None
        """Where the mouse is on the canvas."""
        self.cursor_lines: list[str] = []
        self._grid: tuple[object, list[QLineF]] = (None, [])
        for side in ("bottom", "left"):
            axis = self.plotItem.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=0, tickAlpha=1.0, hideOverlappingLabels=False)
            axis.setVisible(bool(self._labels))
            axis.setCacheMode(axis.CacheMode.DeviceCoordinateCache)
        if not self._labels:
            self.box.setAspectLocked()
        self._layer = Layer(self, self._ground_state, self._paint_ground, self._paint)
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

    def draw_ground(self, canvas: Canvas, frame: Frame) -> None:
        """What lies under `draw`, and changes less often."""
        if self._labels:
            self.draw_grid(canvas)

    def ground_state(self, frame: Frame) -> object:
        """All that `draw_ground` depends on, besides the axes and style. None: do not keep it."""

    def readable(self, frame: Frame) -> Curves | None:
        """The curves that the cursor reads, on the axis as it is drawn."""
        return None

    def zoom_to(self, zoom: tuple[float, float] | None) -> None:
        self.zoom = zoom
        self.refit()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if self.x_unit and self._ranges:
            at = self.box.mapToView(self.canvas_point(event.position())).x()
            (left, right), (low, high) = self._ranges[:2], self._whole
            width = (right - left) / _ZOOM_PER_NOTCH ** (event.angleDelta().y() / 120)
            width = max(width, (high - low) / _MOST_ZOOM)
            start = max(low, min(at - (at - left) * width / (right - left), high - width))
            self.zoom_to((start, start + width) if width < 0.99 * (high - low) else None)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.x_unit:
            point = self.canvas_point(event.position())
            self.pointer = point if self.box.rect().contains(point) else None
            self.redraw()

    def leaveEvent(self, event: QEvent) -> None:
        self.pointer = None
        self.redraw()

    def redraw(self) -> None:
        self._layer.update()

    def set_ranges(self, left: float, right: float, bottom: float, top: float) -> None:
        left, right = self._zoomed(left, right)
        if (left, right, bottom, top) != self._ranges:  # new ticks cost more than all the curves
            self._ranges = (left, right, bottom, top)
            self.box.setRange(xRange=(left, right), yRange=(bottom, top), padding=0)

    def _zoomed(self, left: float, right: float) -> tuple[float, float]:
        if (left, right) != self._whole:
            self._whole, self.zoom = (left, right), None
        return self.zoom or self._whole

    def set_decibels(
        self, left: float, right: float, bottom: float, top: float, clear: float = 20
    ) -> None:
        """As `set_ranges`, with `clear` pixels kept free above `top` for a legend or marks."""
        height = max(self.box.height(), 60)
        share = min(clear * self.look.scale / height, 0.45)
        ranges = (left, right, bottom, round(top + (top - bottom) * share / (1 - share), 1))
        if (*self._zoomed(left, right), *ranges[2:]) != self._ranges:
            per_db = height * (1 - share) / (top - bottom) / self.look.scale
            step = next((step for step in (10, 20, 40) if step * per_db > 20), 60)
            levels = range(-(-int(bottom) // step) * step, int(top) + 1, step)
            self.set_levels(levels)
            self.set_ranges(*ranges)

    def set_levels(self, levels: Iterable[float]) -> None:
        """Where the ticks and lines across the plot are."""
        if (levels := list(levels)) != self._levels_shown:  # new ticks repaint the axis
            self._levels_shown = levels
            self.plotItem.getAxis("left").setTicks([[(each, f"{each:.10g}") for each in levels]])

    def set_label(self, side: str, text: str) -> None:
        if self._labels[side] != text:
            self._labels[side] = text
            self.restyle()

    def restyle(self) -> None:
        theme = self.look.theme
        self.setBackground(theme.plot)
        font = scaled_font(QApplication.font(), self.look.scale)
        self._lettering = Lettering(font)
        for side, text in self._labels.items():
            axis = self.plotItem.getAxis(side)
            axis.setPen(theme.muted)
            axis.setTextPen(theme.muted)
            axis.setTickFont(font)
            axis.setLabel(text, **{"color": theme.muted, "font-size": f"{font.pointSizeF()}pt"})
        if self._labels:
            self.plotItem.layout.setContentsMargins(2, 8, 20 * self.look.scale, 2)
        self._ranges = ()
        QTimer.singleShot(0, self, self.refit)

    def canvas_point(self, position: QPointF) -> QPointF:
        """From the widget's pixels to those that a `Canvas` paints in."""
        return self.box.mapFromScene(self.mapToScene(position.toPoint()))

    def canvas(self, painter: QPainter) -> Canvas:
        return Canvas(painter, self.box.rect(), self.box.viewRange(), self.look, self._lettering)

    def _ground_state(self) -> object:
        state = self.frame and self.ground_state(self.frame)
        return state and (state, self._ranges, self._lettering)

    def _paint_ground(self, painter: QPainter) -> None:
        if self.frame is not None:
            painter.setFont(self._lettering.font)
            self.draw_ground(self.canvas(painter), self.frame)

    def _paint(self, painter: QPainter) -> None:
        painter.setFont(self._lettering.font)
        self.draw_all(self.canvas(painter))

    def draw_all(self, canvas: Canvas) -> None:
        if (frame := self.frame) is not None:
            self.frames_drawn += frame is not self.drawn
            self.drawn = frame
            self.draw(canvas, frame)
            if self.pointer is not None:
                self._draw_cursor(canvas, self.pointer, self.readable(frame))

    def _draw_cursor(self, canvas: Canvas, at: QPointF, curves: Curves | None) -> None:
        x, area = self.box.mapToView(at).x(), canvas.area
        canvas.pen(canvas.theme.muted, dashed=True)
        canvas.painter.drawLine(QPointF(at.x(), area.top()), QPointF(at.x(), area.bottom()))
        digits = int(np.clip(np.ceil(np.log10(canvas.x(1) - canvas.x(0))), 0, 6))
        lines = [(f"{x:.{digits}f}{self.x_unit}", canvas.theme.text)]
        for title, values in curves.y_db.items() if curves and len(curves.x) else ():
            assert curves is not None
            if np.isfinite(level := np.interp(x, curves.x, values, np.nan, np.nan)):
                lines.append((f"{title or 'before'}: {level:z.1f} dB", self.look.colour(title)))
        self.cursor_lines = [text for text, _ in lines]
        side = Align.AlignLeft if at.x() < area.center().x() else Align.AlignRight
        corner = QPointF(at.x() + (8 if side == Align.AlignLeft else -8), area.top() + 40)
        for text, colour in lines:
            corner.setY(canvas.tag(corner, text, colour, side | Align.AlignTop).bottom())

    def draw_grid(self, canvas: Canvas) -> None:
        area, painter = canvas.area, canvas.painter
        if (key := (self._ranges, area.size())) != self._grid[0]:
            ticks = self.plotItem.getAxis("bottom").tickValues(
                *self.box.viewRange()[0], area.width()
            )
            lines = [
                QLineF(canvas.x(x), area.top(), canvas.x(x), area.bottom()) for x in ticks[0][1]
            ]
            lines += [
                QLineF(area.left(), canvas.y(y), area.right(), canvas.y(y))
                for y in self._levels_shown or ()
            ]
            self._grid = key, lines
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        canvas.pen(canvas.theme.grid)
        painter.drawLines(self._grid[1])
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
