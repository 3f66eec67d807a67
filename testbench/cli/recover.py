"""`testbench recover`."""

from pathlib import Path
from typing import Annotated

import typer

from testbench.cli.flags import Force, Json
from testbench.cli.info import show_recording
from testbench.cli.output import note, progress_bar, warn


def recover(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="It is only read.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            help="The copy to write (NAME-recovered.h5 by default).",
            metavar="FILE",
        ),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make a clean copy of a recording that was killed, truncated or damaged."""
    from recordings import recovery
    from recordings.reader import State

    output = output or file.parent / f"{file.stem}-recovered.h5"
    with progress_bar("Copying") as progress:
        result = recovery.recover(file, output, force, progress)
    note(f"Saved {result.saved:,} snapshots to {result.path}.")
    if result.state is State.WRITING:
        warn(f"{file} is still being written. The copy has what was there at the start.")
    if result.lost:
        warn(f"{result.lost:,} snapshots were damaged or cut off, and are left out.")
    if result.unchecked:
        warn(f"{result.unchecked:,} of those saved had lost their checksum. Notes mark them.")
    if result.events_lost:
        warn("Some events, such as retunes or changes of setting, may be missing.")
    if result.facts_lost:
        warn(f"These could not be read, and are left out: {', '.join(result.facts_lost)}.")
    found = {"lost_snapshots": result.lost, "unchecked_snapshots": result.unchecked}
    show_recording(
        result.path, as_json, **found, events_lost=result.events_lost, facts_lost=result.facts_lost
    )
