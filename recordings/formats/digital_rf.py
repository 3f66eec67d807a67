"""Digital RF: a folder for each channel, of HDF5 files that each hold a second or so.

`rf_data` is (samples, subchannels). Each row of `rf_data_index` starts an unbroken run: it gives
the sample's number since 1970, and its row. A continuous channel has files of full length instead,
in which what is missing holds the fill value.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np

from drivers.source import Block, Event, StreamInfo
from drivers.support.errors import InputError
from drivers.support.text import existing_file
from recordings import hdf5
from recordings.formats.axes import as_samples, sample_type
from recordings.formats.combining import side_by_side
from recordings.formats.stream import Reading, Stream, blaming, natural_key, positive

_KIND = "a Digital RF file"
_ROWS_AT_ONCE = 2**18
# An ADC that clips gives the fill value too, but not for this long in every subchannel at once.
_SHORTEST_FILL = 16


@dataclass(frozen=True)
class _Run:
    """Samples `start` to `stop`, counted since 1970, begin at `row` of this file."""

    start: int
    stop: int
    path: Path
    row: int

    def within(self, start: int, stop: int) -> "_Run":
        start, stop = max(start, self.start), min(stop, self.stop)
        return _Run(start, stop, self.path, self.row + start - self.start)


def files_in(folder: Path) -> list[Path]:
    """Of a subfolder, of a channel, or of the folder that holds the channels."""
    return [file for depth in range(3) for file in folder.glob("*/" * depth + "rf@*.h5")]


def holds_samples(path: Path) -> bool:
    """A file that cannot be opened is left to the reader of HDF5, which can say why."""
    with suppress(Exception), hdf5.open_to_read(path) as file:
        return hdf5.has(file, "rf_data") and hdf5.has(file, "rf_data_index")
    return path.name.startswith("rf@")


def read_channels(paths: Sequence[Path], reading: Reading) -> Stream:
    """Several channels go side by side, over the samples that they all have."""
    folders: dict[Path, list[Path]] = defaultdict(list)
    for path in paths:
        folder = path.resolve().parent
        is_dated = folder.name[4:5] == "-" and folder.name[10:11] == "T"
        folders[folder.parent if is_dated else folder].append(path)
    order = sorted(folders, key=natural_key)
    channels = [_survey(folders[folder]) for folder in order]
    if len({rate for _, rate, _ in channels}) > 1:
        raise InputError(f"{order[0]} and its fellows differ in sample rate. Import them apart.")
    shared = channels[0][2]
    for *_, runs in channels[1:]:
        shared = _overlap(shared, runs)
    if not shared:
        raise InputError(f"{order[0]} holds no samples that all its channels share. Check it.")
    streams = [
        _stream(info, rate, _overlap(runs, shared), _tunings(folder))
        for folder, (info, rate, runs) in zip(order, channels, strict=True)
    ]
    if len(streams) == 1:
        return streams[0]
    reading.chose(f"{len(streams)} folders as channels, {order[0].name} first")
    if any(_length(runs) > _length(shared) for *_, runs in channels):
        reading.warn(
            f"Only the {_length(shared):,} snapshots that all channels of {order[0].parent} share "
            "are kept. To keep all of one channel, import its folder alone."
        )
    return side_by_side(streams, [folder.name for folder in order], reading)


def _length(runs: list[_Run]) -> int:
    return sum(run.stop - run.start for run in runs)


def _overlap(runs: list[_Run], others: list[_Run]) -> list[_Run]:
    """The parts of `runs` that `others` have too. Both are in order."""
    stops, parts = [other.stop for other in others], []
    for run in runs:
        n = bisect_right(stops, run.start)
        while n < len(others) and others[n].start < run.stop:
            parts.append(run.within(others[n].start, others[n].stop))
            n += 1
    return parts


def _survey(paths: list[Path]) -> tuple[StreamInfo, Fraction, list[_Run]]:
    """One channel: what it holds, its exact rate, and its runs in order."""
    found, runs = set(), []
    for path in paths:
        with blaming(path, _KIND), hdf5.open_to_read(path) as file:
            most = hdf5.MAX_COMPRESSION * path.stat().st_size
            samples = hdf5.own_dataset(file, "rf_data", most)
            index = hdf5.own_dataset(file, "rf_data_index", most)[()].tolist()
            if (dtype := sample_type(samples.dtype)) is None or samples.ndim != 2:
                raise ValueError("rf_data is not a table of numbers")
            found.add((samples.shape[1], dtype, _rate(samples.attrs)))
            for (start, row), (_, end) in pairwise([*index, (0, len(samples))]):
                if not 0 <= row <= end:
                    raise ValueError("rf_data_index is out of order")
                run = _Run(start, start + end - row, path, row)
                runs += _without_fill(run, samples) if samples.attrs.get("is_continuous") else [run]
        if len(found) > 1:
            raise InputError(f"{path} and {paths[0]} differ in type or rate. Import them apart.")
    runs = sorted((run for run in runs if run.stop > run.start), key=lambda run: run.start)
    for before, after in pairwise(runs):
        if after.start < before.stop:
            raise InputError(
                f"{before.path} and {after.path} cover the same time. Keep each channel in a "
                "folder of its own, and name each file once."
            )
    channels, dtype, rate = found.pop()
    return StreamInfo(channels, dtype, sample_rate_hz=float(rate)), rate, runs


def _rate(facts: h5py.AttributeManager) -> Fraction:
    if "sample_rate_numerator" in facts:
        parts = (facts[f"sample_rate_{part}"] for part in ("numerator", "denominator"))
        rate = Fraction(*(int(np.ravel(part)[0]) for part in parts))
    else:  # before version 2.3
        rate = Fraction(float(np.ravel(facts["samples_per_second"])[0]))
    if rate <= 0:
        raise ValueError("its sample rate is not above zero")
    return rate


def _without_fill(run: _Run, samples: h5py.Dataset) -> list[_Run]:
    edges, was_filled = [run.start], False
    for offset in range(0, run.stop - run.start, _ROWS_AT_ONCE):
        end = min(offset + _ROWS_AT_ONCE, run.stop - run.start)
        rows = as_samples(samples[run.row + offset : run.row + end])
        parts = rows.view(rows.dtype[0]) if rows.dtype.names else rows.real
        is_float = parts.dtype.kind == "f"
        filled = (np.isnan(parts) if is_float else parts == np.iinfo(parts.dtype).min).all(axis=1)
        changes = np.flatnonzero(np.diff(filled, prepend=was_filled))
        edges += [run.start + offset + change for change in changes.tolist()]
        was_filled = filled[-1]
    edges += [run.stop] * (1 + bool(was_filled))
    kept = [edges[0]]
    for start, stop in zip(edges[1:-1:2], edges[2::2], strict=True):
        if is_float or stop - start >= _SHORTEST_FILL:
            kept += [start, stop]
    return [run.within(*span) for span in zip(kept[::2], [*kept[1::2], run.stop], strict=True)]


def _tunings(folder: Path) -> list[tuple[int, float]]:
    """From which sample on each carrier holds, as GNU Radio's sink notes it in `metadata/`."""
    found = []
    for path in map(existing_file, folder.glob("metadata/*/metadata@*.h5")):
        with blaming(path, _KIND), hdf5.open_to_read(path) as file:
            for name in filter(str.isdigit, file):
                if hdf5.has(group := hdf5.own_group(file, name), "center_frequencies"):
                    stated = hdf5.own_dataset(group, "center_frequencies", 2**16)[()]
                    if carrier_hz := positive(float(np.ravel(stated)[0])):
                        found.append((int(name), carrier_hz))
    return sorted(found)


def _stream(
    info: StreamInfo, rate: Fraction, runs: list[_Run], tunings: list[tuple[int, float]]
) -> Stream:
    first, changes = runs[0].start, [sample for sample, _ in tunings]

    def carrier_at(sample: int) -> float | None:
        return tunings[max(0, bisect_right(changes, sample) - 1)][1] if tunings else None

    def blocks(step: int) -> Iterator[Block]:
        tuned_hz = carrier_at(first)
        for run in runs:
            inside = changes[bisect_right(changes, run.start) : bisect_right(changes, run.stop - 1)]
            cuts = sorted({*range(run.start, run.stop, step), *inside, run.stop})
            with blaming(run.path, _KIND), hdf5.open_to_read(run.path) as file:
                for start, stop in pairwise(cuts):
                    row = run.row + start - run.start
                    samples = as_samples(file["rf_data"][row : row + stop - start])
                    before_hz, tuned_hz = tuned_hz, carrier_at(start)
                    events = (Event("retune", {"carrier_hz": tuned_hz}),) * (tuned_hz != before_hz)
                    yield Block(samples, start - first, float(start / rate), events=events)

    return Stream(replace(info, carrier_hz=carrier_at(first)), _length(runs), blocks)
