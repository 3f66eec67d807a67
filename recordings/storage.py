"""The file under a recording: checked reads of its datasets, and what a failed read means."""

import io
import os
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path

import h5py
import numpy as np

from drivers.source import StreamInfo
from drivers.support.errors import InputError
from drivers.support.locks import is_being_written
from drivers.support.text import existing_file, shell_word
from recordings import hdf5, layout
from recordings.superblock import SIGNATURE, ClosedView, Superblock

_HEAD_BYTES = 2**16


class State(StrEnum):
    FINISHED = "finished"
    WRITING = "being written"
    KILLED = "killed"
    """Its writer never closed it. It has every block that the writer finished."""


class _Unreadable(InputError):
    """A file that is foreign or newer, as opposed to faulty."""


class Storage:
    """Opens the file at the first read. A read raises anything at all if the file is faulty.

    With `salvage`, a short file and a damaged superblock are read as far as they go.
    """

    def __init__(self, path: str | Path, salvage: bool = False) -> None:
        self.path = existing_file(path)
        self.state = State.FINISHED
        self._salvage = salvage
        self._raw = self.path.open("rb", buffering=0)
        self._file: h5py.File | None = None
        self._view: ClosedView | None = None
        self._datasets: dict[str, h5py.Dataset] = {}
        self._keep_state = False
        self._open_files = ExitStack()
        # HDF5 must not be left to close a view itself, after Python has gone.
        self._close = weakref.finalize(self, _close_both, self._open_files, self._raw)

    def read_header(self, unreadable: list[str] | None = None) -> StreamInfo:
        """`unreadable` is as for `layout.read_header`."""
        file = self._opened()
        try:
            kind = hdf5.read_text(file, "format")
            version = int(file.attrs["format_version"]) if kind == layout.FORMAT else 0
        except (OSError, RuntimeError, KeyError):
            if unreadable is None:
                raise
            self.read_entries(0, 0)  # the columns of /blocks vouch for the format instead
            kind, version = layout.FORMAT, layout.FORMAT_VERSION
        if kind != layout.FORMAT:
            raise self._foreign(kind)
        if version > layout.FORMAT_VERSION:
            raise _Unreadable(
                f"{self.path} has format version {version}, which is newer than this program "
                f"reads ({layout.FORMAT_VERSION}). Upgrade array-testbench."
            )
        return layout.read_header(file, unreadable)

    def count_entries(self) -> int:
        return len(self._dataset("blocks"))

    def count_rows(self) -> int:
        return len(self._dataset("samples"))

    def read_entries(self, start: int, stop: int) -> np.ndarray:
        table, expected = self._dataset("blocks"), self._dataset("samples").shape[1]
        if table.ndim != 1 or table.dtype != layout.block_type(expected):
            raise ValueError("/blocks has the wrong columns")
        return table[start:stop]

    def are_sound(self, entries: np.ndarray) -> np.ndarray:
        most = layout.MAX_BLOCK_BYTES // self._row_bytes
        sized = (entries["row"] >= 0) & (entries["snapshots"] > 0) & (entries["snapshots"] <= most)
        return sized & (entries["entry_sum"] == layout.entry_sums(entries))

    @property
    def chunk_rows(self) -> int:
        return int((self._dataset("samples").chunks or (2**62,))[0])

    @property
    def most_rows(self) -> int:
        """The snapshots that a file of this size could hold. Nobody should make room for more."""
        return self._most_bytes(self._dataset("samples")) // self._row_bytes

    def read_rows(
        self, start: int, stop: int, make: Callable[..., np.ndarray] = np.zeros
    ) -> np.ndarray:
        """Rows of `/samples` that are in the file, but that no checksum has vouched for."""
        samples = self._dataset("samples")
        if stop > len(samples):
            raise ValueError(f"its samples end before snapshot {stop:,}")
        rows = make((max(stop - start, 0), samples.shape[1]), samples.dtype)
        if len(rows):
            samples.read_direct(rows, np.s_[start:stop])
        return rows

    def read_samples(self, entries: np.ndarray) -> np.ndarray:
        """The samples of consecutive blocks."""
        rows, counts = entries["row"], entries["snapshots"]
        # The checksum would catch rows that were left unfilled, so they need no zeroing first.
        samples = self.read_rows(int(rows[0]), int(rows[-1] + counts[-1]), np.empty)
        wrong = layout.sample_sums(samples, rows - rows[0]) != entries["samples_sum"]
        if wrong.any():
            start, count = rows[wrong][0], counts[wrong][0]
            raise ValueError(f"snapshots {start:,} to {start + count:,} fail their checksum")
        return samples

    def read_events(self, start: int, stop: int) -> bytes:
        events = self._dataset("events")
        if events.ndim != 1 or events.dtype != np.uint8 or stop > self._most_bytes(events):
            raise ValueError("/events has the wrong type or an absurd size")
        return events[start:stop].tobytes() if start < stop else b""

    @property
    def fell_short(self) -> bool:
        """Whether a read has run past the end of the file since `diagnosing` began."""
        return self._view is not None and self._view.fell_short

    @contextmanager
    def diagnosing(self) -> Iterator[None]:
        """Turn the failure of a read into an `InputError` that says what is wrong with the file."""
        if self._raw.closed:
            raise InputError(f"{self.path} has been closed. Read it inside the `with` statement.")
        if self._view:
            self._view.fell_short = False
        try:
            yield
        except (_Unreadable, MemoryError):
            raise
        except Exception as error:
            if isinstance(stop := error.__cause__ or error.__context__, KeyboardInterrupt):
                raise stop from None  # it came while HDF5 was calling the view
            raise self._diagnosis(error) from error

    def release(self, keep_state: bool = False) -> None:
        """Forget all that HDF5 has cached, so that the next read sees the file as it is now."""
        self._keep_state = keep_state and self._file is not None
        self._datasets.clear()
        self._file = self._view = None
        self._open_files.close()

    def close(self) -> None:
        self.release()
        self._close()

    @property
    def size_bytes(self) -> int:
        return os.fstat(self._raw.fileno()).st_size

    @property
    def _row_bytes(self) -> int:
        samples = self._dataset("samples")
        return int(samples.shape[1] * samples.dtype.itemsize)

    def _most_bytes(self, dataset: h5py.Dataset) -> int:
        return self.size_bytes * (hdf5.MAX_COMPRESSION if hdf5.is_compressed(dataset) else 1)

    def _head(self, size: int = _HEAD_BYTES) -> bytes:
        self._raw.seek(0)
        return self._raw.read(size) or b""

    def _dataset(self, name: str) -> h5py.Dataset:
        if name not in self._datasets:
            self._datasets[name] = hdf5.own_dataset(self._opened(), name)
        return self._datasets[name]

    def _opened(self) -> h5py.File:
        if self._file is not None:
            return self._file
        # The lock is looked at first: a writer that closes in between then counts as finished.
        in_place = self._is_in_place()
        live = in_place and is_being_written(self.path)
        superblock = Superblock.decode(self._head(64))
        if superblock is None and live:
            superblock = Superblock()  # caught while the writer changed it
        left_open = superblock is not None and superblock.left_open
        if not self._keep_state:
            self.state = State.WRITING if live else State.KILLED if left_open else State.FINISHED
        if superblock and (live or left_open or self._salvage or not in_place):
            self._view = ClosedView(self._raw, superblock)
        try:
            if self._view:
                file = h5py.File(self._view, "r", rdcc_nbytes=0)
            else:
                file = hdf5.open_to_read(self.path, rdcc_nbytes=0)
        except OSError:
            if self._view or not self._salvage:
                raise
            self._view = ClosedView(self._raw, Superblock())
            file = h5py.File(self._view, "r", rdcc_nbytes=0)
        self._file = self._open_files.enter_context(file)
        return file

    def _is_in_place(self) -> bool:
        """Whether the name still belongs to the file that was opened."""
        try:
            return os.path.samestat(os.fstat(self._raw.fileno()), self.path.stat())
        except OSError:
            return False

    def _foreign(self, kind: str = "") -> InputError:
        name = shell_word(self.path)
        if kind.startswith("array-testbench"):
            return _Unreadable(f"{self.path} holds {kind:.40}, not a recording. Name a recording.")
        return _Unreadable(
            f"{self.path} is not a recording. Convert it with: testbench import {name} -o NEW.h5"
        )

    def _diagnosis(self, error: Exception) -> InputError:
        head, size = self._head(), self.size_bytes
        ours = layout.FORMAT.encode() in head and SIGNATURE not in head[1:]
        if not ours and not SIGNATURE.startswith(head[: len(SIGNATURE)]):
            return self._foreign()
        if isinstance(error, BlockingIOError):
            return InputError(f"{self.path} is locked by another program. Close it there first.")
        superblock = Superblock.decode(head)
        ours_to_tell = type(error) in (ValueError, EOFError, InputError)
        detail = str(error).rstrip(".") if ours_to_tell else "HDF5 cannot read its tables"
        if superblock and size < superblock.end:
            problem = f"truncated: it has {size:,} of its {superblock.end:,} bytes"
        elif size < 64 or self.fell_short or "truncated file" in str(error):
            problem = f"truncated: it ends early, after {size:,} bytes"
        elif isinstance(error, EOFError):
            problem = f"truncated: {detail}"
        else:
            problem = f"damaged: {detail}"
        if self._salvage or not size:
            return InputError(f"{self.path} is {problem}. Nothing can be saved; find another copy.")
        return InputError(
            f"{self.path} is {problem}.\nCopy it again, or save what is left with: "
            f"testbench recover {shell_word(self.path)} -o NEW.h5"
        )


def _close_both(open_files: ExitStack, raw: io.FileIO) -> None:
    open_files.close()
    raw.close()
