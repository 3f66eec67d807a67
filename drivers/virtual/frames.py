"""Cut a source's blocks into frames of the size that a device sends."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from drivers.source import Block, EndOfStream, Source


@dataclass(frozen=True)
class WireFrame:
    samples: np.ndarray
    first_index: int
    clipped: frozenset[int] = frozenset()
    carrier_hz: float | None = None
    damage: float | None = None
    """If set, how far through the frame's bytes, from 0 to 1, a bit is to be flipped."""

    def as_sent(self, data: bytes) -> bytes:
        if self.damage is None:
            return data
        place, bit = divmod(int(self.damage * 8 * len(data)), 8)
        return data[:place] + bytes([data[place] ^ 1 << bit]) + data[place + 1 :]


def blocks_of(source: Source, again: Callable[[], Source] | None) -> Generator[Block | None]:
    """The blocks of `source`, then of each source that `again` makes. None while none is ready."""
    offset = end = 0
    while True:
        with source:
            try:
                while True:
                    block = source.read()
                    if block is not None:
                        block = replace(block, first_index=block.first_index + offset)
                        end = block.end_index
                    yield block
            except EndOfStream:
                if again is None or end == offset:
                    return
        source, offset = again(), end


def frames_of(
    blocks: Iterator[Block | None], snapshots: int, carrier_hz: float | None
) -> Iterator[WireFrame | None]:
    """Frames of `snapshots` rows, and shorter ones before a gap, a retune and the end."""
    pieces: list[np.ndarray] = []
    clipped: set[int] = set()
    start = end = 0

    def finish() -> Iterator[WireFrame]:
        nonlocal start
        if pieces:
            samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
            yield WireFrame(samples, start, frozenset(clipped), carrier_hz)
        pieces.clear()
        clipped.clear()
        start = end

    for block in blocks:
        if block is None:
            yield None
            continue
        retunes = [event.data for event in block.events if event.kind == "retune"]
        if retunes or block.first_index != end:
            yield from finish()
            start = end = block.first_index
        for retune in retunes:
            carrier_hz = retune.get("carrier_hz", carrier_hz)
        while end < block.end_index:
            stop = min(block.end_index, start + snapshots)
            pieces.append(block.samples[end - block.first_index : stop - block.first_index])
            clipped.update(block.clipped)
            end = stop
            if end - start == snapshots:
                yield from finish()
    yield from finish()
