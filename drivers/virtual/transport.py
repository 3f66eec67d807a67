"""The device's end of a wire."""

import math
import select
import socket
import threading
import time
from abc import ABC, abstractmethod

from drivers.live.link import POLL_S, reason
from drivers.source import StreamInfo
from drivers.support.errors import DeviceError, InputError
from drivers.virtual.frames import WireFrame
from drivers.virtual.settings import Wire

LINGER_S = 3.0


class Transport(ABC):
    """One thread uses it. No call waits for long once `interrupt` is set."""

    frame_snapshots: int

    def __init__(self, interrupt: threading.Event) -> None:
        self._interrupt = interrupt

    @property
    @abstractmethod
    def address(self) -> str:
        """The SOURCE that reaches this device. It stays the same after the first `plug`."""

    @abstractmethod
    def plug(self) -> None: ...

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def is_ready(self) -> bool:
        """Whether a client is there to take samples."""

    @abstractmethod
    def send(self, frame: WireFrame) -> None:
        """Wait until the client has taken `frame`, or has gone."""

    def linger(self) -> None:
        """Give the client time to read the last frames."""
        deadline_s = time.monotonic() + LINGER_S
        while self.is_ready() and time.monotonic() < deadline_s:
            if self._interrupt.wait(POLL_S):
                return

    def close(self) -> None:
        self.unplug()


def choose_frame_snapshots(wire: Wire, info: StreamInfo, per_second: float, most: int) -> int:
    """The size asked for, or the power of two that makes about `per_second` frames a second."""
    if wire.frame_snapshots is None:
        usual = info.sample_rate_hz / per_second if info.sample_rate_hz else 1024
        return 2 ** int(math.log2(max(1, min(usual, most))))
    if wire.frame_snapshots > most:
        raise InputError(
            f"A frame of these samples holds at most {most:,} snapshots. Ask for fewer."
        )
    return wire.frame_snapshots


def reachable(host: str, port: int) -> str:
    """HOST:PORT, as a client on this computer would write it."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def cannot_listen(host: str, port: int, error: Exception) -> DeviceError:
    cause = reason(error).partition(" (")[0]
    return DeviceError(f"Cannot listen on {host}:{port}: {cause}. Choose another host or port.")


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        raise cannot_listen(host, port, error) from error


class TcpServer:
    """Serves one client at a time. Another can connect, and hears nothing until its turn."""

    def __init__(self, host: str, port: int, interrupt: threading.Event) -> None:
        self.host, self.port = host, port
        self._interrupt = interrupt
        self._listener: socket.socket | None = None
        self._client: socket.socket | None = None
        self.clients_served = 0

    def plug(self) -> None:
        self._listener = listen(self.host, self.port)
        self.port = self._listener.getsockname()[1]

    def unplug(self) -> None:
        self.hang_up()
        if self._listener is not None:
            self._listener.close()
            self._listener = None

    def hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    @property
    def has_client(self) -> bool:
        return self._client is not None

    def receive(self, timeout_s: float = 0.0) -> bytes:
        """What the client has sent. This is also where clients come and go."""
        if (
            self._client is None
            and self._listener
            and select.select([self._listener], [], [], 0)[0]
        ):
            self._client = self._listener.accept()[0]
            self._client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client.settimeout(POLL_S)
            self.clients_served += 1
        if self._client is None or not select.select([self._client], [], [], timeout_s)[0]:
            return b""
        try:
            data = self._client.recv(4096)
        except OSError:
            data = b""
        if not data:
            self.hang_up()
        return data

    def send(self, data: bytes | memoryview) -> None:
        unsent = memoryview(data).cast("B")
        while unsent and self._client is not None and not self._interrupt.is_set():
            try:
                unsent = unsent[self._client.send(unsent) :]
            except TimeoutError:
                continue
            except OSError:
                self.hang_up()
