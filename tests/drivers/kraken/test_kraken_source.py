import contextlib
import struct
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given, settings

from drivers.kraken import control, data_port
from drivers.kraken import source as kraken
from drivers.kraken.options import KrakenAddress
from drivers.live import source as live
from drivers.registry import open_device
from drivers.support.errors import DeviceError, InputError
from tests.drivers import rig
from tests.drivers.kraken import heimdall
from tests.drivers.kraken.heimdall import CAL, DATA, LOCKED, Heimdall, locked, samples_of
from tests.drivers.rig import events, gaps, notes, read_to_failure, read_until, wait_for


def frames(source, count):
    return read_until(source, lambda blocks: len(blocks) == count)


def played(script, count, query=""):
    with Heimdall(script) as daq, open_device(daq.address + query) as source:
        blocks = frames(source, count)
    assert set(daq.goodbyes) <= {b"q"}
    return blocks


def numbers(blocks):
    """Which of the firmware's frames each block is, once it is known to be that frame exactly."""
    found = [round(float(block.samples[0, 0].real)) for block in blocks]
    for block, number in zip(blocks, found, strict=True):
        assert np.array_equal(block.samples, samples_of(number))
    return found


def test_start_up_gives_only_locked_frames():
    with Heimdall(heimdall.START_UP) as daq, open_device(daq.address) as source:
        blocks = frames(source, 3)
    info = source.info
    assert (info.channels, info.sample_rate_hz, info.carrier_hz) == (5, 2.4e6, 700e6)
    assert numbers(blocks) == [24, 25, 26]
    assert (blocks[0].first_index, blocks[0].unknown_gap, gaps(blocks)) == (0, False, [])
    assert not any(block.events for block in blocks)
    assert daq.commands == []


def test_a_periodic_check_is_a_gap():
    blocks = played([LOCKED, *heimdall.PERIODIC_CHECK], 3)
    assert (numbers(blocks), gaps(blocks)) == ([0, 21, 22], [None])
    assert "recalibrating" in notes(blocks)
    assert events(blocks, "retune") == []


def test_a_retune_by_someone_else_is_reported():
    script = [LOCKED, *((*step, {"carrier": 10**8, "gain": 144}) for step in heimdall.RETUNE)]
    blocks = played(script, 2)
    assert (numbers(blocks), gaps(blocks)) == ([0, 24], [None])
    assert events(blocks, "retune") == [{"carrier_hz": 1e8, "gains_db": [14.4] * 5}]


@pytest.mark.parametrize(
    "step", [(DATA, 1, 0, 6), (DATA, 0, 1, 6), locked(noise=1), (2, 1, 1, 6), (4, 1, 1, 6)]
)
def test_no_one_field_makes_a_frame_usable(step):
    assert numbers(played([LOCKED, step], 2)) == [0, 2]


def test_dropped_frames_are_counted_and_overdrive_is_marked():
    blocks = played(
        [locked(index=205, age_s=2), locked(age_s=2), locked(index=244, overdrive=5)], 3
    )
    assert gaps(blocks) == [37 * 64]
    assert [block.clipped for block in blocks] == [(), (), (0, 2)]
    assert blocks[2].time_s - blocks[1].time_s > 1.99


def test_the_frame_counter_may_wrap():
    assert gaps(played([locked(index=2**32 - 1), LOCKED, locked(index=2)], 3)) == [64]


def test_frames_left_from_long_ago_are_dropped_but_a_wrong_clock_loses_none():
    assert numbers(played([locked(age_s=3600)] * 2 + [locked(index=9000)], 2)) == [9000, 9001]
    assert numbers(played([locked(age_s=1e6)] * 4, 4)) == [0, 1, 2, 3]
    assert numbers(played([locked(age_s=1e6), None], 1)) == [0]


def test_it_opens_before_the_lock_and_shows_the_state():
    with (
        Heimdall([(DATA, 0, 0, 1)], then=(CAL, 1, 0, 4)) as daq,
        open_device(daq.address) as source,
    ):
        wait_for(lambda: "matching gains and phases (sync state 4)" in source.status)
        assert source.read(0.05) is None
        daq.then = LOCKED
        frames(source, 1)
        assert source.status == ""


def test_it_gives_up_on_a_receiver_that_never_locks():
    with Heimdall([], (DATA, 0, 0, 1)) as daq, open_device(daq.address + "&lock_s=1") as source:
        assert "did not lock in 1 s" in str(read_to_failure(source)[1])


def test_the_rate_is_that_of_the_data_and_not_of_calibration_frames(monkeypatch):
    monkeypatch.setattr(kraken, "_DATA_FRAME_WAIT_S", 30)
    script = [(CAL, 1, 1, 6), *heimdall.DUMMIES]
    with Heimdall(script, locked(rate=300_000, gain=87)) as daq, open_device(daq.address) as source:
        assert (source.info.sample_rate_hz, source.info.gains_db) == (300_000, (8.7,) * 5)


def test_a_rate_guessed_during_a_long_calibration_is_never_passed_off_as_true(monkeypatch):
    monkeypatch.setattr(kraken, "_DATA_FRAME_WAIT_S", 0)
    with (
        Heimdall([(CAL, 1, 1, 6)], locked(rate=300_000)) as daq,
        open_device(daq.address) as source,
    ):
        blocks, error = read_to_failure(source)
    assert blocks == []
    assert "2,400,000 to 300,000" in str(error)


def test_frequency_and_gain_are_set_and_confirmed():
    query = "&carrier_hz=433.92e6&gain_db=15"
    with Heimdall([]) as daq, open_device(daq.address + query) as source:
        blocks = frames(source, 3)
        wait_for(lambda: len(daq.commands) == 4)
    assert [command.rstrip(b"\0") for command in daq.commands] == [
        b"INIT",
        b"FREQ" + struct.pack("<I", 433_920_000),
        (b"GAIN" + struct.pack("<5I", *[144] * 5)).rstrip(b"\0"),
        b"EXIT",
    ]
    assert {len(command) for command in daq.commands} == {128}
    assert (source.info.carrier_hz, source.info.gains_db) == (433.92e6, (14.4,) * 5)
    assert events(blocks, "retune") == []
    assert "14.4 dB" in notes(blocks)


def test_the_control_port_stays_shut_if_the_frequency_is_right_already():
    with Heimdall([]) as daq, open_device(daq.address + "&carrier_hz=700e6") as source:
        assert numbers(frames(source, 2)) == [0, 1]
    assert daq.commands == []


def test_a_setting_that_is_acknowledged_and_ignored(monkeypatch):
    monkeypatch.setattr(control, "_CONFIRM_S", 0.1)
    with Heimdall([], obeys=False) as daq, open_device(daq.address + "&gain_db=20") as source:
        blocks, error = read_to_failure(source)
    assert blocks == []
    assert "ignored" in str(error)


def test_closing_waits_for_the_frame_that_was_asked_for():
    with Heimdall([], frame_s=0.3) as daq, open_device(daq.address) as source:
        frames(source, 1)
    assert daq.goodbyes == [b"q"]


def test_giving_up_on_the_first_frame_still_reads_it_out():
    with Heimdall([], frame_s=0.5) as daq, pytest.raises(DeviceError, match="silent"):
        open_device(daq.address + "&wait_s=0.01")
    assert daq.goodbyes == [b"q"]


@pytest.mark.slow
def test_a_script_that_forgets_to_close_still_says_goodbye():
    with Heimdall([], frame_s=0.2) as daq:
        code = f"from drivers.registry import open_device; open_device({daq.address!r})"
        subprocess.run([sys.executable, "-c", code], check=True, timeout=60)
    assert daq.goodbyes == [b"q"]


@pytest.mark.parametrize("fault", [None, b"\x55" * 3000, locked(claims=2**31)], ids=repr)
def test_it_reconnects_after_a_broken_connection_or_frame(fault):
    blocks = played([locked(index=50), fault, locked(index=0)], 2)
    assert (numbers(blocks), gaps(blocks)) == ([50, 0], [None])


def test_a_changed_channel_count_ends_the_stream():
    with Heimdall([LOCKED, locked(channels=4)]) as daq, open_device(daq.address) as source:
        blocks, error = read_to_failure(source)
    assert numbers(blocks) == [0]
    assert "from 5 to 4 channels" in str(error)
    assert daq.goodbyes == [b"q"]


@pytest.mark.parametrize(
    ("first", "words"),
    [(b"", "one client at a time"), (b"HTTP" * 300, "sync word"), (locked(claims=2**31), "limit")],
    ids=["silent", "foreign", "huge"],
)
def test_a_server_that_cannot_be_used(monkeypatch, first, words):
    monkeypatch.setattr(data_port, "_DRAIN_QUIET_S", 0.3)
    with Heimdall([first]) as daq, pytest.raises(DeviceError, match=words):
        open_device(daq.address + ("" if first else "&wait_s=0.2"))


def test_refused_connections(monkeypatch):
    monkeypatch.setattr(data_port, "_REFUSED_S", 0.1)
    with rig.closed_port() as holder, Heimdall([]) as daq:
        shut = holder.getsockname()[1]
        with pytest.raises(DeviceError, match="out_data_iface_type = eth"):
            open_device(f"kraken://127.0.0.1:{shut}")
        with pytest.raises(DeviceError, match="cannot be tuned"):
            open_device(f"{daq.address.partition('?')[0]}?control_port={shut}&gain_db=9")
    assert daq.goodbyes == [b"q"]


def test_addresses():
    stock = KrakenAddress.parse("//127.0.0.1/")
    assert (stock.host, stock.port, stock.control_port) == ("127.0.0.1", 5000, 5001)
    assert str(KrakenAddress.parse("//[::1]:6000")) == "[::1]:6000"


@pytest.mark.parametrize(
    "text",
    [
        "//",
        "//h:99999",
        "//h:x",
        "//a..b",
        "//h?carrier_hz=433.9",
        "//h?carrier_hz=5e9",
        "//h?gain=1",
    ],
)
def test_a_bad_address(text):
    with pytest.raises(InputError):
        KrakenAddress.parse(text)


@pytest.mark.slow
@settings(max_examples=12)
@given(damage=rig.DAMAGE)
def test_after_any_damage_the_stream_recovers_or_ends_with_a_message(monkeypatch, damage):
    monkeypatch.setattr(live, "QUIET_S", 0.1)
    monkeypatch.setattr(data_port, "_DRAIN_QUIET_S", 0.1)
    frame = rig.damaged(heimdall.frame_bytes(*LOCKED, index=1), damage)
    with Heimdall([LOCKED, frame, locked(index=1000)]) as daq:
        started = time.monotonic()
        with (
            contextlib.suppress(DeviceError),
            open_device(daq.address + "&reconnect_s=2") as source,
        ):
            blocks = read_until(source, lambda blocks: blocks[-1].samples[0, 0].real > 1005)
            assert numbers(blocks[-1:]) == [1006]
        assert time.monotonic() - started < rig.PATIENCE_S


@pytest.mark.slow
def test_a_frame_that_takes_seconds_is_waited_for_and_read_before_hanging_up():
    with Heimdall([], then=locked(rate=13), frame_s=5.0) as daq, open_device(daq.address) as source:
        assert source.info.channels == 5
    assert daq.goodbyes == [b"q"]


def test_it_is_tuned_while_it_runs():
    from drivers.virtual import VirtualDevice, Wire
    from tests.drivers import rig

    def again():
        return rig.ArraySource(rig.random_samples(5000), sample_rate_hz=2e4, carrier_hz=4e8)

    wire = Wire(kind="kraken", frame_snapshots=512)
    with VirtualDevice(again(), wire, again=again) as device, open_device(device.address) as source:
        rig.take(source, 1)
        with pytest.raises(InputError, match="gain_db"):
            source.tune(gain_db=70)
        source.tune(carrier_hz=4.33e8)
        blocks = rig.read_until(source, lambda blocks: rig.events(blocks, "retune"))
    assert rig.events(blocks, "retune")[0]["carrier_hz"] == 4.33e8
