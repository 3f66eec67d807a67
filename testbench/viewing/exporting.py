"""Save what the window is plotting, as one CSV table."""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from drivers.support.outputs import new_file
from drivers.support.text import csv_text
from testbench.viewing.curves import Curves
from testbench.viewing.frames import Frame


def write_plotted_data(path: str | Path, frame: Frame, has_rate: bool, force: bool = False) -> None:
    """One row for each point: `plot, curve, x_name, x, y_db`."""
    with (
        new_file(path, force) as scratch,
        scratch.open("w", encoding="utf-8-sig", newline="") as file,
    ):
        table = csv.writer(file)
        table.writerow(["plot", "curve", "x_name", "x", "y_db"])
        for plot, x_name, curves in _plots(frame, has_rate):
            for title, values in curves.y_db.items():
                name = csv_text(title or "input")
                table.writerows(
                    (plot, name, x_name, f"{x:.9g}", f"{y:.3f}")
                    for x, y in zip(curves.x, values, strict=True)
                    if np.isfinite(y)
                )


def _plots(frame: Frame, has_rate: bool) -> Iterator[tuple[str, str, Curves]]:
    history = frame.history
    yield "beampattern", "angle_deg", frame.patterns
    sinr = Curves(history.times, {**history.sinr_db, "optimum": history.optimum_db})
    yield f"sinr ({frame.hop.sinr_method})", "time_s" if has_rate else "snapshot", sinr
    yield "level against one microphone", "time_s", Curves(history.times, history.level_db)
    if frame.slow.spatial is not None:
        yield "spatial spectrum", "angle_deg", frame.slow.spatial
    if frame.slow.spectrum is not None:
        yield "spectrum", "offset_hz" if has_rate else "cycles_per_snapshot", frame.slow.spectrum
    if frame.slow.levels is not None:
        levels = frame.slow.levels.level_db
        yield "levels", "channel", Curves(np.arange(len(levels)), {"level": levels})
