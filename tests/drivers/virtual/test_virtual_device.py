import socket
import time
from pathlib import Path

import numpy as np
import pytest

from drivers.live import source as live
from drivers.registry import open_device
from drivers.samples import as_numbers
from drivers.source import Block, Event
from drivers.support.errors import DeviceError, InputError
from drivers.virtual import Faults, VirtualDevice, Wire, device
from tests.drivers.rig import (
    ArraySource,
    events,
    gaps,
    joined,
    notes,
    random_samples,
    read_until,
    take,
    wait_for,
)

SAMPLES = random_samples(4000)
COUNTING = [{}, {"port": 0}, {"kind": "kraken"}, {"kind": "zmq"}, {"kind": "zmq", "format": "pub"}]
NOT_COUNTING = [
    {"format": "text"},
    {"format": "framed"},
    {"kind": "zmq", "format": "push-untagged"},
]


@pytest.fixture(autouse=True)
def deep_buffer(monkeypatch):
    """So that a loaded machine adds no losses of its own."""
    monkeypatch.setattr(device, "_BUFFER_S", 60)


def endless(wire, rate_hz=1e4, **faults):
    def again():
        return ArraySource(SAMPLES, sample_rate_hz=rate_hz, carrier_hz=1e9)

    return VirtualDevice(again(), Wire(frame_snapshots=100, **wire), Faults(**faults), again=again)


def assert_in_place(blocks):
    """Each block holds just the samples that belong at its index."""
    start = np.flatnonzero(SAMPLES[:, 0] == blocks[0].samples[0, 0])[0]
    for block in blocks:
        rows = (start + np.arange(block.first_index, block.end_index)) % len(SAMPLES)
        assert np.array_equal(block.samples, SAMPLES[rows])


def across_a_gap(source, before):
    return before + read_until(source, lambda blocks: gaps(before + blocks))


@pytest.mark.parametrize("wire", COUNTING, ids=str)
def test_dropped_frames_are_counted_exactly(wire):
    with endless(wire, 5e4, drop=0.3) as served, open_device(served.address) as source:
        blocks = take(source, 2000)
    assert gaps(blocks)
    assert None not in gaps(blocks)
    assert_in_place(blocks)


def test_corrupt_frames_never_pass_the_crc():
    with endless({}, 5e4, corrupt=0.4) as served, open_device(served.address) as source:
        blocks = take(source, 3000)
    assert "Damaged" in notes(blocks)
    assert_in_place(blocks)


@pytest.mark.parametrize("wire", COUNTING + NOT_COUNTING, ids=str)
def test_an_unplug_is_shown_survived_and_marked(wire):
    with endless(wire) as served, open_device(served.address + _patient(served)) as source:
        blocks = take(source, 200)
        served.unplug()
        wait_for(lambda: "Reconnecting" in source.status)
        lost = served.frames_lost
        wait_for(lambda: served.frames_lost > lost)
        served.plug()
        blocks = across_a_gap(source, blocks)
        wait_for(lambda: source.status == "")
    assert notes(blocks)
    if wire in COUNTING:
        assert blocks[-1].first_index > blocks[-2].end_index
        assert_in_place(blocks)
    else:
        assert gaps(blocks) == [None]


def _patient(served):
    return f"{'&' if '?' in served.address else '?'}reconnect_s=60"


@pytest.mark.parametrize(
    "wire", [{}, {"format": "text"}, {"kind": "kraken"}, {"kind": "zmq"}], ids=str
)
def test_a_stall_is_shown_and_marked(wire, monkeypatch):
    with endless(wire) as served, open_device(served.address + _patient(served)) as source:
        blocks = take(source, 200)
        served.stall()
        with monkeypatch.context() as patch:
            patch.setattr(live, "QUIET_S", 0.1)
            wait_for(lambda: "silent" in source.status and served.frames_lost)
        served.resume()
        assert "fell silent" in notes(across_a_gap(source, blocks))


@pytest.mark.parametrize("fault", ["stall_every_s", "disconnect_every_s"])
def test_outages_on_a_schedule(fault):
    with endless({}, outage_s=0.1, **{fault: 0.5}) as served, open_device(served.address) as source:
        blocks = across_a_gap(source, [])
    assert blocks[-1].first_index - blocks[-2].end_index >= 900
    assert_in_place(blocks)


def test_a_client_that_is_too_slow_loses_whole_frames(monkeypatch):
    monkeypatch.setattr(device, "_BUFFER_S", 0.02)
    monkeypatch.setattr(live, "BACKLOG_BYTES", 1)
    with endless({"kind": "kraken"}) as served, open_device(served.address) as source:
        blocks = take(source, 1)
        time.sleep(0.3)
        blocks = across_a_gap(source, blocks)
    assert_in_place(blocks)


def test_it_plays_in_real_time():
    started = time.monotonic()
    with endless({}) as served, open_device(served.address) as source:
        take(source, 3000)
    assert time.monotonic() - started > 0.29


@pytest.mark.parametrize("kind", ["serial", "kraken", "zmq"])
def test_a_recording_arrives_whole_with_its_gaps_and_then_playing_ends(kind):
    blocks = [Block(SAMPLES[:300], 0, 0.0), Block(SAMPLES[500:750], 500, 0.0)]
    wire = Wire(kind=kind, frame_snapshots=100)
    with VirtualDevice(ArraySource(SAMPLES, blocks), wire) as served:
        with open_device(served.address) as source:
            received = take(source, 550)
        assert served.wait(30)
    assert gaps(received) == [200]
    assert np.array_equal(joined(received), joined(blocks))


@pytest.mark.parametrize("kind", ["kraken", "zmq"])
def test_retunes_are_passed_on(kind):
    retune = (Event("retune", {"carrier_hz": 2e9}),)
    blocks = [Block(SAMPLES[:50], 0, 0.0), Block(SAMPLES[50:99], 50, 0.0, events=retune)]
    with (
        VirtualDevice(ArraySource(SAMPLES, blocks, carrier_hz=1e9), Wire(kind=kind)) as served,
        open_device(served.address) as source,
    ):
        assert events(take(source, 99), "retune") == [{"carrier_hz": 2e9}]
    assert source.info.carrier_hz == 1e9


@pytest.mark.parametrize("format", ["cobs", "text", "framed"])
@pytest.mark.parametrize(
    ("dtype", "iq"), [("u1", True), (">i2", True), ("f2", False), ("c16", True)]
)
def test_a_board_sends_any_number_type_without_loss(format, dtype, iq):
    samples = random_samples(20, 2, np.dtype(dtype).newbyteorder("="), iq)
    stored = samples.astype(samples.dtype.newbyteorder(np.dtype(dtype).byteorder))
    with (
        VirtualDevice(ArraySource(stored), Wire(format=format)) as served,
        open_device(served.address) as source,
    ):
        assert np.array_equal(as_numbers(joined(take(source, 20))), as_numbers(samples))


def test_the_virtual_kraken_can_be_tuned_and_serves_one_client_after_another():
    with endless({"kind": "kraken"}) as served:
        with open_device(f"{served.address}?carrier_hz=1e8&gain_db=49.6") as source:
            take(source, 1)
        with open_device(served.address) as source:
            assert (source.info.carrier_hz, source.info.gains_db) == (1e8, (49.6,) * 4)


def test_stopping_removes_the_terminal():
    with endless({}) as served:
        path = Path(served.address.removeprefix("serial:"))
        assert path.is_char_device()
    assert not path.parent.exists()


@pytest.mark.parametrize("kind", ["serial", "kraken", "zmq"])
def test_a_port_in_use(kind):
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(DeviceError, match="in use"),
    ):
        endless({"kind": kind, "port": taken.getsockname()[1]})


def test_what_a_wire_cannot_carry():
    with pytest.raises(InputError, match="4 real channels"):
        VirtualDevice(ArraySource(SAMPLES.real), Wire(kind="kraken"))
    with pytest.raises(InputError, match="at most 2,047 snapshots"):
        VirtualDevice(ArraySource(SAMPLES), Wire(frame_snapshots=4000))
