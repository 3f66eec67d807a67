"""Read element positions from the files that people keep them in."""

from pathlib import Path

from drivers.geometry import ArraySettings
from drivers.support.models import read_toml


def read_geometry(path: str | Path) -> ArraySettings:
    table = read_toml(path)
    return ArraySettings.checked(table.get("array", table), path)
