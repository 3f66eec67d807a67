"""The link between the window and the engine that runs the source."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from PySide6.QtCore import QObject, Qt, QTimer, Signal

from drivers.support.errors import BenchError
from gui.tasks import Task, message_of
from testbench.acquisition.recorder_thread import RecorderThread
from testbench.calibration.model import Calibration
from testbench.config.bench import Bench
from testbench.processing.settings import Settings
from testbench.stream.description import UndescribedError
from testbench.viewing.engine import Engine
from testbench.viewing.frames import Frame

_FRAME_POLL_MS = 4
_STATUS_POLL_MS = 200


def saved_notice(recorder: RecorderThread) -> str:
    if recorder.error is not None:
        return message_of(recorder.error)
    return (
        f"Saved the recording as {recorder.path}."
        if recorder.size_bytes
        else "No samples came to record."
    )


class Controller(QObject):
    """Collects the newest frame on a timer, so that frames never queue up behind slow drawing."""

    opened = Signal()
    """`engine` is a new one, or None."""
    new_frame = Signal(object)
    settings_changed = Signal(object)
    ticked = Signal()
    """A few times a second."""
    fault = Signal(str)
    notice = Signal(str)
    waiting = Signal(str)
    """What is being waited for; empty when the wait ends."""
    needs_description = Signal(object, object)
    """A bench could not be opened, and the error why. More facts about the array may mend it."""
    needs_consent = Signal(object)
    """A bench was not opened, because its file names Python code."""

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.engine: Engine | None = None
        self.frame: Frame | None = None
        self.wanted: frozenset[str] = frozenset()
        self.calibration_file: tuple[Calibration, Path] | None = None
        """The calibration last read from or saved to a file, and that file."""
        self._opening: Task | None = None
        self._next: tuple[Callable[[], Bench], str, Callable[[], None]] | None = None
        self._settings: Settings | None = None
        self._status = ""
        self._reported: list[BaseException] = []
        self._timers = [
            QTimer(self, interval=ms, timerType=Qt.TimerType.PreciseTimer)
            for ms in (_FRAME_POLL_MS, _STATUS_POLL_MS)
        ]
        for timer, slot in zip(
            self._timers, (self._collect_frame, self._collect_status), strict=True
        ):
            timer.timeout.connect(slot)
            timer.start()

    @property
    def is_opening(self) -> bool:
        return self._opening is not None

    def open(
        self, make_bench: Callable[[], Bench], name: str, then: Callable[[], None] = lambda: None
    ) -> None:
        """Open another source off the GUI thread. If that fails, the present one carries on."""
        if self._opening is not None:
            self._next = (make_bench, name, then)
            return
        old, benches = self.engine, []
        recorder = old.session.intake.recorder if old else None
        self.waiting.emit(f"Opening {name}…")

        def work(_: object) -> Engine | None:
            benches.append(bench := make_bench())
            if bench.code:
                return None
            if old is not None and old.bench.is_device and bench.is_device:
                old.close()  # first, since it may hold the very device that is wanted
            engine = Engine(bench)
            if old is not None:
                old.close()
            return engine

        def finish(engine: Engine | None, error: BaseException | None) -> None:
            self._opening, waiting_its_turn, self._next = None, self._next, None
            self.waiting.emit("")
            if engine is not None or not (old and old.running):
                self.adopt(engine)
                if recorder is not None:
                    self.notice.emit(saved_notice(recorder))
            if engine is not None:
                then()
            elif isinstance(error, UndescribedError) and benches:
                self.needs_description.emit(benches[0], error)
            elif error is not None:
                self.fault.emit(message_of(error))
            else:
                self.needs_consent.emit(benches[0])
            if waiting_its_turn is not None:
                self.open(*waiting_its_turn)

        self._opening = Task(
            self, work, lambda engine: finish(engine, None), lambda error: finish(None, error)
        )

    def reconnect(self) -> None:
        """Open the source again, with the settings as they now are."""
        if (engine := self.engine) is not None:
            self.open(engine.bench_as_it_stands, engine.bench.source)

    def adopt(self, engine: Engine | None) -> None:
        """Show an engine that is ready to start. The old one is the caller's to close."""
        self.engine, self.frame, self._settings = engine, None, None
        self._status, self._reported = "", []
        if engine is not None:
            named = engine.bench.choices.get("calibration")
            loaded = engine.session.settings.calibration
            if isinstance(named, str | Path) and loaded is not None:
                self.calibration_file = loaded, Path(named)
            engine.wanted = self.wanted
            engine.start()
        self.opened.emit()
        self._follow_settings()

    def want(self, parts: frozenset[str]) -> None:
        self.wanted = parts
        if self.engine is not None:
            self.engine.wanted = parts

    def change(self, **settings: Any) -> None:
        with self.showing_errors():
            if self.engine is not None:
                self.engine.change(**settings)

    @contextmanager
    def showing_errors(self) -> Iterator[None]:
        """Turn a refusal into a banner, and put the controls back to what is in force."""
        try:
            yield
        except BenchError as error:
            self.fault.emit(str(error))
            self._settings = None
        self._follow_settings()

    def close(self) -> None:
        for timer in self._timers:
            timer.stop()
        self._next = None
        if self._opening is not None:
            self._opening.wait()
        if self.engine is not None:
            self.engine.close()

    def _collect_frame(self) -> None:
        if self.engine is not None and (frame := self.engine.frame) is not self.frame:
            self.frame = frame
            self._follow_settings()
            self.new_frame.emit(frame)

    def _follow_settings(self) -> None:
        if (
            self.engine is not None
            and (settings := self.engine.session.settings) is not self._settings
        ):
            self._settings = settings
            self.settings_changed.emit(settings)

    def _collect_status(self) -> None:
        if (engine := self.engine) is not None:
            while engine.notices:
                self.notice.emit(engine.notices.popleft())
            status = engine.session.source.status if engine.running else ""
            if status != self._status:
                self._status = status
                self.waiting.emit(status)
            for error in (engine.error, engine.session.intake.recording_error):
                if error is not None and error not in self._reported:
                    self._reported.append(error)
                    self.fault.emit(message_of(error))
        self.ticked.emit()
