"""`testbench info`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from testbench.cli.flags import Json
from testbench.cli.output import print_json, table


def info(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    as_json: Json = False,
) -> None:
    """Describe a recording: its size, array, gaps, clipping and changes of setting."""
    show_recording(file, as_json)


def show_recording(path: str | Path, as_json: bool, **more: Any) -> None:
    """Print what `info` prints. The JSON also gets the keys in `more`."""
    from recordings.reader import Recording
    from recordings.summary import summarise, summary_rows

    with Recording(path) as recording:
        if as_json:
            print_json(summarise(recording) | more)
        else:
            table(("", ""), summary_rows(recording))
