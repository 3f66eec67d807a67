"""A microcontroller on a serial port."""

import sys
import threading
from typing import TYPE_CHECKING

import numpy as np

from drivers.samples import as_numbers, part_type
from drivers.serial.frame import MAX_SAMPLE_BYTES, encode_frame, sendable_type
from drivers.serial.serialplot import Framing
from drivers.serial.text import encode_lines
from drivers.source import StreamInfo
from drivers.virtual.frames import WireFrame
from drivers.virtual.settings import Wire
from drivers.virtual.transport import TcpServer, Transport, choose_frame_snapshots, reachable

if TYPE_CHECKING:
    from drivers.virtual.terminal import Terminal

_FRAMING = Framing(size_bytes=2, checksum=True)
_BOOT_TEXT = b"virtual board starting\r\n"
_GREETINGS = {"cobs": _BOOT_TEXT + b"\0", "text": _BOOT_TEXT, "framed": _BOOT_TEXT, "binary": b""}


class Board(Transport):
    def __init__(self, wire: Wire, info: StreamInfo, interrupt: threading.Event) -> None:
        super().__init__(interrupt)
        self._info = info
        self._format = wire.format or "cobs"
        self._dtype = sendable_type(info.dtype)
        most = (MAX_SAMPLE_BYTES - 1) // (info.channels * self._dtype.itemsize)
        self.frame_snapshots = choose_frame_snapshots(wire, info, 100, most)
        self._clients_greeted = 0
        self._line: TcpServer | Terminal
        if wire.port is not None or "host" in wire.model_fields_set or sys.platform == "win32":
            self._line = TcpServer(wire.host, wire.port or 0, interrupt)
        else:
            from drivers.virtual import terminal  # it imports what Windows lacks

            self._line = terminal.Terminal(interrupt)

    @property
    def address(self) -> str:
        if isinstance(self._line, TcpServer):
            port = f"socket://{reachable(self._line.host, self._line.port)}"
        else:
            port = str(self._line.path)
        return "?".join(filter(None, [f"serial:{port}", "&".join(self._options())]))

    def plug(self) -> None:
        self._line.plug()

    def unplug(self) -> None:
        self._line.unplug()

    def close(self) -> None:
        self.unplug()
        if not isinstance(self._line, TcpServer):
            self._line.remove()

    def is_ready(self) -> bool:
        self._line.receive()
        if self._clients_greeted < self._line.clients_served:
            self._clients_greeted = self._line.clients_served
            self._line.send(_GREETINGS[self._format])
        return self._line.has_client

    def send(self, frame: WireFrame) -> None:
        samples = frame.samples if self._dtype.names else as_numbers(frame.samples)
        samples = np.ascontiguousarray(samples, self._dtype)
        if self._format == "cobs":
            data = encode_frame(samples, frame.first_index, self._info.sample_rate_hz)
        elif self._format == "text":
            data = encode_lines(samples.view(part_type(self._dtype)))
        elif self._format == "framed":
            data = _FRAMING.encode(samples.tobytes())
        else:
            data = samples.tobytes()
        self._line.send(frame.as_sent(data))

    def _options(self) -> list[str]:
        """What the client must be told, since the format does not say it."""
        info, options = self._info, []
        if self._format != "cobs":
            options += [f"format={self._format}", f"channels={info.channels}"] + ["iq"] * info.is_iq
            if info.sample_rate_hz:
                options.append(f"sample_rate_hz={info.sample_rate_hz:.15g}")
        if self._format in ("binary", "framed"):
            options.append(f"type={part_type(self._dtype).name}")
        if self._format == "framed":
            options += ["size_bytes=2", "checksum"]
        if info.full_scale:
            options.append(f"full_scale={info.full_scale:.15g}")
        return options
