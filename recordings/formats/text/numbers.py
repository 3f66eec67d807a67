"""Parse a table once, into a scratch file of numbers from which any part can be read."""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.support.errors import InputError, StorageError
from recordings.formats.stream import Reading
from recordings.formats.text.cells import parse_moment
from recordings.formats.text.table import Row, Table, cell_of

_CELLS_AT_ONCE = 2**16
# How SCPI instruments write infinity and "not a number".
_SCPI = ((9.9e37, np.inf), (-9.9e37, -np.inf), (9.91e37, np.nan))


@dataclass(frozen=True)
class Numbers:
    """A matrix on disk. It is read and not mapped, so that no more than a part is in memory."""

    path: Path
    stored_shape: tuple[int, int]
    dtype: np.dtype
    is_turned: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.stored_shape[::-1] if self.is_turned else self.stored_shape

    def turned(self) -> "Numbers":
        return replace(self, is_turned=not self.is_turned)

    def with_width(self, width: int) -> "Numbers":
        rows, columns = self.stored_shape
        return replace(self, stored_shape=(rows * columns // width, width))

    def read(self, rows: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        """(rows, columns). Both are in rising order."""
        if self.is_turned:
            return self.turned().read(columns, rows).T
        width = self.stored_shape[1]
        picked = _as_index(columns)
        with self.path.open("rb") as file:

            def span(start: int, count: int) -> np.ndarray:
                file.seek(start * self.dtype.itemsize)
                return np.fromfile(file, self.dtype, count)

            if width <= _CELLS_AT_ONCE and len(rows) > 1024:
                whole = span(rows[0] * width, (rows[-1] + 1 - rows[0]) * width).reshape(-1, width)
                return whole[_as_index(rows)][:, columns[0] :][:, picked]
            count = columns[-1] + 1 - columns[0]
            return np.array([span(row * width + columns[0], count)[picked] for row in rows])

    def column(self, column: int) -> Iterator[np.ndarray]:
        step = _CELLS_AT_ONCE if self.is_turned else max(2048, _CELLS_AT_ONCE // self.shape[1])
        rows = range(self.shape[0])
        return (self.read(rows[n : n + step], [column])[:, 0] for n in rows[::step])


def _as_index(numbers: Sequence[int]) -> slice | np.ndarray:
    """Counted from the first of them."""
    if numbers[-1] - numbers[0] + 1 == len(numbers):
        return slice(len(numbers))
    return np.subtract(numbers, numbers[0])


def parse_rows(
    table: Table, columns: list[int], dated: int | None, timed: bool, reading: Reading
) -> Numbers:
    """These `columns`, and after them the seconds in column `dated`.

    An oscilloscope leaves cells empty where a trace starts late or ends early. If the table is
    `timed`, such rows are left out at either end.
    """

    def batches() -> Iterator[np.ndarray]:
        rows = _without_ragged_ends(table, columns, reading) if timed else table.rows()
        origin = None
        while batch := list(itertools.islice(rows, 1 + _CELLS_AT_ONCE // table.width)):
            values = table.numbers(batch, columns)
            if dated is not None:
                moments = [parse_moment(cell_of(row, dated)) or (0, np.nan) for row in batch]
                origin = moments[0][0] if origin is None else origin
                values = np.c_[values, [whole - origin + part for whole, part in moments]]
            yield values
            reading.progress(batch[-1].line, None)

    return _stored(table, batches(), reading).with_width(len(columns) + (dated is not None))


def _without_ragged_ends(table: Table, columns: list[int], reading: Reading) -> Iterator[Row]:
    started, left_out = False, 0
    held: Row | None = None  # the first of the ragged rows since a whole one
    for row in table.rows():
        has_holes = "" in row.cells[: columns[-1] + 1] and not all(cell_of(row, n) for n in columns)
        if has_holes and cell_of(row, columns[0]):
            held, left_out = held or row, left_out + 1
            continue
        if held and started:
            yield held  # which is then reported
        started, held = True, None
        yield row
    if left_out:
        reading.warn(
            f"{left_out:,} row(s) at the start or the end of {table.path} lack a value for some "
            "channel, and are left out."
        )


def parse_long_rows(table: Table, reading: Reading) -> tuple[Numbers, list[str]]:
    """Rows of any length, and the label that stands before each."""
    labels: list[str] = []
    lengths: list[int] = []

    def batches() -> Iterator[np.ndarray]:
        for line, pieces in itertools.groupby(table.pieces(), lambda piece: piece.line):
            length, skipped = 0, table.numeric[0]
            for piece in pieces:
                if not length:
                    labels.append(" ".join(piece.cells[:skipped]).strip())
                yield (values := table.numbers([piece], range(skipped, len(piece.cells))))
                length, skipped = length + values.size, 0
                reading.progress(line, None)
            lengths[:] = lengths or [length]
            if length != lengths[0]:
                raise table.wrong_length(line, length, lengths[0])

    return _stored(table, batches(), reading).with_width(lengths[0]), labels


def _stored(table: Table, batches: Iterator[np.ndarray], reading: Reading) -> Numbers:
    """As one column. It is real until a complex number turns up."""
    folder = Path(reading.cleanup.enter_context(tempfile.TemporaryDirectory()))
    stored = Numbers(folder / "real", (0, 1), np.dtype(float))
    try:
        for values in batches:
            if values.dtype.kind == "c" and stored.dtype.kind != "c":
                before, stored = stored, Numbers(folder / "complex", (0, 1), np.dtype(complex))
                for chunk in before.column(0):
                    stored = _appended(stored, chunk)
            for written, meant in _SCPI:
                values[values == written] = meant
            stored = _appended(stored, values)
    except OSError as error:
        raise StorageError(
            f"{table.path} could not be converted in {folder.parent}: {error.strerror}. "
            "Free space there, or set TMPDIR."
        ) from error
    if not stored.shape[0]:
        raise InputError(f"{table.path} has no whole row of numbers. Check the file.")
    return stored


def _appended(stored: Numbers, values: np.ndarray) -> Numbers:
    with stored.path.open("ab") as file:
        file.write(np.ascontiguousarray(values, stored.dtype).data)
    return replace(stored, stored_shape=(stored.shape[0] + values.size, 1))
