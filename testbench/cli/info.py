"""`testbench info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from testbench.cli.flags import Json
from testbench.cli.output import print_json, progress_bar, table

_ALWAYS_VERIFIED_BYTES = 2**28


def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    verify: Annotated[
        bool, typer.Option("--verify", help="Check every sample, even in a file over 256 MB.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Describe a recording: its size, array, gaps, clipping and changes of setting."""
    from recordings.reader import Recording

    with Recording(file) as recording:
        verify = verify or recording.path.stat().st_size <= _ALWAYS_VERIFIED_BYTES
        if verify:
            with progress_bar("Checking") as progress:
                recording.verify(progress)
    show_recording(file, as_json, verified=verify)


def show_recording(path: str | Path, as_json: bool, **more: Any) -> None:
    """Print what `info` prints. The JSON also gets the keys in `more`."""
    from recordings.reader import Recording
    from recordings.summary import summarise, summary_rows

    with Recording(path) as recording:
        if as_json:
            print_json(summarise(recording) | more)
            return
        rows = summary_rows(recording)
    if "verified" in more:
        rows.append(("Checksums", "all good" if more["verified"] else "not read; add --verify"))
    table(("", ""), rows)
