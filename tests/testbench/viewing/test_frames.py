"""What the window is given to show, where there is no truth to go by."""

import numpy as np
import pytest

import testbench
from testbench.viewing.frames import FrameMaker
from tests.signals import jammer, record, scene


def test_marks_and_nulls_are_of_the_sources_that_are_heard_and_injected(tmp_path):
    samples = scene(np.random.default_rng(0), 8192, 8, (91, 10), (55, 25))
    source = testbench.open_source(record(tmp_path / "x.h5", samples))
    session = testbench.Session(source, inject=[jammer(140, 25)])
    frames = FrameMaker(session, 1e4)
    for hop in session:
        frames.add(hop)
    frame = frames.frame(())
    marks = sorted((each.angle_deg, each.wanted) for each in frame.markers)
    assert marks == [(pytest.approx(at, abs=0.5), at == 91) for at in (55, 91, 140)]
    assert frame.null_db["rcb-mjio-rls"] < frame.null_db["das"] - 15
    assert frame.is_nominal
