import sys

import pytest
from serial.tools.list_ports_common import ListPortInfo

from drivers.registry import open_device
from tests.drivers.audio.stand_ins import FakeSounddevice, alsa_file_card
from tests.drivers.rig import random_samples

SAMPLES = random_samples(100, 6, "i2")


@pytest.fixture
def ports(monkeypatch):
    board = ListPortInfo("COM7", skip_link_detection=True)
    board.description, board.vid, board.pid = "[red]Pico[/red]", 0x2E8A, 0x000A
    found = [board]
    monkeypatch.setattr("drivers.listing.comports", lambda: found)
    return found


def test_each_device_comes_with_an_address_that_opens_it(cli, ports, monkeypatch):
    names = ["ReSpeaker 4 Mic Array: USB Audio (hw:2,0)", "Twin (hw:3,0)", "Twin (hw:4,0)", "What?"]
    cards = FakeSounddevice(monkeypatch, SAMPLES, names)
    addresses = [device["address"] for device in cli("devices", "--json").json["devices"]]
    assert addresses == [
        "serial:COM7",
        "audio:ReSpeaker 4 Mic Array: USB Audio?preset=respeaker-usb",
        *("audio:1", "audio:2", "audio:3"),
    ]
    for address in addresses[1:]:
        open_device(address).close()
    assert [stream.card_name for stream in cards.streams] == names
    assert "[red]Pico[/red] (USB 2e8a:000a)" in cli("devices").out


def test_ports_are_listed_without_the_audio_extra(cli, ports, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    outcome = cli("devices", "--json")
    assert len(outcome.json["devices"]) == 1
    assert "[audio]" in outcome.err
    ports.clear()
    assert "No serial port or sound card" in cli("devices").out


@pytest.mark.outside
def test_a_card_of_real_portaudio_is_listed(cli, ports, monkeypatch, tmp_path):
    assert alsa_file_card(monkeypatch, tmp_path, SAMPLES) in cli("devices").out
