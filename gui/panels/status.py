"""The status bar, and the banner that carries faults."""

from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QHBoxLayout, QSizePolicy, QStatusBar, QToolBar, QToolButton, QWidget

from gui.controller import Controller
from gui.theme import Look, faded
from gui.widgets import button, configured, in_window_terms, plain_label, plain_tip, with_prefix
from testbench.numerics import counted
from testbench.viewing.engine import Engine

_FIELDS = {
    "rate": "Channels and sample rate",
    "load": "The share of the time that processing takes",
    "skipped": "Snapshots that processing had no time for. A recording still holds them.",
    "lost": "Snapshots that never arrived from the source",
    "age": "How old the newest result is",
    "recording": "The recording under way, and the free space on its disk",
    "calibration": "The calibration in force",
}
_STALE_S = 1.5
_LOW_DISK_BYTES = 2**30


class StatusBar(QStatusBar):
    def __init__(self, look: Look, controller: Controller) -> None:
        super().__init__(sizeGripEnabled=False)
        self._look, self._controller = look, controller
        self.fields = {name: plain_label() for name in _FIELDS}
        for name, label in self.fields.items():
            label.setToolTip(_FIELDS[name])
            label.setContentsMargins(6, 0, 6, 0)
            label.setMinimumWidth(1)  # never hold the window wide
            self.addWidget(label)
        controller.ticked.connect(self._show)

    def _show(self) -> None:
        engine = self._controller.engine
        readings = self._readings(engine) if engine else {"rate": ("No source is open", False)}
        for name, label in self.fields.items():
            text, alarming = readings.get(name, ("", False))
            label.setText(text)
            style = f"color: {self._look.theme.warning}; font-weight: bold" if alarming else ""
            if style != label.styleSheet():
                label.setStyleSheet(style)

    def _readings(self, engine: Engine) -> dict[str, tuple[str, bool]]:
        status, info = engine.status(), engine.session.source.info
        rate = with_prefix(info.sample_rate_hz, "S/s") if info.sample_rate_hz else "no rate"
        lost = (
            f"Lost {status.lost_snapshots:,}"
            + f" and {counted(status.unknown_gaps, 'gap')}" * bool(status.unknown_gaps)
        )
        age = ("No data yet", False)
        if engine.playback is not None and not engine.playback.playing:
            age = ("Paused", False)
        elif status.age_s is not None:
            shown = f"{status.age_s:.2f}" if status.age_s < 10 else f"{status.age_s:.0f}"
            age = (f"Age {shown} s", status.age_s > _STALE_S)
        free = "" if status.free_bytes is None else f", {with_prefix(status.free_bytes, 'B')} free"
        recording = (
            f"● Recording {with_prefix(status.recorded_bytes, 'B')}"
            if status.recording
            else "Not recording"
        )
        self.fields["recording"].setToolTip(
            plain_tip(str(status.recording or _FIELDS["recording"]))
        )

        settings = (
            self._controller.frame.hop.settings
            if self._controller.frame
            else engine.session.settings
        )
        calibration = "No calibration" if settings.calibration is None else "Calibration is off"
        if settings.in_force is not None:
            loaded, path = self._controller.calibration_file or (None, Path())
            name = f" {path.name}" * (loaded == settings.in_force)
            calibration = f"Calibration{name} of {settings.in_force.made:%Y-%m-%d %H:%M}"
        return {
            "rate": (f"{info.channels} × {rate}", False),
            "load": (
                f"Load {status.load:4.0%}".replace("  ", " \u2007"),
                status.load > 0.9 and engine.playback is None,
            ),
            "skipped": (f"Skipped {status.skipped_snapshots:,}", status.skipped_snapshots > 0),
            "lost": (lost, bool(status.lost_snapshots or status.unknown_gaps)),
            "age": age,
            "recording": (
                recording + free,
                bool(status.recording) and (status.free_bytes or 0) < _LOW_DISK_BYTES,
            ),
            "calibration": (
                calibration,
                settings.calibration is not None and not settings.calibrated,
            ),
        }


class Banner(QToolBar):
    """One message at a time: a fault, else a wait, else a notice, else a caption."""

    def __init__(self, look: Look, controller: Controller) -> None:
        super().__init__("Messages")
        configured(self, objectName="messages", movable=False)
        self._look, self._controller = look, controller
        self._messages = dict.fromkeys(("fault", "waiting", "notice", "caption"), "")
        self.toggleViewAction().setVisible(False)
        self.label = plain_label(wrap=True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.label.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.close_button = configured(QToolButton(), text="✕", toolTip="Dismiss", autoRaise=True)
        self.close_button.clicked.connect(lambda: self.show_message(self.kind, ""))
        self.reconnect_button = button(
            "Reconnect",
            "Open the source again, with the settings as they are",
            controller.reconnect,
        )
        self._body = configured(QWidget(), objectName="banner")
        self._body.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        row = QHBoxLayout(self._body)
        row.setContentsMargins(12, 3, 4, 3)
        row.addWidget(self.label, 1)
        row.addWidget(self.reconnect_button)
        row.addWidget(self.close_button)
        self.addWidget(self._body)

        controller.fault.connect(lambda text: self.show_message("fault", text))
        controller.waiting.connect(lambda text: self.show_message("waiting", text))
        controller.notice.connect(lambda text: self.show_message("notice", text))
        controller.opened.connect(self._clear)

    @property
    def kind(self) -> str:
        return next((kind for kind, text in self._messages.items() if text), "caption")

    def show_message(self, kind: str, text: str) -> None:
        self._messages[kind] = in_window_terms(text)
        self.restyle()

    def restyle(self) -> None:
        theme, text = self._look.theme, self._messages[self.kind]
        colour = {"fault": theme.interferer, "caption": theme.accent}.get(self.kind, theme.warning)
        tint = faded(colour, 0.2).name(faded(colour, 0.2).NameFormat.HexArgb)
        size = self.font().pointSizeF() * self._look.scale
        self._body.setStyleSheet(
            f"#banner {{ background: {tint}; border-left: 5px solid {colour} }}"
            f"QLabel {{ color: {theme.text}; font-size: {size}pt }}"
        )
        engine = self._controller.engine
        self.reconnect_button.setVisible(bool(self.kind == "fault" and engine and engine.error))
        self.label.setText(text)
        self.setVisible(bool(text))
        self._fit_height()

    def resizeEvent(self, event: object) -> None:
        self._fit_height()

    def _fit_height(self) -> None:
        """A toolbar does not ask a wrapped label how tall it must be."""
        self.label.ensurePolished()
        self.label.setMinimumHeight(0)
        height = self.label.heightForWidth(
            max(self.window().width() - 70 - 110 * (not self.reconnect_button.isHidden()), 200)
        )
        self.label.setFixedHeight(max(height, 0))

    def _clear(self) -> None:
        self._messages = dict.fromkeys(self._messages, "")
        self.restyle()
