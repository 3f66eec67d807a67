"""Samples in CSV, TSV and the like. They are parsed once, into a scratch file of numbers."""

import itertools
import math
import re
import tempfile
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from drivers.samples import MAX_CHANNELS
from drivers.support.errors import InputError, StorageError
from recordings.formats.adjusting import as_iq
from recordings.formats.axes import Axes, Index, Variable
from recordings.formats.cells import looks_numeric
from recordings.formats.stream import Reading, Stream
from recordings.formats.tables import Table

_CELLS_AT_ONCE = 2**16
_UNITS_S = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "millis": 1e-3}
_UNITS_S |= {"us": 1e-6, "μs": 1e-6, "micros": 1e-6, "ns": 1e-9}
_TIME_WORDS = {"t", "time", "times", "timestamp", "elapsed", "zeit", "temps", "tiempo", *_UNITS_S}
_COUNT_NAMES = re.compile(
    r"(sample|snapshot|row|frame)? ?(n|no|nr|number|index|idx|count|#)?|unnamed"
)
_I_AND_Q = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))


@dataclass(frozen=True)
class _Columns:
    samples: list[int]
    time: int | None
    unit_s: float | None
    """Of the time column, where it can be told."""
    dated: bool
    """Whether the times are dates or times of day, and not numbers."""


def read(path: Path, reading: Reading) -> Stream:
    table = Table(path, reading.options.decimal, labels=2)
    columns = _find_columns(table, reading)
    scratch = Path(reading.cleanup.enter_context(tempfile.TemporaryDirectory())) / "numbers"
    dtype: np.dtype = np.dtype(float)
    try:
        if (clock := _parse(table, columns, scratch, dtype, reading)) is None:
            dtype = np.dtype(complex)
            clock = _parse(table, columns, scratch, dtype, reading)
    except OSError as error:
        raise StorageError(
            f"{path} could not be converted in {scratch.parent.parent}: {error.strerror}. "
            "Free space there, or set TMPDIR."
        ) from error
    width = len(columns.samples)
    shape = (scratch.stat().st_size // (width * dtype.itemsize), width)

    def read_part(index: Index) -> np.ndarray:
        return np.array(np.memmap(scratch, dtype, "r", shape=shape)[index])

    by_column = table.header or columns.time is not None or shape[0] >= shape[1]
    axis = 1 if by_column and width <= MAX_CHANNELS else None
    variable = Variable("", shape, dtype, lambda: nullcontext(read_part), axis)
    rate_hz = clock.rate_hz(table, columns, reading) if clock else None
    stream = Axes.of(path, variable, reading).stream(path, variable, rate_hz, None)
    names = [table.header[n] for n in columns.samples] if table.header else []
    if not reading.options.iq and not stream.info.is_iq and _are_iq_pairs(names):
        reading.chose(f"columns {names[0]} and {names[1]}, and so on, as I and Q")
        return as_iq(stream, "pairs")
    return stream


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|#", name.lower())


def _are_iq_pairs(names: list[str]) -> bool:
    def is_pair(first: list[str], second: list[str]) -> bool:
        return any(i in first and q in second for i, q in _I_AND_Q)

    words = list(map(_words, names))
    return bool(names) and len(names) % 2 == 0 and all(map(is_pair, words[::2], words[1::2]))


def _find_columns(table: Table, reading: Reading) -> _Columns:
    """Leave out what is no channel: empty columns, words, dates, the time and a count of rows."""
    said, rows = reading.options.time_column, table.first_rows
    filled = [n for n in range(table.width) if any(row.cells[n].strip() for row in rows)]
    for n, name in enumerate(table.header):
        if name and n not in filled:
            reading.warn(f"Column {name!r:.30} of {table.path} is empty, and is left out.")
    samples, time, unit_s, dated = [], None, None, False
    for n in filled:
        name = table.header[n] if table.header else ""
        words, first = _words(name), n == filled[0]
        if _is_words([row.cells[n] for row in rows]) and (name or n < filled[0] + 2):
            if _seconds(rows[0].cells[n]) is not None:
                time, unit_s, dated = n, 1.0, True
        elif said == "no" or len(filled) == 1:
            samples.append(n)
        elif words and words[0] in _TIME_WORDS and not re.search(r"\d", name):
            time, dated = n, False
            unit_s = next((_UNITS_S[word] for word in words[::-1] if word in _UNITS_S), None)
        elif first and (said == "yes" or (not table.header and _alone_counts_up(table, filled))):
            time = n
        elif not (first and table.header and _is_count(name, table, n)):
            samples.append(n)
        if n not in samples[-1:]:
            reading.chose(f"column {name or n + 1!r:.30} as the time or a label, not a channel")
    if not samples:
        raise InputError(f"{table.path} has no column of samples. Check that it is the right file.")
    return _Columns(samples, time, unit_s, dated)


def _is_words(cells: list[str]) -> bool:
    """A column of `1.5 V` is faulty numbers, which must be reported and not passed over."""
    bare = [re.sub(r"(?<=\d)\s*[^\W\d]+\s*$", "", cell) for cell in cells]
    return not any(map(looks_numeric, cells + bare))


def _is_count(name: str, table: Table, column: int) -> bool:
    return bool(_COUNT_NAMES.fullmatch(" ".join(_words(name)))) and _rises_evenly(table, column)


def _alone_counts_up(table: Table, filled: list[int]) -> bool:
    first, second = filled[:2]
    numeric = len(table.first_rows) > 3 and looks_numeric(table.first_rows[0].cells[second])
    return numeric and _rises_evenly(table, first) and not _rises_evenly(table, second)


def _rises_evenly(table: Table, column: int) -> bool:
    """But for rounding."""
    values = table.numbers(table.first_rows, [column])[:, 0]
    if np.iscomplexobj(values) or len(values) < 2 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    drift = np.abs(values - np.linspace(values[0], values[-1], len(values))).max()
    return bool(steps.min() > 0 and drift <= 0.1 * steps.mean() * min(5, len(steps) / 10))


def _seconds(cell: str) -> float | None:
    """From an ISO date and time, or from a time of day."""
    for prefix in ("", "2000-01-01 "):
        with suppress(ValueError):
            moment = datetime.fromisoformat(prefix + cell.strip().replace(",", "."))
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


class _Clock:
    """The time column, in brief: its ends and its shortest and longest steps."""

    def __init__(self) -> None:
        self.count, self.first, self.last = 0, 0.0, 0.0
        self.shortest, self.longest, self.whole = math.inf, -math.inf, True

    @np.errstate(all="ignore")
    def add(self, times: np.ndarray) -> None:
        steps = np.diff(times, prepend=[self.last] if self.count else [])
        self.shortest = steps.min(initial=self.shortest)
        self.longest = steps.max(initial=self.longest)
        self.first = self.first if self.count else float(times[0])
        self.count, self.last = self.count + len(times), float(times[-1])
        self.whole &= bool((times % 1 == 0).all())

    def rate_hz(self, table: Table, columns: _Columns, reading: Reading) -> float | None:
        """The roundest rate that the times allow. Whole numbers of no stated unit give none."""
        span = self.last - self.first
        if self.count < 2 or (self.whole and columns.unit_s is None):
            return None
        jitter = self.longest - self.shortest
        if not (
            0 < span < math.inf and self.shortest >= 0 and jitter < 0.9 * span / (self.count - 1)
        ):
            reading.warn(
                f"The times in {table.path} are not evenly spaced, so rows may be missing, and no "
                "sample rate is taken from them. Give --sample-rate-hz."
            )
            return None
        exact = (self.count - 1) / span / (columns.unit_s or 1)
        rounded = (float(f"{exact:.{digits}g}") for digits in range(1, 18))
        rate_hz = next(r for r in rounded if abs(r / exact - 1) <= jitter / span + 1e-12)
        assumed = " taken as seconds" * (columns.unit_s is None)
        reading.chose(f"sample rate {rate_hz:,.10g} Hz, from the times{assumed}")
        return rate_hz


def _parse(
    table: Table, columns: _Columns, scratch: Path, dtype: np.dtype, reading: Reading
) -> _Clock | None:
    """None if the numbers turn out to be complex, and `dtype` is not."""
    clock, rows = _Clock(), table.rows()
    with scratch.open("wb") as file:
        while batch := list(itertools.islice(rows, 1 + _CELLS_AT_ONCE // table.width)):
            values = table.numbers(batch, columns.samples)
            if not np.can_cast(values.dtype, dtype):
                return None
            file.write(values.astype(dtype).data)
            if columns.time is not None and columns.dated:
                clock.add(np.array([_seconds(row.cells[columns.time]) for row in batch], float))
            elif columns.time is not None:
                clock.add(table.numbers(batch, [columns.time])[:, 0].real)
            reading.progress(batch[-1].line, None)
    return clock
