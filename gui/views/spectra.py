"""Power against angle, with its past, and power against frequency, before and after."""

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QImage

from gui.controller import Controller
from gui.theme import Look
from gui.views.pattern import use_degree_ticks
from gui.views.plotting import Align, Canvas, PlotView, SteadyRange
from testbench.viewing.frames import SPATIAL, SPECTRUM, Frame

_SPAN_DB = 50.0
_WATERFALL_ROWS = 120
_WATERFALL_COLUMNS = 360


class SpatialView(PlotView):
    """The spectrum stands on a waterfall of its own past, newest at the top, on one angle axis."""

    needs = frozenset({SPATIAL})

    def __init__(self, look: Look) -> None:
        super().__init__(look, "Angle (°)", "Power (dB)")
        self._rows = np.zeros((_WATERFALL_ROWS, _WATERFALL_COLUMNS), np.uint32)
        self._times = np.full(_WATERFALL_ROWS, np.nan)
        red, green, blue = pg.colormap.get("viridis").getLookupTable(nPts=256).astype(np.uint32).T
        self._colours = 0xFF000000 | red << 16 | green << 8 | blue
        self._scale = self._colours[::-1].copy()  # drawn along the spectrum's own axis
        self.set_levels((0, -20, -40))
        self.setToolTip("Capon's spectrum, over Bartlett's. Below it, Capon's as time passes.")

    def show_frame(self, frame: Frame | None) -> None:
        if frame is None:
            self._rows[:], self._times[:] = 0, np.nan
        super().show_frame(frame)

    def has_changed(self, previous: Frame, frame: Frame) -> bool:
        return frame.spatial is not previous.spatial

    def fit(self, frame: Frame) -> None:
        for_legend_db = round(2 * _SPAN_DB * 20 / max(self.box.height() - 20, 40))
        self.set_ranges(*frame.array.scan_deg, -2 * _SPAN_DB, for_legend_db)
        use_degree_ticks(self, frame)
        if frame.spatial is not None and frame.made_s != self._times[0]:
            *_, levels = frame.spatial.y_db.values()
            starts = np.linspace(0, len(levels), _WATERFALL_COLUMNS, endpoint=False).astype(int)
            shade = (255 * (1 + np.maximum.reduceat(levels, starts) / _SPAN_DB)).clip(0, 255)
            self._rows, self._times = np.roll(self._rows, 1, axis=0), np.roll(self._times, 1)
            self._rows[0], self._times[0] = self._colours[shade.astype(int)], frame.made_s

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        theme, area = canvas.theme, canvas.area
        if frame.spatial is None:
            return
        colours = {n: theme.muted if n == "Bartlett" else theme.text for n in frame.spatial.y_db}
        for name, levels in frame.spatial.y_db.items():
            canvas.curve(frame.spatial.x, levels.clip(-_SPAN_DB), colours[name], thick=False)
        canvas.legend(colours)
        image = QImage(
            self._rows.data, *self._rows.shape[::-1], QImage.Format.Format_ARGB32_Premultiplied
        )
        below = QRectF(QPointF(area.left(), canvas.y(-_SPAN_DB) + 1), area.bottomRight())
        canvas.painter.drawImage(below, image)
        scale = QImage(self._scale.data, 1, len(self._scale), QImage.Format.Format_RGB32)
        canvas.painter.drawImage(
            QRectF(canvas.point(frame.spatial.x[0], 0), below.topLeft() + QPointF(5, 0)), scale
        )
        if np.isfinite(self._times[-1]):
            age = f"{self._times[0] - self._times[-1]:.0f} s ago"
            canvas.text(
                area.bottomRight() - QPointF(4, 2),
                age,
                "#ffffff",
                Align.AlignRight | Align.AlignBottom,
            )


class SpectrumView(PlotView):
    needs = frozenset({SPECTRUM})

    def __init__(self, look: Look, controller: Controller) -> None:
        super().__init__(look, "Offset (Hz)", "Power (dB)")
        self._controller = controller
        self._levels = SteadyRange(40, 90)
        self._unit_hz = 1.0
        self.setToolTip("One channel before beamforming, and each beamformer's output.")

    def has_changed(self, previous: Frame, frame: Frame) -> bool:
        return frame.spectrum is not previous.spectrum

    def fit(self, frame: Frame) -> None:
        if frame.spectrum is None or (engine := self._controller.engine) is None:
            return
        rate = engine.session.baseband.sample_rate_hz
        units = {1e6: "MHz", 1e3: "kHz", 1.0: "Hz"} if rate else {1.0: "cycles per snapshot"}
        self._unit_hz = next((size for size in units if (rate or 1) >= 2 * size), 1.0)
        self.set_label("bottom", f"Offset ({units[self._unit_hz]})")
        self.set_label("left", "Power (dBFS)" if engine.session.info.full_scale else "Power (dB)")
        half = (rate or 1) / 2 / self._unit_hz
        levels = np.array(list(frame.spectrum.y_db.values()))
        self.set_decibels(
            -half * bool(frame.spectrum.x[0] < 0),
            half,
            *self._levels.around(np.append(np.quantile(levels, 0.2, axis=1) - 5, levels.max())),
        )

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        if frame.spectrum is not None:
            for title, levels in reversed(list(frame.spectrum.y_db.items())):
                colour = self.look.colour(title) if title else canvas.theme.text
                canvas.curve(frame.spectrum.x / self._unit_hz, levels, colour, thick=False)
            canvas.legend({"before": canvas.theme.text, "after: in colour": canvas.theme.muted})
