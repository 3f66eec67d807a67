"""What the File menu does: opening, recording and saving."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtGui import QPixmap
from PySide6.QtWidgets import QMenu, QWidget

from drivers.registry import is_device_address
from drivers.support.errors import StorageError
from drivers.support.outputs import new_file, unused_name
from gui.controller import Controller, saved_notice
from gui.dialogs.consent import CodeQuestion
from gui.dialogs.importing import ImportDialog
from gui.dialogs.source import DescribeDialog, SourceDialog
from gui.widgets import ask_to_open, ask_to_save
from recordings.importing import ImportReport
from testbench.calibration.model import load_calibration
from testbench.config.bench import Bench, is_foreign
from testbench.config.bench_files import write_bench_file
from testbench.stream.description import Description
from testbench.viewing.exporting import write_plotted_data

_MOST_RECENT = 10


class Files:
    def __init__(self, window: QWidget, controller: Controller, memory: QSettings) -> None:
        self._window, self._controller, self._memory = window, controller, memory
        controller.needs_description.connect(self._ask_for_description)
        controller.needs_consent.connect(self._ask_about_code)

    @property
    def recent(self) -> list[str]:
        stored = self._memory.value("recent") or []
        return [stored] if isinstance(stored, str) else list(map(str, stored))

    def fill_recent(self, menu: QMenu) -> None:
        menu.clear()
        for source in self.recent:
            menu.addAction(source.replace("&", "&&"), partial(self.open, source))
        if not self.recent:
            menu.addAction("Nothing yet").setEnabled(False)

    def choose_source(self) -> None:
        SourceDialog(self._window, self.open).open()

    def choose_file(self) -> None:
        if (
            path := ask_to_open(self._window, "Open", "Recordings and bench files (*.h5 *.toml)")
        ) is not None:
            self.open_files([path])

    def open_files(self, paths: list[Path]) -> None:
        """Several files are the parts of one capture, to be imported together."""
        if len(paths) > 1:
            ImportDialog(self._window, paths, self._open_imported).open()
        elif paths[0].suffix.lower() == ".json":
            self.use_calibration(paths[0])
        else:
            self.open(str(paths[0]))

    def open(self, source: str, description: Description | None = None) -> None:
        if is_foreign(source):
            ImportDialog(self._window, [Path(source)], self._open_imported).open()
        else:
            self.open_bench(lambda: Bench.load(source, description), source)

    def open_bench(self, make: Callable[[], Bench], source: str, message: str = "") -> None:
        def remember() -> None:
            name = source if is_device_address(source) else str(Path(source).resolve())
            self._memory.setValue(
                "recent", [name, *(each for each in self.recent if each != name)][:_MOST_RECENT]
            )
            if message:
                self._controller.notice.emit(message)

        self._controller.open(make, source, remember)

    def choose_calibration(self) -> None:
        if (
            path := ask_to_open(self._window, "Load a calibration", "Calibrations (*.json)")
        ) is not None:
            self.use_calibration(path)

    def use_calibration(self, path: Path) -> None:
        with self._controller.showing_errors():
            self._controller.change(calibration=(loaded := load_calibration(path)), calibrated=True)
            self._controller.calibration_file = loaded, path

    def choose_injection(self) -> None:
        engine = self._controller.engine
        if engine and (
            path := ask_to_open(self._window, "A recording to add", "Recordings (*.h5)")
        ):
            with self._controller.showing_errors():
                engine.change(inject_recording={"excerpt": engine.bench.excerpt(path, whole=True)})

    def toggle_recording(self) -> None:
        if (engine := self._controller.engine) is None or engine.playback is not None:
            return
        with self._controller.showing_errors():
            if (recorder := engine.session.intake.recorder) is not None:
                engine.session.stop_recording()
                self._controller.notice.emit(saved_notice(recorder))
            elif path := self._ask("Record to", "recording.h5", "Recordings (*.h5)"):
                engine.session.record(path, force=True)

    def save_bench(self) -> None:
        if (engine := self._controller.engine) and (
            path := self._ask("Save the set-up", "bench.toml", "Bench files (*.toml)")
        ):
            with self._controller.showing_errors():
                write_bench_file(
                    path,
                    engine.bench.source,
                    engine.session.source.info,
                    engine.session.settings,
                    force=True,
                    scene=engine.scene.edited,
                )

    def save_picture(self) -> None:
        picture = self._window.grab()
        if path := self._ask("Save a picture", "testbench.png", "Pictures (*.png)"):
            with self._controller.showing_errors():
                write_picture(picture, path, force=True)

    def save_data(self) -> None:
        frame, engine = self._controller.frame, self._controller.engine
        if (
            frame
            and engine
            and (path := self._ask("Save the plotted data", "plots.csv", "Tables (*.csv)"))
        ):
            with self._controller.showing_errors():
                write_plotted_data(
                    path, frame, bool(engine.session.source.info.sample_rate_hz), force=True
                )

    def _ask(self, title: str, name: str, kinds: str) -> Path | None:
        return ask_to_save(self._window, title, unused_name(Path.cwd() / name), kinds)

    def _open_imported(self, report: ImportReport) -> None:
        self.open_bench(
            lambda: Bench(str(report.path)),
            str(report.path),
            " ".join(report.chosen + report.warnings),
        )

    def _ask_for_description(self, bench: Bench, error: Exception) -> None:
        name = str(bench.file or bench.source)
        DescribeDialog(
            self._window, bench, str(error), lambda new: self.open_bench(lambda: new, name)
        ).open()

    def _ask_about_code(self, bench: Bench) -> None:
        name = str(bench.file)
        CodeQuestion(self._window, bench, lambda new: self.open_bench(lambda: new, name)).open()


def write_picture(picture: QPixmap, path: Path, force: bool = False) -> None:
    with new_file(path, force) as scratch:
        if not picture.save(str(scratch), "PNG"):
            raise StorageError(f"{path} could not be written. Choose another place.")
