"""What every `Source` promises, over the emulator, replay and each driver on its transport."""

import threading
import time
from contextlib import ExitStack
from itertools import pairwise
from json import dumps

import numpy as np
import pytest

from drivers.emulator import open_emulator
from drivers.registry import open_device, schemes
from drivers.samples import as_numbers
from drivers.source import EndOfStream, Source
from drivers.virtual import VirtualDevice, Wire
from recordings.replay import Replay
from recordings.writer import Recorder
from tests.drivers.audio.stand_ins import FakeSounddevice, alsa_file_card
from tests.drivers.radios import iio_board, soapy_radio, twelve_bits
from tests.drivers.rig import ArraySource, gaps, joined, random_samples, take, wait_for

SNAPSHOTS = 3000
IQ = random_samples(2 * SNAPSHOTS)
REAL = random_samples(2 * SNAPSHOTS, dtype=np.int16)


class Rig:
    """Each method gives a source, and the samples that it should begin with."""

    def __init__(self, stack, folder, monkeypatch):
        self.stack, self.folder, self.monkeypatch = stack, folder, monkeypatch

    def emulator(self, options=""):
        with open_emulator("demo?fast") as twin:
            return open_device(f"emulator:demo{options}"), joined(take(twin, SNAPSHOTS))

    def replay(self):
        played = ArraySource(IQ, sample_rate_hz=1e5)
        with Recorder(self.folder / "x.h5", played.info) as recorder:
            recorder.write(*played)
        return Replay(self.folder / "x.h5"), IQ

    def served(self, samples, wire):
        def again():
            return ArraySource(samples, sample_rate_hz=2e4)

        # Slow enough to idle, and with a buffer that no pause of a loaded machine outlasts.
        self.monkeypatch.setattr("drivers.virtual.device._BUFFER_S", 60)
        device = self.stack.enter_context(VirtualDevice(again(), Wire(**wire), again=again))
        return open_device(device.address), samples

    def iio(self, channels):
        self.monkeypatch.setattr("drivers.virtual.device._BUFFER_S", 60)
        samples = twelve_bits(2 * SNAPSHOTS, channels)
        return open_device(self.stack.enter_context(iio_board(samples)).address), samples

    def soapy(self):
        samples = twelve_bits(2 * SNAPSHOTS)
        return open_device(soapy_radio(self.folder, samples)), samples

    def fake_card(self):
        FakeSounddevice(self.monkeypatch, REAL)
        return open_device("audio:Array?type=int16"), REAL

    def alsa(self):
        address = alsa_file_card(self.monkeypatch, self.folder, REAL)
        return open_device(f"{address}?channels=4&type=int16"), REAL


SOURCES = {
    "emulator paced": lambda rig: rig.emulator(),
    "emulator fast": lambda rig: rig.emulator("?fast"),
    "replay": Rig.replay,
    "serial cobs": lambda rig: rig.served(IQ, {}),
    "serial socket": lambda rig: rig.served(REAL, {"port": 0}),
    "serial text": lambda rig: rig.served(REAL, {"format": "text"}),
    "serial framed": lambda rig: rig.served(REAL, {"format": "framed"}),
    "serial binary": lambda rig: rig.served(REAL, {"format": "binary", "port": 0}),
    "kraken": lambda rig: rig.served(IQ, {"kind": "kraken", "frame_snapshots": 512}),
    "zmq push": lambda rig: rig.served(IQ, {"kind": "zmq"}),
    "zmq pub": lambda rig: rig.served(IQ, {"kind": "zmq", "format": "pub-untagged"}),
    "audio fake": Rig.fake_card,
    "audio alsa": Rig.alsa,
    "iio pluto": lambda rig: rig.iio(2),
    "iio fmcomms5": lambda rig: rig.iio(4),
    "soapy": Rig.soapy,
}
OUTSIDE = ("audio alsa", "iio pluto", "iio fmcomms5", "soapy")


@pytest.fixture(
    params=[pytest.param(name, marks=[pytest.mark.outside] * (name in OUTSIDE)) for name in SOURCES]
)
def opened(request, tmp_path, monkeypatch):
    threads = set(threading.enumerate())
    with ExitStack() as stack:
        source, expected = SOURCES[request.param](Rig(stack, tmp_path, monkeypatch))
        yield stack.enter_context(source), expected
    wait_for(lambda: set(threading.enumerate()) <= threads)


def test_every_driver_is_in_this_suite():
    assert set(schemes()) <= {name.split()[0] for name in SOURCES}


def test_blocks_are_the_samples_in_order_as_info_describes_them(opened):
    source, expected = opened
    info = source.info
    assert isinstance(source, Source)
    assert info.origin
    assert info.sample_rate_hz > 0

    first = take(source, 1)
    as_delivered = first[0].samples.copy()
    blocks = first + take(source, SNAPSHOTS)
    assert source.info is info
    assert np.array_equal(first[0].samples, as_delivered)
    assert np.array_equal(as_numbers(joined(blocks)[:SNAPSHOTS]), as_numbers(expected[:SNAPSHOTS]))
    assert (blocks[0].first_index, blocks[0].unknown_gap, gaps(blocks)) == (0, False, [])
    assert all(before.time_s <= after.time_s for before, after in pairwise(blocks))
    assert not source.live or blocks[0].time_s == pytest.approx(time.time(), abs=120)
    for block in blocks:
        assert len(block) > 0
        assert (block.samples.shape[1], block.samples.dtype) == (info.channels, info.dtype)
        assert not block.samples.flags.writeable
        assert type(block.first_index) is int
        assert set(block.clipped) <= set(range(info.channels))
        assert dumps([dict(event.data) for event in block.events], allow_nan=False)


def test_reading_never_waits_unasked_and_closing_ends_the_stream(opened):
    source, _ = opened
    started = time.monotonic()
    for _ in range(10):
        source.read(0.0)
    assert time.monotonic() - started < 5
    assert isinstance(source.status, str)

    source.close()
    source.close()
    for _ in range(2):
        with pytest.raises(EndOfStream):
            source.read()
    assert list(source) == []
