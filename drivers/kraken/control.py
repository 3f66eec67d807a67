"""The control port: set the frequency and gain, then look for them in the frames that follow."""

import contextlib
import select
import socket
import struct
import time

from drivers.kraken.data_port import connect
from drivers.kraken.header import Header
from drivers.kraken.options import KrakenAddress
from drivers.live.link import reason
from drivers.support.errors import DeviceError

MESSAGE_BYTES = 128
DONE = b"FNSD"

# Locked frames may show the old settings for this long, and for this many frames.
_CONFIRM_S = 5.0
_CONFIRM_FRAMES = 8


def message(word: bytes, arguments: bytes = b"") -> bytes:
    return (word + arguments).ljust(MESSAGE_BYTES, b"\0")


class Tuning:
    """Sends one command at a time and never waits, so that frames keep flowing meanwhile.

    The firmware has no error reply: only a later header shows that a setting took.
    """

    def __init__(self, address: KrakenAddress, name: str, first: Header) -> None:
        self._name = name
        self._carrier_hz = address.options.whole_carrier_hz
        gain = address.options.gain_tenths_db
        self._gains = None if gain is None else (gain,) * first.channels
        self._commands = []
        if self._carrier_hz not in (None, first.carrier_hz):  # a retune costs a recalibration
            self._commands.append(message(b"FREQ", struct.pack("<Q", self._carrier_hz)))
        if self._gains is not None:  # always, since it also turns the automatic gain off
            self._commands.append(
                message(b"GAIN", struct.pack(f"<{first.channels}I", *self._gains))
            )
        self._socket: socket.socket | None = None
        self._reply = b""
        self._confirmed = not self._commands
        self._stale_frames = 0
        self._progress_s = time.monotonic()
        if self._commands:
            self._commands.insert(0, message(b"INIT"))
            self._open(address)

    def poll(self) -> None:
        """Take the reply to the last command if it has come, and send the next."""
        if self._socket is None or not select.select([self._socket], [], [], 0)[0]:
            return
        received = self._socket.recv(MESSAGE_BYTES - len(self._reply))
        if not received:
            raise ConnectionError("it closed the control port")
        self._reply += received
        if len(self._reply) < MESSAGE_BYTES:
            return
        if not self._reply.startswith(DONE):
            raise DeviceError(
                f"{self._name} gave a strange reply to a command. Check control_port."
            )
        self._reply, self._stale_frames, self._progress_s = b"", 0, time.monotonic()
        del self._commands[0]
        if self._commands:
            self._socket.sendall(self._commands[0])
        else:
            self.close()

    def admits(self, header: Header) -> bool:
        """Whether a locked frame was taken with the settings asked for, or after them."""
        if self._confirmed:
            return True
        self._confirmed = (
            not self._commands
            and self._carrier_hz in (None, header.carrier_hz)
            and self._gains in (None, header.gains_tenths_db)
        )
        if not self._confirmed:
            if self._stale_frames == 0:
                self._progress_s = time.monotonic()
            self._stale_frames += 1
            late = time.monotonic() - self._progress_s > _CONFIRM_S
            if late and self._stale_frames > _CONFIRM_FRAMES:
                raise DeviceError(self._refusal(header))
        return self._confirmed

    def give_up(self) -> None:
        self.close()
        self._confirmed = True

    def note_recalibration(self) -> None:
        """Frames that are not locked show that the firmware is still at work."""
        self._stale_frames = 0

    def close(self) -> None:
        if self._socket is not None:
            with self._socket, contextlib.suppress(OSError):
                if self._commands:  # as on the data port, leave no reply unread
                    select.select([self._socket], [], [], 1.0)
                    self._socket.recv(MESSAGE_BYTES)
                self._socket.sendall(message(b"EXIT"))
            self._socket = None

    def _open(self, address: KrakenAddress) -> None:
        try:
            self._socket = connect(address.host, address.control_port)
            self._socket.sendall(self._commands[0])
        except OSError as error:
            raise DeviceError(
                f"{self._name} cannot be tuned through port {address.control_port}: "
                f"{reason(error)}. Check control_port, or leave out carrier_hz and gain_db."
            ) from error

    def _refusal(self, header: Header) -> str:
        if self._commands:
            return (
                f"{self._name} does not answer on its control port. "
                "Close the DoA application or other client, or restart the DAQ."
            )
        gains = ", ".join(f"{gain:g}" for gain in header.gains_db)
        return (
            f"{self._name} ignored the new frequency or gain, and stays at "
            f"{header.carrier_hz / 1e6:g} MHz with gains of {gains} dB. "
            "Check that carrier_hz is in the tuners' range, or restart the DAQ."
        )
