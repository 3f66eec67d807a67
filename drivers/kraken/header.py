"""The 1024-byte header that starts every Heimdall frame, on the network and in `.iqf` files."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from drivers.support.errors import InputError

SYNC_WORD = 0x2BF7B95A
HEADER_VERSION = 7
MAX_CHANNELS = 32  # the header has room for this many gains
MAX_SNAPSHOTS = 2**23  # the size of the firmware's own buffers
MAX_PAYLOAD_BYTES = 2**29  # eight channels of the longest frame
SAMPLE_TYPE = np.dtype("<c8")

_LAYOUT = struct.Struct("<II16sIII4xQQQI4xQIIQIII32IIIII768xI")
HEADER_BYTES = _LAYOUT.size
_DECIMATED_IQ = 3  # the data_type of every frame on the network


class FrameType(IntEnum):
    DATA = 0
    DUMMY = 1
    RAMP = 2
    CAL = 3
    TRIGGER_WAIT = 4


@dataclass(frozen=True, kw_only=True)
class Header:
    """What a frame says of itself. The defaults describe a locked data frame."""

    frame_type: int = FrameType.DATA
    hardware_id: str = "kraken5"
    unit_id: int = 0
    channels: int
    carrier_hz: int
    adc_rate_hz: int
    sample_rate_hz: int
    """The rate of this payload: calibration frames are not decimated."""
    snapshots: int
    time_ms: int = 0
    """Unix time on the DAQ's clock, near the end of the frame."""
    block_index: int = 0
    frame_index: int = 0
    """The firmware's `cpi_index`: one more for each frame of any type."""
    bit_depth: int = 32
    overdrive_flags: int = 0
    gains_tenths_db: tuple[int, ...] = ()
    delay_synced: bool = True
    iq_synced: bool = True
    sync_state: int = 6
    noise_source_on: bool = False

    @classmethod
    def decode(cls, raw: bytes | bytearray | memoryview) -> Self:
        """Read the first `HEADER_BYTES` of `raw`. `InputError` says why they are no header.

        The payload's size is checked against the limits here, before anyone allocates it.
        """
        if len(raw) < HEADER_BYTES:
            raise InputError(f"the header is cut short, at {len(raw)} of {HEADER_BYTES} bytes")
        fields = _LAYOUT.unpack_from(raw)
        if fields[0] != SYNC_WORD:
            raise InputError("the frame does not begin with Heimdall's sync word")
        header = cls(
            frame_type=fields[1],
            hardware_id=fields[2].partition(b"\0")[0].decode("ascii", "replace"),
            unit_id=fields[3],
            channels=fields[4],
            carrier_hz=fields[6],
            adc_rate_hz=fields[7],
            sample_rate_hz=fields[8],
            snapshots=fields[9],
            time_ms=fields[10],
            block_index=fields[11],
            frame_index=fields[12],
            bit_depth=fields[15],
            overdrive_flags=fields[16],
            gains_tenths_db=fields[17:49][: fields[4]],
            delay_synced=fields[49] == 1,
            iq_synced=fields[50] == 1,
            sync_state=fields[51],
            noise_source_on=fields[52] != 0,
        )
        header._check_limits()
        return header

    def _check_limits(self) -> None:
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise InputError(
                f"the header gives {self.channels:,} channels, outside the limit of 1 to "
                f"{MAX_CHANNELS}"
            )
        if self.snapshots and self.bit_depth != 32:
            raise InputError(f"the header gives {self.bit_depth}-bit samples, not 32-bit floats")
        if self.snapshots > MAX_SNAPSHOTS or self.payload_bytes > MAX_PAYLOAD_BYTES:
            raise InputError(
                f"the header gives {self.channels} channels of {self.snapshots:,} samples, past "
                f"the limit of {MAX_SNAPSHOTS:,} samples or {MAX_PAYLOAD_BYTES >> 20} MB a frame"
            )

    def encode(self) -> bytes:
        gains = self.gains_tenths_db + (0,) * (MAX_CHANNELS - len(self.gains_tenths_db))
        return _LAYOUT.pack(
            *(SYNC_WORD, self.frame_type, self.hardware_id.encode(), self.unit_id, self.channels),
            *(0, self.carrier_hz, self.adc_rate_hz, self.sample_rate_hz, self.snapshots),
            *(self.time_ms, self.block_index % 2**32, self.frame_index % 2**32),
            *(0, _DECIMATED_IQ, self.bit_depth, self.overdrive_flags, *gains),
            *(self.delay_synced, self.iq_synced, self.sync_state, self.noise_source_on),
            HEADER_VERSION,
        )

    @property
    def payload_bytes(self) -> int:
        return self.snapshots * self.channels * SAMPLE_TYPE.itemsize

    @property
    def is_usable(self) -> bool:
        """Whether the payload is coherent antenna data. No one field is enough to tell."""
        locked = self.delay_synced and self.iq_synced and not self.noise_source_on
        return self.frame_type == FrameType.DATA and locked and self.snapshots > 0

    @property
    def gains_db(self) -> tuple[float, ...]:
        return tuple(tenths / 10 for tenths in self.gains_tenths_db)

    @property
    def overdriven(self) -> tuple[int, ...]:
        """The channels whose ADC reached its top code somewhere in the frame."""
        return tuple(m for m in range(self.channels) if self.overdrive_flags >> m & 1)

    @property
    def start_time_s(self) -> float:
        """Unix time of the first snapshot, on the DAQ's clock."""
        duration_s = self.snapshots / self.sample_rate_hz if self.sample_rate_hz else 0.0
        return self.time_ms / 1000 - duration_s

    def samples(self, payload: bytes | bytearray | memoryview | np.ndarray) -> np.ndarray:
        """A (snapshots, channels) view of `payload`, which holds one channel after another."""
        values = np.frombuffer(payload, SAMPLE_TYPE, self.channels * self.snapshots)
        return values.reshape(self.channels, self.snapshots).T
