"""The controls of a replay."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QComboBox, QToolBar

from gui.controller import Controller
from gui.panels.timeline import SeekBar
from gui.theme import Look
from gui.widgets import button, configured, plain_label
from testbench.acquisition.playback import Playback

_SPEEDS = (0.1, 0.25, 0.5, 1.0, 2.0, 4.0, 10.0)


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
        self.timeline = SeekBar(look, controller)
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
