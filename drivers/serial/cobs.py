"""Consistent overhead byte stuffing, which frees the zero byte to mark the end of a frame.

The data is cut at its zeros, and each piece is sent after a code byte that holds its length plus
one. The code 255 stands for 254 bytes with no zero after them.
"""

from dataclasses import dataclass

import numpy as np

_FULL = 255
_DOUBLINGS = 3


def encode(data: bytes) -> bytes:
    """`data` with its zeros stuffed. The closing zero is not added."""
    encoded = bytearray()
    ended_full = False
    for piece in data.split(b"\0"):
        whole = len(piece) - len(piece) % (_FULL - 1)
        for start in range(0, whole, _FULL - 1):
            encoded.append(_FULL)
            encoded += piece[start : start + _FULL - 1]
        encoded.append(len(piece) - whole + 1)
        encoded += piece[whole:]
        ended_full = 0 < whole == len(piece)
    return bytes(encoded[:-1] if ended_full else encoded)


@dataclass(frozen=True)
class Decoded:
    """Frame k is `data[starts[k]:ends[k]]`."""

    data: np.ndarray
    starts: np.ndarray
    ends: np.ndarray


def decode_all(stream: bytes) -> Decoded:
    """Decode every frame of `stream`, which ends with a zero. A damaged one gives rubbish."""
    raw = np.frombuffer(stream, np.uint8)
    delimiters = np.flatnonzero(raw == 0)
    codes = _code_places(raw, delimiters)

    # A code stands for a zero, unless it opens a frame or follows a full piece.
    before = np.append(0, raw[codes[:-1]])
    dropped = codes[(before == 0) | (before == _FULL) | (raw[codes] == 0)]
    data = raw.copy()
    data[codes] = 0
    ends = delimiters - np.searchsorted(dropped, delimiters)
    return Decoded(np.delete(data, dropped), np.append(0, ends[:-1]), ends)


def _code_places(raw: np.ndarray, delimiters: np.ndarray) -> np.ndarray:
    """Where the codes and delimiters are. Each points to the next, so they form one chain.

    Following it link by link in Python is slow on samples full of zeros. Instead the table of
    links is squared a few times, Python takes the long strides, and NumPy fills in between.
    """
    size = len(raw)
    link = np.arange(size + 1)
    link[:size] += raw
    own_delimiter = np.repeat(delimiters, np.diff(delimiters, prepend=-1))
    np.minimum(link[:size], own_delimiter, out=link[:size])  # damage stays inside its frame
    link[delimiters] += 1

    stride = link
    for _ in range(_DOUBLINGS):
        stride = stride.take(stride)
    stride_from = stride.data
    place, landings = 0, []
    while place < size:
        landings.append(place)
        place = stride_from[place]

    steps = [np.array(landings)]
    for _ in range(2**_DOUBLINGS - 1):
        steps.append(link.take(steps[-1]))
    chain = np.column_stack(steps).ravel()
    return chain[chain < size]
