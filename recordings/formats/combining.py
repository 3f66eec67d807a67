"""Make one stream of several: one after another, or side by side as channels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from drivers.samples import type_name
from drivers.source import Block, Event
from drivers.support.errors import InputError
from recordings.formats.stream import Reading, Stream


def combine(streams: Sequence[Stream], names: Sequence[str], reading: Reading) -> Stream:
    """Single channels go side by side and all else follows in time, unless `join` says otherwise."""
    if len(streams) == 1:
        return streams[0]
    single = all(stream.info.channels == 1 for stream in streams)
    if (reading.options.join or ("channels" if single else "time")) == "channels":
        reading.chose(f"joined as channels, {names[0]} first")
        return side_by_side(streams, names, reading)
    reading.chose(f"joined in time, {names[0]} first")
    return in_sequence(streams, names)


def in_sequence(streams: Sequence[Stream], names: Sequence[str]) -> Stream:
    info = replace(streams[0].info, dtype=_common_type(streams, names))
    for stream, name in zip(streams, names, strict=True):
        if stream.info.channels != info.channels:
            raise InputError(
                f"{name} has {stream.info.channels} channels, but {names[0]} has {info.channels}. "
                "Import them apart, or side by side with --join channels."
            )

    def blocks() -> Iterator[Block]:
        end, carrier_hz = 0, info.carrier_hz
        for stream in streams:
            shift = None
            for block in stream.blocks():
                events = block.events
                if shift is None:
                    shift, dated = end - block.first_index, block.time_s > 0
                    if stream.info.carrier_hz not in (None, carrier_hz):
                        events = (Event("retune", {"carrier_hz": stream.info.carrier_hz}), *events)
                for event in events:
                    carrier_hz = event.data.get("carrier_hz", carrier_hz)
                end = block.end_index + shift
                yield replace(
                    block,
                    samples=block.samples.astype(info.dtype, copy=False),
                    first_index=block.first_index + shift,
                    time_s=block.time_s + (0 if dated else shift / (info.sample_rate_hz or np.inf)),
                    events=events,
                )

    return Stream(info, sum(stream.snapshots for stream in streams), blocks)


def side_by_side(streams: Sequence[Stream], names: Sequence[str], reading: Reading) -> Stream:
    raise InputError("Joining channels comes next.")


def _common_type(streams: Sequence[Stream], names: Sequence[str]) -> np.dtype:
    """The type that holds them all. MATLAB, for one, saves an all-zero complex frame as real."""
    first = streams[0].info
    for stream, name in zip(streams, names, strict=True):
        if stream.info.sample_rate_hz != first.sample_rate_hz:
            raise InputError(f"{name} and {names[0]} differ in sample rate. Import them apart.")
        both = (first.dtype, stream.info.dtype)
        if both[0].newbyteorder("=") != both[1].newbyteorder("=") and not all(
            dtype.kind in "fc" for dtype in both
        ):
            raise InputError(
                f"{name} holds {type_name(both[1])}, but {names[0]} holds {type_name(both[0])}. "
                "Import them apart."
            )
    return np.result_type(*{stream.info.dtype for stream in streams})
