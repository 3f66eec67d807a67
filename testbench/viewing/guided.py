"""The measurements of the calibration wizard, taken from the source that the window is running."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from drivers.emulator import Emulator
from drivers.emulator.catalog import pilot
from drivers.source import Block, StreamInfo
from recordings.reader import open_recording
from testbench.config.bench import Bench
from testbench.health.checking import Health, check_health
from testbench.health.survey import take_survey, usual_survey
from testbench.stream.captures import Capture, take_capture, usual_snapshots
from testbench.viewing.engine import Engine

Progress = Callable[[float, float | None], None]


class GuidedMeasurements:
    """On an emulator it also does the legwork: it moves the pilot, and restores the scene."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        source = engine.session.source
        self._emulator = source if isinstance(source, Emulator) else None
        self._scene = self._emulator.scenario.sources if self._emulator else ()
        self.cancelled = threading.Event()
        """Set this to end the measurement under way with `EndOfStream`."""

    @property
    def info(self) -> StreamInfo:
        return self._engine.session.info

    @property
    def is_emulated(self) -> bool:
        return self._emulator is not None

    @property
    def is_replay(self) -> bool:
        return self._engine.playback is not None

    def place_pilot(
        self, angle_deg: float | None, range_wavelengths: float | None, tone_hz: float | None
    ) -> None:
        if self._emulator is not None:
            tone = {} if tone_hz is None else {"waveform": "tone", "offset_hz": tone_hz}
            self._emulator.set_sources(
                [pilot(angle_deg).changed(range_wavelengths=range_wavelengths, **tone)]
            )

    def switch_wanted_off(self) -> None:
        if self._emulator is not None:
            self._emulator.set_sources([each for each in self._scene if not each.wanted])

    def restore_scene(self) -> None:
        if self._emulator is not None and self._emulator.scenario.sources != self._scene:
            self._emulator.set_sources(self._scene)

    def check(self, progress: Progress) -> Health:
        with self._blocks() as blocks:
            survey = take_survey(blocks, self.info, usual_survey(self.info), progress)
        return check_health(survey, self._engine.session.settings.in_force)

    def capture(self, progress: Progress, recording: Path | None = None) -> Capture:
        """From the running source, or from another recording of the same array."""
        if recording is not None:
            return Bench(str(recording), self._engine.bench.descriptions).capture(progress=progress)
        snapshots = usual_snapshots(self.info, live=self._engine.playback is None)
        with self._blocks() as blocks:
            return replace(take_capture(blocks, self.info, snapshots, progress), name="the capture")

    @contextmanager
    def _blocks(self) -> Iterator[Iterator[Block]]:
        """A replay is read from where it stands, or from its start if too little is left."""
        if (playback := self._engine.playback) is None:
            with self._engine.tap(self.cancelled) as blocks:
                yield blocks
            return
        left = playback.recording.snapshots - playback.row
        with open_recording(playback.recording.path) as recording:
            yield recording.blocks(playback.row if left >= usual_survey(self.info) else 0)
