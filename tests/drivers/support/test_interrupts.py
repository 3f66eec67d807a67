import signal
import time

import pytest

from drivers.support import interrupts
from drivers.support.outputs import new_files


def test_an_interruption_that_a_finaliser_swallows_is_raised_again(capsys):
    class Swallower:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with interrupts.handling_signals(), pytest.raises(interrupts.Interrupted):
        Swallower()
        for _ in range(3000):
            time.sleep(0.01)
    assert not capsys.readouterr().err


def test_one_that_a_library_swallows_still_publishes_nothing(tmp_path):
    with (
        interrupts.handling_signals(),
        pytest.raises(interrupts.Interrupted),
        new_files([tmp_path / "a", tmp_path / "b"]) as scratches,
    ):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)
        for scratch in scratches:
            scratch.touch()
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="there is no such signal here")
def test_nohup_is_obeyed():
    usual = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with interrupts.handling_signals():
            signal.raise_signal(signal.SIGHUP)
            assert interrupts.cut_short_by() is None
    finally:
        signal.signal(signal.SIGHUP, usual)
