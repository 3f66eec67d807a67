"""The serial ports and sound cards of this computer. No network is searched."""

from dataclasses import dataclass

from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo

from drivers.audio.cards import Card, list_cards, load_sounddevice
from drivers.audio.presets import suggested_preset
from drivers.support.errors import BenchError


@dataclass(frozen=True)
class LocalDevice:
    kind: str
    """`serial` or `audio`."""
    address: str
    """Ready to use as a SOURCE."""
    description: str
    channels: int | None = None


def list_devices() -> list[LocalDevice]:
    """Every port, and every card if cards can be listed: `audio_problem` says why not."""
    try:
        cards = list_cards()
    except BenchError:
        cards = []
    ports = [
        LocalDevice("serial", f"serial:{port.device}", _port_description(port))
        for port in sorted(comports())
    ]
    return ports + [_card_entry(card, cards) for card in cards]


def audio_problem() -> str:
    """What must be installed before sound cards can be listed. Empty if nothing."""
    try:
        load_sounddevice()
    except BenchError as error:
        return str(error)
    return ""


def _port_description(port: ListPortInfo) -> str:
    name = port.description if port.description != "n/a" else "Serial port"
    return name if port.vid is None else f"{name} (USB {port.vid:04x}:{port.pid:04x})"


def _card_entry(card: Card, cards: list[Card]) -> LocalDevice:
    # A name outlasts replugging, and a number does not.
    name = card.lasting_name
    unique = sum(other.lasting_name.lower() == name.lower() for other in cards) == 1
    usable = unique and "?" not in name and not name.isdecimal()
    preset = suggested_preset(card.name)
    address = f"audio:{name if usable else card.number}" + (f"?preset={preset}" if preset else "")
    description = f"{card.name} ({card.host_api}, {card.sample_rate_hz:g} Hz)"
    return LocalDevice("audio", address, description, card.channels)
