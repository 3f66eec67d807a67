import sys
import threading

import numpy as np
import pytest

from drivers.audio.cards import Card, find_card
from drivers.audio.presets import PRESETS
from drivers.registry import open_device
from drivers.support.errors import BenchError, DeviceError, InputError
from tests.drivers.audio.stand_ins import FakeSounddevice, alsa_file_card
from tests.drivers.rig import (
    gaps,
    joined,
    notes,
    random_samples,
    read_to_failure,
    read_until,
    take,
    wait_for,
)


@pytest.fixture
def cards(monkeypatch):
    return FakeSounddevice(monkeypatch, random_samples(4096, 6, "i2"))


@pytest.mark.outside
@pytest.mark.parametrize(
    ("dtype", "channels", "query", "kept"),
    [
        ("f4", 16, "channels=16", range(16)),
        ("i2", 8, "channels=8&type=int16&select=7,0-2", [7, 0, 1, 2]),
        ("i2", 6, "preset=respeaker-usb", [1, 2, 3, 4]),
        ("i4", 16, "preset=uma-16", range(16)),
    ],
)
def test_portaudio_delivers_bit_for_bit(monkeypatch, tmp_path, dtype, channels, query, kept):
    samples = random_samples(100_000, channels, dtype)
    with open_device(f"{alsa_file_card(monkeypatch, tmp_path, samples)}?{query}") as source:
        blocks = take(source, 90_000)
    assert source.info.dtype == dtype
    assert np.array_equal(joined(blocks)[:90_000], samples[:90_000, list(kept)])
    assert (gaps(blocks), notes(blocks)) == ([], "")


def test_a_preset_picks_the_microphones_and_places_them(cards):
    with open_device("audio:array?preset=ReSpeaker-USB") as source:
        assert np.array_equal(joined(take(source, 4096)), cards.samples[:, 1:5])
    geometry = source.info.geometry
    assert (source.info.sample_rate_hz, source.info.full_scale) == (16000, 32767)
    assert (geometry.speed_m_s, geometry.in_metres) == (343, True)
    assert (geometry.positions[:, :2] * 1000).tolist() == [[-32, 0], [0, -32], [32, 0], [0, 32]]


def test_mirror_and_select_apply_to_the_positions(cards):
    with open_device("audio:?preset=respeaker-usb&mirror&select=4,1") as source:
        assert (source.info.geometry.positions[:, :2] * 1000).tolist() == [[0, 32], [32, 0]]


@pytest.mark.parametrize("preset", PRESETS.values(), ids=PRESETS)
def test_every_preset_is_centred_and_has_a_place_for_each_microphone(preset):
    assert len(set(preset.positions_mm)) == len(preset.microphones) <= preset.channels
    assert np.sum(preset.positions_mm, axis=0).tolist() == [0, 0]


@pytest.mark.outside
def test_the_uma_16_is_laid_out_as_acoular_has_it():
    from importlib.metadata import distribution
    from xml.etree import ElementTree

    path = distribution("acoular").locate_file("acoular/xml/minidsp_uma-16.xml")
    theirs = [
        [float(pos.get(axis)) for axis in "xyz"] for pos in ElementTree.parse(path).iter("pos")
    ]
    assert np.allclose(PRESETS["uma-16"].geometry(list(range(16)), False).positions, theirs)


def test_an_overflow_is_a_gap_and_a_rail_is_clipping(cards):
    cards.overflow_at = 2
    cards.samples[750, 3] = 32767
    with open_device("audio:0?type=int16") as source:
        blocks = take(source, 2048)
    assert [block.unknown_gap for block in blocks] == [False, False, True, False]
    assert [block.clipped for block in blocks] == [(), (3,), (), ()]
    assert "overflowed" in notes(blocks)


def test_silent_and_copied_channels_are_pointed_out(cards):
    cards.samples[:, 0], cards.samples[:, 1] = 0, cards.samples[:, 2]
    with open_device("audio:Array") as source:
        assert "Only 4 of the 6 channels" in notes(take(source, 1))


def test_portaudio_is_restarted_only_to_find_a_card_that_was_plugged_in_since(cards):
    open_device("audio:Array").close()
    assert cards.restarts == 0
    cards.names.append("Newcomer")
    open_device("audio:Newcomer").close()
    assert cards.restarts == 1


def test_a_sound_system_that_hangs_ends_the_stream(cards, monkeypatch):
    monkeypatch.setattr("drivers.audio.cards._CLOSE_S", 0.1)
    monkeypatch.setattr("drivers.audio.cards.open_streams", set())
    hanging = threading.Event()
    with open_device("audio:0") as source:
        cards.streams[0].close = lambda ignore_errors: hanging.wait()
        cards.names = []
        _, error = read_to_failure(source)
    hanging.set()
    assert "no longer answers" in str(error)


def test_a_card_is_found_again_under_another_number(cards):
    with open_device("audio:0") as source:
        cards.names = ["Webcam (hw:1,0)"]
        wait_for(lambda: "stopped" in source.status)
        cards.names = ["Webcam (hw:1,0)", "Array (hw:2,0)"]
        assert gaps(read_until(source, lambda blocks: blocks[-1].unknown_gap)) == [None]
    assert [stream.card_name for stream in cards.streams] == ["Array (hw:1,0)", "Array (hw:2,0)"]


@pytest.mark.parametrize(
    ("address", "kind", "words"),
    [
        ("Speaker", DeviceError, "Known: 'Array one', 'Array two'"),
        ("7", DeviceError, "no sound card '7'"),
        ("array", DeviceError, "audio:1 is Array two"),
        ("0?channels=8", DeviceError, "has 6 input channels"),
        ("0?preset=uma-8", DeviceError, "raw firmware"),
        ("0?preset=uma16", InputError, "Did you mean 'uma-16'"),
        ("0?preset=respeaker-usb&select=0", InputError, "1 to 4"),
        ("0?select=6", InputError, "no channel 6"),
        ("0?select=1,1", InputError, "twice"),
        ("0?select=3-1", InputError, "select=0,2,4-7"),
        ("0?mirror", InputError, "preset="),
    ],
)
def test_what_cannot_be_opened(cards, address, kind, words):
    cards.names = ["Array one", "Array two"]
    cards._initialize()
    with pytest.raises(kind, match=words):
        open_device(f"audio:{address}")


@pytest.mark.parametrize(
    ("refusal", "words"), [(("Unavailable", -9985), "busy"), (("Bad rate", -9997), "44100 Hz")]
)
def test_a_card_that_refuses(cards, refusal, words):
    cards.refusal = refusal
    with pytest.raises(DeviceError, match=words):
        open_device("audio:0?sample_rate_hz=1234")


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(BenchError, match=r"\[audio\]"):
        open_device("audio:0")


def test_a_card_that_windows_lists_once_for_each_host_api_is_one_card():
    listed = [
        ("Line (UMA16v2)", "MME", 2),
        ("Line (UMA16v2)", "Windows DirectSound", 16),
        ("Line (UMA16v2)", "Windows WASAPI", 16),
        ("Input (UMA16v2)", "Windows WDM-KS", 16),
        ("Microphone (Realtek)", "Windows WASAPI", 2),
    ]
    known = [Card(n, name, api, count, 48e3, False) for n, (name, api, count) in enumerate(listed)]
    assert find_card("uma16", known).number == find_card("Line (UMA16v2)", known).number == 2
    twin = Card(5, "Line (2- UMA16v2)", "Windows WASAPI", 16, 48e3, False)
    with pytest.raises(DeviceError, match=r"audio:2 .* audio:5"):
        find_card("uma16", [*known, twin])
