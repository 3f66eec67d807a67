"""The wizard's last pages: before and after, the source-off capture, and saving."""

from pathlib import Path
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import (
    QCheckBox,
    QFormLayout,
    QHBoxLayout,
    QHeaderView,
    QLineEdit,
    QTreeWidget,
    QTreeWidgetItem,
    QWidget,
)

from drivers.support.errors import BenchError
from drivers.support.outputs import check_output, unused_name
from gui.controller import Controller
from gui.dialogs.forms import path_row
from gui.dialogs.pilot_pages import CapturePage, CheckPage, LivePage, PlanPage, button_row
from gui.dialogs.wizard import Page, Progress, Wizard
from gui.theme import Look
from gui.views.channels import LevelsView
from gui.views.plotting import Canvas, PlotView
from gui.widgets import ask_to_save, button, configured, plain_label
from testbench.calibration.evidence import Scans, scans, verdict
from testbench.calibration.summary import channel_table
from testbench.stream.captures import Capture
from testbench.stream.description import assumed_array
from testbench.viewing.engine import Engine
from testbench.viewing.guided import GuidedMeasurements


class ScanView(PlotView):
    """The held-out pilot's level as a beam, or a null, is steered across it."""

    def __init__(self, look: Look, kind: str) -> None:
        super().__init__(look, f"{kind.capitalize()} steered to (°)", "Level (dB)")
        self._kind = kind
        self._scans: Scans | None = None
        self.plotItem.getAxis("bottom").setTickSpacing(levels=[(45, 0)])

    def show_scans(self, scanned: Scans) -> None:
        self._scans = scanned
        self.refit()

    def refit(self) -> None:
        if (scanned := self._scans) is not None:
            floor = -40 if self._kind == "beam" else min(-20, scanned.null_after.min() - 5)
            self.set_decibels(scanned.angles_deg[0], scanned.angles_deg[-1], floor, 0)
        super().refit()

    def draw_all(self, canvas: Canvas) -> None:
        if self._scans is not None:
            self.draw_grid(canvas)
            colours = {"before": canvas.theme.curves[3], "after": canvas.theme.curves[0]}
            for when, colour in colours.items():
                canvas.curve(
                    self._scans.angles_deg, getattr(self._scans, f"{self._kind}_{when}"), colour
                )
            canvas.legend(colours)


class ResultPage(Page):
    def __init__(self, progress: Progress) -> None:
        super().__init__(progress, "4. Before and after", "")
        self.views = [ScanView(progress.look, kind) for kind in ("beam", "null")]
        self.table = configured(
            QTreeWidget(), rootIsDecorated=False, maximumHeight=170, alternatingRowColors=True
        )
        self.table.header().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.table.header().setDefaultAlignment(Qt.AlignmentFlag.AlignRight)
        row = QHBoxLayout()
        for view in self.views:
            row.addWidget(view)
        self.body.addLayout(row, 1)
        self.body.addWidget(self.table)

    def initializePage(self) -> None:
        if (fitted := self.progress.fitted) is None:
            return
        judged = verdict(fitted)
        self.instruction.setText(
            " ".join([f"Verdict: {judged.grade}.", judged.text, *fitted.faults, *fitted.notes])
        )
        scanned = scans(fitted, assumed_array(self.progress.measure.info))
        for view in self.views:
            view.show_scans(scanned)
        headings, rows = channel_table(fitted.calibration)
        self.table.clear()
        self.table.setColumnCount(len(headings))
        self.table.setHeaderLabels(headings)
        for cells in rows:
            item = QTreeWidgetItem(self.table, cells)
            for column in range(len(cells)):
                item.setTextAlignment(column, Qt.AlignmentFlag.AlignRight)


class SourceOffPage(LivePage):
    def __init__(self, progress: Progress) -> None:
        super().__init__(
            progress,
            "5. Source off (optional)",
            "To measure SINR and not just estimate it, set up the real scene, switch off only the "
            "wanted source, and capture. It holds for as long as the interferers stay as they are.",
        )
        self.add_views(LevelsView(progress.look, progress.controller))
        self.capture_button = button("Capture", "Take the scene as it is now", self._capture)
        self.state = plain_label()
        self.body.addLayout(button_row(self.capture_button, self.state))

    def showEvent(self, event: object) -> None:
        """Coming back to this page counts too."""
        super().showEvent(event)
        self.progress.measure.switch_wanted_off()

    def initializePage(self) -> None:
        self.state.setText("The emulator has switched it off." * self.progress.measure.is_emulated)

    def refresh(self) -> None:
        self.capture_button.setEnabled(self.task is None)
        super().refresh()

    def _capture(self) -> None:
        self.work(self.progress.measure.capture, self._keep)

    def _keep(self, capture: Capture) -> None:
        self.progress.source_off = capture.excerpt()
        self.state.setText(
            f"✓ Captured {len(capture.samples):,} snapshots. Switch the source on again."
        )
        self.problem.show_problem(" ".join(capture.faults))


class SavePage(Page):
    def __init__(self, progress: Progress) -> None:
        super().__init__(progress, "6. Apply and save", "")
        self._confirmed: set[Path] = set()
        self.apply_box = configured(QCheckBox("Apply the calibration now"), checked=True)
        self.on_off_box = configured(
            QCheckBox("Measure SINR against the source-off capture"), checked=True
        )
        name = unused_name(Path.cwd() / "calibration.json", ".html")
        self.calibration_edit = QLineEdit(str(name))
        self.report_edit = QLineEdit(str(name.with_suffix(".html")))
        self._files = QWidget()
        form = QFormLayout(self._files)
        form.setContentsMargins(0, 8, 0, 0)
        form.addRow(
            "Calibration",
            path_row(
                self.calibration_edit,
                lambda: self._choose(self.calibration_edit, "Calibration (*.json)"),
            ),
        )
        form.addRow(
            "Report",
            path_row(self.report_edit, lambda: self._choose(self.report_edit, "Report (*.html)")),
        )
        for widget in (self.apply_box, self.on_off_box, self._files):
            self.body.addWidget(widget)
        self.body.addStretch()

    def initializePage(self) -> None:
        self.progress.measure.restore_scene()
        nothing = self.progress.fitted is None and self.progress.source_off is None
        self.instruction.setText(
            "Nothing was captured." * nothing
            + "Clear a name to leave that file out." * (self.progress.fitted is not None)
        )
        for widget in (self.apply_box, self._files):
            widget.setVisible(self.progress.fitted is not None)
        self.on_off_box.setVisible(self.progress.source_off is not None)

    def validatePage(self) -> bool:
        fitted, source_off = self.progress.fitted, self.progress.source_off
        changes: dict[str, Any] = {}
        try:
            if fitted is not None:
                self._save()
                if self.apply_box.isChecked():
                    changes |= {"calibration": fitted.calibration, "calibrated": True}
            if source_off is not None and self.on_off_box.isChecked():
                changes |= {"source_off": source_off, "sinr": "on-off"}
        except BenchError as error:
            self.problem.show_problem(str(error))
            return False
        self.progress.controller.change(**changes)
        return True

    def _save(self) -> None:
        from testbench.calibration.report import write_report  # Matplotlib is slow to load

        fitted = self.progress.fitted
        assert fitted is not None
        calibration, report = (
            check_output(name, Path(name) in self._confirmed)
            if (name := edit.text().strip())
            else None
            for edit in (self.calibration_edit, self.report_edit)
        )
        if calibration is not None:
            fitted.calibration.save(calibration, force=True)
            self.progress.controller.calibration_file = fitted.calibration, calibration
            self._confirmed.add(calibration)  # ours, should the report fail and this run again
        if report is not None:
            write_report(
                report, fitted, assumed_array(self.progress.measure.info), report != calibration
            )
        if saved := [str(path) for path in (calibration, report) if path]:
            self.progress.controller.notice.emit(f"Saved {' and '.join(saved)}.")

    def _choose(self, edit: QLineEdit, kinds: str) -> Path | None:
        if (path := ask_to_save(self, "Save", edit.text(), kinds)) is not None:
            self._confirmed.add(path)
        return path


def calibration_wizard(
    parent: QWidget, look: Look, controller: Controller, engine: Engine
) -> Wizard:
    progress = Progress(look, controller, GuidedMeasurements(engine))
    kinds = (CheckPage, PlanPage, CapturePage, ResultPage, SourceOffPage, SavePage)
    return Wizard(parent, progress, [kind(progress) for kind in kinds])
