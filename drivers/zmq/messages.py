"""From a sink's messages to packets."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from drivers.live import Packet
from drivers.samples import type_name
from drivers.support.errors import DeviceError
from drivers.zmq.radio import RadioTags
from drivers.zmq.tags import Tag, TagHeader, read_header

# A wrong channel count lets some messages fit by chance. So after one that does not fit, the next
# few are held back until it is clear whether that was damage or a change.
_MISFITS_TO_END = 3
_FITS_TO_TRUST = 8


class MessageParser:
    """`tagged` says whether messages start with a tag header. If None, the first one decides.

    `rate_hz` is the user's word, which goes before the tags.
    """

    def __init__(
        self,
        channels: int,
        dtype: np.dtype,
        tagged: bool | None = None,
        rate_hz: float | None = None,
    ) -> None:
        self.problem = ""
        self._channels = channels
        self._dtype = dtype
        self._row_bytes = channels * dtype.itemsize
        self._tagged = tagged
        self._misfits = 0
        self._held: list[Packet] = []
        self._skipped = False
        self._last: tuple[int, int] | None = None
        """The last message's first index and its bytes of samples."""
        self.radio = RadioTags(rate_hz)

    def feed(self, message: bytes | memoryview) -> list[Packet]:
        if not message:
            return []
        header = None if self._tagged is False else read_header(message)
        body = message[header.size_bytes :] if header else message
        if len(body) % self._row_bytes or (self._tagged and header is None):
            return self._refuse(len(body), header)
        self._tagged = header is not None
        if header:
            self._check_item_size(header.first_index, len(body))
        samples = np.frombuffer(body, self._dtype).reshape(-1, self._channels).copy()  # aligns it
        self._held += self._packets(samples, header) if len(samples) else []
        return [] if self._misfits and len(self._held) < _FITS_TO_TRUST else self.release()

    def release(self) -> list[Packet]:
        """The packets being held back. Call this when no more messages are coming."""
        held, self._held = self._held, []
        if held:
            self._misfits, self.problem = 0, ""
        return held

    def _packets(self, samples: np.ndarray, header: TagHeader | None) -> Iterator[Packet]:
        skipped, self._skipped = self._skipped, False
        cause = "A damaged message was skipped." if skipped else ""
        if header is None:
            yield Packet(samples, lost=None if skipped else 0, cause=cause)
            return
        tags_at: dict[int, list[Tag]] = {0: []}
        for tag in header.tags:
            row = tag.index - header.first_index
            if tag.key in RadioTags.KEYS and 0 <= row < len(samples):
                tags_at.setdefault(row, []).append(tag)
        for start, stop in pairwise([*sorted(tags_at), len(samples)]):
            lost = self.radio.update(tags_at[start])
            yield Packet(
                samples[start:stop],
                count=header.first_index + start,
                lost=lost,
                cause=cause
                or ("The sink dropped messages." if lost == 0 else "The radio overflowed."),
                sample_rate_hz=self.radio.rate_hz,
                carrier_hz=self.radio.carrier_hz,
                lost_is_timed=True,
            )
        self.radio.started = True

    def _refuse(self, size: int, header: TagHeader | None) -> list[Packet]:
        self._misfits += 1
        self._held, self._skipped, self._last = [], True, None
        if self._tagged and header is None:
            self.problem = "sends messages without tags. Turn on Pass Tags, or check tags=."
        else:
            self.problem = (
                f"sends messages of {size:,} bytes, which is no whole number of snapshots of "
                f"{self._channels} {type_name(self._dtype)} channels. Make channels= equal the "
                "sink's Vec Length, and check type=."
            )
        if self._misfits >= _MISFITS_TO_END:
            raise DeviceError(f"The flowgraph {self.problem}")
        return []

    def _check_item_size(self, first_index: int, size: int) -> None:
        """An index that advances by less than the snapshots read shows the true size of an item."""
        last, self._last = self._last, (first_index, size)
        if last is None or not 0 < first_index - last[0] < last[1] // self._row_bytes:
            return
        channels, spare = divmod(last[1], (first_index - last[0]) * self._dtype.itemsize)
        if not spare:
            raise DeviceError(
                f"The flowgraph sends {channels} channels, not {self._channels}. "
                "Correct channels= in the address."
            )
