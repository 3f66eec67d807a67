"""The header that a sink with `pass_tags` puts before the samples of each message.

The header is little-endian, and the PMT values in it are big-endian. Nothing gives the length of
the tags, so they must be walked to find the samples.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass

MAGIC = b"\xf0\x5f\x01"  # with the version
MAX_VALUES = 100_000

_HEADER = struct.Struct("<3sQQ")  # magic, index of the first item, number of tags
_TRUE, _FALSE, _SYMBOL, _DOUBLE, _TUPLE, _NUMERIC_VECTOR = 0x00, 0x01, 0x02, 0x04, 0x0C, 0x0A
_NUMBERS = {0x03: ">i", _DOUBLE: ">d", 0x0B: ">Q", 0x0D: ">q"}
_FIXED_BYTES = {_TRUE: 0, _FALSE: 0, 0x06: 0, 0x05: 16} | {
    kind: struct.calcsize(layout) for kind, layout in _NUMBERS.items()
}
_PAIRS = (0x07, 0x09)
_SEQUENCES = (0x08, _TUPLE)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


@dataclass(frozen=True)
class Tag:
    index: int
    key: str
    value: tuple[float, ...]
    """A number, or the numbers of a tuple. Empty for anything else."""


@dataclass(frozen=True)
class TagHeader:
    first_index: int
    tags: list[Tag]
    size_bytes: int


def read_header(message: bytes | memoryview) -> TagHeader | None:
    """The header that starts `message`, or None if there is no whole one."""
    try:
        magic, first_index, count = _HEADER.unpack_from(message)
        if magic != MAGIC:
            return None
        walker = _Walker(message, _HEADER.size)
        tags = [walker.tag() for _ in range(count)]
    except (struct.error, LookupError):
        return None
    return TagHeader(first_index, tags, walker.place) if walker.place <= len(message) else None


def encode_header(first_index: int, numbers: Mapping[str, float]) -> bytes:
    """A header with a tag on the first item for each of `numbers`."""
    tags = (
        struct.pack("<Q", first_index)
        + struct.pack(f">BH{len(key)}sBdB", _SYMBOL, len(key), key.encode(), _DOUBLE, value, _FALSE)
        for key, value in numbers.items()
    )
    return _HEADER.pack(MAGIC, first_index, len(numbers)) + b"".join(tags)


class _Walker:
    """Steps over PMT values without recursion, so that no nesting can exhaust the stack."""

    def __init__(self, message: bytes | memoryview, place: int) -> None:
        self._message = message
        self._values_left = MAX_VALUES
        self.place = place

    def tag(self) -> Tag:
        index = self._take("<Q")
        start = self.place
        self._value()
        is_symbol = self._message[start] == _SYMBOL
        key = bytes(self._message[start + 3 : self.place]) if is_symbol else b""
        is_numeric = self._message[self.place] in (_TUPLE, *_NUMBERS)
        numbers = self._value()
        self._value()  # the block that made the tag
        return Tag(index, key.decode(errors="replace"), tuple(numbers) if is_numeric else ())

    def _take(self, layout: str) -> int:
        (value,) = struct.unpack_from(layout, self._message, self.place)
        self.place += struct.calcsize(layout)
        return value

    def _skip(self, count: int) -> None:
        self.place += count

    def _value(self) -> list[float]:
        """Step over one value, and return the plain numbers in it."""
        numbers: list[float] = []
        pending = 1
        while pending:
            pending -= 1
            self._values_left -= 1
            if pending > self._values_left:
                raise LookupError("too many values")
            kind = self._take("B")
            if kind in _NUMBERS:
                numbers.append(self._take(_NUMBERS[kind]))
            elif kind in _PAIRS:
                pending += 2
            elif kind in _SEQUENCES:
                pending += self._take(">I")
            elif kind == _SYMBOL:
                self._skip(self._take(">H"))
            elif kind == _NUMERIC_VECTOR:
                element_bytes, count = _ELEMENT_BYTES[self._take("B")], self._take(">I")
                self._skip(self._take("B") + count * element_bytes)
            else:
                self._skip(_FIXED_BYTES[kind])
        return numbers
