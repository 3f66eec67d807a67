"""What the device tests share: known samples, patient reading, and damage."""

import socket
import time
import tracemalloc
from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

from drivers.samples import iq_type
from drivers.source import Block, EndOfStream, Source, StreamInfo

PATIENCE_S = 30  # only a failing test waits this long


def random_samples(snapshots, channels=4, dtype=np.complex64, iq=False, seed=0):
    """No two rows are alike, and integers stay off the rails."""
    dtype, rng = np.dtype(dtype), np.random.default_rng(seed)
    if dtype.kind == "c":
        return random_samples(snapshots, channels, f"f{dtype.itemsize // 2}", True, seed)
    shape = (snapshots, channels * (1 + iq))
    if dtype.kind == "f":
        parts = rng.standard_normal(shape).astype(dtype)
    else:
        parts = rng.integers(np.iinfo(dtype).min + 2, np.iinfo(dtype).max, shape, dtype)
    return parts.view(iq_type(dtype)) if iq else parts


class ArraySource(Source):
    """Plays an array once, or the blocks given."""

    live = False

    def __init__(self, samples, blocks=None, **info):
        self.info = StreamInfo(samples.shape[1], samples.dtype, "array", **info)
        starts = range(0, len(samples), 300)
        self._blocks = iter(blocks or (Block(samples[n : n + 300], n, 0.0) for n in starts))

    def read(self, timeout_s=0.1):
        block = next(self._blocks, None)
        if block is None:
            raise EndOfStream
        return block

    def close(self):
        self._blocks = iter(())


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return result


def read_until(source, done):
    """The blocks read by the time `done(blocks)` holds."""
    blocks, deadline = [], time.monotonic() + PATIENCE_S
    while not (blocks and done(blocks)):
        assert time.monotonic() < deadline, f"{len(blocks)} blocks, then: {source.status}"
        if (block := source.read(0.05)) is not None:
            blocks.append(block)
    return blocks


def take(source, snapshots):
    return read_until(source, lambda blocks: sum(map(len, blocks)) >= snapshots)


def read_to_failure(source):
    """Every block, and the exception that came after them."""
    blocks, deadline = [], time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        try:
            blocks += filter(None, [source.read(0.05)])
        except Exception as error:
            return blocks, error
    raise AssertionError(f"the source never failed: {source.status}")


def joined(pieces):
    """The samples of blocks or packets, end to end."""
    return np.concatenate([piece.samples for piece in pieces])


def gaps(blocks):
    """The length of each gap, or None where it is not known."""
    return [
        None if after.unknown_gap else after.first_index - before.end_index
        for before, after in pairwise(blocks)
        if after.unknown_gap or after.first_index != before.end_index
    ]


def events(blocks, kind):
    return [event.data for block in blocks for event in block.events if event.kind == kind]


def notes(blocks):
    return " ".join(note["text"] for note in events(blocks, "note"))


def closed_port():
    """A socket that holds a port of 127.0.0.1 and refuses every connection to it."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    return holder


def parse(parser, data, piece_bytes=10**9):
    """The packets of a serial parser that is fed `data` in pieces, and then sees an idle line."""
    pieces = [data[n : n + piece_bytes] for n in range(0, len(data), piece_bytes)]
    return [packet for piece in [*pieces, b""] for packet in parser.feed(piece)]


def peak_bytes_while_refusing(parser, piece):
    """The memory that a serial parser takes when `piece` comes 200 times and gives no packet."""
    tracemalloc.start()
    try:
        assert not any(list(parser.feed(piece)) for _ in range(200))
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


_RUBBISH = st.binary(min_size=1, max_size=40) | st.sampled_from(
    [b"\0", b"\xff" * 300, b"\xaa\xbb", b"\n", b",", b"\xf0\x5f\x01"]
)
DAMAGE = st.lists(
    st.tuples(st.sampled_from(["cut", "flip", "drop", "insert"]), st.floats(0, 0.999), _RUBBISH),
    min_size=1,
    max_size=4,
)


def damaged(data, damage):
    """`data` after each fault of a `DAMAGE` list. A cut takes off the start or the end."""
    for kind, fraction, rubbish in damage:
        at = int(fraction * len(data))
        if kind == "cut":
            data = data[at:] if len(rubbish) % 2 else data[:at]
        elif kind == "flip" and data:
            data = data[:at] + bytes([data[at] ^ 1 << rubbish[0] % 8]) + data[at + 1 :]
        elif kind == "drop":
            data = data[:at] + data[at + len(rubbish) :]
        else:
            data = data[:at] + rubbish + data[at:]
    return data
