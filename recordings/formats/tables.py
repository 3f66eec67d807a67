"""Read rows of cells from CSV and its kin, as spreadsheets, loggers and people really save them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from drivers.support.errors import InputError
from drivers.support.text import detect_encoding
from recordings.formats.options import Choice, ChoiceNeeded

MAX_LINE_CHARACTERS = 2**25

_SAMPLE_LINES = 400
_SAMPLE_CHARACTERS = 2**20
_TIDY = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": "", "\x1a": ""}
)
_COMMENTS = ("#", "%", "//", "!")
_DELIMITERS = ("\t", ";", "|", " ", ",")  # where two fit, the first wins
_PART = r"[-+]?\s*(?:[.,]?\d[\d.,'’ ]*+(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_LOOKS_NUMERIC = re.compile(rf"(?i)\(?\s*{_PART}(?:(?:\s*\+?\s*{_PART})?\s*\*?[ij])?\s*\)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, marks in ((".", ",'’ "), (",", ".'’ "))
}


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


class Table:
    """A text file's rows of data, and the `header` above them if it has one.

    `labels` is how many cells of a row of data may be words.
    """

    def __init__(self, path: Path, decimal: str | None = None, labels: int = 1) -> None:
        self.path, self._labels = path, labels
        with path.open("rb") as file:
            self._encoding = detect_encoding(file.read(2**16))
        sample, size = [], 0
        for number, line in itertools.islice(self._lines(), _SAMPLE_LINES):
            sample.append((number, line))
            if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(sample) > 4:
                break
        self._mark = {"point": ".", "comma": ",", None: ""}[decimal]
        self.delimiter = self._find_delimiter([line[:2000] for _, line in sample])
        rows = [Row(number, self._split(line)) for number, line in sample]
        widths = Counter(len(row.cells) for row in rows if self._is_data(row.cells))
        if not widths:
            raise InputError(f"{path} has no rows of numbers. Check that it is the right file.")
        self.width = widths.most_common(1)[0][0]
        self.header, body = self._find_start(rows, [line for _, line in sample])
        self._first_line = body[0].line
        self.first_rows = [row for row in body if len(row.cells) == self.width]
        """The first few hundred."""
        self._mark = self._mark or self._find_mark()

    @property
    def has_decimal_point(self) -> bool:
        return self._mark == "."

    def rows(self) -> Iterator[Row]:
        for number, line in self._lines():
            if (
                number < self._first_line
                or line.startswith(_COMMENTS)
                or not (cells := self._split(line))
            ):
                continue
            if len(cells) != self.width:
                raise InputError(
                    f"{self.path}, line {number}: this row has {len(cells)} values, but the "
                    f"others have {self.width}. Mend or remove it."
                )
            yield Row(number, cells)

    def number(self, cell: str, line: int) -> float | complex:
        """Reads `1,5`, `1 234.5`, `1+2i`, `(1+2j)` and `1 + -2i` among others."""
        text = cell.strip()
        if _GROUPED[self._mark].fullmatch(text):
            text = re.sub(rf"[^-+\d{self._mark}]", "", text)
        if self._mark == ",":
            text = text.replace(".", "?").replace(",", ".")
        try:
            if not text.lower().rstrip(") ").endswith(("i", "j")):
                return float(text.replace("_", "?"))
            text = re.sub(r"\s*([-+])\s*", r"\1", text.strip("() "))
            return complex(text[:-1].rstrip("* ").replace("+-", "-") + "j")
        except ValueError:
            what = f"{cell.strip()[:30]!r} is not a number" if text else "a cell is empty"
            raise InputError(f"{self.path}, line {line}: {what}. Mend or remove it.") from None

    def _lines(self) -> Iterator[tuple[int, str]]:
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            for number in itertools.count(1):
                if not (line := file.readline(MAX_LINE_CHARACTERS)):
                    return
                if "\0" in line:
                    raise InputError(f"{self.path} is not a text file (see line {number}).")
                if len(line) == MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.path}, line {number}: this is past the limit of "
                        f"{MAX_LINE_CHARACTERS >> 20} MB a line. Save one snapshot to a line."
                    )
                if line := (line if line.isascii() else line.translate(_TIDY)).strip(" \n\x1a"):
                    yield number, line

    def _split(self, line: str, delimiter: str | None = None) -> list[str]:
        delimiter = delimiter or self.delimiter
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                cells = [line]
        elif delimiter == " ":
            # MATLAB prints a complex number with spaces inside it.
            cells = (re.sub(r" ([-+]) +", r"\1", line) if "i" in line else line).split()
        else:
            cells = line.split(delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        return cells

    def _is_data(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells[:64] if cell.strip()]
        numeric = sum(map(looks_numeric, filled))
        enough = max(1, len(filled) - self._labels, len(filled) - numeric)
        return numeric >= enough and not cells[0].startswith(_COMMENTS)

    def _find_delimiter(self, lines: list[str]) -> str:
        """The one that cuts the most lines into several numbers."""

        def fitting(delimiter: str) -> int:
            rows = (
                self._split(line, delimiter) for line in lines if not line.startswith(_COMMENTS)
            )
            return sum(
                len(cells) > 1 and self._is_data(cells) and not cells[0].endswith(",")
                for cells in rows
            )

        counts = {delimiter: fitting(delimiter) for delimiter in _DELIMITERS}
        best = next(d for d in _DELIMITERS if 2 * counts[d] >= max(counts.values()))
        if best == "," and not any('"' in line for line in lines) and self._is_one_column(lines):
            return ";"
        return best

    def _is_one_column(self, lines: list[str]) -> bool:
        """Whether `12,5` on every line is one number and not two."""
        data = [line for line in lines if self._is_data(line.split(","))]
        if self._mark or not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", n) for n in data):
            return self._mark == ","
        above = lines[: lines.index(data[0])]
        if above and above[-1].count(",") == 1:
            return False
        if above or any(re.search(r",0\d|^-0,|^[^,]*$", line) for line in data):
            return True
        raise self._doubt(f"{data[0]!r} could be two whole numbers, or one with a decimal comma")

    def _find_start(self, rows: list[Row], lines: list[str]) -> tuple[list[str], list[Row]]:
        """Titles and settings above the table differ from it in width, or are not numbers."""
        live = [
            r
            for r, line in zip(rows, lines, strict=True)
            if r.cells and not line.startswith(_COMMENTS)
        ]
        width = self.width
        typical = Counter(
            _pattern(r.cells) for r in live if len(r.cells) == width and self._is_data(r.cells)
        )
        # The last of equals, as a header comes before its data.
        usual = max(reversed(typical), key=typical.__getitem__)
        start = next(
            n for n, r in enumerate(live) if len(r.cells) == width and _pattern(r.cells) == usual
        )
        # A faulty first row belongs to the table, where it is reported, and is no title.
        while start and _could_be_data(live[start - 1].cells, width):
            start -= 1
        later = [row for row in live[start + 1 :] if len(row.cells) == width]
        if _numbers_columns(live[start].cells, later):
            start += 1
        above = [row for row in rows if row.line < live[start].line and row.cells]
        header = [cell.strip() for cell in above[-1].cells] if above else []
        if header and header[0].startswith(_COMMENTS):
            header[0] = header[0].lstrip("#%/! ")
            header = header[not header[0] and len(header) > width :]
        return header if len(header) == width else [], live[start:]

    def _find_mark(self) -> str:
        cells = [c.strip() for row in self.first_rows for c in row.cells[:200] if looks_numeric(c)]
        marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
        # A mark is decimal once a cell shows that it cannot be setting off thousands.
        for mark, other in (".,", ",."):
            if any(not _GROUPED[other].fullmatch(cell) for cell in marked[mark]):
                return mark
        doubtful = marked[","] or (marked["."] if self.delimiter == ";" else [])
        if doubtful:
            raise self._doubt(f"{doubtful[0]!r} could have a decimal mark or a thousands mark")
        return "."

    def _doubt(self, why: str) -> ChoiceNeeded:
        return ChoiceNeeded(
            f"In {self.path}, {why}.", "decimal", [Choice("point"), Choice("comma")]
        )


def looks_numeric(cell: str) -> bool:
    return len(cell) < 100 and _LOOKS_NUMERIC.fullmatch(cell.strip()) is not None


def _pattern(cells: list[str]) -> tuple[bool, ...]:
    return tuple(map(looks_numeric, cells[:64]))


def _could_be_data(cells: list[str], width: int) -> bool:
    numeric = sum(_pattern(cells))
    return numeric == len(cells[:64]) or (
        2 * numeric > min(width, 64) and not _counts_up(cells[1:])
    )


def _counts_up(cells: list[str]) -> bool:
    words = [cell.strip() for cell in cells]
    return len(words) > 1 and any(words == [str(n + k) for n in range(len(words))] for k in (0, 1))


def _numbers_columns(cells: list[str], later: list[Row]) -> bool:
    """Whether a first row is pandas's header for columns without names: `0,1,2` or `,0,1,2`."""
    if not later:
        return False
    if not cells[0].strip():
        return _counts_up(cells[1:]) and bool(later[0].cells[0].strip())
    fractional = all(re.search(r"[.,ej]", cell) for cell in later[0].cells)
    return _counts_up(cells) and cells[0].strip() == "0" and fractional
