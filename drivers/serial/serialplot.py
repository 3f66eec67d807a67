"""SerialPlot's two binary modes: bare samples, and samples in a frame with a sync word."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivers.live import Packet
from drivers.serial.parser import Parser
from drivers.support.errors import DeviceError

_MISFITS_TO_END = 8
_SHORT_FRAME_BYTES = 200
_MOST_AT_ONCE = 512
_NONE = np.empty((0, 0), np.uint8)
_NO_FRAMING = (
    "format=binary cannot show where a snapshot starts or that bytes were lost. "
    "If the samples look wrong, reset the board and start again."
)


@dataclass(frozen=True)
class Layout:
    """How snapshots lie in the bytes."""

    channels: int
    dtype: np.dtype
    byte_order: Literal["little", "big"] = "little"

    @property
    def row_bytes(self) -> int:
        return self.channels * self.dtype.itemsize

    def samples(self, payload: bytes) -> np.ndarray:
        values = np.frombuffer(payload, self.dtype.newbyteorder(self.byte_order))
        return values.astype(self.dtype).reshape(-1, self.channels)


@dataclass(frozen=True)
class Framing:
    """The sync word, then the payload's size unless it is fixed, the payload, and its byte sum."""

    sync: bytes = b"\xaa\xbb"
    size_bytes: int = 1
    payload_bytes: int | None = None
    checksum: bool = False

    def encode(self, payload: bytes) -> bytes:
        """A frame with a little-endian size."""
        size = b"" if self.payload_bytes else len(payload).to_bytes(self.size_bytes, "little")
        return self.sync + size + payload + bytes([_byte_sum(payload)] if self.checksum else [])


def _byte_sum(payload: bytes) -> int:
    if len(payload) < 512:  # below this, calling NumPy costs more than it saves
        return sum(payload) % 256
    return int(np.frombuffer(payload, np.uint8).sum(dtype=np.uint8))


class BinaryParser(Parser):
    def __init__(self, layout: Layout, skip_bytes: int = 0) -> None:
        self._layout = layout
        self._skip_bytes = skip_bytes
        self._unfinished = b""
        self._note = _NO_FRAMING

    def feed(self, data: bytes) -> Iterator[Packet]:
        skipped = min(self._skip_bytes, len(data))
        self._skip_bytes -= skipped
        data = self._unfinished + data[skipped:]
        whole = len(data) - len(data) % self._layout.row_bytes
        self._unfinished = data[whole:]
        if whole:
            note, self._note = self._note, ""
            yield Packet(self._layout.samples(data[:whole]), note=note)


class FramedParser(Parser):
    """A sync word can occur among samples, and a byte sum is a weak check. So a frame is held
    until the next sync word shows that it had the length it claimed, or the line goes idle.
    """

    def __init__(self, layout: Layout, framing: Framing) -> None:
        self._layout = layout
        self._framing = framing
        self._head_bytes = len(framing.sync) + (0 if framing.payload_bytes else framing.size_bytes)
        self._unfinished = b""
        self._skipped = False
        self._misfit_size = self._misfits = 0

    def feed(self, data: bytes) -> Iterator[Packet]:
        idle, sync = not data, self._framing.sync
        data = self._unfinished + data
        place = 0
        payloads: list[bytes] = []
        while len(data) - place >= self._head_bytes:
            size = self._size(data, place)
            start = place + self._head_bytes
            end = start + size + self._framing.checksum
            if size and len(data) < end + len(sync) and not (idle and len(data) == end):
                break
            if size and self._is_whole(data, place, data[start : start + size], end):
                payloads.append(data[start : start + size])
                more = self._more_like(data, place, end)
                payloads.append(more.tobytes())
                place, self._misfits = end + len(more) * (end - place), 0
                continue
            yield from self._flush(payloads)
            self._skipped = True
            self.problem = self.problem or self._no_frames()
            if self._misfits >= _MISFITS_TO_END:
                raise DeviceError(f"The board {self.problem}")
            found = data.find(sync, place + 1)
            place = found if found >= 0 else max(place + 1, len(data) - len(sync) + 1)
        self._unfinished = data[place:]
        yield from self._flush(payloads)

    def _size(self, data: bytes, place: int) -> int:
        """The payload size of the frame at `place`, or 0 if none can start there."""
        if not data.startswith(self._framing.sync, place):
            return 0
        field = data[place + len(self._framing.sync) : place + self._head_bytes]
        size = self._framing.payload_bytes or int.from_bytes(field, self._layout.byte_order)
        if size % self._layout.row_bytes == 0:
            return size
        self._misfits = self._misfits + 1 if size == self._misfit_size else 1
        self._misfit_size = size
        self.problem = (
            f"sends frames of {size} bytes, which is no whole number of snapshots of "
            f"{self._layout.channels} channels. Check channels=, type= and size_bytes=."
        )
        return 0

    def _is_whole(self, data: bytes, place: int, payload: bytes, end: int) -> bool:
        sync = self._framing.sync
        ends_well = end == len(data) or data.startswith(sync, end)
        if not self._framing.checksum:
            return ends_well
        # Rubbish after a frame is no fault of that frame, unless it has swallowed the next.
        swallowed = not ends_well and data.find(sync, place + 1, end + len(sync)) >= 0
        return _byte_sum(payload) == data[end - 1] and not swallowed

    def _more_like(self, data: bytes, place: int, end: int) -> np.ndarray:
        """(frames, bytes): the payloads of the good frames of equal size that follow a short one.

        Many boards send one snapshot a frame, which is too slow to check frame by frame.
        """
        head, length = data[place : place + self._head_bytes], end - place
        count = min((len(data) - end) // length, _MOST_AT_ONCE)
        if length > _SHORT_FRAME_BYTES or count < 4 or not data.startswith(head, end + 3 * length):
            return _NONE
        frames = np.frombuffer(data, np.uint8, count * length, end).reshape(count, length)
        payloads = frames[:, len(head) : length - self._framing.checksum]
        starts_well = (frames[:, : len(head)] == np.frombuffer(head, np.uint8)).all(axis=1)
        good = starts_well & np.append(starts_well[1:], False)
        if self._framing.checksum:
            good &= payloads.sum(axis=1, dtype=np.uint8) == frames[:, -1]
        return payloads[: good.argmin()]

    def _flush(self, payloads: list[bytes]) -> Iterator[Packet]:
        if payloads:
            samples = self._layout.samples(b"".join(payloads))
            payloads.clear()
            skipped, self._skipped, self.problem = self._skipped, False, ""
            yield Packet(samples, lost=None if skipped else 0, cause="Damaged frames were skipped.")

    def _no_frames(self) -> str:
        return (
            f"sends bytes, but no valid frame starting with {self._framing.sync.hex().upper()}. "
            "Check baud=, sync=, size_bytes= and checksum in the address."
        )
