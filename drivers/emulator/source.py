"""The emulator as a `Source`."""

import time
from collections.abc import Sequence

import numpy as np

from drivers.emulator.emitters import Emitter
from drivers.emulator.hardware import Hardware
from drivers.emulator.scenario import Scenario
from drivers.emulator.synthesis import sample_pages
from drivers.rotator import Rotator
from drivers.samples import clipped_channels
from drivers.source import Block, EndOfStream, Event, Source, StreamInfo

_BLOCKS_PER_SECOND = 60
_MAX_BLOCK_SAMPLES = 2**19
_ROTATOR_PERIOD_S = 0.05


class Emulator(Source):
    """An endless, seeded stream: in real time if `paced`, and otherwise as fast as it is read."""

    def __init__(
        self,
        scenario: Scenario,
        paced: bool = False,
        block_snapshots: int | None = None,
        origin: str = "emulator",
        rotator: Rotator | None = None,
    ) -> None:
        """On a `rotator`, the sources stand where the scenario says while that reads 0."""
        self._rotator, self._turned_deg, self._asked_s = rotator, 0.0, 0.0
        self.scenario = self._playing = scenario.drawn()
        self.live = paced
        self._hardware = Hardware(self.scenario)
        channels, rate = self._hardware.channels, scenario.sample_rate_hz
        self.info = StreamInfo(
            channels,
            self._hardware.dtype,
            origin,
            sample_rate_hz=rate,
            carrier_hz=scenario.array.carrier_hz,
            geometry=scenario.geometry,
            full_scale=self._hardware.top_code,
            scenario=self.scenario.model_dump(mode="json", exclude_none=True),
        )
        usual = np.clip(rate / _BLOCKS_PER_SECOND, 1, _MAX_BLOCK_SAMPLES // channels)
        self._block_snapshots = block_snapshots or 2 ** int(np.log2(usual))
        self._losses = sorted((round(loss.at_s * rate), loss.snapshots) for loss in scenario.losses)
        self._index = 0
        self._pages = sample_pages(self.scenario, self._hardware)
        self._started: tuple[float, float] | None = None  # on the steady clock, and in Unix time
        self._closed = False

    @property
    def time_s(self) -> float:
        """How far the scenario has played."""
        return self._index / self.scenario.sample_rate_hz

    def set_sources(self, sources: Sequence[Emitter]) -> None:
        """Change the scene from the next block on. Any thread may call this."""
        self.scenario = self.scenario.with_sources(sources)

    def read(self, timeout_s: float = 0.1) -> Block | None:
        if self._closed:
            raise EndOfStream
        self._started = self._started or (time.monotonic(), time.time())
        start, stop = self._next_span()
        rate = self.scenario.sample_rate_hz
        if self.live:
            wait_s = self._started[0] + stop / rate - time.monotonic()
            time.sleep(min(max(wait_s, 0), timeout_s))
            if wait_s > timeout_s:
                return None
        self._follow_rotator()
        events = self._follow_scene()
        samples = self._pages.over(start, stop)
        self._index = stop
        clipped = clipped_channels(samples, self.info.full_scale)
        return Block(samples, start, self._started[1] + start / rate, False, clipped, events)

    def close(self) -> None:
        self._closed = True
        if self._rotator is not None:
            self._rotator.close()

    def _follow_rotator(self) -> None:
        if self._rotator is not None and time.monotonic() > self._asked_s + _ROTATOR_PERIOD_S:
            turned_deg = self._rotator.angle_deg - self._rotator.options.zero_deg
            if step_deg := turned_deg - self._turned_deg:
                self.set_sources([each.turned(step_deg) for each in self.scenario.sources])
            self._turned_deg, self._asked_s = turned_deg, time.monotonic()

    def _next_span(self) -> tuple[int, int]:
        start = self._index
        for first_lost, lost in self._losses:
            if first_lost > start:
                return start, min(start + self._block_snapshots, first_lost)
            start = max(start, first_lost + lost)
        return start, start + self._block_snapshots

    def _follow_scene(self) -> tuple[Event, ...]:
        if (scenario := self.scenario) is self._playing:
            return ()
        self._playing, self._pages = scenario, sample_pages(scenario, self._hardware)
        sources = [each.model_dump(mode="json", exclude_none=True) for each in scenario.sources]
        return (Event("scene", {"sources": sources}),)
