"""A KrakenSDR, with the start-up, retune and periodic check of its firmware."""

import struct
import threading
import time
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from drivers.kraken import header as heimdall
from drivers.kraken.control import DONE, MESSAGE_BYTES, message
from drivers.kraken.data_port import FIRST_REQUEST, NEXT_REQUEST
from drivers.kraken.header import FrameType, Header
from drivers.kraken.options import GAINS_TENTHS_DB
from drivers.live.link import POLL_S
from drivers.samples import as_signal
from drivers.source import StreamInfo
from drivers.support.errors import DeviceError, InputError
from drivers.virtual.frames import WireFrame
from drivers.virtual.settings import Wire
from drivers.virtual.transport import (
    LINGER_S,
    TcpServer,
    Transport,
    choose_frame_snapshots,
    reachable,
)


@dataclass(frozen=True)
class _Step:
    """A frame that holds no antenna data."""

    frame_type: FrameType
    delay_synced: bool = False
    iq_synced: bool = False
    sync_state: int = 0


_DUMMIES = [_Step(FrameType.DUMMY)] * 5
_UNLOCKED = _Step(FrameType.DATA, sync_state=1)
_LOCKING = [
    *_DUMMIES,
    _Step(FrameType.CAL, False, False, 1),
    _Step(FrameType.CAL, True, False, 2),
    _Step(FrameType.CAL, False, False, 3),
    _Step(FrameType.CAL, True, False, 4),
    _Step(FrameType.CAL, True, True, 4),
    _Step(FrameType.CAL, True, True, 5),
    *_DUMMIES,
]
_START_UP = [_UNLOCKED] * 3 + _LOCKING
_RETUNE = [*_DUMMIES, _Step(FrameType.DATA, sync_state=6), _UNLOCKED, *_LOCKING]
_CHECK = _DUMMIES + [_Step(FrameType.CAL, True, True, 6)] * 10 + _DUMMIES
_CHECK_EVERY_S = 300.0
_CAL_SNAPSHOTS = 1024
_PORT_TRIES = 50


class Kraken(Transport):
    """A new frequency or gain shows in the headers, and leaves the samples as they are."""

    def __init__(self, wire: Wire, info: StreamInfo, interrupt: threading.Event) -> None:
        super().__init__(interrupt)
        if not info.is_iq or info.channels > heimdall.MAX_CHANNELS:
            raise InputError(
                f"A Kraken sends I/Q samples on at most {heimdall.MAX_CHANNELS} channels, and this "
                f"source has {info.channels} {'I/Q' if info.is_iq else 'real'} channels. "
                "Serve it as serial or zmq."
            )
        most = heimdall.MAX_PAYLOAD_BYTES // (info.channels * heimdall.SAMPLE_TYPE.itemsize)
        most = min(most, heimdall.MAX_SNAPSHOTS)
        self.frame_snapshots = choose_frame_snapshots(wire, info, 10, most)
        rate_hz = round(info.sample_rate_hz or 0)
        gains_db = info.gains_db or (0.0,) * info.channels
        self._header = Header(
            channels=info.channels,
            carrier_hz=round(info.carrier_hz or 0),
            adc_rate_hz=rate_hz,
            sample_rate_hz=rate_hz,
            snapshots=self.frame_snapshots,
            gains_tenths_db=tuple(max(0, round(10 * gain)) for gain in gains_db),
        )
        self._source_carrier_hz = info.carrier_hz
        self._data = TcpServer(wire.host, wire.port or 0, interrupt)
        self._control = TcpServer(wire.host, 0, interrupt)
        self._script = deque(_START_UP)
        self._checked_s = time.monotonic()
        self._frame_index = 0
        self._next_index: int | None = None
        self._requested = False
        self._clients_greeted = 0
        self._command = b""

    @property
    def address(self) -> str:
        return f"kraken://{reachable(self._data.host, self._data.port)}"

    def plug(self) -> None:
        """The control port is the one after the data port, so two in a row must be free."""
        asked = self._data.port
        for tries_left in reversed(range(1 if asked else _PORT_TRIES)):
            self._data.port = asked
            self._data.plug()
            self._control.port = self._data.port % 65535 + 1
            try:
                return self._control.plug()
            except DeviceError:
                self._data.unplug()
                if not tries_left:
                    raise
        return None

    def unplug(self) -> None:
        self._data.unplug()
        self._control.unplug()

    def is_ready(self) -> bool:
        self._listen(0.0)
        if time.monotonic() > self._checked_s + _CHECK_EVERY_S and self._data.has_client:
            self._checked_s = time.monotonic()
            self._script += [] if self._script else _CHECK
        if self._script and self._requested:
            self._send_step(self._script.popleft())
        return self._data.has_client and not self._script

    def send(self, frame: WireFrame) -> None:
        payload = np.ascontiguousarray(as_signal(frame.samples).T, heimdall.SAMPLE_TYPE)
        while self._is_waiting_for_request():
            self._listen(POLL_S)
        if frame.carrier_hz != self._source_carrier_hz:
            self._source_carrier_hz = frame.carrier_hz
            self._header = replace(self._header, carrier_hz=round(frame.carrier_hz or 0))
        if self._next_index is not None:
            self._frame_index += -((self._next_index - frame.first_index) // self.frame_snapshots)
        self._next_index = frame.first_index + len(frame.samples)
        overdrive = sum(1 << channel for channel in frame.clipped)
        header = replace(self._header, snapshots=len(frame.samples), overdrive_flags=overdrive)
        if frame.damage is None:
            self._answer(self._stamped(header), payload.data)
        else:
            self._answer(frame.as_sent(self._stamped(header) + payload.tobytes()))

    def linger(self) -> None:
        """Only until the next request, for which a client that is closing would wait in vain."""
        deadline_s = time.monotonic() + LINGER_S
        while self._is_waiting_for_request() and time.monotonic() < deadline_s:
            self._listen(POLL_S)
        self._interrupt.wait(4 * POLL_S)

    def _is_waiting_for_request(self) -> bool:
        return not self._requested and self._data.has_client and not self._interrupt.is_set()

    def _send_step(self, step: _Step) -> None:
        sizes = {FrameType.DATA: self.frame_snapshots, FrameType.CAL: _CAL_SNAPSHOTS}
        header = replace(
            self._header,
            **vars(step),
            snapshots=sizes.get(step.frame_type, 0),
            noise_source_on=step.frame_type == FrameType.CAL,
        )
        self._answer(self._stamped(header), bytes(header.payload_bytes))

    def _stamped(self, header: Header) -> bytes:
        self._frame_index += 1
        now_ms = round(1000 * time.time())
        count = self._frame_index
        return replace(header, time_ms=now_ms, frame_index=count, block_index=4 * count).encode()

    def _answer(self, *parts: bytes | memoryview) -> None:
        for part in parts if self._requested else ():
            self._data.send(part)
        self._requested = False

    def _listen(self, timeout_s: float) -> None:
        self._command += self._control.receive()
        if not self._control.has_client:
            self._command = b""
        if len(self._command) >= MESSAGE_BYTES:
            self._obey(self._command[:4], self._command[4:MESSAGE_BYTES])
            self._command = self._command[MESSAGE_BYTES:]
        if request := self._data.receive(timeout_s):
            is_new = self._clients_greeted < self._data.clients_served
            self._clients_greeted = self._data.clients_served
            self._requested = request == (FIRST_REQUEST if is_new else NEXT_REQUEST)
            if not self._requested:
                self._data.hang_up()
        self._requested &= self._data.has_client

    def _obey(self, word: bytes, arguments: bytes) -> None:
        if word == b"EXIT":
            self._control.hang_up()
            return
        if word == b"FREQ":
            self._header = replace(self._header, carrier_hz=struct.unpack_from("<Q", arguments)[0])
            self._script = deque(_RETUNE)
        elif word == b"GAIN":
            gains = struct.unpack("<31I", arguments)[: self._header.channels]
            if set(gains) <= set(GAINS_TENTHS_DB):  # the firmware ignores others in silence
                self._header = replace(self._header, gains_tenths_db=gains)
                self._script += _DUMMIES
        self._control.send(message(DONE))
