"""The wizard's first pages: the channel check, the plan, and the captures of the pilot."""

import re
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import (
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QPlainTextEdit,
    QRadioButton,
    QWidget,
)

from drivers.support.errors import BenchError, InputError
from gui.dialogs.forms import typed_number
from gui.dialogs.wizard import Page, Progress
from gui.views.channels import ArrayView, LevelsView, PhaseView
from gui.views.plotting import PlotView
from gui.widgets import ask_to_open, button, configured, in_window_terms
from testbench.calibration.fitting import Fitted, screen_capture
from testbench.calibration.setup import Setup
from testbench.health.checking import Health
from testbench.health.vetting import fit_and_vet
from testbench.stream.captures import Capture
from testbench.stream.description import assumed_array
from testbench.stream.tones import tone_cycles
from testbench.viewing.frames import Frame

SOURCE_OFF_PAGE = 4


class LivePage(Page):
    """A page with plots of the running source."""

    views: tuple[PlotView, ...] = ()

    def add_views(self, *views: PlotView) -> None:
        self.views, row = views, QHBoxLayout()
        for view in views:
            row.addWidget(view)
        self.body.addLayout(row, 1)
        self.progress.controller.new_frame.connect(self._show_frame)

    def showEvent(self, event: object) -> None:
        self._show_frame(self.progress.controller.frame)
        QTimer.singleShot(0, self, self.refresh)  # after the wizard has placed the focus

    def _show_frame(self, frame: Frame | None) -> None:
        if self.isVisible():
            for view in self.views:
                view.show_frame(frame)


class CheckPage(LivePage):
    def __init__(self, progress: Progress) -> None:
        super().__init__(
            progress,
            "1. Check the channels",
            "Switch on any steady source, so that the antennas are tested too.",
        )
        self.add_views(LevelsView(progress.look, progress.controller))
        self.report = configured(QPlainTextEdit(), readOnly=True, maximumHeight=150)
        self.again_button = button("Check again", "After mending a fault", self.initializePage)
        self.body.addWidget(self.report)
        self.body.addLayout(button_row(self.again_button))

    def initializePage(self) -> None:
        self.report.setPlainText("Checking…")
        self.work(self.progress.measure.check, self._show)

    def refresh(self) -> None:
        self.again_button.setEnabled(self.task is None)
        super().refresh()

    def _show(self, health: Health) -> None:
        lines = [f"✗ {each.text} {each.advice}" for each in health.findings] or [
            "✓ No fault was found."
        ]
        self.report.setPlainText(in_window_terms("\n".join(lines + health.notes)))


class PlanPage(LivePage):
    def __init__(self, progress: Progress) -> None:
        super().__init__(
            progress,
            "2. Place the pilot",
            "The pilot is one transmitter in clear view, with everything else off. "
            "Noise or a wide signal also shows cable delays.",
        )
        low, high = assumed_array(progress.measure.info).scan_deg
        spread = (
            low + (high - low) * share
            for share in (1 / 6, 5 / 18, 7 / 18, 1 / 2, 11 / 18, 13 / 18, 5 / 6)
        )
        self.one_choice = configured(
            QRadioButton("At one angle (°)"), checked=True, toolTip="Gain, phase and delay"
        )
        self.several_choice = configured(
            QRadioButton("At several angles (°)"),
            toolTip="Also mutual coupling, and a reversed order",
        )
        self.splitter_choice = QRadioButton("Cabled to every input through a splitter")
        self.none_choice = QRadioButton("No pilot: only the source-off capture, for SINR")
        self.angle_edit = QLineEdit(f"{low + 90:g}")
        self.angles_edit = QLineEdit(", ".join(f"{angle:.0f}" for angle in spread))
        self.range_edit = configured(
            QLineEdit(), placeholderText="far away", toolTip="From the array's centre"
        )
        self.tone_edit = configured(
            QLineEdit(),
            placeholderText="not a tone",
            toolTip="Its offset from the carrier. A tone is picked out from among other signals.",
        )
        self.angle_edit.textEdited.connect(lambda _: self.one_choice.setChecked(True))
        self.angles_edit.textEdited.connect(lambda _: self.several_choice.setChecked(True))

        form = QFormLayout()
        form.addRow(self.one_choice, self.angle_edit)
        form.addRow(self.several_choice, self.angles_edit)
        form.addRow(self.splitter_choice)
        form.addRow(self.none_choice)
        form.addRow(
            "Range (m)" if self._metres_per_wavelength else "Range (wavelengths)", self.range_edit
        )
        form.addRow("Tone (Hz)", self.tone_edit)
        self.body.addLayout(form)
        self.array_view = ArrayView(progress.look)
        self.add_views(self.array_view)
        for changed in (
            self.one_choice.toggled,
            self.several_choice.toggled,
            self.angle_edit.textChanged,
            self.angles_edit.textChanged,
        ):
            changed.connect(self._show_angles)
        self._show_angles()

    def validatePage(self) -> bool:
        try:
            self.progress.setup = None if self.none_choice.isChecked() else self._setup()
        except BenchError as error:
            self.problem.show_problem(str(error))
            return False
        self.problem.show_problem("")
        self.progress.fitted = None
        return True

    def nextId(self) -> int:
        return SOURCE_OFF_PAGE if self.none_choice.isChecked() else super().nextId()

    @property
    def _metres_per_wavelength(self) -> float | None:
        info = self.progress.measure.info
        return (
            info.geometry.speed_m_s / info.carrier_hz if info.geometry and info.carrier_hz else None
        )

    def _angles(self) -> tuple[float, ...]:
        """Empty if they cannot be read, or if commas may be decimal marks, as in `60,5 90,5`."""
        one = self.one_choice.isChecked()
        text = (self.angle_edit if one else self.angles_edit).text().replace("°", "").strip()
        if re.search(r"\d,\d", text) and re.search(r"[\s;]", text):
            return ()
        try:
            angles = tuple(map(float, re.split(r"[\s;,]+", text)))
        except ValueError:
            return ()
        return () if one and len(angles) > 1 else angles

    def _show_angles(self) -> None:
        at_angles = self.one_choice.isChecked() or self.several_choice.isChecked()
        self.array_view.pilots_deg = self._angles() if at_angles else ()
        self.array_view.redraw()

    def _setup(self) -> Setup:
        info, tone_hz = self.progress.measure.info, typed_number(self.tone_edit, "Tone")
        if tone_hz is not None:
            tone_cycles(tone_hz, info.sample_rate_hz)
        if self.splitter_choice.isChecked():
            return Setup(tone_hz=tone_hz)
        if not (angles := self._angles()):
            raise InputError("Write angles in degrees, with a point for decimals.")
        distance = typed_number(self.range_edit, "Range")
        setup = Setup(angles, distance and distance / (self._metres_per_wavelength or 1), tone_hz)
        setup.check(assumed_array(info))
        return setup


class CapturePage(LivePage):
    def __init__(self, progress: Progress) -> None:
        super().__init__(progress, "3. Capture", "")
        self.add_views(LevelsView(progress.look, progress.controller), PhaseView(progress.look))
        self.capture_button = button("Capture", "Take the pilot as it is now", self._capture)
        self.file_button = button(
            "Use a recording…", "Take this position from a file", self._from_file
        )
        self.undo_button = button(
            "Take back", "Forget the last capture, to take it again", self._undo
        )
        self.body.addLayout(button_row(self.capture_button, self.file_button, self.undo_button))

    def initializePage(self) -> None:
        self.progress.captures = []
        self._undo()

    def cleanupPage(self) -> None:
        super().cleanupPage()
        self.progress.measure.restore_scene()

    def isComplete(self) -> bool:
        return self.task is None and self.progress.fitted is not None

    def refresh(self) -> None:
        more = len(self.progress.captures) < len(self._places)
        # A replay stands still behind the wizard, and so holds one position only.
        again = self.progress.measure.is_replay and bool(self.progress.captures)
        self.capture_button.setEnabled(self.task is None and more and not again)
        self.file_button.setEnabled(self.task is None and more)
        self.undo_button.setEnabled(self.task is None and bool(self.progress.captures))
        if self.capture_button.isEnabled():
            self.capture_button.setFocus()
        super().refresh()

    @property
    def _setup(self) -> Setup:
        return self.progress.setup or Setup()

    @property
    def _places(self) -> tuple[float | None, ...]:
        return self._setup.angles_deg or (None,)

    def _ask_for_next(self) -> None:
        done, setup, measure = len(self.progress.captures), self._setup, self.progress.measure
        angle = self._places[done]
        measure.place_pilot(angle, setup.range_wavelengths, setup.tone_hz)
        where = "on the splitter" if angle is None else f"at {angle:g}°"
        step = f"Position {done + 1} of {len(self._places)}. " * (len(self._places) > 1)
        action = (
            f"The emulator has put the pilot {where}."
            if measure.is_emulated
            else f"Put the pilot {where}."
        )
        action += " When no light is red and the phases stand still, press Capture."
        if measure.is_replay:
            action = f"Choose a recording of the pilot {where}" + (
                ", or press Capture to use this one." if not done else "."
            )
        self.instruction.setText(step + action)

    def _undo(self) -> None:
        self.progress.captures, self.progress.fitted = self.progress.captures[:-1], None
        self.problem.show_problem("")
        self._ask_for_next()
        self.refresh()

    def _from_file(self) -> None:
        if (path := ask_to_open(self, "A recording of the pilot", "Recordings (*.h5)")) is not None:
            self._capture(path)

    def _capture(self, recording: Path | None = None) -> None:
        measure, setup = self.progress.measure, self._setup
        self.work(
            lambda report: screen_capture(measure.capture(report, recording), setup), self._keep
        )

    def _keep(self, capture: Capture) -> None:
        captures, setup = self.progress.captures, self._setup
        captures.append(capture)
        if len(captures) < len(self._places):
            self._ask_for_next()
        else:
            self.instruction.setText("Every position is captured.")
            self.work(lambda _: fit_and_vet(captures, setup), self._fitted)

    def _fitted(self, fitted: Fitted) -> None:
        self.progress.fitted = fitted
        self.instruction.setText("Every position is captured. Press Next to see the result.")


def button_row(*buttons: QWidget) -> QHBoxLayout:
    row = QHBoxLayout()
    for each in buttons:
        row.addWidget(each)
    row.addStretch()
    return row
