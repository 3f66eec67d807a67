"""The controls of a replay, and its timeline."""

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QCheckBox, QComboBox, QSizePolicy, QToolBar, QWidget

from gui.controller import Controller
from gui.theme import Look, faded
from gui.widgets import button, configured, plain_label
from testbench.acquisition.playback import Playback

_SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0)
_MARGIN = 8
_PLACES = 2000  # marks closer together than this share of the recording are drawn as one


class SeekBar(QWidget):
    """Click or drag to seek. Gaps are red, clipping is amber, and ticks above mark events."""

    def __init__(self, look: Look) -> None:
        super().__init__()
        self._look = look
        self._playback: Playback | None = None
        self.marks: dict[str, set[tuple[float, float]]] = {}
        """For `gap`, `clipping` and `event`: stretches, as shares of the recording's length."""
        self.setMinimumSize(160, 28)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.setToolTip(
            "Click or drag to seek. Red: a gap. Amber: clipping. Ticks: changes of setting."
        )

    def follow(self, playback: Playback | None) -> None:
        self._playback, self.marks = playback, {}
        if playback is not None:
            recording = playback.recording

            def place(row: int) -> float:
                return round(self._share(row) * _PLACES) / _PLACES

            self.marks = {
                "clipping": {(place(each.start), place(each.stop)) for each in recording.clipping},
                "gap": {(place(gap.row - 1), place(gap.row)) for gap in recording.gaps},
                "event": {(place(row),) * 2 for row in {row for row, _ in recording.events} if row},
            }
        self.update()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._playback is not None:
            recording = self._playback.recording
            share = (event.position().x() - _MARGIN) / (self.width() - 2 * _MARGIN)
            time = min(max(share, 0), 1) * recording.time_at(recording.snapshots)
            self._playback.seek(recording.row_at(time))
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._playback is None:
            return
        theme, width, middle = self._look.theme, self.width() - 2 * _MARGIN, self.height() / 2 + 2
        now = self._share(self._playback.target_row)
        styles = {
            "clipping": (theme.warning, -4, 8),
            "gap": (theme.interferer, -7, 14),
            "event": (theme.text, -13, 6),
        }
        with QPainter(self) as painter:
            painter.fillRect(QRectF(_MARGIN, middle - 4, width, 8), faded(theme.muted, 0.35))
            painter.fillRect(QRectF(_MARGIN, middle - 4, now * width, 8), faded(theme.accent, 0.7))
            for kind, stretches in self.marks.items():
                colour, top, height = styles[kind]
                for start, stop in stretches:
                    box = QRectF(
                        _MARGIN + start * width,
                        middle + top,
                        max(2, (stop - start) * width),
                        height,
                    )
                    painter.fillRect(box, QColor(colour))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(QColor(theme.accent))
            painter.drawEllipse(QPointF(_MARGIN + now * width, middle), 7, 7)

    def _share(self, row: int) -> float:
        assert self._playback is not None
        recording = self._playback.recording
        return recording.time_at(row) / (recording.time_at(recording.snapshots) or 1)


class TransportBar(QToolBar):
    def __init__(self, look: Look, controller: Controller) -> None:
        super().__init__("Replay")
        configured(self, objectName="replay", movable=False)
        self._controller = controller
        self.toggleViewAction().setVisible(False)
        self.play_button = button("Pause", "Play or pause (Space)", self.toggle)
        self.back_button = button("◀|", "One hop back (,)", lambda: self.step(-1))
        self.step_button = button("|▶", "One hop on (.)", lambda: self.step(1))
        self.loop_box = configured(QCheckBox("Loop"), toolTip="Start again at the end")
        self.speed_box = configured(QComboBox(), toolTip="The speed of play")
        for speed in _SPEEDS:
            self.speed_box.addItem(f"{speed:g}×", speed)
        self.timeline = SeekBar(look)
        self.time_label = plain_label()
        self.as_run_button = button(
            "As it was run", "Drop your changes, and use the recording's own settings", self._as_run
        )
        for widget in (self.back_button, self.step_button):
            widget.setMaximumWidth(40)
        controls = (
            self.play_button,
            self.back_button,
            self.step_button,
            self.speed_box,
            self.loop_box,
        )
        for control in (*controls, self.timeline, self.time_label, self.as_run_button):
            control.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            self.addWidget(control)
        self.setStyleSheet("QToolBar { spacing: 6px; padding: 2px 6px }")

        self.loop_box.toggled.connect(self._apply)
        self.speed_box.activated.connect(self._apply)
        controller.opened.connect(self.reset)
        controller.ticked.connect(self._show)
        controller.new_frame.connect(lambda _: self.timeline.update())

    @property
    def _playback(self) -> Playback | None:
        return self._controller.engine.playback if self._controller.engine else None

    def toggle(self) -> None:
        if (playback := self._playback) is not None:
            playback.pause() if playback.playing else playback.play()
            self._show()

    def step(self, hops: int) -> None:
        if self._playback is not None:
            self._playback.step(hops)

    def reset(self) -> None:
        self.setVisible(self._playback is not None)
        self.timeline.follow(self._playback)
        self.speed_box.setCurrentIndex(_SPEEDS.index(1))
        self._apply()

    def _apply(self) -> None:
        if (playback := self._playback) is not None:
            playback.loop, playback.speed = self.loop_box.isChecked(), self.speed_box.currentData()

    def _as_run(self) -> None:
        if self._controller.engine is not None:
            self._controller.engine.replay_as_run()

    def _show(self) -> None:
        if (playback := self._playback) is None:
            return
        self.play_button.setText("Pause" if playback.playing else "Play")
        recording, rate = playback.recording, playback.info.sample_rate_hz
        now, end = (
            recording.index_at(row) - recording.index_at(0)
            for row in (playback.target_row, recording.snapshots)
        )
        digits = 2 if end >= (rate or 0) else 5
        text = (
            f"{now / rate:.{digits}f} / {end / rate:.{digits}f} s"
            if rate
            else f"{now:,} / {end:,} snapshots"
        )
        self.time_label.setText(text)
        self.time_label.setMinimumWidth(
            max(self.time_label.minimumWidth(), self.time_label.sizeHint().width())
        )
