"""Find the columns' names and units among all that stands above a table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from recordings.formats.text.cells import counts_up, looks_dated, looks_numeric
from recordings.formats.text.lines import Line, reach, split
from recordings.formats.text.names import is_familiar, says_count
from recordings.formats.units import Unit, parse_unit, unit_in

_NO_UNIT = {"", "-", "value", "sequence", "counter"}
_UNITS_SETTING = re.compile(r"(?i)(vertical|y|horizontal|x)[ _]?units?([ _]label)?\W*")


@dataclass(frozen=True)
class Head:
    """`names` is empty where the table has no header. It may be longer than a row."""

    names: list[str] = field(default_factory=list)
    units: dict[int, Unit] = field(default_factory=dict)
    """By column, where the header or a row of units under it gives one."""
    misfit: int | None = None
    """The line of what looks like a header, but has too few names for the columns."""

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""


def find_head(lines: Sequence[Line], delimiter: str, columns: Sequence[int], fields: int) -> Head:
    """`columns` are those that hold numbers, and a row of the table has `fields` cells.

    Of the lines that name every such column, the header is the last. One with familiar names goes
    before one without, and one that is a comment comes after one that is not.
    """
    headers, unit_rows, misfit = [], [], None
    for line in lines:
        for own, cells in _ways_to_split(line, delimiter):
            over = [cells[n] for n in columns if n < len(cells)]
            familiar = _familiar(cells[: min(64, columns[-1] + 1)])
            if cells and _UNITS_SETTING.fullmatch(cells[0]):
                break
            if own and _are_units(over, len(columns)):
                unit_rows.append((line.number, cells))
                break
            if not _are_names(over):
                continue
            if reach(cells) <= columns[-1]:
                misfit = line.number if own and familiar > 1 else misfit
            elif (familiar and delimiter != " ") or ((own or familiar) and reach(cells) <= fields):
                headers.append(((bool(familiar), not line.is_comment, line.number), cells))
                break
    (*_, number), names = max(headers, default=((False, False, 0), []))
    row = next((cells for at, cells in unit_rows if at > number), [])
    names = names or row
    names = [b if b.lower() == "sequence" else a for a, b in zip_longest(names, row, fillvalue="")]
    units = {n: unit for n, name in enumerate(names) if (unit := unit_in(name))}
    units |= {n: unit for n, cell in enumerate(row) if (unit := parse_unit(cell))}
    return Head(names[: reach(names)], units, None if names else misfit)


def _ways_to_split(line: Line, delimiter: str) -> list[tuple[bool, list[str]]]:
    """By the table's own delimiter, and then by those that a person may have typed in its place."""
    text = line.text
    is_a_heading = delimiter != " " and text.startswith(f"#{delimiter}")
    if line.is_comment and not is_a_heading:
        text = text.lstrip("#%/! ")
    ways = []
    for mark in dict.fromkeys((delimiter, ",", ";", " ")):
        # A unit in brackets belongs to the name before it, unless they are all units.
        tied = re.sub(r"(?<=\w) +(?=[(\[])", "", text) if mark == " " else text
        ways.append((mark == delimiter, [cell.strip() for cell in split(tied, mark)]))
    if delimiter == " ":
        ways.append((True, re.split(r"\s{2,}|\t", text)))
    return ways


def _familiar(cells: list[str]) -> int:
    """A word for a count is common in prose, as in `Top row`, so it counts only at the start."""
    return sum(is_familiar(cell) and not (n and says_count(cell)) for n, cell in enumerate(cells))


def _are_units(cells: list[str], count: int) -> bool:
    stated = [cell for cell in cells if cell.strip("()[] ").lower() not in _NO_UNIT]
    return bool(stated) and 2 * len(cells) > count and all(map(parse_unit, stated))


def _are_names(cells: list[str]) -> bool:
    """Channels may be named by their numbers, but a line with any other number is a setting."""
    values = [cell for cell in cells if looks_numeric(cell) or looks_dated(cell)]
    if not values:
        return any(cells)
    numbered = all(re.fullmatch(r"\d{1,2}", cell) for cell in values) and is_familiar(cells[0])
    return numbered or counts_up(values)


def units_in_settings(settings: Sequence[list[str]], channels: Sequence[int]) -> dict[int, Unit]:
    """By column, from a row such as `Vertical Units,V,mV` or `Vertical Units,CH1:V CH2:mV`."""
    for cells in settings:
        key = _UNITS_SETTING.fullmatch(cells[0].strip()) if cells else None
        if key and key[1].lower() in ("vertical", "y"):
            aligned = {n: unit for n, cell in enumerate(cells) if (unit := parse_unit(cell))}
            listed = [
                unit
                for word in " ".join(cells[1:]).split()
                if (unit := parse_unit(word.rpartition(":")[2]))
            ]
            if len(listed) == len(channels):
                return dict(zip(channels, listed, strict=True))
            return dict.fromkeys(channels, listed[0]) if len(listed) == 1 else aligned
    return {}
