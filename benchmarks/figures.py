"""How often the default SINR and bearing are given, and how often they are wrong.

    python benchmarks/figures.py [--trials 100] [--seed 0]

Each random scene of `testbench study random` is replayed as a recording with no truth, once as it
is and once without its wanted source.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any, get_args

import numpy as np

import testbench
from testbench.parallel import map_jobs
from testbench.runs.running import run_to_end
from testbench.studies.random_scenes import Kind, RandomTrial

KINDS = [kind for kind in get_args(Kind) if kind != "few"]


def replayed(trial: RandomTrial, with_wanted: bool) -> dict[str, Any]:
    geometry = testbench.Geometry(trial.array.positions_wavelengths, in_metres=False)
    info = testbench.StreamInfo(trial.array.channels, np.dtype(complex), geometry=geometry)
    with tempfile.TemporaryDirectory() as folder:
        with testbench.Recorder(path := Path(folder, "x.h5"), info) as recorder:
            recorder.write(testbench.Block(trial.take(4096, with_wanted), 0, 0.0))
        source = testbench.open_source(path)
        session = testbench.Session(source, look_deg=trial.look_deg, sector_deg=trial.sector_deg)
        return dict(run_to_end(session).summary["beamformers"]["rcb-mjio-rls"])


def judged(job: tuple[Kind, int, int]) -> list[float]:
    """Each is 1 or 0, or NaN where it does not apply."""
    trial = RandomTrial(*job)
    beam, empty = replayed(trial, True), replayed(trial, False)
    is_given = beam["sinr_db"] is not None and not beam["sinr_bound"]
    return [
        is_given,
        abs(beam["sinr_db"] - trial.sinr_db(beam["weights"])) > 3 if is_given else np.nan,
        beam["tracked_deg"] is not None if trial.optimum_db > 10 else np.nan,
        empty["tracked_deg"] is not None,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    jobs = [(kind, options.seed, number) for kind in KINDS for number in range(options.trials)]
    results = np.reshape(map_jobs(judged, jobs), (len(KINDS), options.trials, -1))
    print("Kind         SINR given  Over 3 dB off  Bearing if clear  Bearing if absent")
    for name, rows in [*zip(KINDS, results, strict=True), ("all", np.concatenate(results))]:
        print(f"{name:12}", *(f"{share:13.1%}" for share in np.nanmean(rows, axis=0)))


if __name__ == "__main__":
    main()
