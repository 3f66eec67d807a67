"""The names and types inside a recording. docs/recordings.md describes them for other readers."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from importlib.metadata import version

import h5py
import numpy as np

from drivers.geometry import Geometry, as_positions
from drivers.source import Event, StreamInfo

FORMAT = "array-testbench recording"
FORMAT_VERSION = 1

UNKNOWN_GAP = 1
"""The bit of a block's `flags` that says an unknown number of samples was lost before it."""

_NUMBERS = ("sample_rate_hz", "carrier_hz", "if_hz", "bandwidth_hz", "full_scale")


def block_type(channels: int) -> np.dtype:
    """One row of `/blocks`. A block exists only once its row does."""
    return np.dtype(
        [
            ("row", "<i8"),  # where it starts in /samples
            ("snapshots", "<i8"),
            ("first_index", "<i8"),  # where it starts in the device's stream
            ("time_s", "<f8"),
            ("events_end", "<i8"),  # the bytes of /events up to and including its own
            ("flags", "<u4"),
            ("clipped", "u1", (-(-channels // 8),)),  # channel m is bit m % 8 of byte m // 8
        ]
    )


def pack_channels(chosen: Iterable[int], channels: int) -> np.ndarray:
    mask = np.zeros(channels, bool)
    mask[list(chosen)] = True
    return np.packbits(mask, bitorder="little")


def unpack_channels(bits: np.ndarray) -> tuple[int, ...]:
    return tuple(np.flatnonzero(np.unpackbits(bits, bitorder="little")).tolist())


def encode_events(events: Iterable[Event], row: int) -> bytes:
    """One line of JSON for each event, which happened just before `row` of `/samples`."""
    lines = ({"row": row, "kind": event.kind, "data": event.data} for event in events)
    return "".join(json.dumps(line, allow_nan=False) + "\n" for line in lines).encode()


def decode_events(text: bytes) -> list[tuple[int, Event]]:
    lines = map(json.loads, text.splitlines())
    return [(int(line["row"]), Event(str(line["kind"]), dict(line["data"]))) for line in lines]


def write_header(file: h5py.File, info: StreamInfo) -> None:
    """Store all of `info` but for the channel count and number type, which `/samples` shows."""
    file.attrs["format"] = FORMAT
    file.attrs["format_version"] = FORMAT_VERSION
    file.attrs["software"] = f"array-testbench {version('array-testbench')}"
    file.attrs["created_utc"] = datetime.now(UTC).isoformat(timespec="seconds")
    file.attrs["origin"] = info.origin.encode(errors="replace").decode()
    for name in (*_NUMBERS, "gains_db"):
        if (value := getattr(info, name)) is not None:
            file.attrs[name] = np.asarray(value, float)
    if info.geometry is not None:
        positions = file.create_dataset("positions", data=info.geometry.positions)
        positions.attrs["unit"] = "m" if info.geometry.in_metres else "wavelengths"
        positions.attrs["speed_m_s"] = info.geometry.speed_m_s
    if info.scenario is not None:
        file["scenario"] = np.frombuffer(json.dumps(info.scenario).encode(), np.uint8)


def read_header(file: h5py.File) -> StreamInfo:
    geometry = None
    if (positions := file.get("positions")) is not None:
        in_metres, speed_m_s = positions.attrs["unit"] == "m", float(positions.attrs["speed_m_s"])
        geometry = Geometry(as_positions(positions[()]), in_metres, speed_m_s)
    numbers = {name: float(file.attrs[name]) for name in _NUMBERS if name in file.attrs}
    return StreamInfo(
        channels=file["samples"].shape[1],
        dtype=file["samples"].dtype,
        origin=str(file.attrs["origin"]),
        geometry=geometry,
        gains_db=tuple(file.attrs["gains_db"].tolist()) if "gains_db" in file.attrs else None,
        scenario=json.loads(file["scenario"][()].tobytes()) if "scenario" in file else None,
        **numbers,
    )
