"""The beampatterns against angle."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF

from gui.controller import Controller
from gui.theme import Look, faded
from gui.views.canvas import Align, Canvas
from gui.views.plotting import PlotView
from gui.views.steering import FLOOR_DB, SteerableView
from testbench.viewing.curves import Curves
from testbench.viewing.frames import Frame

_MARK_ROW_PIXELS = 12
_NARROWEST_LOBE_PIXELS = 4
_WIDE_FLOOR_DB = -40.0


class PatternView(SteerableView):
    x_unit = "°"

    def __init__(self, look: Look, controller: Controller) -> None:
        super().__init__(look, controller, "Angle (°)", "Response (dB)")
        self.names_drawn: dict[str, QRectF] = {}

    def show_frame(self, frame: Frame | None) -> None:
        if frame and self.frame and frame is not self.frame and _has_same_axes(frame, self.frame):
            self.frame = frame
            self.redraw()
        else:
            super().show_frame(frame)

    def fit(self, frame: Frame) -> None:
        floor_db = _WIDE_FLOOR_DB if frame.hop.settings.is_wide else FLOOR_DB
        self.set_decibels(*frame.array.scan_deg, floor_db, 0, clear=40)
        use_degree_ticks(self)

    def zoom_to(self, zoom: tuple[float, float] | None) -> None:
        super().zoom_to(zoom)
        if (engine := self._controller.engine) is not None:
            engine.zoom(zoom)

    def readable(self, frame: Frame) -> Curves:
        return frame.patterns

    def angle_at(self, point: QPointF) -> float:
        return float(self.box.mapToView(point).x())

    def place_of(self, canvas: Canvas, angle_deg: float) -> QPointF:
        return QPointF(canvas.x(angle_deg), canvas.y(0) - _MARK_ROW_PIXELS * self.look.scale)

    def pixels_per_degree(self, canvas: Canvas, point: QPointF) -> float:
        return float(canvas.x(1) - canvas.x(0))

    def ground_state(self, frame: Frame) -> object:
        left, right = self.zoom or frame.array.scan_deg
        per_degree = self.width() / (right - left)
        marks = [
            (
                each.name,
                round(each.angle_deg * per_degree),
                round(each.power_db),
                each.wanted,
                each.on,
            )
            for each in frame.markers
        ]
        beams = [(title, each.look_deg, each.sector_deg) for title, each in frame.hop.beams.items()]
        return self.aim(frame), beams, marks

    def draw_ground(self, canvas: Canvas, frame: Frame) -> None:
        super().draw_ground(canvas, frame)
        painter, area, theme = canvas.painter, canvas.area, canvas.theme
        self._shade(canvas, *self.aim(frame), theme.accent)
        for title, beam in frame.hop.beams.items():
            if beam.look_deg != frame.hop.settings.look_deg:
                self._shade(
                    canvas,
                    frame.array.folded(beam.look_deg),
                    beam.sector_deg,
                    self.look.colour(title),
                )
        painter.setRenderHint(painter.RenderHint.Antialiasing, False)
        for marker in frame.markers:
            canvas.pen(
                theme.wanted if marker.wanted else theme.interferer, dashed=True, opacity=0.6
            )
            at = self.place_of(canvas, marker.angle_deg)
            painter.drawLine(at, QPointF(at.x(), area.bottom()))
        painter.setRenderHint(painter.RenderHint.Antialiasing)
        self._draw_sources(canvas, frame)

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        painter, area, theme = canvas.painter, canvas.area, canvas.theme
        look_deg, sector_deg = self.aim(frame)
        is_outline = self._draw_curves(canvas, frame)
        canvas.pen(theme.accent)
        painter.drawLine(canvas.point(look_deg, 0), QPointF(canvas.x(look_deg), area.bottom()))

        floor = Align.AlignHCenter | Align.AlignBottom
        aimed = f"look {look_deg:.1f}° ± {sector_deg:g}°"
        if (up_deg := frame.hop.settings.elevation_deg) is not None:
            aimed += f", {up_deg:g}° up"
        row = canvas.tag(QPointF(canvas.x(look_deg), area.bottom() - 4), aimed, theme.accent, floor)
        first = next(iter(frame.hop.beams), "")
        notes = {_lobes(frame): self.look.colour(first), self._states(frame): theme.warning}
        notes["peaks only: scroll to zoom in" * is_outline] = theme.muted
        corner = QPointF(
            area.right() if canvas.x(look_deg) < area.center().x() + 1 else 0, row.top()
        )
        for text in filter(None, notes):
            corner.setY(canvas.tag(corner, text, notes[text], floor).top())

    def _shade(self, canvas: Canvas, look_deg: float, sector_deg: float, colour: str) -> None:
        for centre in (look_deg - 360, look_deg, look_deg + 360):
            left, right = canvas.x(centre - sector_deg), canvas.x(centre + sector_deg)
            if right > 0 and left < canvas.area.right():
                canvas.painter.fillRect(
                    QRectF(left, canvas.y(0), right - left, canvas.area.height()),
                    faded(colour, 0.2),
                )

    def _draw_curves(self, canvas: Canvas, frame: Frame) -> bool:
        """Returns whether only their outlines were drawn."""
        outline = outlined(frame, self.pixels_per_degree(canvas, QPointF()))
        patterns = outline or frame.patterns
        first, last = np.searchsorted(patterns.x, self.zoom or (-np.inf, np.inf))
        seen = slice(max(first - 1, 0), last + 1)
        canvas.curves(
            patterns.x[seen], {title: each[seen] for title, each in patterns.y_db.items()}
        )
        for title, levels in frame.patterns.y_db.items() if outline else ():
            canvas.pen(self.look.colour(title), 1.5)  # the nulls, which an outline passes over
            for marker in frame.markers:
                level = max(np.interp(marker.angle_deg, frame.patterns.x, levels), FLOOR_DB)
                canvas.painter.drawEllipse(canvas.point(marker.angle_deg, level), 3, 3)
        return outline is not None

    def _draw_sources(self, canvas: Canvas, frame: Frame) -> None:
        """Names that would overlap are moved apart, and are shortened if there is no room."""
        area, lettering = canvas.area, canvas.lettering
        seen = [each for each in frame.markers if 0 <= canvas.x(each.angle_deg) <= area.right()]
        seen.sort(key=lambda each: not each.is_echo)  # an echo from below lies under its source
        colours = {each: self.draw_source(canvas, each, QPointF(0, 1)) for each in seen}
        named = sorted((each for each in seen if not each.is_echo), key=lambda each: each.angle_deg)
        most = int(min(140 * self.look.scale, area.width() / max(len(named), 1) - 8))
        names = [lettering.shortened(each.name, most) for each in named]
        widths = np.array([lettering.laid_out(name)[1] + 8 for name in names])
        places = spread(
            np.array([canvas.x(each.angle_deg) for each in named]), widths, area.right()
        )
        self.names_drawn = {
            marker.name: canvas.text(
                QPointF(x, area.top()), name, colours[marker], Align.AlignHCenter | Align.AlignTop
            )
            for marker, name, x in zip(named, names, places, strict=True)
        }

    def _states(self, frame: Frame) -> str:
        """What an audience must know, when the panels and the status bar are hidden."""
        settings, engine = frame.hop.settings, self._controller.engine
        states = {
            "nominal pattern: not calibrated": frame.is_nominal,
            "with injected signals": settings.inject or settings.inject_recording,
            "rounded weights": any(each is not None for each in settings.steps),
            "frozen": settings.frozen,
            "calibration off": settings.calibration and not settings.calibrated,
            "hearing one microphone": engine
            and any(each.bypassed for each in engine.outputs.speakers),
            "recording": self.look.scale > 1 and engine and engine.session.intake.recorder,
        }
        return ", ".join(name for name, holds in states.items() if holds)


def _has_same_axes(first: Frame, second: Frame) -> bool:
    return first.array is second.array and first.hop.settings is second.hop.settings


def _lobes(frame: Frame) -> str:
    width_deg, sidelobe_db = frame.lobes or (None, None)
    told = [] if width_deg is None else [f"beamwidth {width_deg:.3g}°"]
    return ", ".join(told + ([] if sidelobe_db is None else [f"sidelobes {sidelobe_db:z.1f} dB"]))


def outlined(frame: Frame, pixels_per_degree: float) -> Curves | None:
    """The highest level within each few pixels, if the lobes are too narrow to be told apart."""
    if (
        frame.hop.settings.is_wide
        or frame.array.beam_deg * pixels_per_degree >= _NARROWEST_LOBE_PIXELS
    ):
        return None
    x = frame.patterns.x
    # Lobes are evenly spaced in the cosine of the angle from a line's axis.
    along = -np.degrees(np.cos(np.radians(x - x[0]))) if frame.array.is_linear else x
    bins = (along / max(1.5 * frame.array.beam_deg, 2 / pixels_per_degree)).round()
    starts = np.flatnonzero(np.diff(bins, prepend=np.nan))
    middles = (x[starts] + x[np.r_[starts[1:], len(x)] - 1]) / 2
    return Curves(
        middles, {t: np.maximum.reduceat(y, starts) for t, y in frame.patterns.y_db.items()}
    )


def spread(places: np.ndarray, widths: np.ndarray, room: float) -> np.ndarray:
    """Rising centres near `places` for boxes that do not overlap, and that lie within `room`."""
    packed = np.cumsum(widths) - widths / 2
    wishes = places - packed
    shifts = (np.maximum.accumulate(wishes) + np.minimum.accumulate(wishes[::-1])[::-1]) / 2
    return packed + shifts.clip(0, max(room - widths.sum(), 0))


def use_degree_ticks(view: PlotView) -> None:
    """Multiples of 15°, or fewer where those would crowd, or more when it is zoomed."""
    low, high = view.box.viewRange()[0]
    room = view.box.width() / view.look.scale / (high - low)
    steps = (0.1, 0.2, 0.5, 1, 2, 5, 15, 30, 60) if view.zoom else (15, 30, 60)
    step = next((step for step in steps if step * room > 45), 90)
    axis = view.plotItem.getAxis("bottom")
    if axis.tickSpacing(low, high, 100)[0][0] != step:
        axis.setTickSpacing(levels=[(step, 0)])
