"""Describe a recording, as data and for people."""

from typing import Any

from drivers.samples import type_name
from recordings.reader import Recording


def summarise(recording: Recording) -> dict[str, Any]:
    """All that `testbench info --json` prints."""
    return {
        "file": recording.path,
        "channels": recording.channels,
        "snapshots": recording.snapshots,
        "sample_type": type_name(recording.info.dtype),
        "sample_rate_hz": recording.sample_rate_hz,
        "carrier_hz": recording.info.carrier_hz,
        "gaps": [{"row": gap.row, "lost": gap.lost} for gap in recording.gaps],
    }


def summary_rows(recording: Recording) -> list[tuple[str, str]]:
    """(label, text) for each line of `testbench info`."""
    return [(key, str(value)) for key, value in summarise(recording).items()]
