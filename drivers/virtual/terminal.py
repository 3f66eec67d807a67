"""A pseudo-terminal that, like a USB serial port, keeps its name when it is plugged in again."""

import fcntl
import os
import select
import shutil
import struct
import tempfile
import termios
import threading
import time
import tty
from pathlib import Path

from drivers.live.link import POLL_S

# Opening a port discards its input, so wait for that. Should it never come, go on after this.
_SETTLE_S = 0.5


class Terminal:
    def __init__(self, interrupt: threading.Event) -> None:
        self._interrupt = interrupt
        self.path = Path(tempfile.mkdtemp(prefix="testbench-")) / "port"
        self._master: int | None = None
        self._opened_s: float | None = None
        self.has_client = False
        self.clients_served = 0

    def plug(self) -> None:
        self._master, slave = os.openpty()
        tty.setraw(slave)
        name = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))  # be told of flushes
        self.path.symlink_to(name)

    def unplug(self) -> None:
        if self._master is not None:
            self.path.unlink(missing_ok=True)
            os.close(self._master)
        self._master, self._opened_s, self.has_client = None, None, False

    def remove(self) -> None:
        shutil.rmtree(self.path.parent, ignore_errors=True)

    def receive(self) -> None:
        """Notice a client coming or going. Whatever it sends is ignored."""
        if self._master is None:
            return
        try:
            status = os.read(self._master, 4096)  # fails, or is empty, while nobody has it open
        except BlockingIOError:
            status = b"\0"
        except OSError:
            status = b""
        if not status:
            self._opened_s, self.has_client = None, False
            return
        self._opened_s = self._opened_s or time.monotonic()
        flushed = status[0] & termios.TIOCPKT_FLUSHREAD
        if not self.has_client and (flushed or time.monotonic() > self._opened_s + _SETTLE_S):
            self.has_client = True
            self.clients_served += 1

    def send(self, data: bytes) -> None:
        unsent = memoryview(data)
        while self._master is not None and self.has_client and not self._interrupt.is_set():
            if not unsent:
                return
            try:
                unsent = unsent[os.write(self._master, unsent) :]
            except OSError:
                select.select([], [self._master], [], POLL_S)
                self.receive()
