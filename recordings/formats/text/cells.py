"""Numbers and times as people and programs spell them in text."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

_PART = r"[-+]?\s*(?:[.,]?\d[\d.,'’ ]*+(?:e[-+]?\d+)?|nan|inf(?:inity)?|∞)"
_LOOKS_NUMERIC = re.compile(rf"(?i)\(?\s*{_PART}(?:(?:\s*\+?\s*{_PART})?\s*\*?[ij])?\s*\)?")
# By decimal mark: a number whose thousands are set off by something else.
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{others}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, others in ((".", ",'’ "), (",", ".'’ "))
}
_TIME_OF_DAY = re.compile(r"(?<![\d:])(\d{1,2}):(\d\d):(\d\d)(?:[.,](\d+))?")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}")


def looks_numeric(cell: str) -> bool:
    """Whether it would be a number under one decimal mark or the other."""
    return len(cell) < 100 and _LOOKS_NUMERIC.fullmatch(cell.strip()) is not None


def proves_decimal(mark: str, cell: str) -> bool:
    """Whether `cell` has `mark` where it cannot be setting off thousands."""
    return mark in cell and not _GROUPED["," if mark == "." else "."].fullmatch(cell)


def parse_number(cell: str, mark: str) -> float | complex:
    """Reads `1,5`, `1 234.5`, `1+2i`, `(1+2j)` and `1 + -2i` among others, or raises ValueError."""
    text = cell.strip().replace("∞", "inf")
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-+\d{mark}]", "", text)
    if "_" in text or (mark == "," and "." in text):
        raise ValueError(cell)
    text = text.replace(mark, ".")
    if not text.lower().rstrip(") ").endswith(("i", "j")):
        return float(text)
    text = re.sub(r"\s*([-+])\s*", r"\1", text.strip("() "))
    return complex(text[:-1].rstrip("* ").replace("+-", "-") + "j")


def parse_plain(cells: Sequence[str], mark: str) -> np.ndarray | None:
    """The commonest spellings all at once, which is far quicker. None if there is any other."""
    text = "\n".join(cells) + "\n"
    if "_" in text or (mark == "," and "." in text):
        return None
    text = text.replace(mark, ".").replace("i\n", "j\n")
    # Python takes "(5)" for a complex 5, but a spreadsheet means -5 by it.
    kind = complex if "j" in text and text.count("(") == text.count("j)") else float
    with suppress(ValueError):
        return np.fromiter(map(kind, text.split("\n")), kind, len(cells))
    return None


def looks_dated(cell: str) -> bool:
    """Whether it is a date, a time of day, or both."""
    return bool(_DATE.match(text := cell.strip()) or re.match(r"\d{1,2}:\d\d", text))


def parse_moment(cell: str) -> tuple[int, float] | None:
    """Whole seconds and their fraction, apart, since a float cannot hold a date to the nanosecond.

    Only an ISO date counts. Of any other, the day and the month could be either way round.
    """
    if not (match := _TIME_OF_DAY.search(cell)):
        return None
    hours, minutes, seconds = map(int, match.groups()[:3])
    whole = 3600 * hours + 60 * minutes + seconds
    with suppress(ValueError):
        moment = datetime.fromisoformat(cell.strip())
        whole = int(moment.replace(microsecond=0, tzinfo=moment.tzinfo or UTC).timestamp())
    return whole, float(f"0.{match[4] or 0}")


def counts_up(cells: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2 … or 1, 2, 3 …"""
    words = [cell.strip() for cell in cells]
    return len(words) > 1 and any(words == [str(n + k) for n in range(len(words))] for k in (0, 1))
