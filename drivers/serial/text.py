"""Lines of numbers, as the Arduino Serial Plotter and SerialPlot's ASCII mode take them."""

import math
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from drivers.live import Packet
from drivers.samples import MAX_CHANNELS
from drivers.serial.parser import Parser, Splitter

MAX_LINE_BYTES = 2**16

# Lines in a row that must agree on the number of fields before it is believed.
_LINES_TO_START = 3
_LINES_TO_CHANGE = 8

# A label may hold spaces, unless it starts as a number does. Fields are set off by tabs by then.
_LABEL = re.compile(rb"(?<![^\s:])(?:[^\s:;\d+.-][^\t\n:;]{0,64}|[^\s:;]*):")
_HEXADECIMAL = re.compile(rb"[-+]?0[xX][0-9a-fA-F]+")
_DECIMAL_BYTES = b"0123456789+-.eE \t\n"
_SKIPPED = "A line that was not a row of samples was skipped."


def encode_lines(samples: np.ndarray) -> bytes:
    """A line for each row of real `samples`, with digits enough to get each value back."""
    return "".join(",".join(map(repr, row)) + "\r\n" for row in samples.tolist()).encode()


class TextParser(Parser):
    """Each line is a snapshot. Its values are float64, which holds any ADC's count exactly."""

    def __init__(
        self,
        channels: int | None = None,
        iq: bool = False,
        delimiter: str | None = None,
        prefix: str = "",
        hexadecimal: bool = False,
    ) -> None:
        self._fields_per_channel = 2 if iq else 1
        self._fields = channels and channels * self._fields_per_channel
        self._delimiter = delimiter and delimiter.encode()
        self._prefix = prefix.encode()
        self._hexadecimal = hexadecimal
        self._splitter = Splitter(b"\n", MAX_LINE_BYTES)
        self._in_first_line = True
        self._skipped = False
        self._rows: list[list[float]] = []
        self._candidates: list[list[float]] = []
        """The latest lines, if they agree with each other but not with `_fields`."""

    def feed(self, data: bytes) -> Iterator[Packet]:
        text = self._splitter.whole_pieces(data.replace(b"\r", b"\n"))
        if text and self._in_first_line:  # it may have lost its start
            text, self._in_first_line = text.partition(b"\n")[2], False
        lines = [line for line in text.split(b"\n") if line.strip()]
        if self._prefix:
            lines = [line[len(self._prefix) :] for line in lines if line.startswith(self._prefix)]
        table = self._read_together(lines)
        if table is None:
            for line in lines:
                yield from self._read_alone(line)
            yield from self._flush()
        else:
            self._candidates = []
            yield self._packet(table)
        if self._splitter.overflowing:
            self._refuse_long_line()
        elif data and not self.problem and not lines:
            start = f" that start with {self._prefix.decode()!r}" if self._prefix else ""
            self.problem = f"sends bytes, but no lines{start}. Check baud= and format=."

    def _read_together(self, lines: list[bytes]) -> np.ndarray | None:
        """(lines, fields) in the usual case that every line is a good row. Otherwise None."""
        if not lines or self._hexadecimal or max(map(len, lines)) > MAX_LINE_BYTES:
            return None
        text = self._bare_numbers(b"\n".join(lines))
        rows = [line.split() for line in text.split(b"\n")]
        if set(map(len, rows)) != {self._fields} or text.translate(None, _DECIMAL_BYTES):
            return None
        try:
            values = np.fromiter(map(float, chain.from_iterable(rows)), float)
        except ValueError:
            return None
        return values.reshape(len(rows), -1) if np.isfinite(values).all() else None

    def _read_alone(self, line: bytes) -> Iterator[Packet]:
        row = self._numbers(line)
        if row and len(row) == self._fields:
            self._rows.append(row)
            self._candidates = []
            return
        yield from self._flush()
        self._skipped = True
        self._describe(line, row)
        if self._candidates and len(row) != len(self._candidates[0]):
            self._candidates = []
        # A lone number is more often a countdown at boot than an array of one.
        channels, spare = divmod(len(row), self._fields_per_channel)
        if len(row) > 1 and not spare and channels <= MAX_CHANNELS:
            self._candidates.append(row)
        if len(self._candidates) == (_LINES_TO_CHANGE if self._fields else _LINES_TO_START):
            self._fields, self._rows, self._candidates = len(row), self._candidates, []

    def _bare_numbers(self, text: bytes) -> bytes:
        """`text` with white space between its fields, and without their labels."""
        if self._delimiter:
            text = text.replace(self._delimiter, b"\t").replace(b",", b".")
        else:
            # With both marks, commas may be decimal ones: the semicolons stay and spoil the line.
            text = text.replace(b"," if b"," in text else b";", b"\t")
        return _LABEL.sub(b" ", text) if b":" in text else text

    def _numbers(self, line: bytes) -> list[float]:
        """The line's values, or none if any field is not a finite number."""
        if len(line) > MAX_LINE_BYTES:
            return []
        text = self._bare_numbers(line.rstrip(b"; \t"))
        try:
            if self._hexadecimal:
                return [float(int(field, 16)) for field in text.split()]
            fields = text.split()
            decimal = [field for field in fields if not _HEXADECIMAL.fullmatch(field)]
            if b":" in line and 0 < len(decimal) < len(fields):
                return []  # as an ESP32 prints while it boots: load:0x3fff0018,len:4
            row = [float(int(f, 16)) if _HEXADECIMAL.fullmatch(f) else float(f) for f in fields]
        except (ValueError, OverflowError):
            return []
        plain = not b"".join(decimal).translate(None, _DECIMAL_BYTES)
        return row if plain and all(map(math.isfinite, row)) else []

    def _flush(self) -> Iterator[Packet]:
        if self._rows:
            rows, self._rows = self._rows, []
            yield self._packet(np.array(rows))

    def _packet(self, table: np.ndarray) -> Packet:
        skipped, self._skipped, self.problem = self._skipped, False, ""
        samples = table.view(complex) if self._fields_per_channel == 2 else table
        return Packet(samples, lost=None if skipped else 0, cause=_SKIPPED)

    def _refuse_long_line(self) -> None:
        self.problem = (
            f"sends a line past the limit of {MAX_LINE_BYTES:,} bytes. "
            "End each snapshot with a line feed, and check baud= and format=."
        )

    def _describe(self, line: bytes, row: list[float]) -> None:
        if len(line) > MAX_LINE_BYTES:
            self._refuse_long_line()
            return
        if not row and b";" in line and b"," in line:
            remedy = "If the commas are decimal marks, add delimiter=; to the address."
        elif not row:
            remedy = "Print only numbers, and check baud= in the address."
        elif len(row) % self._fields_per_channel:
            remedy = "With iq, each channel needs two numbers: I, then Q."
        else:
            remedy = (
                f"Each line must hold the same 2 to {MAX_CHANNELS:,} channels "
                "(for one, add channels=1)."
            )
        shown = line[:40].decode("ascii", "replace")
        self.problem = f"sends lines such as {shown!r}, which are not rows of samples. {remedy}"
