"""WAV and RF64 by our own code, and FLAC and the rarer kinds of WAV through `soundfile`."""

import struct
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from drivers.samples import as_signal, is_iq, part_type
from drivers.source import StreamInfo
from drivers.support.errors import InputError
from drivers.support.extras import import_extra
from recordings.formats.stream import (
    Reading,
    Stream,
    binary_rows,
    blaming,
    check_declared,
    numbered,
    positive,
    truncated,
)

MAX_RIFF_BYTES = 2**32 - 2**10

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNSTATED = 0xFFFFFFFF
_FORMAT = struct.Struct("<HHIIHH")  # kind, channels, rate, bytes a second, bytes a row, bits
_TYPES = {
    **{(_PCM, 1): "u1", (_PCM, 2): "<i2", (_PCM, 3): "<i4", (_PCM, 4): "<i4"},
    **{(_FLOAT, 4): "<f4", (_FLOAT, 8): "<f8"},
}
_GUID_TAIL = bytes.fromhex("000000001000800000aa00389b71")
_PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}


def read_wav(path: Path, reading: Reading) -> Stream:
    with blaming(path, "a WAV file"):
        found = _find_samples(path)
        if found is None:
            return read_with_soundfile(path, reading)
        description, offset, size = found
        kind, channels, rate_hz, _, row_bytes, bits = _FORMAT.unpack_from(description)
        if kind == _EXTENSIBLE:
            kind = int.from_bytes(description[24:26], "little")
            bits = int.from_bytes(description[18:20], "little") or bits
        width = row_bytes // channels
    if (kind, width) not in _TYPES or row_bytes % channels:
        return read_with_soundfile(path, reading)
    held = path.stat().st_size - offset
    if _is_unstated(size, held, row_bytes):
        reading.warn(f"{path} does not state its length, so it is read to its end.")
        size = held
    check_declared(path, size, held)
    dtype, rows = np.dtype(_TYPES[kind, width]), size // row_bytes

    def raw_pieces(step: int) -> Iterator[np.ndarray]:
        return binary_rows(path, offset, (rows, row_bytes), np.dtype("u1"), step)

    in_low_bytes = (kind, width) == (_PCM, 4) and _fills_low_bytes(
        (raw.view("<i4") for raw in raw_pieces(1 + 2**20 // row_bytes)), bits
    )
    full_scale = None
    if width == 3 or in_low_bytes:
        full_scale = 2.0**23 - 1
    elif kind == _PCM and 8 < bits < 8 * width:
        full_scale = 2.0 ** (8 * width - 1) - 2.0 ** (8 * width - bits)
    if in_low_bytes:
        reading.chose("24 bits in the low bytes of 32, as ALSA's S24_LE has them")
    info = StreamInfo(channels, dtype, sample_rate_hz=positive(rate_hz), full_scale=full_scale)

    def pieces(step: int) -> Iterator[np.ndarray]:
        for raw in raw_pieces(step):
            samples = _from_24_bits(raw) if width == 3 else raw.view(dtype)
            yield samples << 8 >> 8 if in_low_bytes else samples

    return Stream(info, rows, lambda step: numbered(pieces(step), info))


def _is_unstated(size: int, held: int, row_bytes: int) -> bool:
    """A recorder that died, wrote to a pipe or passed 4 GB could not state the length.

    It leaves zero there, or the most that it could write: about 2 or 4 GB, in whole rows.
    """
    is_a_limit = any(0 <= limit - size <= 2**13 + row_bytes for limit in (2**31, 2**32))
    is_true = 0 <= held - size < 2**16  # room for tags after the samples
    return (size == 0 and held > 0) or (is_a_limit and not is_true) or held - size >= 2**32


def _fills_low_bytes(pieces: Iterator[np.ndarray], bits: int) -> bool:
    """Whether 32-bit words hold 24 bits at the bottom, where WAV would have them at the top."""
    if bits == 24:
        return any((words & 0xFF).any() for words in pieces)
    # Under a header that says 32, it shows as a top byte that is zero even for negative values.
    as_written = as_24_bits = 0.0
    for words in pieces:
        if (words >> 24).any():
            return False
        as_written += words.var(axis=0).sum()
        as_24_bits += (words << 8 >> 8).var(axis=0).sum()
    return as_written > 4 * as_24_bits


def _find_samples(path: Path) -> tuple[bytes, int, int] | None:
    """The `fmt` chunk, and the offset and size of the samples. None if it is not plain RIFF."""
    with path.open("rb") as file:
        if file.read(12)[:4] not in (b"RIFF", b"RF64", b"BW64"):
            return None
        chunks: dict[bytes, bytes] = {}
        while len(head := file.read(8)) == 8 and any(head):
            name, size = struct.unpack("<4sI", head)
            start = file.tell()
            if name == b"data":
                if size == _UNSTATED and b"ds64" in chunks:
                    size = int.from_bytes(chunks[b"ds64"][8:16], "little")
                return chunks[b"fmt "], start, size
            if name in (b"fmt ", b"ds64"):
                chunks[name] = file.read(min(size, 64))
            file.seek(start + size + size % 2)
    raise truncated(path, "it has no samples")


def _from_24_bits(raw: np.ndarray) -> np.ndarray:
    wide = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
    wide[..., 1:] = raw.reshape(len(raw), -1, 3)
    return wide.view("<i4")[..., 0] >> 8


def read_with_soundfile(path: Path, reading: Reading) -> Stream:
    """Integers keep their counts: the library hands them over shifted to the top of the word."""
    soundfile = import_extra("soundfile", "audio")
    with blaming(path, "a sound file"), path.open("rb") as raw:
        found = soundfile.info(raw)
    bits = _PCM_BITS.get(found.subtype, 0)
    floats = "f8" if found.subtype == "DOUBLE" else "f4"
    dtype = np.dtype("i4" if bits > 16 else "i2" if bits else floats)
    info = StreamInfo(
        found.channels,
        dtype,
        sample_rate_hz=positive(found.samplerate),
        full_scale=2.0 ** (bits - 1) - 1 if bits else None,
    )

    def pieces(step: int) -> Iterator[np.ndarray]:
        rows = 0
        with (
            blaming(path, "a sound file"),
            path.open("rb") as raw,
            soundfile.SoundFile(raw) as file,
        ):
            while len(samples := file.read(step, dtype.name, always_2d=True)):
                rows += len(samples)
                yield samples >> (8 * dtype.itemsize - bits) if bits else samples
        if rows < found.frames < 2**62:  # the largest number stands for "not known"
            raise truncated(path, f"it has {rows:,} of its {found.frames:,} snapshots")

    return Stream(info, found.frames, lambda step: numbered(pieces(step), info))


def write_wav(
    path: Path, pieces: Iterable[np.ndarray], shape: tuple[int, int], dtype: np.dtype, rate_hz: int
) -> None:
    """Each I/Q channel becomes two, I first. Past 4 GB the file is RF64.

    Types that WAV lacks become floating point, and unsigned ones then lose their mid-scale.
    """
    part, channels = part_type(dtype), shape[1] * (1 + is_iq(dtype))
    as_is = part.name in ("uint8", "int16", "int32", "float32", "float64")
    stored = (part if as_is else np.result_type(part, np.float32)).newbyteorder("<")
    if not 1 <= rate_hz < 2**32:
        raise InputError(f"WAV cannot state a rate of {rate_hz:,} Hz. Export to SigMF instead.")
    row_bytes, bits = channels * stored.itemsize, 8 * stored.itemsize
    kind, size = _FLOAT if stored.kind == "f" else _PCM, shape[0] * row_bytes
    sizes = (channels, rate_hz, min(rate_hz * row_bytes, _UNSTATED), row_bytes, bits)
    if channels > 2:
        description = _FORMAT.pack(_EXTENSIBLE, *sizes)
        description += struct.pack("<HHIH", 22, bits, 0, kind) + _GUID_TAIL
    else:
        description = _FORMAT.pack(kind, *sizes) + bytes(2 * (kind == _FLOAT))
    chunks = b"WAVE" + struct.pack("<4sI", b"fmt ", len(description)) + description
    total = len(chunks) + 8 + size + size % 2
    if size <= MAX_RIFF_BYTES:
        header = struct.pack("<4sI", b"RIFF", total) + chunks + struct.pack("<4sI", b"data", size)
    else:
        lengths = struct.pack("<4sIQQQI", b"ds64", 28, total + 36, size, shape[0], 0)
        header = b"RF64\xff\xff\xff\xffWAVE" + lengths + chunks[4:] + b"data\xff\xff\xff\xff"
    with path.open("wb") as file:
        file.write(header)
        for samples in pieces:
            values = np.ascontiguousarray(samples if as_is else as_signal(samples))
            file.write(values.view(part_type(values.dtype)).astype(stored, copy=False).data)
        file.write(bytes(size % 2))
