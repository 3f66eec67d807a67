"""Units, as instruments and people write them in headings and settings."""

import re
from dataclasses import dataclass

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2, "k": 1e3, "g": 1e9}
_PREFIXES |= {"pico": 1e-12, "nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "centi": 1e-2, "": 1.0}
_PREFIXES |= {"kilo": 1e3, "mega": 1e6}
_BASES = {
    "s": r"s|secs?|seconds?|sekunden?|secondes?",
    "V": r"v|volts?",
    "A": r"a|amps?|amperes?",
    "Pa": r"pa|pascals?",
    "Hz": r"hz|hertz|sa?/s|sps|samples?(?:/| per )s(?:ec|econd)?",
    "m": r"m|met(?:re|er)s?",
    "m/s²": r"m/s\^?2",
    "N": r"newtons?",
    "g": r"g",
}
_PATTERNS = {
    base: re.compile(rf"(?i)({'|'.join(_PREFIXES)})(?:{names})") for base, names in _BASES.items()
}
_WHOLE_WORDS = {
    "millis": ("s", 1e-3),
    "micros": ("s", 1e-6),
    **dict.fromkeys(("min", "minutes"), ("s", 60.0)),
    **dict.fromkeys(("h", "hours"), ("s", 3600.0)),
    **dict.fromkeys(("in", "inch", "inches"), ("m", 0.0254)),
    **dict.fromkeys(("wavelengths", "wavelength", "lambda", "λ", "wl"), ("wavelengths", 1.0)),
    **dict.fromkeys(("counts", "lsb", "adu"), ("counts", 1.0)),
    **dict.fromkeys(("deg", "degrees", "°"), ("degrees", 1.0)),
}


@dataclass(frozen=True)
class Unit:
    """`scale` times the `base` unit."""

    name: str
    base: str
    scale: float


def parse_unit(text: str) -> Unit | None:
    """`mV`, `(ms)`, `[Volts]` or `GSa/s`, in any letter case."""
    name = re.sub(r"^(\w) (?=\w$)", r"\1", text.strip().strip("()[]").strip())
    if name.lower() in _WHOLE_WORDS:
        return Unit(name, *_WHOLE_WORDS[name.lower()])
    for base, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(name):
            # Nobody samples in millihertz or measures megavolts, however they spell it.
            mega = match[1].lower() == "m" and (base == "Hz" or name == "MPa")
            return Unit(name, base, 1e6 if mega else _PREFIXES[match[1].lower()])
    return None


def unit_in(heading: str) -> Unit | None:
    """The unit that `CH1 (mV)`, `t_ms`, `CH1V`, `Time (seconds since 1970)` or `Second` names."""
    for inside in re.findall(r"[(\[]([^()\[\]]{1,60})[)\]]", heading):
        if unit := parse_unit(inside) or parse_unit(inside.strip().partition(" ")[0]):
            return unit
    last = re.search(r"[^\W\d_]{1,16}$", heading.strip()[-100:])
    unit = parse_unit(last[0]) if last else None
    # Without brackets, `Channel A`, `mic_g` and `Audio in` are names.
    if unit and (unit.name.lower() == "in" or (len(unit.name) == 1 and unit.base not in "sV")):
        return None
    return unit
