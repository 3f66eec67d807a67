"""Small recordings whose contents are known, for the tests of reading, recovery and export."""

import shutil
from dataclasses import replace

import numpy as np

from drivers.geometry import Geometry, line_positions
from drivers.source import Block, Event, StreamInfo
from recordings.writer import Recorder

START_S = 1_700_000_000.0
INFO = StreamInfo(
    3,
    np.dtype(np.complex64),
    origin="a test",
    sample_rate_hz=1000.0,
    carrier_hz=1e9,
    geometry=Geometry(line_positions(3, 0.15), in_metres=True),
)


def noise(shape, dtype=np.complex64, seed=0):
    """Random samples of any type, integer I/Q included. No value is zero or clipped."""
    dtype, rng = np.dtype(dtype), np.random.default_rng(seed)
    if dtype.names:
        return noise((*shape, 2), dtype["r"], seed).view(dtype)[..., 0]
    if dtype.kind in "iu":
        return rng.integers(1, 120, shape).astype(dtype)
    values = rng.standard_normal((2, *shape))
    return (values[0] + 1j * values[1] if dtype.kind == "c" else values[0]).astype(dtype)


def plain_blocks(samples, rows=100):
    return [
        Block(samples[start : start + rows], start, START_S + start / 1000)
        for start in range(0, len(samples), rows)
    ]


def eventful_blocks():
    """600 snapshots: 50 lost before row 200, clipping at 100-300, a retune at 400 after a gap."""
    blocks = plain_blocks(noise((600, 3)))
    blocks[2:] = [
        replace(block, first_index=block.first_index + 50, time_s=block.time_s + 0.05)
        for block in blocks[2:]
    ]
    blocks[0] = replace(blocks[0], events=(Event("settings", {"look_deg": 80.0}),))
    blocks[1] = replace(blocks[1], clipped=(0,))
    blocks[2] = replace(blocks[2], clipped=(2,))
    retune = Event("retune", {"carrier_hz": 1.1e9})
    blocks[4] = replace(blocks[4], unknown_gap=True, events=(retune,))
    return blocks


def record(path, blocks, info=INFO, killed=False):
    """With `killed`, the file is as it was just before closing, which is what a kill leaves."""
    live = path.with_name(f"live-{path.name}") if killed else path
    with Recorder(live, info) as recorder:
        for block in blocks:
            recorder.write(block)
        if killed:
            shutil.copy(live, path)
    if killed:
        live.unlink()
    return path


def facts(blocks):
    """Blocks as plain data that can be compared."""
    return [
        (b.samples.tobytes(), b.first_index, b.time_s, b.unknown_gap, b.clipped, b.events)
        for b in blocks
    ]
