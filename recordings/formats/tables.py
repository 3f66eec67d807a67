"""Read rows of cells from CSV and its kin, as spreadsheets, loggers and people really save them."""

import csv
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from drivers.support.errors import InputError
from drivers.support.text import detect_encoding
from recordings.formats.cells import looks_numeric, parse_number, parse_plain, proves_decimal
from recordings.formats.options import Choice, ChoiceNeeded

MAX_LINE_CHARACTERS = 2**25

_SAMPLE_LINES = 400
_SAMPLE_CHARACTERS = 2**20
_CELLS_LOOKED_AT = 64
_TIDY = str.maketrans({"−": "-", "–": "-", "\u200b": "", "\ufeff": ""})
_COMMENT = re.compile(r"#(?![A-Z]+[!?]|N/A|DIV/0!|##+[,;\t])|%|//|!|```")  # #N/A is a faulty cell
_DELIMITERS = ("\t", ";", "|", " ", ",")  # where two fit, the first wins
_UNIT = re.compile(
    r"(?i)[\[(]?([mμun]?[sv]|sec(ond)?s?|volts?|pa|[cm]?m|in|counts|lsb|wavelengths|-|)[\])]?"
)


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


class Table:
    """A text file's rows of data, and the `header` above them if it has one.

    `labels` is how many cells of a row of data may be words. A header may be wider than the rows,
    where its last columns are empty.
    """

    def __init__(self, path: Path, decimal: str | None = None, labels: int = 1) -> None:
        self.path, self._labels = path, labels
        with path.open("rb") as file:
            self._encoding = detect_encoding(file.read(2**16))
        sample = self._sample()
        lines = {number: line for number, line in sample.items() if not _COMMENT.match(line)}
        self._mark = {"point": ".", "comma": ",", None: ""}[decimal]
        self._delimiter = self._find_delimiter([line[:2000] for line in lines.values()])
        rows = [Row(n, cells) for n, line in lines.items() if (cells := self._split(line))]
        data = [row for row in rows if self._is_data(row.cells)]
        if not data:
            raise InputError(f"{path} has no rows of numbers. Check that it is the right file.")
        self.width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
        body = rows[_first_of_data(rows, [row for row in data if len(row.cells) == self.width]) :]
        self._first_line = body[0].line
        self.header = self._find_header(sample)
        self.first_rows = [row for row in body if len(row.cells) == self.width]
        """The first few hundred."""
        self._mark = self._mark or self._find_mark()

    def rows(self) -> Iterator[Row]:
        for number, line in self._lines():
            if (
                number < self._first_line
                or _COMMENT.match(line)
                or not (cells := self._split(line))
            ):
                continue
            if len(cells) != self.width:
                raise InputError(
                    f"{self.path}, line {number}: this row has {len(cells)} value(s), but the "
                    f"others have {self.width}. Mend or remove it."
                )
            yield Row(number, cells)

    def numbers(self, rows: Sequence[Row], columns: Sequence[int]) -> np.ndarray:
        """(rows, columns), real unless a cell is complex."""
        values = parse_plain([row.cells[n] for row in rows for n in columns], self._mark)
        if values is None:
            values = np.array([self._number(row, n) for row in rows for n in columns])
        return values.reshape(len(rows), len(columns))

    def _number(self, row: Row, column: int) -> float | complex:
        try:
            return parse_number(cell := row.cells[column].strip(), self._mark)
        except ValueError:
            what = f"{cell[:30]!r} is not a number" if cell else "a cell is empty"
            raise InputError(f"{self.path}, line {row.line}: {what}. Mend or remove it.") from None

    def _lines(self) -> Iterator[tuple[int, str]]:
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            for number in itertools.count(1):
                if not (line := file.readline(MAX_LINE_CHARACTERS)):
                    return
                if "\0" in line:
                    raise InputError(
                        f"{self.path}, line {number}: this is not text. Check the file."
                    )
                if len(line) == MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.path}, line {number}: this is past the limit of "
                        f"{MAX_LINE_CHARACTERS >> 20} MB a line. Save one snapshot to a line."
                    )
                if not line.isascii():
                    line = unicodedata.normalize("NFKC", line).translate(_TIDY)
                if line := line.strip(" \n\x1a"):
                    yield number, line

    def _sample(self) -> dict[int, str]:
        sample, size = {}, 0
        for number, line in itertools.islice(self._lines(), _SAMPLE_LINES):
            sample[number] = line
            if (size := size + len(line)) > _SAMPLE_CHARACTERS and len(sample) > 4:
                break
        return sample

    def _split(self, line: str, delimiter: str | None = None) -> list[str]:
        delimiter = delimiter or self._delimiter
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
        filled = [cell for cell in cells[:_CELLS_LOOKED_AT] if cell.strip()]
        numeric = sum(map(looks_numeric, filled))
        return numeric >= max(1, len(filled) - self._labels, len(filled) - numeric)

    def _find_delimiter(self, lines: list[str]) -> str:
        """The one that cuts the most lines into several numbers."""

        def fitting(delimiter: str) -> int:
            rows = (self._split(line, delimiter) for line in lines)
            return sum(len(row) > 1 and self._is_data(row) and not is_uncut(row) for row in rows)

        def is_uncut(cells: list[str]) -> bool:
            """Whether a cell still holds the true delimiter."""
            return any(
                c.endswith(",") or (c.count(",") > 1 and not looks_numeric(c)) for c in cells
            )

        counts = {delimiter: fitting(delimiter) for delimiter in _DELIMITERS}
        if not any(counts.values()):  # one column, perhaps with empty ones after it
            return next((d for d in ",\t" if lines and lines[-1].endswith(d)), ";")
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
        if any(re.search(r",0\d|^-0,", line) for line in data):
            return True
        raise self._doubt(f"{data[0]!r} could be two whole numbers, or one with a decimal comma")

    def _find_header(self, sample: dict[int, str]) -> list[str]:
        """The line above the data, even as a comment. A line of units joins the one above it."""
        lines = (line.lstrip("#%/! ") for n, line in sample.items() if n < self._first_line)
        above = [[cell.strip() for cell in cells] for cells in map(self._split, lines) if cells]
        if not above:
            return []
        names = above[-1]
        if len(above) > 1 and len(above[-2]) == self.width and all(map(_UNIT.fullmatch, names)):
            names = [" ".join(n) for n in itertools.zip_longest(above[-2], names, fillvalue="")]
        fields = sample[self._first_line].count(self._delimiter) + 1
        fits = len(names) == self.width or (
            self.width < len(names) <= fields and self._delimiter != " "
        )
        return names if fits else []

    def _find_mark(self) -> str:
        cells = [c.strip() for row in self.first_rows for c in row.cells[:200] if looks_numeric(c)]
        for mark in ".,":
            if any(proves_decimal(mark, cell) for cell in cells):
                return mark
        for cell in cells:
            if "," in cell or ("." in cell and self._delimiter == ";"):
                raise self._doubt(f"{cell!r} could have a decimal mark or a thousands mark")
        return "."

    def _doubt(self, why: str) -> ChoiceNeeded:
        return ChoiceNeeded(
            f"In {self.path}, {why}.", "decimal", [Choice("point"), Choice("comma")]
        )


def _first_of_data(rows: list[Row], data: list[Row]) -> int:
    """Where among `rows` the titles, settings and header end. `data` look like numbers."""
    patterns = Counter(_pattern(row.cells) for row in data)
    usual = max(reversed(patterns), key=patterns.__getitem__)  # a header comes before its equals
    first, *later = (row for row in data if _pattern(row.cells) == usual)
    start = rows.index(first)
    if later and _numbers_columns(first.cells, later[0].cells):
        return start + 1
    # A faulty first row belongs to the table, where it is reported, and is no title.
    while start and _could_be_data(rows[start - 1].cells, usual):
        start -= 1
    return start


def _pattern(cells: list[str]) -> tuple[bool, ...]:
    return tuple(map(looks_numeric, cells[:_CELLS_LOOKED_AT]))


def _could_be_data(cells: list[str], usual: tuple[bool, ...]) -> bool:
    pattern = _pattern(cells)
    if pattern[0] and len(pattern) == len(usual):
        return True
    numbered_header = counts_up(cells[1:]) and not re.search("[#/?]", cells[0])
    return all(pattern) or (2 * sum(pattern) > sum(usual) and not numbered_header)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2 … or 1, 2, 3 …"""
    words = [cell.strip() for cell in cells]
    return len(words) > 1 and any(words == [str(n + k) for n in range(len(words))] for k in (0, 1))


def _numbers_columns(cells: list[str], next_cells: list[str]) -> bool:
    """Whether a first row is `0,1,2`, the header that pandas gives to columns without names."""
    fractional = all(re.search(r"[.,ej]", cell) for cell in next_cells)
    return counts_up(cells) and cells[0].strip() == "0" and fractional
