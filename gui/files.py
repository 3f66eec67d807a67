"""Open sources and files, and ask for what they leave unsaid."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QMenu, QWidget

from drivers.registry import is_device_address
from drivers.support.errors import BenchError
from gui.controller import Controller
from gui.dialogs.consent import CodeQuestion
from gui.dialogs.importing import ImportDialog
from gui.dialogs.keeping import keep_fields
from gui.dialogs.source import DescribeDialog, SourceDialog
from gui.widgets import ask_to_open
from recordings.importing import ImportReport
from recordings.reader import open_recording
from testbench.calibration.model import load_calibration
from testbench.config.bench import Bench, is_foreign
from testbench.stream.description import Description, UndescribedError
from testbench.viewing.opening import described

_MOST_RECENT = 10


class Files:
    def __init__(self, window: QWidget, controller: Controller, memory: QSettings) -> None:
        self._window, self._controller, self._memory = window, controller, memory
        self._described: dict[int | None, Description] = {}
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
        dialog = SourceDialog(self._window, self.open)
        keep_fields(dialog, dialog, self._memory, "source")
        dialog.open()

    def choose_file(self) -> None:
        if (
            path := ask_to_open(self._window, "Open", "Recordings and bench files (*.h5 *.toml)")
        ) is not None:
            self.open_files([path])

    def open_files(self, paths: list[Path]) -> None:
        """Several files are the parts of one capture, to be imported together."""
        if len(paths) > 1:
            self._import(paths)
        elif paths[0].suffix.lower() == ".json":
            self.use_calibration(paths[0])
        else:
            self.open(str(paths[0]))

    def open(self, source: str, description: Description | None = None) -> None:
        if is_foreign(source):
            self._import([Path(source)])
        else:
            self.open_bench(lambda: Bench.load(source, description), source)

    def open_bench(self, make: Callable[[], Bench], source: str, told: Sequence[str] = ()) -> None:
        def remember() -> None:
            name = source if is_device_address(source) else str(Path(source).resolve())
            self._memory.setValue(
                "recent", [name, *(each for each in self.recent if each != name)][:_MOST_RECENT]
            )
            for notice in told:
                self._controller.notice.emit(notice)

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

    def describe(self) -> None:
        """Describe the open source's array anew."""
        if (engine := self._controller.engine) is not None:
            dialog = DescribeDialog(self._window, "", self._redescribe)
            dialog.array.show_stream(engine.session.info)
            dialog.open()

    def _redescribe(self, description: Description) -> None:
        self._controller.reopen(lambda bench: described(bench, description))

    def _import(self, paths: list[Path]) -> None:
        dialog = ImportDialog(self._window, paths, self._open_imported)
        keep_fields(dialog, dialog.array, self._memory, "array")
        dialog.open()

    def _open_imported(self, report: ImportReport) -> None:
        self.open_bench(lambda: Bench(str(report.path)), str(report.path), report.warnings)

    def _ask_for_description(self, bench: Bench, error: UndescribedError) -> None:
        """Unless the last answer was for as many channels, and has not been tried on this file."""
        name, channels = str(bench.file or bench.source), _channels(bench)

        def use(description: Description, told: Sequence[str] = ()) -> None:
            self._described[channels] = description
            self.open_bench(lambda: described(bench, description), name, told)

        if channels and (last := self._described.get(channels)) and last not in bench.descriptions:
            use(last, ["The array is taken to be the last one. Array > Describe changes that."])
        else:
            dialog = DescribeDialog(self._window, str(error), use)
            keep_fields(dialog, dialog.array, self._memory, "array")
            dialog.open()

    def _ask_about_code(self, bench: Bench) -> None:
        name = str(bench.file)
        CodeQuestion(self._window, bench, lambda new: self.open_bench(lambda: new, name)).open()


def _channels(bench: Bench) -> int | None:
    with suppress(BenchError):
        if bench.is_recording:
            with open_recording(bench.source) as recording:
                return recording.channels
    return None
