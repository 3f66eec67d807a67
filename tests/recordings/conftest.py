from dataclasses import dataclass

import numpy as np
import pytest

from drivers.source import StreamInfo
from recordings.importing import ImportOptions, import_files
from recordings.reader import Recording


@dataclass
class Imported:
    samples: np.ndarray
    info: StreamInfo
    gaps: list
    clipping: list
    events: list
    start_time_s: float | None
    chosen: str
    warnings: str


@pytest.fixture
def imported(tmp_path):
    """Import files with these options, and give all that the recording then holds."""

    def run(*paths, **options):
        output = tmp_path / "imported.h5"
        output.unlink(missing_ok=True)
        try:
            report = import_files(paths, output, ImportOptions(**options))
        except BaseException:
            assert not list(tmp_path.glob("*imported*"))
            raise
        with Recording(output) as r:
            told = " ".join(report.chosen), " ".join(report.warnings)
            return Imported(r.read(), r.info, r.gaps, r.clipping, r.events, r.start_time_s, *told)

    return run
