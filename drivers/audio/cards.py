"""Find the sound cards that can record or play."""

import atexit
import re
import threading
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Literal

from drivers.support.errors import DeviceError
from drivers.support.extras import import_extra

PORTAUDIO_LOCK = threading.RLock()
"""PortAudio is not thread-safe. Hold this to list cards, and to open or close a stream."""
open_streams: set[Any] = set()

Way = Literal["input", "output"]

_DEVICE_UNAVAILABLE = -9985
_CLOSE_S = 5.0
_WINDOWS_APIS = ("Windows WASAPI", "ASIO", "Windows WDM-KS", "Windows DirectSound", "MME")
# ALSA may number a card differently each time that it is plugged in.
_ALSA_NUMBER = re.compile(r" \(hw:\d+,\d+\)$")


@dataclass(frozen=True)
class Card:
    number: int
    name: str
    host_api: str
    channels: int
    sample_rate_hz: float
    is_default: bool

    @property
    def lasting_name(self) -> str:
        return _ALSA_NUMBER.sub("", self.name)


def load_sounddevice() -> ModuleType:
    try:
        return import_extra("sounddevice", "audio")
    except OSError as error:
        raise DeviceError(
            "Sound cards need the PortAudio library. On Debian: sudo apt install libportaudio2"
        ) from error


def list_cards(rescan: bool = True, way: Way = "input") -> list[Card]:
    """PortAudio looks for cards only as it starts, so `rescan` restarts it if it is not in use."""
    sounddevice = load_sounddevice()
    with PORTAUDIO_LOCK:
        if rescan and not open_streams:
            sounddevice._terminate()
            sounddevice._initialize()
        apis = sounddevice.query_hostapis()
        return [
            Card(
                number,
                found["name"],
                apis[found["hostapi"]]["name"],
                found[f"max_{way}_channels"],
                found["default_samplerate"],
                number == sounddevice.default.device[way == "output"],
            )
            for number, found in enumerate(sounddevice.query_devices())
            if found[f"max_{way}_channels"] > 0
        ]


def close_stream(stream: Any) -> bool:
    """False if PortAudio hangs in closing it, as it does once a JACK server has died."""
    closer = threading.Thread(target=stream.close, kwargs={"ignore_errors": True}, daemon=True)
    with PORTAUDIO_LOCK:
        closer.start()
        closer.join(_CLOSE_S)
        if closer.is_alive():
            atexit.unregister(load_sounddevice()._exit_handler)  # it would abort the process
            return False
        open_streams.discard(stream)
        return True


def is_busy(error: Exception) -> bool:
    return _DEVICE_UNAVAILABLE in error.args


def busy_text(name: str) -> str:
    return f"{name} is busy. Close the program or sound server that is using it."


def find_card(wanted: str, cards: list[Card], way: Way = "input") -> Card:
    """The card with this number, this name or this part of a name. Empty means the default."""
    if not wanted:
        matches = [card for card in cards if card.is_default]
    elif wanted.isdecimal():
        matches = [card for card in cards if str(card.number) == wanted]
    else:
        words = wanted.lower()
        matches = [c for c in cards if words in (c.name.lower(), c.lasting_name.lower())]
        matches = matches or [card for card in cards if words in card.name.lower()]
    if len(matches := _on_one_host_api(matches)) == 1:
        return matches[0]
    if matches:
        choices = "; ".join(f"audio:{c.number} is {c.name} on {c.host_api}" for c in matches)
        raise DeviceError(f"Several sound cards match {wanted!r}. Give a number: {choices}.")
    known = ", ".join(repr(card.name) for card in cards) or "none"
    use = "record from" if way == "input" else "play on"
    raise DeviceError(
        f"There is no sound card {wanted or 'default'!r} to {use}. Plug it in, and close any "
        f"program that is using it (a busy card is not listed). Known: {known}."
    )


def _on_one_host_api(cards: list[Card]) -> list[Card]:
    """Windows lists a card once for each host API, and the older ones often with two channels."""
    if not cards or any(card.host_api not in _WINDOWS_APIS for card in cards):
        return cards
    best = max(cards, key=lambda card: (card.channels, -_WINDOWS_APIS.index(card.host_api)))
    return [card for card in cards if card.host_api == best.host_api]


def find_first(wanted: str, way: Way = "input") -> Card:
    """Restarts PortAudio only if it must: the caller may be playing a pilot tone through it."""
    try:
        return find_card(wanted, list_cards(False, way), way)
    except DeviceError:
        return find_card(wanted, list_cards(True, way), way)


def find_again(card: Card) -> Card:
    """The same card, after it may have been unplugged and renumbered."""
    cards = [other for other in list_cards() if other.host_api == card.host_api]
    same_name = any(other.name == card.name for other in cards)
    return find_card(card.name if same_name else card.lasting_name, cards)
