"""A bench file for a virtual device, since no wire format carries the array's shape."""

from pathlib import Path
from typing import Any

import tomli_w

from drivers.source import StreamInfo
from drivers.support.outputs import new_file


def write_bench_file(path: Path, address: str, info: StreamInfo, force: bool = False) -> None:
    """Name `address` as the source, with all that the played source's `info` says of its array."""
    scenario = info.scenario or {}
    array: dict[str, Any] = {"carrier_hz": info.carrier_hz}
    if info.geometry is not None:
        key = "positions_m" if info.geometry.in_metres else "positions_wavelengths"
        array |= {"speed_m_s": info.geometry.speed_m_s, key: info.geometry.positions.tolist()}
    bench = {
        "format_version": 1,
        "source": address,
        "if_hz": info.if_hz,
        "bandwidth_hz": info.bandwidth_hz,
        "look_deg": scenario.get("look_deg"),
        "sector_deg": scenario.get("sector_deg"),
        "array": _known(array),
    }
    with new_file(path, force) as scratch:
        scratch.write_text(tomli_w.dumps(_known(bench)), encoding="utf-8")


def _known(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}
