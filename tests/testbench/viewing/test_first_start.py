"""On a first start the demo runs at once, and its SG forms join when they have been compiled."""

import time

import pytest

from testbench.config.bench import Bench
from testbench.viewing.first_start import quick_engine


@pytest.mark.slow
def test_the_compiled_forms_join_in_their_own_place():
    names = ("rcb-mjio-sg", "das")
    with quick_engine(
        Bench("emulator:pointing-error", choices={"beamformers": names}), 300
    ) as engine:
        assert [each.title for each in engine.session.settings.beamformers] == ["das"]
        engine.start()
        while engine.running and not (engine.frame and len(engine.frame.hop.beams) == 2):
            time.sleep(0.05)
        assert tuple(engine.frame.hop.beams) == names
