"""The testbench frame: a header, samples and a CRC-32, stuffed with COBS and closed by a zero."""

import zlib
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from cobs import cobs

from drivers.live import Packet
from drivers.samples import MAX_CHANNELS, iq_type, is_iq, part_type
from drivers.serial.parser import Parser, Splitter

VERSION = 1
COUNT_MODULUS = 2**32
MAX_SAMPLE_BYTES = 2**16

_HEADER = np.dtype(
    [("version", "u1"), ("type", "u1"), ("channels", "<u2"), ("index", "<u4"), ("rate_hz", "<f4")]
)
_CRC_BYTES = 4
_CRC_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes followed by their own CRC-32
_OVERHEAD = _HEADER.itemsize + _CRC_BYTES
_MAX_ENCODED_BYTES = (MAX_SAMPLE_BYTES + _OVERHEAD) * 255 // 254 + 2

_IQ_FLAG = 0x80
_PART_CODES = {"i1": 1, "u1": 2, "<i2": 3, "<u2": 4, "<i4": 5, "<u4": 6, "<f4": 7, "<f8": 8}
_TYPES = {code: np.dtype(part) for part, code in _PART_CODES.items()}
_CODES = {part: code for code, part in _TYPES.items()}
_TYPES |= {code | _IQ_FLAG: iq_type(part) for code, part in _TYPES.items()}
_SAMPLE_BYTES = np.array([_TYPES[code].itemsize if code in _TYPES else 0 for code in range(256)])

_TOO_LONG = (
    f"sends no testbench frame within the limit of {MAX_SAMPLE_BYTES:,} bytes of samples. "
    "Send shorter frames, or check baud= and format= in the address."
)
_DAMAGED = (
    "sends bytes, but no valid testbench frame. Check baud= in the address; "
    "for other formats add format=text, format=framed or format=binary."
)


def sendable_type(dtype: np.dtype) -> np.dtype:
    """`dtype` in little-endian order, or with float64 in place of parts that have no code."""
    part = part_type(dtype).newbyteorder("<")
    part = part if part in _CODES else np.dtype("<f8")
    return iq_type(part) if is_iq(dtype) else part


def encode_frame(samples: np.ndarray, first_index: int, sample_rate_hz: float | None) -> bytes:
    """One frame of (snapshots, channels) `samples`, with its closing zero."""
    code = _CODES[part_type(samples.dtype)] | _IQ_FLAG * is_iq(samples.dtype)
    fields = (VERSION, code, samples.shape[1], first_index % COUNT_MODULUS, sample_rate_hz or 0)
    body = np.array(fields, _HEADER).tobytes() + samples.tobytes()
    return cobs.encode(body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")) + b"\0"


def _unstuffed(piece: bytes) -> bytes:
    """A damaged frame may not decode at all. It is then empty, and so fails its check."""
    try:
        return cobs.decode(piece)
    except cobs.DecodeError:
        return b""


class FrameParser(Parser):
    """Frames that follow one another without a gap come out as one packet."""

    def __init__(self) -> None:
        self._splitter = Splitter(b"\0", _MAX_ENCODED_BYTES)
        self._damaged = False

    def feed(self, data: bytes) -> Iterator[Packet]:
        stream = self._splitter.whole_pieces(data)
        if stream:
            yield from self._packets(stream)
        if self._splitter.overflowing:
            self.problem = _TOO_LONG
        elif data and not self.problem:
            self.problem = _DAMAGED

    def _packets(self, stream: bytes) -> Iterator[Packet]:
        # Spare zeros between frames are harmless.
        frames = [_unstuffed(piece) for piece in stream.split(b"\0") if piece]
        sizes = np.fromiter(map(len, frames), int, len(frames))
        data, ends = np.frombuffer(b"".join(frames), np.uint8), np.cumsum(sizes)
        starts = ends - sizes
        good, headers, snapshots = self._check(data, starts, ends)
        damaged_before = np.diff(good, prepend=-1) > 1

        follows = headers["index"][1:] == (headers["index"] + snapshots.astype("u4"))[:-1]
        for field in ("type", "channels", "rate_hz"):
            follows &= headers[field][1:] == headers[field][:-1]
        edges = [0, *(np.flatnonzero(~follows) + 1), len(good)] if len(good) else []
        for first, stop in pairwise(edges):
            run, header = good[first:stop], headers[first]
            payload = _gather(data, starts[run] + _HEADER.itemsize, ends[run] - _CRC_BYTES)
            damaged = damaged_before[first] or (first == 0 and self._damaged)
            yield Packet(
                payload.view(_TYPES[int(header["type"])]).reshape(-1, header["channels"]),
                count=int(header["index"]),
                cause="Damaged frames were skipped." if damaged else "",
                sample_rate_hz=float(header["rate_hz"]) or None,
            )
        if len(starts):
            self._damaged = len(good) == 0 or good[-1] < len(starts) - 1

    def _check(
        self, data: np.ndarray, starts: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The numbers of the frames that can be used, their headers and their snapshot counts."""
        sample_bytes = ends - starts - _OVERHEAD
        sized = np.flatnonzero((sample_bytes > 0) & (sample_bytes <= MAX_SAMPLE_BYTES))
        raw, crc32 = data.tobytes(), zlib.crc32
        spans = zip(starts[sized].tolist(), ends[sized].tolist(), strict=True)
        residues = np.array([crc32(raw[start:end]) for start, end in spans], np.uint32)
        whole = sized[residues == _CRC_RESIDUE]

        headers = data[starts[whole, None] + np.arange(_HEADER.itemsize)].view(_HEADER)[:, 0]
        row_bytes = _SAMPLE_BYTES[headers["type"]] * headers["channels"]
        snapshots, spare = np.divmod(sample_bytes[whole], np.maximum(row_bytes, 1))
        with np.errstate(invalid="ignore"):
            valid = np.isfinite(headers["rate_hz"]) & (headers["rate_hz"] >= 0)
        valid &= (headers["version"] == VERSION) & (headers["channels"] <= MAX_CHANNELS)
        valid &= (row_bytes > 0) & (spare == 0)

        if not valid.all():
            self.problem = _misfit(headers[~valid][-1], sample_bytes[whole][~valid][-1])
        elif (sample_bytes > MAX_SAMPLE_BYTES).any():
            self.problem = _TOO_LONG
        elif len(whole):
            self.problem = ""
        return whole[valid], headers[valid], snapshots[valid]


def _gather(data: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The spans from `starts` to `ends` of `data`, end to end."""
    edges = np.column_stack([starts, ends]).ravel()
    inside = np.repeat(np.arange(len(edges) - 1) % 2 == 0, np.diff(edges))
    return data[edges[0] : edges[-1]][inside]


def _misfit(header: np.void, sample_bytes: int) -> str:
    """The problem with a frame that arrived as it was sent, and still makes no sense."""
    if header["version"] != VERSION:
        return (
            f"sends frames of version {header['version']}, and this program reads version "
            f"{VERSION}. Upgrade array-testbench, or mend the firmware."
        )
    return (
        f"sends frames whose header (type {header['type']}, {header['channels']} channels, "
        f"{header['rate_hz']:g} Hz) does not fit their {sample_bytes} bytes of samples, or the "
        f"limit of {MAX_CHANNELS:,} channels. Mend the firmware."
    )
