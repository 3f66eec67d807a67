"""One recording for each angle, in a folder, so that a sweep that is stopped can go on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from drivers.source import Event
from drivers.support.errors import InputError
from drivers.support.outputs import new_file
from recordings.reader import open_recording
from recordings.writer import Recorder
from testbench.config.bench import Bench
from testbench.runs.turning import turntable
from testbench.stream.baseband import Baseband
from testbench.stream.captures import usual_snapshots

_USUAL_SNAPSHOTS = 2**14


def capture_path(folder: Path, angle_deg: float) -> Path:
    return folder / f"pilot-at-{angle_deg:06.2f}.h5"


def _note_of(path: Path) -> dict[str, object]:
    with open_recording(path) as recording:
        for _, event in recording.events:
            if event.kind == "note" and "swept" in event.data:
                return dict(event.data)
    raise InputError(f"{path} is not the capture of a sweep. Move it away.")


def reached_deg(path: Path) -> float:
    return float(str(_note_of(path)["angle_deg"]))


def take_missing(
    bench: Bench,
    folder: Path,
    angles_deg: Sequence[float],
    seconds: float | None,
    snapshots: int | None,
    progress: Callable[[float, float | None], None],
) -> int:
    """Returns how many were already there."""
    paths = {angle: capture_path(folder, angle) for angle in angles_deg}
    for path in filter(Path.exists, paths.values()):
        if (swept := _note_of(path)["swept"]) != bench.source:
            raise InputError(f"{folder} holds a sweep of {swept}. Name that, or another folder.")
    missing = [angle for angle, path in paths.items() if not path.exists()]
    kept = len(paths) - len(missing)
    if missing:
        with turntable(bench, missing) as (rotator, turned):
            for done, angle_deg in enumerate(missing, kept):
                progress(done, len(paths))
                reached = rotator.turn_to(angle_deg)
                note = {
                    "text": f"The pilot is at {reached:.2f}°.",
                    "angle_deg": reached,
                    "swept": bench.source,
                }
                _record(turned, paths[angle_deg], Event("note", note), seconds, snapshots)
    return kept


def _record(
    bench: Bench, path: Path, note: Event, seconds: float | None, snapshots: int | None
) -> None:
    """It appears only once it is whole."""
    with bench.open(fast=True) as source, new_file(path) as scratch:
        info = source.info
        usual = min(_USUAL_SNAPSHOTS, usual_snapshots(info, live=True)) * Baseband(info).decimation
        left = snapshots or round((seconds or 0) * (info.sample_rate_hz or 0)) or usual
        events: tuple[Event, ...] = (note,)
        with Recorder(scratch, info, force=True) as recorder:
            for block in source:
                recorder.write(
                    replace(block, samples=block.samples[:left], events=block.events + events)
                )
                left, events = left - len(block), ()
                if left <= 0:
                    break
