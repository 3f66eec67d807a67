"""The thread that reads a source, and hands each block to the recorder and to processing."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from drivers.source import Block, EndOfStream, Source
from drivers.support.errors import DeviceError, StorageError
from testbench.acquisition.backlog import Backlog
from testbench.acquisition.recorder_thread import RecorderThread
from testbench.processing.pipeline import RESTART

Stamp = Callable[[Block, bool], Block]
"""Sets a block's events. The flag says that a recording begins with this block."""


class Acquisition:
    """Reads until the source ends, `snapshots` or `seconds` have passed, or `stop` is called.

    It owns the source, and closes it at the end. `backlog` is None if nothing is processed.
    `first` is a block that the caller has already read.
    """

    def __init__(
        self,
        source: Source,
        stamp: Stamp,
        backlog: Backlog | None = None,
        snapshots: int | None = None,
        seconds: float | None = None,
        first: Block | None = None,
    ) -> None:
        self.source, self.info, self._stamp, self._backlog = source, source.info, stamp, backlog
        self._most_snapshots, self._most_seconds = snapshots, seconds
        self.snapshots = self.lost_snapshots = self.unknown_gaps = self.clipped_blocks = 0
        self.error: BaseException | None = None
        """What ended the reading early."""
        self.tape: RecorderThread | None = None
        self.tape_error: BaseException | None = None
        self.tap: Backlog | None = None
        """While set, it gets every block too."""
        self.stop_with_tape = True
        """Whether a recording that fails ends the reading too."""
        self._already_read = first
        self._taped: RecorderThread | None = None
        self._first: tuple[int, float] | None = None  # index, and time on the steady clock
        self._end_index = 0
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="acquisition", daemon=True)

    @property
    def progress(self) -> tuple[float, float | None]:
        """How much has been read and how much is to be, in the unit of whichever limit was set."""
        if self._most_snapshots is not None or self._most_seconds is None:
            return self.snapshots, self._most_snapshots
        return self._seconds_read(), self._most_seconds

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        if self._thread.ident is None and not self._stopping.is_set():
            self._thread.start()

    def record(self, path: str | Path, force: bool = False) -> None:
        """Record from the next block on."""
        if self._thread.ident is not None and not self.running:
            raise DeviceError(
                "The source has stopped, so there is nothing to record. Open it again."
            )
        if self.tape is not None:
            raise StorageError(f"A recording to {self.tape.path} is under way. Stop it first.")
        self.tape, self.tape_error = RecorderThread(path, self.info, force), None

    def stop_recording(self) -> None:
        tape, self.tape = self.tape, None
        if tape is not None:
            tape.close()
            self.tape_error = tape.error

    def stop(self) -> None:
        """Ask the thread to end. Any thread, or a signal handler, may call this."""
        self._stopping.set()

    def wait(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def close(self) -> None:
        """Stop, and wait until the source and the recording are closed."""
        self.stop()
        if self._backlog is not None:
            self._backlog.close()
        if self._thread.ident is None:
            self.source.close()
        else:
            self._thread.join()
        self.stop_recording()

    def raise_error(self) -> None:
        if (error := self.error or (self.tape_error if self.stop_with_tape else None)) is not None:
            raise error

    def _run(self) -> None:
        try:
            with self.source:
                if self._already_read is not None:
                    self._take(self._already_read)
                while not self._stopping.is_set() and not self._is_done():
                    if (block := self.source.read()) is not None:
                        self._take(block)
        except EndOfStream:
            pass
        except BaseException as error:
            self.error = error
        finally:
            self.stop_recording()
            if self._backlog is not None:
                self._backlog.close()

    def _take(self, block: Block) -> None:
        restarts = any(event.kind == RESTART for event in block.events)
        follows = self._first is not None and not restarts
        self._first = self._first or (block.first_index, time.monotonic())
        if (room := self._room(block)) <= 0:
            self.stop()
            return
        block = replace(block, samples=block.samples[:room]) if room < len(block) else block
        if follows:
            self.lost_snapshots += block.first_index - self._end_index
            self.unknown_gaps += block.unknown_gap
        self.snapshots += len(block)
        self.clipped_blocks += bool(block.clipped)
        self._end_index = block.end_index

        tape = self.tape
        block = self._stamp(block, tape is not None and tape is not self._taped)
        self._taped = tape
        if tape is not None:
            kept = tuple(event for event in block.events if event.kind != RESTART)
            tape.put(replace(block, events=kept))
            if tape.error is not None:
                self.stop_recording()
                if self.stop_with_tape:
                    self.stop()
        for backlog in (self.tap, self._backlog):
            if backlog is not None:
                backlog.put(block)

    def _room(self, block: Block) -> int:
        """How many of this block's snapshots are still within the limits."""
        room, rate = len(block), self.info.sample_rate_hz
        if self._most_snapshots is not None:
            room = min(room, self._most_snapshots - self.snapshots)
        if self._most_seconds is not None and rate and self._first:
            last = self._first[0] + max(1, round(self._most_seconds * rate))
            room = min(room, last - block.first_index)
        return room

    def _seconds_read(self) -> float:
        """By the samples' own clock, gaps included; by the wall's if their rate is not known."""
        if self._first is None:
            return 0.0
        if rate := self.info.sample_rate_hz:
            return (self._end_index + 0.5 - self._first[0]) / rate
        return time.monotonic() - self._first[1]

    def _is_done(self) -> bool:
        if self._most_snapshots is not None and self.snapshots >= self._most_snapshots:
            return True
        return self._most_seconds is not None and self._seconds_read() >= self._most_seconds
