"""The player behind a virtual device: its clock, its faults and its switches."""

import random
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Self

from drivers.source import Source
from drivers.virtual.board import Board
from drivers.virtual.flowgraph import Flowgraph
from drivers.virtual.frames import WireFrame, blocks_of, frames_of
from drivers.virtual.iiod import Iiod
from drivers.virtual.kraken import Kraken
from drivers.virtual.settings import Faults, Wire
from drivers.virtual.transport import Transport

_TRANSPORTS: dict[str, Callable[..., Transport]] = {
    "serial": Board,
    "kraken": Kraken,
    "zmq": Flowgraph,
    "iio": Iiod,
}
_IDLE_S = 0.01
# A device buffers this long, or two frames, for a slow client. After that it drops frames.
_BUFFER_S = 0.5
_FRAME_S_WITHOUT_RATE = 0.02


class VirtualDevice:
    """Plays `source` at `address`, on its own thread, and closes it at the end.

    The source advances while a client is connected, so the first client gets it from its start.
    It also advances through a stall or an unplug, whose samples are lost. If `paced`, it plays in
    real time and a slow client loses frames; otherwise it goes as fast as the client reads.
    `again` makes the source anew each time that it ends.
    """

    def __init__(
        self,
        source: Source,
        wire: Wire | None = None,
        faults: Faults | None = None,
        paced: bool = True,
        again: Callable[[], Source] | None = None,
    ) -> None:
        wire = wire or Wire()
        self._faults = faults or Faults()
        self._random = random.Random(self._faults.seed)
        self._rate_hz = source.info.sample_rate_hz
        self._paced = paced and self._rate_hz is not None
        self._interrupt = threading.Event()
        self._ended = threading.Event()
        self._switched = threading.Condition()
        self._stopping = self._unplugged = self._stalled = False
        self._plugged = True
        self._failure: Exception | None = None
        self._played_s = 0.0
        self._due_s = 0.0
        self.frames_sent = self.frames_lost = 0
        try:
            self.transport = _TRANSPORTS[wire.kind](wire, source.info, self._interrupt)
            self.transport.plug()
        except BaseException:
            source.close()
            raise
        self.address = self.transport.address
        self._thread = threading.Thread(target=self._run, args=(source, again), daemon=True)
        self._thread.start()

    def unplug(self) -> None:
        """Vanish, as if the cable were pulled. Returns once that has happened."""
        self._switch(unplugged=True)

    def plug(self) -> None:
        """Come back at the same address."""
        self._switch(unplugged=False)

    def stall(self) -> None:
        """Stay connected and send nothing, until `resume`."""
        self._stalled = True

    def resume(self) -> None:
        self._stalled = False

    def wait(self, timeout_s: float) -> bool:
        """Whether playing has ended in that time. Raises whatever error ended it."""
        ended = self._ended.wait(timeout_s)  # after Ctrl-C in a `join`, the next one returns early
        if self._failure is not None:
            raise self._failure
        return ended

    def stop(self) -> None:
        with self._switched:
            self._stopping = True
            self._interrupt.set()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _switch(self, unplugged: bool) -> None:
        with self._switched:
            self._unplugged = unplugged
            self._interrupt.set()
            self._switched.wait_for(lambda: self._stopping or not self._interrupt.is_set())

    def _run(self, source: Source, again: Callable[[], Source] | None) -> None:
        try:
            with source, closing(blocks_of(source, again)) as blocks:
                size = self.transport.frame_snapshots
                frames = frames_of(blocks, size, source.info.carrier_hz)
                while self._wait_for_client():
                    before_s = time.monotonic()
                    try:
                        frame = next(frames)
                    except StopIteration:
                        self.transport.linger()
                        break
                    # Time lost to a slow source is no fault of the client's.
                    self._due_s += max(0.0, time.monotonic() - max(before_s, self._due_s + 0.05))
                    if frame is not None:
                        self._play(frame)
        except Exception as error:
            self._failure = error
        finally:
            self.transport.close()
            with self._switched:
                self._stopping = True
                self._switched.notify_all()
            self._ended.set()

    def _wait_for_client(self) -> bool:
        """Returns once the source should advance. False if it is time to stop."""
        paused = self._due_s == 0
        while self._follow_switches():
            if self._is_out() or self.transport.is_ready():
                if paused:
                    self._due_s = time.monotonic()
                return True
            paused = True
            self._interrupt.wait(_IDLE_S)
        return False

    def _follow_switches(self) -> bool:
        with self._switched:
            wanted = not (self._unplugged or self._in_outage(self._faults.disconnect_every_s))
            if wanted and not self._plugged:
                self.transport.plug()
            elif self._plugged and not wanted:
                self.transport.unplug()
            self._plugged = wanted
            if not self._stopping:
                self._interrupt.clear()
            self._switched.notify_all()
            return not self._stopping

    def _in_outage(self, every_s: float | None) -> bool:
        return bool(every_s and self._played_s % (every_s + self._faults.outage_s) >= every_s)

    def _is_out(self) -> bool:
        return not self._plugged or self._stalled or self._in_outage(self._faults.stall_every_s)

    def _play(self, frame: WireFrame) -> None:
        frame_s = len(frame.samples) / self._rate_hz if self._rate_hz else _FRAME_S_WITHOUT_RATE
        out = self._is_out()
        dropped = self._random.random() < self._faults.drop
        if self._random.random() < self._faults.corrupt:
            frame = replace(frame, damage=self._random.random())
        self._played_s += frame_s
        if self._paced or out or self._faults.drop == 1:
            self._due_s += frame_s
            early_s = self._due_s - time.monotonic()
            self._interrupt.wait(early_s)
            dropped |= -early_s > max(_BUFFER_S, 2 * frame_s)
        else:
            self._due_s = time.monotonic()
        if out or dropped:
            self.frames_lost += 1
        else:
            self.transport.send(frame)
            self.frames_sent += 1
