"""The `soapy:` driver, through the real SoapySDR, against module.cpp."""

import numpy as np
import pytest

import testbench
from drivers.registry import open_device
from drivers.soapy.library import check_names_a_radio
from tests.drivers.radios import soapy_radio, twelve_bits
from tests.drivers.rig import events, gaps, joined, notes, read_until, take, wait_for

outside = pytest.mark.outside
SAMPLES = twelve_bits(20_000)


@pytest.mark.parametrize(
    "arguments", ["", "serial=31", "driver=uhd", "driver=uhd,addr=", "driver=remote"]
)
def test_arguments_that_would_search_are_refused(arguments):
    with pytest.raises(testbench.InputError, match="search"):
        check_names_a_radio(arguments)


@outside
@pytest.mark.parametrize("at", [1000, 1024, 3000])
@pytest.mark.parametrize(("more", "gap"), [("", 777), (",stamps=no", None)])
def test_a_loss_is_counted_from_the_time_stamps_or_else_marked(tmp_path, at, more, gap):
    with open_device(soapy_radio(tmp_path, SAMPLES, f",lose_at={at}{more}")) as source:
        blocks = take(source, 6000)
    assert gaps(blocks) == [gap] and "overflowed" in notes(blocks)
    assert np.array_equal(joined(blocks)[:6000], np.delete(SAMPLES, np.s_[at : at + 777], 0)[:6000])


@outside
def test_settings_are_read_back(tmp_path):
    address = f"{soapy_radio(tmp_path, SAMPLES)}?channels=2&sample_rate_hz=3e5&gain_db=20.4"
    with open_device(address) as source:
        assert (source.info.sample_rate_hz, source.info.gains_db) == (1e6 / 3, (20, 20))
        assert "333,333" in notes(take(source, 1))


@outside
@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("?carrier_hz=7e9", "does not lock"),
        ("?gain_db=80", "took 60"),
        ("?channels=5", "4 receivers"),
        (",agc=stuck", "automatic gain"),
        ("x", "no such radio"),
    ],
)
def test_a_refusal_is_named(tmp_path, more, words):
    with pytest.raises(testbench.DeviceError, match=words):
        open_device(soapy_radio(tmp_path, SAMPLES, more))


@outside
def test_a_retune_outlasts_a_refusal_and_an_unplug(tmp_path):
    with open_device(soapy_radio(tmp_path, SAMPLES)) as source:
        take(source, 1)
        source.tune(carrier_hz=2e9)
        with pytest.raises(testbench.DeviceError, match="took 60"):
            source.tune(carrier_hz=3e9, gain_db=80)
        blocks = read_until(source, lambda blocks: events(blocks, "retune"))
        (tmp_path / "radio.raw").rename(tmp_path / "away")
        wait_for(lambda: source.status)
        (tmp_path / "away").rename(tmp_path / "radio.raw")
        blocks += read_until(source, lambda blocks: "stopped" in notes(blocks))
    first, *later = events(blocks, "retune")
    assert first["carrier_hz"] == 2e9 and "scrambled_s" in first
    assert {key for each in later for key in each} == {"scrambled_s"}
    assert blocks[-1].unknown_gap and np.array_equal(blocks[-1].samples[0], SAMPLES[0])
