"""Turn other programs' files into a recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.source import StreamInfo
from drivers.support.outputs import check_output, new_file
from drivers.support.text import existing_file
from recordings.formats.combining import combine
from recordings.formats.options import Choice, ChoiceNeeded, ImportOptions
from recordings.formats.stream import Reading, Stream, blaming
from recordings.formats.variables import Variable, is_sample_type, read_variables
from recordings.writer import Recorder

__all__ = ["Choice", "ChoiceNeeded", "ImportOptions", "ImportReport", "import_files"]


@dataclass(frozen=True)
class ImportReport:
    """What an import wrote, what it chose by itself, and what is wrong with the samples."""

    path: Path
    chosen: tuple[str, ...]
    warnings: tuple[str, ...]


def import_files(
    paths: Sequence[str | Path],
    output: str | Path,
    options: ImportOptions | None = None,
    describe: Callable[[StreamInfo], StreamInfo] | None = None,
    force: bool = False,
    progress: Callable[[float, float | None], None] | None = None,
) -> ImportReport:
    """Write the samples of `paths` as one recording, whole or not at all.

    `describe` lays the user's geometry and rates over the file's own: pass `Description.apply`.
    `progress` is called with the snapshots done and their total, and may raise to cancel. Raises
    `ChoiceNeeded` where the files can be read in several ways.
    """
    files = [existing_file(path) for path in paths]
    output = check_output(output, force, files)
    reading = Reading(options or ImportOptions())
    stream = combine([_read(path, reading) for path in files], [f.name for f in files], reading)
    info = replace(stream.info, origin=f"imported from {files[0].name}")
    info = describe(info) if describe else info
    with new_file(output, force) as scratch, Recorder(scratch, info) as recorder:
        for block in stream.blocks():
            recorder.write(block)
            if progress:
                progress(recorder.snapshots, stream.snapshots)
    return ImportReport(output, tuple(reading.chosen), tuple(reading.warnings))


def _read(path: Path, reading: Reading) -> Stream:
    from scipy.io import loadmat

    with blaming(path, "a .npy or MAT file"):
        found = loadmat(path) if path.suffix.lower() == ".mat" else {"": np.load(path)}
    variables = [
        Variable(name, value.shape, value.dtype, value.__getitem__)
        for name, value in found.items()
        if isinstance(value, np.ndarray) and is_sample_type(value.dtype)
    ]
    return read_variables(path, variables, reading)
