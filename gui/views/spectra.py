"""Power against angle, with its past, and power against frequency, before and after."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF

from gui.controller import Controller
from gui.theme import Look
from gui.views.canvas import Canvas, shaded
from gui.views.pattern import use_degree_ticks
from gui.views.plotting import PlotView, SteadyRange
from gui.widgets import frequency_unit
from testbench.viewing.curves import Curves
from testbench.viewing.frames import Frame
from testbench.viewing.slow_parts import SPATIAL, SPECTRUM

_SPAN_DB, _WIDE_SPAN_DB = 50.0, 20.0
_WATERFALL_SHARE = 0.4  # of the span
_WATERFALL_ROWS = 60
_WATERFALL_COLUMNS = 360


class SpatialView(PlotView):
    """The spectrum stands on a waterfall of its own past, newest at the top, on one angle axis."""

    needs = frozenset({SPATIAL})
    x_unit = "°"

    def __init__(self, look: Look) -> None:
        super().__init__(look, "Angle (°)", "Power (dB)")
        self._rows = np.zeros((_WATERFALL_ROWS, _WATERFALL_COLUMNS), np.uint32)
        self.times = np.full(_WATERFALL_ROWS, np.nan)
        """Of the waterfall's rows, in the stream."""
        self.span_db = _SPAN_DB
        self._added: Curves | None = None
        self.setToolTip("Power against angle. Below it, the same as time passes.")

    def show_frame(self, frame: Frame | None) -> None:
        if frame is None or (self.frame is not None and frame.restarts != self.frame.restarts):
            self._rows[:], self.times[:] = 0, np.nan
        super().show_frame(frame)

    def has_changed(self, previous: Frame, frame: Frame) -> bool:
        return frame.slow.spatial is not previous.slow.spatial

    def readable(self, frame: Frame) -> Curves | None:
        return frame.slow.spatial

    def fit(self, frame: Frame) -> None:
        self.span_db = span_db = _WIDE_SPAN_DB if frame.hop.settings.is_wide else _SPAN_DB
        self.set_levels([0, -10] if span_db < _SPAN_DB else [0, -20, -40])
        self.set_ranges(*frame.array.scan_deg, -span_db * (1 + _WATERFALL_SHARE), span_db / 10)
        use_degree_ticks(self)
        if (spatial := frame.slow.spatial) is not None and spatial is not self._added:
            self._added, (*_, levels_db) = spatial, spatial.y_db.values()
            starts = np.linspace(0, len(levels_db), _WATERFALL_COLUMNS, endpoint=False).astype(int)
            self._rows, self.times = np.roll(self._rows, 1, axis=0), np.roll(self.times, 1)
            self._rows[0] = shaded(np.maximum.reduceat(levels_db, starts), -span_db, 0)
            self.times[0] = frame.time

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        if (spatial := frame.slow.spatial) is None:
            return
        theme, area = canvas.theme, canvas.area
        colours = {name: theme.muted if name == "Bartlett" else theme.text for name in spatial.y_db}
        for name, levels in spatial.y_db.items():
            canvas.curve(spatial.x, levels.clip(-self.span_db), colours[name], thick=False)
        canvas.legend(colours)
        top_left = canvas.point(spatial.x[0], -self.span_db) + QPointF(0, 1)
        canvas.image(self._rows, QRectF(top_left, QPointF(canvas.x(spatial.x[-1]), area.bottom())))
        scale = shaded(np.linspace(0, -1, 64)[:, None], -1, 0)  # along the spectrum's own axis
        canvas.image(scale, QRectF(QPointF(0, canvas.y(0)), QPointF(5, top_left.y())))


class SpectrumView(PlotView):
    needs = frozenset({SPECTRUM})
    x_unit = " Hz"

    def __init__(self, look: Look, controller: Controller) -> None:
        super().__init__(look, "Offset (Hz)", "Power (dB)")
        self._controller = controller
        self._levels = SteadyRange(40, 90)
        self._unit_hz = 1.0
        self.setToolTip("One channel before beamforming, and each beamformer's output.")

    def has_changed(self, previous: Frame, frame: Frame) -> bool:
        return frame.slow.spectrum is not previous.slow.spectrum

    def readable(self, frame: Frame) -> Curves | None:
        spectrum = frame.slow.spectrum
        return spectrum and Curves(spectrum.x / self._unit_hz, spectrum.y_db)

    def fit(self, frame: Frame) -> None:
        if frame.slow.spectrum is None or (engine := self._controller.engine) is None:
            return
        self._unit_hz, unit = frequency_unit(rate := engine.session.baseband.sample_rate_hz)
        self.x_unit = f" {unit}"
        self.set_label(
            "bottom", f"{'Offset' if frame.slow.spectrum.x[0] < 0 else 'Frequency'} ({unit})"
        )
        self.set_label("left", "Power (dBFS)" if engine.session.info.full_scale else "Power (dB)")
        half = (rate or 1) / 2 / self._unit_hz
        levels = np.array(list(frame.slow.spectrum.y_db.values()))
        self.set_decibels(
            -half * bool(frame.slow.spectrum.x[0] < 0),
            half,
            *self._levels.around(np.append(np.quantile(levels, 0.2, axis=1) - 5, levels.max())),
        )

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        if frame.slow.spectrum is not None:
            for title, levels in reversed(list(frame.slow.spectrum.y_db.items())):
                colour = self.look.colour(title) if title else canvas.theme.text
                canvas.curve(frame.slow.spectrum.x / self._unit_hz, levels, colour, thick=False)
            canvas.legend({"before": canvas.theme.text, "after: in colour": canvas.theme.muted})
