"""A source, the recorder and the pipeline, running together."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from drivers.source import Block, EndOfStream, Source
from drivers.support.errors import InputError
from recordings.replay import Replay
from testbench.acquisition.backlog import Backlog
from testbench.acquisition.reader_thread import Acquisition
from testbench.acquisition.settings_keeper import SettingsKeeper
from testbench.beamformers import BeamformerSet, BeamformerSpec
from testbench.processing.chain import HopResult
from testbench.processing.pipeline import Pipeline
from testbench.processing.settings import Settings
from testbench.stream.description import assumed_array

_BACKLOG_S = 2.0
_BACKLOG_BYTES = 2**27
_REHEARSED_SNAPSHOTS = 1024


class Session:
    """Iterate over it for one `HopResult` for each hop. It closes the source when it ends.

        with Session(open_source("emulator:demo"), seconds=2, look_deg=90) as session:
            for hop in session:
                print(hop.beams["rcb-mjio-rls"].sinr)

    `settings` are fields of `Settings`; the others follow the recording, if the source is one. If
    processing falls behind a live source, the oldest blocks are skipped and counted, but still
    recorded. `change`, `record`, `stop_recording` and `stop` may be called from any thread.
    """

    def __init__(
        self,
        source: Source,
        *,
        seconds: float | None = None,
        snapshots: int | None = None,
        backlog_s: float = _BACKLOG_S,
        **settings: Any,
    ) -> None:
        if not isinstance(source, Source):
            raise InputError(f"A session takes an open source. Pass open_source({source!r}).")
        self.source, info = source, source.info
        try:
            if any(limit is not None and not limit > 0 for limit in (seconds, snapshots)):
                raise InputError("seconds and snapshots must be above zero.")
            if seconds is not None and not source.live and info.sample_rate_hz is None:
                raise InputError(
                    "These samples have no rate. Give --snapshots or --sample-rate-hz."
                )
            first = None if source.live else _first_block(source)
            self.stamper = SettingsKeeper(info, settings, first.events if first else ())
            origin = source.recording.index_at(0) if isinstance(source, Replay) else None
            with threadpool_limits(1):
                self.pipeline = Pipeline(info, self.stamper.settings, origin)
                if source.live:
                    self._rehearse()
        except BaseException:
            source.close()
            raise
        most = min(
            _BACKLOG_BYTES / (info.channels * info.dtype.itemsize),
            backlog_s * (info.sample_rate_hz or np.inf),
        )
        self._backlog = Backlog(int(most) if source.live else 0, skips=source.live)
        self.acquisition = Acquisition(
            source, self.stamper.stamp, self._backlog, snapshots, seconds, first
        )
        self._told: deque[str] = deque(maxlen=100)
        self.busy_s = 0.0
        """The time spent on results so far, by the pipeline and by whoever iterates."""

    @property
    def settings(self) -> Settings:
        """As last set. Results follow a moment later, and carry their own."""
        return self.stamper.settings

    @property
    def skipped_snapshots(self) -> int:
        return self._backlog.skipped_snapshots

    @property
    def backlog_fill(self) -> float:
        """0 when processing has caught up with the source, and 1 when it would have to skip."""
        return self._backlog.fill

    def change(self, **settings: Any) -> None:
        """Change fields of `Settings` from the next block on. After an error none has changed."""
        changed = self.settings.changed(**settings)
        changed.check_fits(self.pipeline.info)
        tried = () if "options" in settings else self.settings.beamformers
        if fresh := [spec for spec in changed.beamformers if spec not in tried]:
            self._build(changed, fresh)  # to meet their errors here
        self.stamper.choose(**settings)

    def record(self, path: str | Path, force: bool = False) -> None:
        """Record from the next block on. The beamformers start afresh there, as a replay will."""
        self.acquisition.record(path, force)

    def stop_recording(self) -> None:
        self.acquisition.stop_recording()

    def stop(self) -> None:
        """End the iteration, once what has been read is processed."""
        self.acquisition.stop()

    def take_notices(self) -> list[str]:
        """Warnings that have come up since the last call. Each is given once."""
        notices, left_out = self.pipeline.notices, self.stamper.left_out
        fresh = dict.fromkeys(notices.popleft() for _ in range(len(notices)))
        taken = [text for text in fresh if text not in self._told]
        self._told.extend(taken)
        while left_out:
            taken.append(
                f"The recording names {left_out.pop()}. Give it as --beamformer to run it."
            )
        return taken

    def __iter__(self) -> Iterator[HopResult]:
        return (result for result in self.poll() if result is not None)

    def poll(self) -> Iterator[HopResult | None]:
        """As iterating, but with a None after each tenth of a second that brings no result."""
        # The matrices are small, and more threads would only fight over the cores.
        with threadpool_limits(1), self:
            self.acquisition.start()
            while True:
                try:
                    blocks = self._backlog.get()
                except EndOfStream:
                    break
                started, result = time.perf_counter(), None
                for block in blocks:
                    for result in self.pipeline.process(block):
                        yield result
                self.busy_s += time.perf_counter() - started
                if result is None:
                    yield None
            yield from self.pipeline.finish()
        self.acquisition.raise_error()

    def close(self) -> None:
        self.acquisition.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _build(self, settings: Settings, specs: Sequence[BeamformerSpec]) -> BeamformerSet:
        aim = settings.look_deg, settings.sector_deg
        array = assumed_array(self.pipeline.info)
        return BeamformerSet(array, specs, *aim, settings.memory, settings.beamformer_defaults)

    def _rehearse(self) -> None:
        """Get the beamformers' code compiled, which must not hold up a live source."""
        beamformers = self._build(self.settings, self.settings.beamformers)
        rows = min(self.pipeline.hop_snapshots, _REHEARSED_SNAPSHOTS)
        parts = np.random.default_rng(0).standard_normal(
            (rows, 2 * self.source.info.channels), np.float32
        )
        beamformers.update(samples := parts.view(np.complex64))
        samples.flags.writeable = False  # to the compiler, that is another type
        beamformers.update(samples)


def _first_block(source: Source) -> Block | None:
    """A recording's first block holds the settings that it was run with."""
    try:
        return source.read()
    except EndOfStream:
        return None
