"""Find the samples among a file's named arrays, and the channel axis among their axes."""

import fnmatch
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivers.samples import MAX_CHANNELS, iq_type, is_iq, type_name
from drivers.source import StreamInfo
from drivers.support.errors import InputError
from recordings.formats.combining import combine
from recordings.formats.options import Choice, ChoiceNeeded
from recordings.formats.stream import Reading, Stream, block_rows, natural_key, numbered

Index = tuple[int | slice, ...]

# The longer axis is taken for time only if it is this many times the shorter, or cannot be channels.
_CLEARLY_LONGER = 4
# A variable this many times smaller than the largest is a setting, and not a rival to it.
_CLEARLY_SMALLER = 8
_RATE_NAMES = {"fs", "fshz", "samplerate", "sampleratehz", "samplingrate", "samplefreq", "samprate"}
_CARRIER_NAMES = {"fc", "fchz", "carrierhz", "centerfreq", "centerfrequency", "centrefrequency"}


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file. `read` takes one integer or slice for each axis."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    channel_axis: int | None = None
    """Where the format says which axis it is."""
    sample_rate_hz: float | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __str__(self) -> str:
        return f"{' × '.join(map(str, self.shape)) or 'one'} {type_name(self.dtype)}"


def is_sample_type(dtype: np.dtype) -> bool:
    if dtype.names is None:
        return dtype.kind in "iufc"
    return dtype.names == ("r", "i") and dtype["r"].kind in "iu" and dtype == iq_type(dtype["r"])


def read_variables(path: Path, variables: Sequence[Variable], reading: Reading) -> Stream:
    """The samples among `variables`, with the rate and carrier if plainly named numbers hold them."""
    picked = _pick(path, variables, reading)
    if len(picked) > 1:
        reading.chose(f"{len(picked)} variables, {picked[0].name} to {picked[-1].name}")
    elif picked[0].name:
        reading.chose(f"variable {picked[0].name}, {picked[0]}")
    facts = {
        "sample_rate_hz": picked[0].sample_rate_hz or _number(variables, _RATE_NAMES, reading),
        "carrier_hz": _number(variables, _CARRIER_NAMES, reading),
    }
    # The longest settles the axis for all, as a last frame may be shorter than it is wide.
    axes = _Axes.of(path, max(picked, key=lambda variable: variable.size), reading)
    streams = [axes.stream(path, variable, facts) for variable in picked]
    return combine(streams, [variable.name for variable in picked], reading)


def _number(variables: Sequence[Variable], names: set[str], reading: Reading) -> float | None:
    found = [
        variable
        for variable in variables
        if variable.size == 1
        and not is_iq(variable.dtype)
        and re.sub(r"[ _]", "", re.split(r"[/.]", variable.name)[-1].lower()) in names
    ]
    values = {float(variable.read((0,) * len(variable.shape))) for variable in found}
    if len(values) != 1 or not 0 < (value := values.pop()) < math.inf:
        return None
    what = "sample rate" if names is _RATE_NAMES else "carrier"
    reading.chose(f"{what} {value:,.10g} Hz, from {found[0].name}")
    return value


def _pick(path: Path, variables: Sequence[Variable], reading: Reading) -> list[Variable]:
    arrays = sorted((v for v in variables if v.size > 1), key=lambda v: natural_key(v.name))
    if not arrays:
        raise InputError(f"{path} holds no array of numbers. Check that it is the right file.")
    if reading.options.variable is not None and arrays[0].name:
        return _named(path, arrays, reading.options.variable)
    families = _families(arrays)
    sizes = {name: sum(v.size for v in family) for name, family in families.items()}
    rivals = [name for name in families if sizes[name] * _CLEARLY_SMALLER > max(sizes.values())]
    # A vector beside a matrix that is at least twice its size is a time axis or a reference.
    wide = [name for name in rivals if sum(n > 1 for n in families[name][0].shape) > 1]
    if wide and all(name in wide or 2 * sizes[name] <= max(sizes.values()) for name in rivals):
        rivals = wide
    if len(rivals) == 1:
        return families[rivals[0]]
    doubt = f"{path} holds several arrays that could be the samples."
    raise ChoiceNeeded(doubt, "variable", _choices({name: families[name] for name in rivals}))


def _families(arrays: Sequence[Variable]) -> dict[str, list[Variable]]:
    """By name, or by pattern where three or more differ only in a number, as frames do."""
    alike = defaultdict(list)
    for variable in arrays:
        alike[re.sub(r"\d+(?=\D*$)", "*", variable.name)].append(variable)
    families = {}
    for pattern, members in alike.items():
        if len(members) > 2 and len({(v.shape, v.dtype) for v in members[:-1]}) == 1:
            families[pattern] = members
        else:
            families.update({variable.name: [variable] for variable in members})
    return families


def _choices(families: dict[str, list[Variable]]) -> list[Choice]:
    return [
        Choice(name, f"{len(family)} of " * (len(family) > 1) + str(family[0]))
        for name, family in families.items()
    ]


def _named(path: Path, arrays: Sequence[Variable], wanted: str) -> list[Variable]:
    picked = []
    whole = any(variable.name == wanted for variable in arrays)
    for pattern in [wanted] if whole else [part.strip().lstrip("/") for part in wanted.split(",")]:
        matches = [v for v in arrays if v.name == pattern] or [
            v for v in arrays if fnmatch.fnmatchcase(v.name, pattern)
        ]
        if not matches:
            doubt = f"{path} has no array of numbers called {pattern!r}."
            raise ChoiceNeeded(doubt, "variable", _choices(_families(arrays)))
        picked += matches
    return picked


@dataclass(frozen=True)
class _Axes:
    """What each axis of a variable is. Any axis not named here is held at its index in `fixed`."""

    fixed: tuple[int, ...]
    time: int
    channel: int | None
    frames: tuple[int, ...]
    parts: int | None
    """An axis of length 2 that holds I and Q. It is read as neighbouring columns."""

    @classmethod
    def of(cls, path: Path, variable: Variable, reading: Reading) -> "_Axes":
        options, shape = reading.options, variable.shape
        label = f"{variable.name or 'The array'} in {path} is {variable}"
        entries = _slice_entries(options.slice, shape, label)
        kept = [axis for axis, entry in enumerate(entries) if entry == ":" and shape[axis] > 1]
        parts = None
        if options.iq == "pairs" and len(kept) == 3 and not is_iq(variable.dtype):
            parts = next(
                (a for a in kept[::-1] if shape[a] == 2 and a != options.channel_axis), None
            )
            kept = [axis for axis in kept if axis != parts]
        if len(kept) > 2:
            doubt = f"{label}, which is more axes than snapshots and channels."
            raise ChoiceNeeded(doubt, "slice", _slice_choices(entries, kept, shape))
        if not kept:
            raise InputError(f"{label}, and --slice leaves no axis for time. Put : on two axes.")
        channel = _channel_axis(variable, kept, label, reading)
        return cls(
            fixed=tuple(entry if isinstance(entry, int) else 0 for entry in entries),
            time=next(axis for axis in kept if axis != channel),
            channel=channel,
            frames=tuple(axis for axis, entry in enumerate(entries) if entry == "*"),
            parts=parts,
        )

    def stream(self, path: Path, variable: Variable, facts: dict[str, float | None]) -> Stream:
        shape = variable.shape
        if len(shape) != len(self.fixed) or any(map(int.__ge__, self.fixed, shape)):
            raise InputError(
                f"{variable.name} in {path} is {variable}, unlike the others. Narrow --variable."
            )
        columns = [axis for axis in (self.channel, self.parts) if axis is not None]
        channels = math.prod(shape[axis] for axis in columns)
        info = replace(StreamInfo(channels, variable.dtype), **facts)  # type: ignore[arg-type]
        order = np.argsort(np.argsort([self.time, *columns]))

        def pieces() -> Iterator[np.ndarray]:
            step = block_rows(info)
            for frame in itertools.product(*(range(shape[axis]) for axis in self.frames)):
                index: dict[int, int | slice] = dict(enumerate(self.fixed))
                index.update(zip(self.frames, frame, strict=True))
                index.update(dict.fromkeys(columns, slice(None)))
                for start in range(0, shape[self.time], step):
                    index[self.time] = slice(start, min(start + step, shape[self.time]))
                    yield (
                        variable.read(tuple(index.values())).transpose(order).reshape(-1, channels)
                    )

        snapshots = math.prod(shape[axis] for axis in (self.time, *self.frames))
        return Stream(info, snapshots, lambda: numbered(pieces(), info))


def _slice_entries(text: str | None, shape: tuple[int, ...], label: str) -> list[int | str]:
    words = [word.strip() for word in text.strip("[]() ").split(",")] if text else []
    if len(words) > len(shape):
        raise InputError(f"{label}, but --slice names {len(words)} axes. Give {len(shape)}.")
    entries: list[int | str] = [":"] * len(shape)
    for axis, word in enumerate(words):
        if word in (":", "*"):
            entries[axis] = word
        elif not re.fullmatch(r"[0-9]{1,18}", word):
            raise InputError(
                f"--slice takes an index, : or * per axis, as in 1,:,: (not {word!r})."
            )
        elif int(word) >= shape[axis]:
            raise InputError(f"{label}, so --slice takes 0 to {shape[axis] - 1} on axis {axis}.")
        else:
            entries[axis] = int(word)
    return entries


def _slice_choices(
    entries: list[int | str], kept: list[int], shape: tuple[int, ...]
) -> list[Choice]:
    def spelt(axis: int, entry: int | str) -> str:
        return ",".join(map(str, [*entries[:axis], entry, *entries[axis + 1 :]]))

    further = [axis for axis in kept if axis != max(kept, key=shape.__getitem__)]
    single = [spelt(axis, n) for axis in further for n in range(min(shape[axis], MAX_CHANNELS))]
    joined = [Choice(spelt(axis, "*"), f"join axis {axis} in time") for axis in further]
    return [*map(Choice, single), *joined]


def _channel_axis(variable: Variable, kept: list[int], label: str, reading: Reading) -> int | None:
    options, shape = reading.options, variable.shape
    choices = [Choice(axis, f"{shape[axis]:,} channels") for axis in kept]
    axis = variable.channel_axis if options.channel_axis is None else options.channel_axis
    if axis is not None:
        axis += len(shape) * (axis < 0)
        if 0 <= axis < len(shape) and shape[axis] == 1 and len(kept) == 1:
            return None
        if axis not in kept or len(kept) == 1:
            if len(kept) == 1:
                raise InputError(f"{label}, which is one channel. Leave out --channel-axis.")
            raise ChoiceNeeded(
                f"{label}, so axis {axis} cannot be channels.", "channel_axis", choices
            )
        return axis
    if len(kept) == 1:
        return None
    short, long = sorted(kept, key=shape.__getitem__)
    if shape[short] > 2 * MAX_CHANNELS:
        raise InputError(f"{label}. Either axis is past the limit of {MAX_CHANNELS:,} channels.")
    counted = [axis for axis in kept if shape[axis] == options.channels]
    if len(counted) == 1:
        return counted[0]
    if shape[long] < _CLEARLY_LONGER * shape[short] and shape[long] <= MAX_CHANNELS:
        raise ChoiceNeeded(f"{label}, and either axis could be channels.", "channel_axis", choices)
    reading.chose(f"axis {short} as the {shape[short]:,} channels")
    return short
