"""`testbench import`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from drivers.support.errors import InputError
from testbench.cli.flags import ArrayFlags, Force, Json
from testbench.cli.info import show_recording
from testbench.cli.output import note, progress_bar, warn


def _flag(text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading the file")


@dataclasses.dataclass(frozen=True)
class ReadingFlags:
    """The fields of `recordings.importing.ImportOptions`."""

    format: Annotated[
        str | None,
        _flag("numpy, matlab, hdf5, sigmf, wav, flac, kraken, digital-rf, text or binary.", "NAME"),
    ] = None
    variable: Annotated[
        str | None, _flag("The array to read, or a pattern such as 'frame_*'.", "NAME")
    ] = None
    slice: Annotated[
        str | None,
        _flag("Per axis: an index from 0, : to keep it, or * to join it in time.", "1,:,:"),
    ] = None
    channel_axis: Annotated[int | None, _flag("The axis of the channels, from 0.", "AXIS")] = None
    channels: Annotated[int | None, _flag("How many channels a file holds.", "N")] = None
    dtype: Annotated[
        str | None, _flag("Headerless files: cf32, ci16, cu8, rf32, ri16_be, …", "TYPE")
    ] = None
    skip_bytes: Annotated[int, _flag("Headerless files: bytes before the samples.", "N")] = 0
    decimal: Annotated[str | None, _flag("Text files: the decimal mark.", "point|comma")] = None
    time_column: Annotated[
        str | None, _flag("Text files: whether the first column is time.", "yes|no")
    ] = None
    join: Annotated[
        str | None, _flag("How several files or variables fit together.", "time|channels")
    ] = None
    iq: Annotated[
        str | None, _flag("Real columns are I Q I Q … or I I … Q Q …", "pairs|halves")
    ] = None
    select: Annotated[str | None, _flag("The channels to keep, in order.", "0-2,5")] = None
    conjugate: Annotated[bool, _flag("Change the sign of Q.", None, "--conjugate")] = False
    full_scale: Annotated[float | None, _flag("The value at which the ADC clips.", "X")] = None


def import_files(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="The files to read.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The recording to write.", metavar="FILE")
    ],
    reading: ReadingFlags,
    array: ArrayFlags,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Make a recording from NumPy, MATLAB, HDF5, SigMF, WAV, Kraken, CSV or other files."""
    from recordings import importing

    options = importing.ImportOptions(**dataclasses.asdict(reading))
    describe = array.description().apply
    with progress_bar("Importing") as progress:
        report = importing.import_files(files, output, options, describe, force, progress)
    if report.chosen:
        note(f"Chose: {'; '.join(report.chosen)}.")
    warnings = [*report.warnings, *_array_warnings(report.path)]
    for warning in warnings:
        warn(warning)
    show_recording(report.path, as_json, chosen=report.chosen, warnings=warnings)


def _array_warnings(path: Path) -> list[str]:
    from recordings.reader import Recording
    from testbench.stream.description import assumed_array

    with Recording(path) as recording:
        info = recording.info
    if info.geometry is None or (info.geometry.in_metres and info.carrier_hz is None):
        return []
    try:
        return assumed_array(info).cautions
    except InputError as error:  # the samples are kept, and a flag can correct the array later
        return [str(error)]
