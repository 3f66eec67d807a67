"""From bytes to lines, and from a line to its cells. No more than a piece of a line is held."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from drivers.support.errors import InputError
from drivers.support.text import detect_encoding

PIECE_CHARACTERS = 2**18

_TIDY = str.maketrans({"−": "-", "–": "-", "\u200b": "", "\ufeff": ""})
_COMMENT = re.compile(r"#(?![A-Z]+[!?]|N/A|DIV/0!|##+[,;\t])|%|//|!|```")  # #N/A is a faulty cell
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_MAX_LINES_OF_A_CELL = 20
# Not beside a lone sign, since MATLAB prints a complex number with spaces inside it.
_LAST_SPACE = re.compile(r"(?s).*[^-+\s]\s+(?=[^-+\s]|[-+]\S)")


class Line(NamedTuple):
    number: int
    text: str
    goes_on: bool = False
    """Whether this is only a piece, and the next one has more of the same line."""

    @property
    def is_comment(self) -> bool:
        return _COMMENT.match(self.text) is not None


def read_lines(path: Path) -> Iterator[Line]:
    """Those that are not blank. A quoted cell with line breaks in it stays on one line."""
    pieces, long_line = _pieces(path), 0
    for line in pieces:
        group, long_line = [line], line.number if line.goes_on else long_line
        if '"' in line.text and line.number != long_line and _ends_inside_a_quote(line):
            for more in itertools.islice(pieces, _MAX_LINES_OF_A_CELL):
                group.append(more)
                if '"' in more.text:
                    joined = more._replace(number=line.number, text=" ".join(x.text for x in group))
                    if not joined.text.count('"') % 2:
                        group = [joined]
                        break
        yield from group


def _ends_inside_a_quote(line: Line) -> bool:
    odd = line.text.count('"') % 2 and len(line.text) < 4096 and not line.is_comment
    return bool(odd and _OPEN_QUOTE.search(line.text))


def _pieces(path: Path) -> Iterator[Line]:
    with path.open("rb") as raw:
        encoding = detect_encoding(raw.read(2**16))
    with path.open(encoding=encoding, errors="replace") as file:
        number, within = 1, False
        while (text := file.readline(PIECE_CHARACTERS)) or within:
            if "\0" in text:
                raise InputError(f"{path}, line {number}: this is not text. Check the file.")
            goes_on = len(text) == PIECE_CHARACTERS and text[-1] != "\n"
            if not text.isascii():
                text = unicodedata.normalize("NFKC", text).translate(_TIDY)
            text = text if within else text.lstrip(" ")
            text = text if goes_on else text.rstrip(" \n\x1a")
            if text or within:
                yield Line(number, text, goes_on)
            number, within = number + (not goes_on), goes_on


def split(text: str, delimiter: str) -> list[str]:
    if '"' in text:
        try:
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [text]
    if delimiter == " ":
        # MATLAB prints a complex number with spaces inside it.
        return (re.sub(r" ([-+]) +", r"\1", text) if "i" in text else text).split()
    return text.split(delimiter)


def reach(cells: list[str]) -> int:
    """How many cells there are, without the empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def cut_at_a_cell(text: str, delimiter: str) -> tuple[str, str]:
    """A piece of a line as its whole cells, and the start of the cell that goes on."""
    if delimiter == " ":
        end = match.end() if (match := _LAST_SPACE.match(text)) else 0
        return text[:end], text[end:]
    end = text.rfind(delimiter)
    while end > 0 and text.count('"', 0, end) % 2:
        end = text.rfind(delimiter, 0, text.rfind('"', 0, end))
    return text[: max(end, 0)], text[end + 1 :]
