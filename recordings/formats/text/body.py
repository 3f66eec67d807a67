"""Find where a table's rows of data begin, and which of its columns hold numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from recordings.formats.text.cells import counts_up, looks_dated, looks_numeric
from recordings.formats.text.lines import reach
from recordings.formats.text.names import is_familiar
from recordings.formats.text.stated import is_setting

_CELLS_LOOKED_AT = 64
_NUMBER, _WORD, _EMPTY = "n", "w", " "


@dataclass(frozen=True)
class Body:
    start: int
    """How many rows of titles, settings and headings come before it."""
    width: int
    numeric: list[int]
    """The columns that hold a number in a usual row."""


def is_mostly_numbers(cells: list[str]) -> bool:
    shape = _shape([cell for cell in cells[:_CELLS_LOOKED_AT] if not looks_dated(cell)])
    return shape.count(_NUMBER) >= max(1, shape.count(_WORD))


def find_body(rows: Sequence[list[str]]) -> Body | None:
    """From the file's first rows. None if they hold no numbers."""
    shapes = [(_shape(cells), reach(cells)) for cells in rows]
    with_numbers = [shape for shape in shapes if _NUMBER in shape[0]]
    if not with_numbers:
        return None
    # Settings can outnumber the rows of a short table, but they come first.
    tally = Counter(with_numbers[(len(with_numbers) - 1) // 2 * (len(with_numbers) > 4) :])
    usual, width = max(reversed(tally), key=tally.__getitem__)
    numeric = [n for n in range(width) if n >= len(usual) or usual[n] == _NUMBER]
    start = shapes.index((usual, width))
    if start + 1 < len(rows) and _numbers_columns(rows[start], rows[start + 1]):
        return Body(start + 1, width, numeric)
    # A faulty first row belongs to the table, where it is reported, and is no title.
    while start and _could_be_data(rows[start - 1], usual):
        start -= 1
    return Body(start, width, numeric)


def _shape(cells: list[str]) -> str:
    kinds = (
        _NUMBER if looks_numeric(cell) else _WORD if cell.strip() else _EMPTY
        for cell in cells[:_CELLS_LOOKED_AT]
    )
    return "".join(kinds).rstrip(_EMPTY)


def _could_be_data(cells: list[str], usual: str) -> bool:
    shape = _shape(cells)
    kept = sum(kind == expected == _NUMBER for kind, expected in zip(shape, usual, strict=False))
    if is_setting(cells[0]) and usual[1:2] == _NUMBER:
        return False  # its value stands in the table's columns, and not beside them
    if _WORD not in shape or (kept == usual.count(_NUMBER) and usual[0] != _NUMBER):
        return not (counts_up(cells[1:]) and shape[0] != usual[0] and usual[0] != _EMPTY)
    if not kept:
        return False
    if shape[0] == usual[0]:
        return shape[0] == _WORD or len(shape) >= len(usual)
    rest = cells[1 : reach(cells)]
    are_small = all(re.fullmatch(r"\s*\d{1,2}\s*", cell) for cell in rest)
    numbered_header = counts_up(rest) or (are_small and is_familiar(cells[0]))
    return 2 * kept > usual.count(_NUMBER) and (
        not numbered_header or bool(re.search("[#/?]", cells[0]))
    )


def _numbers_columns(cells: list[str], next_cells: list[str]) -> bool:
    """Whether a first row is `0,1,2`, the header that pandas gives to columns without names."""
    fractional = all(re.search(r"[.,ej]", cell) for cell in next_cells[: reach(next_cells)])
    return counts_up(cells[: reach(cells)]) and cells[0].strip() == "0" and fractional
