"""A KrakenSDR's `.iqf` files, each of which holds one frame."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from drivers.kraken.header import HEADER_BYTES, SAMPLE_TYPE, Header
from drivers.live.pace import loss_by_stamps
from drivers.source import Block, Event, StreamInfo
from drivers.support.errors import InputError
from recordings.formats.stream import Reading, Stream, binary_rows, positive, seconds

# Frames further apart than this are from different runs of the firmware's counter.
_MAX_COUNTED_FRAMES = 2**20


def read_frames(paths: Sequence[Path], reading: Reading) -> Stream:
    """Frames that are not locked antenna data become gaps, as do those missing from the count."""
    frames: list[tuple[Path, Header, bool]] = []  # with whether unusable frames came just before
    skipped = False
    for path in paths:
        header = _read_header(path)
        whole = path.stat().st_size >= HEADER_BYTES + header.payload_bytes
        if not whole:
            if len(paths) == 1:
                raise InputError(f"{path} is truncated: its frame is cut short. Copy it again.")
            reading.warn(f"{path} is truncated, and is left out.")
        if usable := whole and header.is_usable:
            frames.append((path, header, skipped))
        skipped = not usable
    if not frames:
        raise InputError(
            f"{paths[0]} and its fellows hold no locked data frame. "
            "Record after the Kraken has finished calibrating."
        )
    if len(frames) < len(paths):
        reading.chose(f"the {len(frames):,} locked data frames of {len(paths):,}")
    first = frames[0][1]
    for path, header, _ in frames:
        if (header.channels, header.sample_rate_hz) != (first.channels, first.sample_rate_hz):
            raise InputError(
                f"{path} and {frames[0][0]} differ in channels or sample rate. Import them apart."
            )
    info = StreamInfo(
        first.channels,
        SAMPLE_TYPE,
        sample_rate_hz=positive(first.sample_rate_hz),
        carrier_hz=positive(first.carrier_hz),
        gains_db=first.gains_db,
    )

    _check_stamps([header for _, header, _ in frames], paths[0], reading)

    def blocks(step: int) -> Iterator[Block]:
        index, before = 0, None
        for path, header, after_unusable in frames:
            lost, is_exact = _lost_between(before, header, after_unusable) if before else (0, True)
            index += lost
            start_s = header.start_time_s if header.time_ms else seconds(index, info)
            for row, samples in zip(
                range(0, 2**62, step), _payload(path, header, step), strict=False
            ):
                block = Block(samples, index + row, start_s + seconds(row, info))
                if before and not row:
                    block = replace(block, unknown_gap=not is_exact, events=_retune(before, header))
                yield replace(block, clipped=header.overdriven)
            index, before = index + header.snapshots, header

    return Stream(info, sum(header.snapshots for _, header, _ in frames), blocks)


def _read_header(path: Path) -> Header:
    with path.open("rb") as file:
        try:
            return Header.decode(file.read(HEADER_BYTES))
        except InputError as error:
            raise InputError(f"{path} is not a Kraken frame: {error}. Leave it out.") from None


def _payload(path: Path, header: Header, step: int) -> Iterator[np.ndarray]:
    """The file holds one channel after another."""
    shape, size = (header.snapshots, 1), header.snapshots * SAMPLE_TYPE.itemsize
    channels = [
        binary_rows(path, HEADER_BYTES + m * size, shape, SAMPLE_TYPE, step)
        for m in range(header.channels)
    ]
    return map(np.hstack, zip(*channels, strict=True))


def _lost_between(before: Header, after: Header, unusable_between: bool) -> tuple[int, bool]:
    """How many snapshots, and whether that is exact.

    The counter also counts dummy and calibration frames, which are short. Where those were not
    saved, only the time stamps show that they were there.
    """
    missing = _missing(before, after)
    if unusable_between or (missing and _retune(before, after)) or missing > _MAX_COUNTED_FRAMES:
        return _by_stamps(before, after, 0) or 0, False
    counted = missing * before.snapshots
    stamped = _by_stamps(before, after, counted) if missing else None
    return (counted, True) if stamped is None else (stamped, False)


def _missing(before: Header, after: Header) -> int:
    return (after.frame_index - before.frame_index - 1) % 2**32


def _by_stamps(before: Header, after: Header, counted: int) -> int | None:
    if not (before.time_ms and after.time_ms and before.sample_rate_hz):
        return None
    step_s = after.start_time_s - before.start_time_s
    return loss_by_stamps(counted, step_s, before.snapshots, before.sample_rate_hz)


def _check_stamps(headers: list[Header], path: Path, reading: Reading) -> None:
    disagree = [
        (before, after)
        for before, after in pairwise(headers)
        if _by_stamps(before, after, _missing(before, after) * before.snapshots) is not None
    ]
    if jumps := sum(bool(_missing(*pair)) for pair in disagree):
        reading.warn(
            f"At {jumps:,} gap(s), the frame counter and the time stamps disagree, as they do when "
            "the Kraken recalibrates. Those gaps are as long as the stamps say, which is not exact."
        )
    if late := len(disagree) - jumps:
        reading.warn(
            f"{late:,} frame(s) of {path.parent} are stamped later than their count allows. "
            "The DAQ may have lost samples, or its clock may have been set. No gap is marked."
        )


def _retune(before: Header, after: Header) -> tuple[Event, ...]:
    changes: dict[str, Any] = {}
    if after.carrier_hz not in (0, before.carrier_hz):
        changes["carrier_hz"] = float(after.carrier_hz)
    if after.gains_db != before.gains_db:
        changes["gains_db"] = list(after.gains_db)
    return (Event("retune", changes),) if changes else ()
