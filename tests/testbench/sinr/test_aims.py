"""Several beams at once, each with its own aim."""

import csv
from pathlib import Path

import numpy as np
import pytest

import testbench
from drivers.emulator import Emulator
from testbench.runs.running import run_to_end
from tests.signals import jammer, line_response, record, scenario, scene, wanted

POWERS = {90: 10, 50: 100}
BEAMS = ["das", "das?look_deg=50", "das?look_deg=140"]


def plain_beam_db(look_deg):
    """The closed form, on 8 elements, for the source that the beam looks at."""
    (other_deg,) = POWERS.keys() - {look_deg}
    overlap = abs(np.vdot(line_response(8, look_deg), line_response(8, other_deg))) ** 2
    return 10 * np.log10(POWERS[look_deg] * 64 / (POWERS[other_deg] * overlap + 8))


@pytest.mark.parametrize("settings", [{}, {"sinr": "model"}, {"tone_hz": 3000}])
def test_each_beam_is_scored_for_the_source_that_it_looks_at(settings):
    setup = scenario(wanted(waveform="tone", offset_hz=3000), jammer(50, 20))
    session = testbench.Session(Emulator(setup), snapshots=16_384, beamformers=BEAMS, **settings)
    ahead, aside, empty = run_to_end(session).summary["beamformers"].values()
    assert [each["look_deg"] for each in (ahead, aside, empty)] == [90, 50, 140]
    assert ahead["sinr_db"] == pytest.approx(plain_beam_db(90), abs=0.3)
    assert aside["sinr_db"] == pytest.approx(plain_beam_db(50), abs=0.3)
    assert aside["optimum_sinr_db"] == pytest.approx(29, abs=0.5)
    assert empty["sinr_db"] is None and empty["no_sinr_reason"]


def test_each_beam_is_exported_with_its_own_aim(cli, tmp_path):
    record(tmp_path / "x.h5", scene(np.random.default_rng(0), 3000, 8, (90, 10), (50, 20)))
    assert cli("export", "x.h5", "-b", BEAMS[0], "-b", BEAMS[1], "-o", "x.csv").status == 0
    rows = list(csv.DictReader(Path("x.csv").read_text().splitlines()))
    for title, look_deg in zip(BEAMS, (90, 50), strict=False):
        *_, last = (row for row in rows if row["beamformer"] == title)
        assert float(last["look_deg"]) == look_deg
        assert float(last["sinr_db"]) == pytest.approx(plain_beam_db(look_deg), abs=0.5)
