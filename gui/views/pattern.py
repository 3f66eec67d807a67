"""The beampatterns against angle, Cartesian and polar."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor

from gui.controller import Controller
from gui.theme import Look, faded
from gui.views.plotting import Align, Canvas, PlotView
from gui.views.steering import FLOOR_DB, SteerableView
from testbench.numerics import wrap_deg
from testbench.viewing.frames import Frame

_MARK_ROW_PIXELS = 12
_POLAR_FLOOR_DB = -60.0


class PatternView(SteerableView):
    def __init__(self, look: Look, controller: Controller) -> None:
        super().__init__(look, controller, "Angle (°)", "Response (dB)")

    def fit(self, frame: Frame) -> None:
        low, high = frame.array.scan_deg
        self.set_decibels(low, high, FLOOR_DB, 0, clear=40)
        use_degree_ticks(self, frame)

    def angle_at(self, point: QPointF) -> float:
        return float(self.box.mapToView(point).x())

    def place_of(self, canvas: Canvas, angle_deg: float) -> QPointF:
        return QPointF(canvas.x(angle_deg), canvas.y(0) - _MARK_ROW_PIXELS * self.look.scale)

    def pixels_per_degree(self, canvas: Canvas, point: QPointF) -> float:
        return float(canvas.x(1) - canvas.x(0))

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        painter, area, theme = canvas.painter, canvas.area, canvas.theme
        look_deg, sector_deg = self.aim(frame)
        for centre in (look_deg - 360, look_deg, look_deg + 360):
            left, right = canvas.x(centre - sector_deg), canvas.x(centre + sector_deg)
            painter.fillRect(
                QRectF(left, canvas.y(0), right - left, area.height()), faded(theme.accent, 0.2)
            )
        for marker in frame.markers:
            canvas.pen(faded(theme.wanted if marker.wanted else theme.interferer, 0.6), dashed=True)
            at = self.place_of(canvas, marker.angle_deg)
            painter.drawLine(at, QPointF(at.x(), area.bottom()))
        canvas.curves(frame.patterns.x, frame.patterns.y_db)
        canvas.pen(theme.accent)
        painter.drawLine(canvas.point(look_deg, 0), QPointF(canvas.x(look_deg), area.bottom()))
        self._label(
            canvas, canvas.x(look_deg), f"look {look_deg:.1f}° ± {sector_deg:g}°", theme.accent
        )
        if states := self._states(frame):
            self._label(
                canvas,
                area.right() if canvas.x(look_deg) < area.center().x() + 1 else 0,
                states,
                theme.warning,
            )

        taken = -np.inf
        for marker in sorted(frame.markers, key=lambda each: each.angle_deg):
            colour = self.draw_source(canvas, marker, QPointF(0, 1))
            name = painter.fontMetrics().elidedText(
                "echo" if marker.is_echo else marker.name,
                Qt.TextElideMode.ElideRight,
                int(140 * self.look.scale),
            )
            half = painter.fontMetrics().horizontalAdvance(name) / 2
            x = float(
                np.clip(canvas.x(marker.angle_deg), area.left() + half + 2, area.right() - half)
            )
            if x - half > taken:  # a name that would overlap its neighbour's is left out
                taken = (
                    canvas.text(
                        QPointF(x, area.top()), name, colour, Align.AlignHCenter | Align.AlignTop
                    ).right()
                    + 6
                )

    def _states(self, frame: Frame) -> str:
        """What an audience must know, when the panels and the status bar are hidden."""
        settings, engine = frame.hop.settings, self._controller.engine
        states = {
            "nominal pattern: not calibrated": frame.is_nominal,
            "frozen": settings.frozen,
            "calibration off": settings.calibration and not settings.calibrated,
            "recording": self.look.scale > 1 and engine and engine.session.intake.recorder,
        }
        return ", ".join(name for name, holds in states.items() if holds)

    def _label(self, canvas: Canvas, x: float, text: str, colour: str) -> None:
        """On the floor of the plot, as near to `x` as fits."""
        size = canvas.painter.fontMetrics().size(0, text := f" {text} ").toSizeF()
        left = np.clip(x - size.width() / 2, 0, max(0, canvas.area.right() - size.width()))
        corner = QPointF(left, canvas.area.bottom() - size.height() - 6)
        canvas.painter.fillRect(QRectF(corner, size), QColor(canvas.theme.plot))
        canvas.text(corner, text, colour, Align.AlignLeft | Align.AlignTop)


def use_degree_ticks(view: PlotView, frame: Frame) -> None:
    """Multiples of 30°, or of 60° or 90° where those would crowd."""
    low, high = frame.array.scan_deg
    room = view.box.width() / view.look.scale / (high - low)
    step = next((step for step in (15, 30, 60) if step * room > 55), 90)
    axis = view.plotItem.getAxis("bottom")
    if axis.tickSpacing(low, high, 100)[0][0] != step:
        axis.setTickSpacing(levels=[(step, 0)])


class PolarView(SteerableView):
    """The radius is in decibels. A line's back half mirrors its front, and is left out."""

    def fit(self, frame: Frame) -> None:
        angles = np.radians(np.linspace(*frame.array.scan_deg, 73))
        x, y = np.append(np.cos(angles), 0), np.append(np.sin(angles), 0)
        side, end = 54 * self.look.scale, 36 * self.look.scale  # pixels, for the angles' labels
        across, down = self.box.width() - 2 * side, self.box.height() - 2 * end
        radius = max(min(across / np.ptp(x), down / np.ptp(y)), 10)
        side, end = side / radius, end / radius
        self.set_ranges(x.min() - side, x.max() + side, y.min() - end, y.max() + end)

    def angle_at(self, point: QPointF) -> float:
        at = self.box.mapToView(point)
        middle = np.mean(self.frame.array.scan_deg) if self.frame else 180
        return float(middle + wrap_deg(np.degrees(np.arctan2(at.y(), at.x())) - middle))

    def place_of(self, canvas: Canvas, angle_deg: float) -> QPointF:
        return self._outside(canvas, angle_deg, 8)

    def pixels_per_degree(self, canvas: Canvas, point: QPointF) -> float:
        from_centre = point - canvas.point(0, 0)
        return float(np.radians(np.hypot(from_centre.x(), from_centre.y())))

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        painter, theme, centre = canvas.painter, canvas.theme, canvas.point(0, 0)
        low, high = frame.array.scan_deg
        rim = QRectF(canvas.point(-1, 1), canvas.point(1, -1))
        canvas.pen(theme.grid)
        for level in (0, -20, -40):
            inset = rim.width() / 2 * level / _POLAR_FLOOR_DB
            painter.drawArc(
                rim.adjusted(inset, inset, -inset, -inset),
                round(16 * low),
                round(16 * (high - low)),
            )
        roomy = rim.width() > 200 * self.look.scale
        for angle in np.arange(low, min(high + 1, low + 360), 30 if roomy else 90):
            canvas.pen(theme.grid)
            painter.drawLine(centre, self._outside(canvas, angle, 0))
            gap = 24 + 10 * abs(np.cos(np.radians(angle)))
            canvas.text(self._outside(canvas, angle, gap), f"{angle:.0f}°", theme.muted)

        look_deg, sector_deg = self.aim(frame)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(faded(theme.accent, 0.2))
        painter.drawPie(rim, round(16 * (look_deg - sector_deg)), round(32 * sector_deg))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        angles = np.radians(frame.patterns.x)
        for title, levels in reversed(list(frame.patterns.y_db.items())):
            radius = (1 - levels / _POLAR_FLOOR_DB).clip(0)
            canvas.curve(
                radius * np.cos(angles),
                radius * np.sin(angles),
                self.look.colour(title),
                thick=rim.width() > 500,
            )
        canvas.pen(theme.accent)
        painter.drawLine(centre, self._outside(canvas, look_deg, 0))
        for marker in frame.markers:
            turn = np.radians(marker.angle_deg)
            self.draw_source(canvas, marker, QPointF(-np.cos(turn), np.sin(turn)))
        canvas.text(
            canvas.area.bottomRight() - QPointF(6, 2),
            "rings: 20 dB",
            theme.muted,
            Align.AlignRight | Align.AlignBottom,
        )

    def _outside(self, canvas: Canvas, angle_deg: float, pixels: float) -> QPointF:
        x, y = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
        return canvas.point(x, y) + QPointF(x, -y) * (pixels * self.look.scale)
