"""A Pluto or an FMCOMMS board: the text protocol of `iiod`, with a thread for each connection."""

import errno
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from drivers.iio.chips import OVERFLOW
from drivers.iio.source import FULL_SCALE
from drivers.live.link import POLL_S
from drivers.samples import as_signal
from drivers.source import StreamInfo
from drivers.support.errors import InputError
from drivers.virtual.ad9361 import RadioModel
from drivers.virtual.frames import WireFrame
from drivers.virtual.settings import Wire
from drivers.virtual.transport import Transport, choose_frame_snapshots, listen, reachable

_QUEUED_BUFFERS = 4
_USUAL_RMS = 2**8
_LONGEST_LINE = 1024
_MOST_BYTES = 2**26


class Iiod(Transport):
    def __init__(self, wire: Wire, info: StreamInfo, interrupt: threading.Event) -> None:
        super().__init__(interrupt)
        if not info.is_iq or info.channels not in (1, 2, 4) or not info.sample_rate_hz:
            raise InputError(
                "An IIO radio sends 1, 2 or 4 channels of I/Q at a known rate. "
                "Choose such a source, as emulator:radio is."
            )
        self.model = RadioModel(info.channels, info.sample_rate_hz, info.carrier_hz or 2.4e9)
        self.frame_snapshots = choose_frame_snapshots(wire, info, 50, 2**20)
        self.transmitted: deque[np.ndarray] = deque(maxlen=64)
        """The newest buffers that clients have sent, as (snapshots, parts)."""
        self._host, self._port = wire.host, wire.port or 0
        self._scale = info.full_scale and min(1.0, FULL_SCALE / info.full_scale)
        if info.dtype.kind == "c":
            self._scale = info.full_scale and FULL_SCALE / info.full_scale
        self._changed = threading.Condition()
        self._sockets: dict[socket.socket, threading.Thread] = {}
        self._open: dict[str, tuple[socket.socket, int, int]] = {}
        """By device: the connection that has its buffer, the buffer's snapshots, and its mask."""
        self._held = np.empty((0, 2 * info.channels), "<i2")
        self._next_index: int | None = None

    @property
    def address(self) -> str:
        return f"iio:ip:{reachable(self._host, self._port)}"

    def plug(self) -> None:
        listener = listen(self._host, self._port)
        self._port = listener.getsockname()[1]
        listener.settimeout(POLL_S)
        self._attend(listener, self._accept)

    def unplug(self) -> None:
        while self._sockets:
            with self._changed:
                ended, self._sockets = self._sockets, {}
                self._changed.notify_all()
            for each, thread in ended.items():
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)
                thread.join()

    def is_ready(self) -> bool:
        return self.model.receiver in self._open

    def send(self, frame: WireFrame) -> None:
        signal = as_signal(frame.samples).astype(np.complex64)
        self._scale = self._scale or _USUAL_RMS / (float(signal.std()) or 1)
        signal[:, self.model.inverted_channels] *= -1
        codes = np.rint(signal.view(np.float32) * self._scale).clip(-FULL_SCALE - 1, FULL_SCALE)
        codes = np.frombuffer(frame.as_sent(codes.astype("<i2").tobytes()), "<i2").reshape(
            codes.shape
        )
        with self._changed:
            while (opened := self._open.get(self.model.receiver)) and not self._interrupt.is_set():
                if len(self._held) < _QUEUED_BUFFERS * opened[1]:
                    if self._next_index not in (None, frame.first_index):
                        self.model.flags[self.model.receiver] |= OVERFLOW
                        self._held = self._held[: len(self._held) // opened[1] * opened[1]]
                    self._held = np.concatenate([self._held, codes])
                    self._next_index = frame.first_index + len(codes)
                    self._changed.notify_all()
                    return
                self._changed.wait(POLL_S)

    def _attend(self, connection: socket.socket, work: Callable[[socket.socket], None]) -> None:
        with self._changed:
            self._sockets[connection] = threading.Thread(
                target=work, args=(connection,), daemon=True
            )
            self._sockets[connection].start()

    def _accept(self, listener: socket.socket) -> None:
        with listener:
            while listener in self._sockets:
                with suppress(OSError):
                    self._attend(listener.accept()[0], self._converse)

    def _converse(self, client: socket.socket) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with client, client.makefile("rb") as lines, suppress(ConnectionError):
            while (line := lines.readline(_LONGEST_LINE)) and not line.startswith(b"EXIT"):
                if words := line.decode(errors="replace").split():
                    try:
                        reply = self._answer(client, lines, words[0].upper(), words[1:])
                    except (ValueError, IndexError, KeyError):
                        reply = b"%d\n" % -errno.EINVAL
                    except OSError as error:
                        reply = b"%d\n" % -(error.errno or errno.EIO)
                    client.sendall(reply)
        with self._changed:
            self._open = {key: each for key, each in self._open.items() if each[0] is not client}
            self._sockets.pop(client, None)

    def _answer(self, client: socket.socket, lines: BinaryIO, verb: str, words: list[str]) -> bytes:
        if verb == "VERSION":
            return b"0.24.virtual\n"
        if verb in ("PRINT", "READ"):
            text = self.model.xml() if verb == "PRINT" else self.model.read(tuple(words)).encode()
            return b"%d\n%s\n" % (len(text), text)
        if verb == "WRITE":
            value = lines.read(min(int(words[-1]), _LONGEST_LINE))
            self.model.write(tuple(words[:-1]), value.decode().strip("\0\n "))
            return b"%d\n" % len(value)
        if verb == "READBUF":
            return self._read_buffer(client, int(words[1]))
        if verb == "WRITEBUF":
            return self._write_buffer(client, lines, min(int(words[1]), _MOST_BYTES))
        with self._changed:
            if verb == "OPEN":
                if words[0] in self._open:
                    raise OSError(errno.EBUSY, "")
                if words[0] == self.model.receiver:
                    self._held, self._next_index = self._held[:0], None
                self._open[words[0]] = client, min(int(words[1]), 2**22), int(words[2], 16)
            elif verb == "CLOSE":
                del self._open[words[0]]
            elif verb not in ("TIMEOUT", "SET", "GETTRIG"):
                raise ValueError(verb)
        return b"0\n"

    def _read_buffer(self, client: socket.socket, size: int) -> bytes:
        _, most, mask = self._open[self.model.receiver]
        parts = [n for n in range(self._held.shape[1]) if mask >> n & 1]
        rows, deadline_s = min(size // (2 * len(parts)), most), time.monotonic() + 1.5
        with self._changed:
            while len(self._held) < rows:
                if client not in self._sockets or time.monotonic() > deadline_s:
                    raise OSError(errno.ETIMEDOUT, "")
                self._changed.wait(POLL_S)
            taken, self._held = np.split(self._held, [rows])
            self._changed.notify_all()
        data = (taken if len(parts) == taken.shape[1] else taken[:, parts]).tobytes()
        return b"%d\n%08x\n%s" % (len(data), mask, data)

    def _write_buffer(self, client: socket.socket, lines: BinaryIO, size: int) -> bytes:
        parts = self._open[self.model.transmitter][2].bit_count()
        client.sendall(b"0\n")
        self.transmitted.append(np.frombuffer(lines.read(size), "<i2").reshape(-1, parts))
        time.sleep(len(self.transmitted[-1]) / self.model.rate_hz)
        return b"%d\n" % size
