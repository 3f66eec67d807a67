"""The sample rate, where a file states it in words: `Sample Interval,4e-09` or `fs = 48 kHz`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal

from recordings.formats.text.cells import looks_numeric, parse_number
from recordings.formats.units import parse_unit

_INTERVAL = (
    r"(?:sampl(?:e|ing)|time|horizontal)[ _]?(?:interval|period|step|increment)"
    r"|delta[ _]?[xt]|[xt][ _]?inc(?:r|rement)?|increment|dt"
)
_RATE = r"(?:sampl(?:e|ing)|samp|scan)[ _]?(?:rate|freq(?:uency)?)|abtastrate|fs|^\W*rate"
# Cells are joined by tabs first. Siglent writes a channel's name before its value.
_NUMBER = r"\+?(?:\d{1,3}(?:[ ']\d{3})+|\d[\d.,]*(?<![.,])|\.\d+)(?:e[-+]?\d+)?"
_UNIT = r"[^\W\d_]+(?:/s| per second)?"
_STATEMENT = re.compile(
    rf"(?i)(?<![^\W_])(?P<key>(?P<interval>{_INTERVAL})|{_RATE})"
    rf"(?:[ _]*[(\[]?(?P<before>{_UNIT})[)\]]?)?[\s:=]+(?:ch\d+: *)?"
    rf"(?P<number>{_NUMBER})(?:(?P<gap>\s?)(?P<after>{_UNIT}))?"
)
_PER_SECOND = re.compile(rf"(?i)(?<![\w.,])({_NUMBER}) ?([kmg]?(?:samples per second|sa/s|sps))\b")
_SETTING = re.compile(rf"(?i)(?:{_INTERVAL}|{_RATE})\b.*|[^\W\d].*[:=]")


@dataclass(frozen=True)
class StatedRate:
    rate_hz: float
    slack: float
    """How far off the rounding of its digits may have made it, as a fraction."""
    key: str


def is_setting(first_cell: str) -> bool:
    return _SETTING.fullmatch(first_cell.strip()[:200]) is not None


def stated_rates(
    settings: Sequence[list[str]], channels: Sequence[int], mark: str
) -> list[StatedRate]:
    """Every statement in these rows of cells. `mark` is the table's decimal mark."""
    found = []
    for key, is_interval, number, unit_name in _statements(settings, channels):
        unit = parse_unit(unit_name or ("s" if is_interval else "Hz"))
        value = _value(number, mark)
        if unit and unit.base == ("s" if is_interval else "Hz") and 1e-15 < value < 1e15:
            last_digit = re.sub(r"[ ']", "", number).replace(",", ".")
            slack = 0.0
            with suppress(ArithmeticError):
                slack = 0.5 * 10.0 ** int(Decimal(last_digit).as_tuple().exponent) / value
            value *= unit.scale
            found.append(StatedRate(1 / value if is_interval else value, slack, key.strip("#%/! ")))
    return found


def _statements(
    settings: Sequence[list[str]], channels: Sequence[int]
) -> Iterator[tuple[str, bool, str, str | None]]:
    """The key, whether it is an interval, the number and its unit."""
    for cells, below in zip(settings, [*settings[1:], []], strict=False):
        cells = [cell.strip() for cell in cells[:2048]]
        # Thousands that were cut apart at their commas show by the unit that follows them.
        text = re.sub(r"(?<=\d)\t(?=(\d{3}\t)*\d{3} ?[^\W\d_])", "", "\t".join(cells)[:4096])
        for match in _STATEMENT.finditer(text):
            after = match["after"]
            if after and match["gap"] == "\t" and not parse_unit(after):
                after = None  # the next cell, which is about something else
            numbers = [match["number"]]
            if cells[0] == match["key"] and all(_has_number(cells, n) for n in channels):
                numbers = [cells[n] for n in channels]  # one for each channel
            for number in dict.fromkeys(numbers):
                yield match["key"], bool(match["interval"]), number, after or match["before"]
        for number, unit_name in _PER_SECOND.findall(text):
            yield unit_name, False, number, unit_name
        for n, cell in enumerate(cells):
            if cell.lower() == "increment" and _has_number(below, n):  # Rigol's is under its name
                yield cell, True, below[n].strip(), None


def _has_number(cells: list[str], column: int) -> bool:
    return column < len(cells) and looks_numeric(cells[column])


def _value(number: str, mark: str) -> float:
    for tried in (mark, ".", ","):
        with suppress(ValueError):
            return parse_number(number, tried).real
    return 0.0
