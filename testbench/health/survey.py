"""Watch a stream for a while: count every fault, and keep evenly spread pieces of its samples."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from drivers.samples import as_signal
from drivers.source import Block, StreamInfo
from drivers.support.errors import InputError
from testbench.health.dropouts import DropoutWatch
from testbench.numerics import finite_rows
from testbench.stream.baseband import Baseband
from testbench.stream.captures import Capture, take_capture
from testbench.stream.gaps import Losses

_PIECES = 16
_KEPT_SAMPLES = 2**21
_KEPT_SNAPSHOTS = 2**17


@dataclass(frozen=True)
class Survey:
    raw: np.ndarray
    """(snapshots, channels): the pieces, real or complex as the device gave them, and finite."""
    capture: Capture
    """The pieces at baseband; for real samples of no stated frequency, their analytic signal."""
    snapshots: int
    """All that were watched."""
    clipped: tuple[int, ...]
    losses: Losses
    not_finite: int
    dropouts: DropoutWatch | None = None


def usual_survey(info: StreamInfo) -> int:
    """How many snapshots of a live source to watch unless told: two seconds, or enough to judge."""
    fewest = 4 * max(128, info.channels) * (Baseband(info).decimation if _has_baseband(info) else 1)
    return max(round(2 * (info.sample_rate_hz or 1024)), fewest)


def take_survey(
    blocks: Iterable[Block],
    info: StreamInfo,
    snapshots: int,
    progress: Callable[[float, float | None], None] | None = None,
) -> Survey:
    """Watch the first `snapshots`, in memory that does not grow with their number."""
    stride = -(-snapshots // _PIECES)
    piece = max(min(_KEPT_SAMPLES // info.channels, _KEPT_SNAPSHOTS), 8 * info.channels) // _PIECES
    if _has_baseband(info) and (baseband := Baseband(info)).filters:
        piece = max(piece, min(64 * baseband.decimation, 8 * piece))  # the filter has to fill
    kept: list[Block] = []
    losses, dropouts, retuned = Losses(), DropoutWatch(info.channels, snapshots), False
    clipped: set[int] = set()
    seen = not_finite = 0
    for block in blocks:
        retuned |= seen > 0 and any(event.kind == "retune" for event in block.events)
        losses.add(block)
        samples = block.samples[: snapshots - seen]
        clipped.update(block.clipped)
        if samples.dtype.kind in "fc":
            not_finite += len(samples) - len(finite_rows(samples))
        dropouts.add(as_signal(samples))
        # The pieces are measured as one capture, so none is kept from after a retune.
        for start in () if retuned else range(-(seen % stride), len(samples), stride):
            first, last = max(start, 0), min(start + min(piece, stride), len(samples))
            if first < last:
                part = samples[first:last].copy()
                kept.append(replace(block, samples=part, first_index=block.first_index + first))
        seen += len(samples)
        if progress:
            progress(seen, snapshots)
        if seen >= snapshots:
            break
    if not kept:
        raise InputError(f"{info.origin} gave no samples to check.")

    raw = finite_rows(np.concatenate([as_signal(block.samples) for block in kept]))
    plain = [replace(block, events=block.events if block is kept[0] else ()) for block in kept]
    if _has_baseband(info):
        capture = take_capture(plain, info, sum(map(len, kept)))
    else:
        as_iq = replace(info, dtype=np.dtype(complex), bandwidth_hz=None)
        capture = take_capture(plain, as_iq, sum(map(len, kept)))
        capture = replace(capture, samples=_analytic(capture.samples))
    return Survey(raw, capture, seen, tuple(sorted(clipped)), losses, not_finite, dropouts)


def _has_baseband(info: StreamInfo) -> bool:
    return bool(info.is_iq or info.carrier_hz or info.if_hz)


def _analytic(real: np.ndarray) -> np.ndarray:
    """The positive frequencies alone, so that a delay shows as a phase."""
    return 2 * np.fft.ifft(np.fft.rfft(real - real.mean(axis=0), axis=0), len(real), axis=0)
