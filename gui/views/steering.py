"""What the two beampatterns share: the marks on them, and dragging those with the mouse."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPolygonF, QWheelEvent

from gui.controller import Controller
from gui.theme import Look
from gui.views.plotting import Canvas, PlotView
from testbench.numerics import wrap_deg
from testbench.viewing.frames import Frame
from testbench.viewing.scene import Marker

FLOOR_DB = -70.0
_REACH_PIXELS = 9
_SNAP_PIXELS = 2
_DB_PER_NOTCH = 2
HINT = (
    "Drag the beam, the edges of its sector, or a source. Double-click to add an interferer; "
    "over a source, scroll to turn it up and right-click to remove it."
)


@dataclass(frozen=True)
class Handle:
    """The look direction, an edge of the sector, or a source."""

    role: str
    marker: Marker | None = None


class SteerableView(PlotView):
    def __init__(
        self, look: Look, controller: Controller, x_label: str | None = None, y_label: str = ""
    ) -> None:
        super().__init__(look, x_label, y_label)
        self._controller = controller
        self._held: Handle | None = None
        self.setToolTip(HINT)
        controller.settings_changed.connect(self.redraw)

    def angle_at(self, point: QPointF) -> float:
        """The direction under a point of the canvas."""
        raise NotImplementedError

    def place_of(self, canvas: Canvas, angle_deg: float) -> QPointF:
        """Where a source in this direction is drawn."""
        raise NotImplementedError

    def pixels_per_degree(self, canvas: Canvas, point: QPointF) -> float:
        raise NotImplementedError

    def aim(self, frame: Frame) -> tuple[float, float]:
        """The look direction and sector as last set, which a result may not yet have reached."""
        engine = self._controller.engine
        settings = engine.session.settings if engine else frame.hop.settings
        return frame.array.folded(settings.look_deg), settings.sector_deg

    def draw_source(self, canvas: Canvas, marker: Marker, toward: QPointF) -> str:
        """A disc for the wanted source, and an arrowhead along `toward` for any other.

        It is hollow if injected or an echo, and grows with its power. Returns its colour.
        """
        theme = canvas.theme
        colour = (
            theme.muted if not marker.on else theme.wanted if marker.wanted else theme.interferer
        )
        at = self.place_of(canvas, marker.angle_deg)
        size = canvas.look.scale * float(np.clip(4.5 + marker.power_db / 12, 3.5, 9))
        canvas.pen(colour, 1.5)
        canvas.painter.setBrush(QColor(theme.plot if marker.injected or marker.is_echo else colour))
        if marker.wanted:
            canvas.painter.drawEllipse(at, size, size)
        else:
            tip, side = toward * size, QPointF(toward.y(), -toward.x()) * size
            canvas.painter.drawPolygon(QPolygonF([at + tip, at - tip + side, at - tip - side]))
        canvas.painter.setBrush(Qt.BrushStyle.NoBrush)
        return colour

    def mousePressEvent(self, event: QMouseEvent) -> None:
        handle, engine = self._handle_at(event.position()), self._controller.engine
        if event.button() == Qt.MouseButton.LeftButton:
            self._held = handle
        elif event.button() == Qt.MouseButton.RightButton and engine and handle and handle.marker:
            with self._controller.showing_errors():
                engine.scene.remove(handle.marker)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._held = None

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if self.frame is not None and (engine := self._controller.engine) is not None:
            with self._controller.showing_errors():
                engine.scene.add(self._direction_at(event.position(), self.frame))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        frame, engine = self.frame, self._controller.engine
        if self._held is None or frame is None or engine is None:
            over = self._handle_at(event.position())
            self.viewport().setCursor(
                Qt.CursorShape.OpenHandCursor if over else Qt.CursorShape.ArrowCursor
            )
            return
        angle = self._direction_at(event.position(), frame)
        if self._held.marker is not None:
            with self._controller.showing_errors():
                engine.scene.move(self._held.marker, angle, frame.scene_time_s)
        elif self._held.role == "look":
            self._controller.change(look_deg=self._snapped(angle, event.position(), frame))
        else:
            self._controller.change(
                sector_deg=round(min(_apart_deg(angle, self.aim(frame)[0]), 45), 1)
            )

    def wheelEvent(self, event: QWheelEvent) -> None:
        handle, engine = self._handle_at(event.position()), self._controller.engine
        if handle and handle.marker and engine:
            with self._controller.showing_errors():
                engine.scene.turn_up(handle.marker, _DB_PER_NOTCH * event.angleDelta().y() / 120)

    def _snapped(self, angle_deg: float, position: QPointF, frame: Frame) -> float:
        """A pixel is too coarse to land on a source by hand."""
        per_degree = self.pixels_per_degree(self.canvas(QPainter()), self.canvas_point(position))
        for marker in frame.markers:
            if _apart_deg(marker.angle_deg, angle_deg) * per_degree < _SNAP_PIXELS:
                return round(marker.angle_deg, 2)
        return angle_deg

    def _direction_at(self, position: QPointF, frame: Frame) -> float:
        return round(
            float(np.clip(self.angle_at(self.canvas_point(position)), *frame.array.scan_deg)), 1
        )

    def _handle_at(self, position: QPointF) -> Handle | None:
        frame, engine = self.frame, self._controller.engine
        if frame is None or engine is None:
            return None
        point, canvas = self.canvas_point(position), self.canvas(QPainter())
        reach = _REACH_PIXELS * self.look.scale
        distances = {
            marker: (self.place_of(canvas, marker.angle_deg) - point).manhattanLength()
            for marker in filter(engine.scene.can_edit, frame.markers)
        }
        if (
            distances
            and distances[nearest := min(distances, key=distances.__getitem__)] < 2 * reach
        ):
            return Handle("source", nearest)
        (look_deg, sector_deg), per_degree = self.aim(frame), self.pixels_per_degree(canvas, point)
        from_look = _apart_deg(self.angle_at(point), look_deg) * per_degree
        edge = sector_deg * per_degree
        # Inside a narrow sector everything moves the beam, and its edges are caught from outside.
        if from_look <= max(edge - reach / 2, 0.7 * edge, reach / 2):
            return Handle("look")
        return Handle("sector") if from_look <= max(edge, reach / 2) + reach else None


def _apart_deg(first: float, second: float) -> float:
    return abs(float(wrap_deg(first - second)))
