"""SINR over time, against the optimum."""

import numpy as np
from PySide6.QtCore import QPointF

from gui.controller import Controller
from gui.theme import Look
from gui.views.canvas import Canvas
from gui.views.plotting import PlotView, SteadyRange
from gui.wording import in_window_terms
from testbench.viewing.curves import Curves
from testbench.viewing.frames import Frame

METHODS = {
    "truth": "known to the emulator",
    "tone": "measured on the tone",
    "on-off": "measured against the source off",
    "model": "an estimate, from fitted sources",
}


class SinrView(PlotView):
    """A live source scrolls past a fixed axis. A replay fills pages of the recording's own time."""

    x_unit = " s"

    def __init__(self, look: Look, controller: Controller) -> None:
        super().__init__(look, "Time (s)", "SINR (dB)")
        self._controller = controller
        self._levels = SteadyRange(30, 80)
        self._shift = 0.0
        self._ahead: Curves | None = None
        controller.ticked.connect(self._follow_overview)

    def _follow_overview(self) -> None:
        """A replay's SINR is drawn faintly wherever it has not been played with these settings."""
        engine = self._controller.engine
        ahead = engine.overview.glance.sinr if engine and engine.overview else None
        if ahead is not self._ahead:
            self._ahead = ahead
            self.refit()

    def readable(self, frame: Frame) -> Curves:
        played = Curves(frame.history.times - self._shift, frame.history.sinr_db)
        return self._ahead if self._ahead and len(self._ahead.x) > 1 else played

    def has_changed(self, previous: Frame, frame: Frame) -> bool:
        return frame.history is not previous.history

    def fit(self, frame: Frame) -> None:
        engine, history = self._controller.engine, frame.history
        if engine is None:
            return
        unit = "s" if engine.session.baseband.sample_rate_hz else "snapshots"
        self.x_unit = f" {unit}"
        if engine.playback is None:
            left, self._shift = -history.span, frame.time
            self.set_label("bottom", f"Time before now ({unit})")
        else:
            left, self._shift = (
                max(0.0, np.ceil(frame.time / history.span - 1.001)) * history.span,
                0.0,
            )
            self.set_label("bottom", f"Time in the recording ({unit})")
        bottom, top = self._levels.around(
            np.concatenate(
                [
                    history.optimum_db,
                    *history.sinr_db.values(),
                    *(self._ahead.y_db.values() if self._ahead else ()),
                ]
            )
        )
        self.set_decibels(left, left + history.span, bottom, top)

    def draw(self, canvas: Canvas, frame: Frame) -> None:
        history, hop = frame.history, frame.hop
        times = history.times - self._shift
        if self._ahead is not None:
            canvas.painter.setOpacity(0.5)
            for title, values in self._ahead.y_db.items():
                canvas.curve(self._ahead.x, values, self.look.colour(title), thick=False)
            canvas.painter.setOpacity(1)
        canvas.curve(times, history.optimum_db, canvas.theme.text, thick=False, dashed=True)
        canvas.curves(times, history.sinr_db)
        for title, values in history.sinr_db.items():  # a lone point draws no line
            if np.isfinite(values[-1]):
                canvas.pen(self.look.colour(title), 3)
                canvas.painter.drawEllipse(
                    QPointF(canvas.x(times[-1]), canvas.y(values[-1])), 1.5, 1.5
                )
        if any(beam.sinr for beam in hop.beams.values()):
            optimum = {"- - optimum": canvas.theme.text} if hop.optimum_db is not None else {}
            about = f"{hop.sinr_method}: {METHODS[hop.sinr_method]}"
            method = (
                {hop.scores.doubt: canvas.theme.warning}
                if hop.scores.doubt
                else {about: canvas.theme.muted}
            )
            canvas.legend(method | optimum)
        elif hop.beams:
            reason = hop.scores.of(next(iter(hop.beams))).reason
            canvas.message(f"The SINR cannot be known. {in_window_terms(reason)}")
