"""A pyserial port that is read in bulk, and whose failures come with their remedies."""

import contextlib
import errno
import select
import sys
import time

import serial

from drivers.live.link import POLL_S, reason
from drivers.support.errors import DeviceError, InputError

_BATCH_BYTES = 2**17
_GATHER_S = 0.02  # parsing costs least in large pieces
_WINDOWS_BUFFER_BYTES = 2**20


class Port:
    def __init__(self, name: str, baud: int) -> None:
        try:
            # With no timeout, a read is one call to the system, so an unplug loses nothing read.
            self._port = serial.serial_for_url(
                name, baud, timeout=0, write_timeout=POLL_S, exclusive=True, do_not_open=True
            )
            if name.startswith("socket://"):
                # Opening would throw away the first bytes, for as long as they keep coming.
                self._port.reset_input_buffer = lambda: None
            self._port.open()
        except OSError as error:
            raise DeviceError(_explain(name, error)) from error
        except (ValueError, NotImplementedError) as error:
            raise InputError(
                f"{name} cannot be opened: {reason(error)}. Check the address."
            ) from None
        if hasattr(self._port, "set_buffer_size"):
            self._port.set_buffer_size(rx_size=_WINDOWS_BUFFER_BYTES)
        self._failure: OSError | None = None

    def read(self) -> bytes:
        """What arrives in the next moment. Raises `OSError` once the port is gone."""
        if self._failure:
            raise self._failure
        data = bytearray()
        deadline_s = time.monotonic() + POLL_S
        try:
            while len(data) < _BATCH_BYTES and (left_s := deadline_s - time.monotonic()) > 0:
                self._wait(left_s)
                piece = self._port.read(_BATCH_BYTES)
                if piece and not data:
                    deadline_s = time.monotonic() + _GATHER_S
                data += piece
        except OSError:
            self._failure = OSError("it was unplugged, or another program is reading it")
        return bytes(data)

    def offer(self, data: bytes) -> bool:
        """Write it, unless as much is still waiting to leave. Raises `OSError` once it is gone."""
        if getattr(self._port, "out_waiting", 0) > len(data):
            return False
        try:
            self._port.write(data)
        except serial.SerialTimeoutException:
            return False
        return True

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()

    def _wait(self, timeout_s: float) -> None:
        try:
            select.select([self._port.fileno()], [], [], timeout_s)
        except OSError:  # Windows ports and most URLs have nothing to wait on
            if not self._port.in_waiting:
                time.sleep(0.002)


def _explain(name: str, error: OSError) -> str:
    cause = error.__context__ if isinstance(error.__context__, OSError) else error
    if "://" in name:
        return (
            f"Cannot connect to {name}: {reason(cause)}. "
            "Check that it is written as socket://HOST:PORT, and that the server is running."
        )
    # On Windows the cause is only in the text, and a port in use is "denied".
    denied_on_windows = sys.platform == "win32" and "PermissionError" in str(error)
    if cause.errno in (errno.EBUSY, errno.EAGAIN) or denied_on_windows:
        return f"{name} is busy. Close the serial monitor or other program that has it open."
    if cause.errno in (errno.EACCES, errno.EPERM):
        return (
            f"You have no permission to open {name}. Join the group that owns it (on Debian: "
            "sudo usermod -aG dialout $USER), then log in again."
        )
    if cause.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFound" in str(error):
        return f"There is no port {name}. Plug the board in; testbench devices lists the ports."
    return f"{name} does not work as a serial port. Choose one that testbench devices lists."
