"""The attributes of a board with one or two AD9361 chips, as libiio sees them."""

import errno
from collections import defaultdict, deque
from xml.etree.ElementTree import Element, SubElement, tostring

from drivers.iio.chips import INVERSION, PHYS, RECEIVERS, STATUS_REGISTER, TRANSMITTERS

Key = tuple[str, ...]
"""As in a command: the device; then INPUT or OUTPUT and a channel, or DEBUG; then the name."""

_REGISTER = "direct_reg_access"
# libiio validates the description against the declarations that come with it.
_ELEMENTS = {
    "context": ("(device)*", "name description"),
    "device": ("(channel|attribute|debug-attribute)*", "id name"),
    "channel": ("(scan-element?,attribute*)", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


class RadioModel:
    """Settings are checked and kept, but the only one that changes the samples is the inversion."""

    def __init__(self, channels: int, rate_hz: float, carrier_hz: float) -> None:
        self.channels, self.rate_hz = channels, round(rate_hz)
        self._phys = PHYS[: (channels + 1) // 2]
        self.receiver, self.transmitter = RECEIVERS[len(self._phys) - 1], TRANSMITTERS[0]
        self.values: dict[Key, str] = {}
        self.written: deque[tuple[Key, str]] = deque(maxlen=1000)
        self.flags: dict[str, int] = defaultdict(int)
        """By device: its status register."""
        self._inverting = set(self._phys)
        self._register = 0
        for phy in self._phys:
            self._add_chip(phy, round(carrier_hz))
        for device in (self.receiver, self.transmitter):
            self.values[device, "DEBUG", _REGISTER] = ""
        self.values[self.transmitter, "OUTPUT", "altvoltage0", "raw"] = "1"
        self.values[self.transmitter, "OUTPUT", "altvoltage0", "scale"] = "0.25"

    @property
    def inverted_channels(self) -> list[int]:
        return [n for n in range(1, self.channels, 2) if self._phys[n // 2] in self._inverting]

    def read(self, key: Key) -> str:
        if key not in self.values:
            raise OSError(errno.ENOENT, "")
        if key[-1] == _REGISTER:
            return hex(self.flags[key[0]] * (self._register == STATUS_REGISTER))
        return self.values[key] + " dB" * (key[-1] == "hardwaregain")

    def write(self, key: Key, value: str) -> None:
        self.read(key)
        if key[-1] == _REGISTER:
            self._register, *cleared = (int(word, 0) for word in value.split())
            self.flags[key[0]] &= ~sum(cleared)
            return
        if (
            key[-1] == "hardwaregain"
            and self.values.get((*key[:3], "gain_control_mode"), "manual") != "manual"
        ):
            raise OSError(errno.EOPNOTSUPP, "")
        if limits := self.values.get((*key[:-1], f"{key[-1]}_available")):
            low, _, high = map(float, limits.strip("[]").split())
            if not low <= float(value) <= high:
                raise OSError(errno.EINVAL, "")
        if key[-1] == "initialize" and self.values[key[0], "DEBUG", INVERSION] == "1":
            self._inverting.discard(key[0])
        self.values[key] = value
        self.written.append((key, value))

    def xml(self) -> bytes:
        root = Element("context", name="network", description="array-testbench")
        places: dict[Key, Element] = {}

        def place(*key: str) -> Element:
            if key not in places and len(key) == 1:
                places[key] = SubElement(root, "device", id=key[0], name=key[0])
            elif key not in places:
                places[key] = SubElement(place(key[0]), "channel", id=key[2], type=key[1].lower())
            return places[key]

        streams = (
            (self.receiver, "INPUT", "le:S12/16>>0"),
            (self.transmitter, "OUTPUT", "le:S16/16>>0"),
        )
        for device, way, form in streams:
            for n in range(2 * self.channels):
                SubElement(
                    place(device, way, f"voltage{n}"), "scan-element", index=str(n), format=form
                )
        for *where, name in self.values:
            is_debug = where[-1] == "DEBUG"
            SubElement(
                place(*where[: 1 if is_debug else 3]), "debug-" * is_debug + "attribute", name=name
            )
        declared = "".join(
            f"<!ELEMENT {tag} {holds}>"
            + "".join(f"<!ATTLIST {tag} {key} CDATA #IMPLIED>" for key in keys.split())
            for tag, (holds, keys) in _ELEMENTS.items()
        )
        return (
            f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{declared}]>'.encode()
            + tostring(root)
        )

    def _add_chip(self, phy: str, carrier_hz: int) -> None:
        def add(where: Key, name: str, value: float, low: float, high: float) -> None:
            self.values[phy, *where, name] = str(value)
            self.values[phy, *where, f"{name}_available"] = f"[{low} 1 {high}]"

        for n in range(2):
            oscillator = "OUTPUT", f"altvoltage{n}"
            add(
                oscillator,
                "frequency",
                carrier_hz,
                min(carrier_hz, 70 * 10**6),
                max(carrier_hz, 6 * 10**9),
            )
            self.values[phy, *oscillator, "powerdown"] = "0"
            self.values[phy, "INPUT", f"voltage{n}", "gain_control_mode"] = "slow_attack"
            for way, gains_db in (("INPUT", (40, -3, 71)), ("OUTPUT", (-10, -89.75, 0))):
                add((way, f"voltage{n}"), "hardwaregain", *gains_db)
                add((way, f"voltage{n}"), "sampling_frequency", *[self.rate_hz] * 3)
                add((way, f"voltage{n}"), "rf_bandwidth", 18 * 10**6, 200_000, 56 * 10**6)
        self.values |= {(phy, "ensm_mode"): "fdd", (phy, "multichip_sync"): "0"}
        self.values |= {(phy, "DEBUG", INVERSION): "0", (phy, "DEBUG", "initialize"): "0"}
