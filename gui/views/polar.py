"""The beampatterns, round the array."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt

from gui.theme import faded
from gui.views.canvas import Align, Canvas
from gui.views.pattern import outlined
from gui.views.steering import SteerableView
from testbench.numerics import wrap_deg
from testbench.viewing.frames import Frame

_POLAR_FLOOR_DB = -60.0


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
        patterns = outlined(frame, rim.width() / 2 * np.pi / 180) or frame.patterns
        angles = np.radians(patterns.x)
        for title, levels in reversed(list(patterns.y_db.items())):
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
