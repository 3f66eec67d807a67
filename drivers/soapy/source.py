"""`soapy:ARGS`: the receivers of one radio."""

import ctypes
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from drivers.live import DeviceSource, Link, LinkLost, Packet
from drivers.live.link import POLL_S
from drivers.samples import iq_type
from drivers.soapy import library as soapy
from drivers.soapy.settings import Receivers, SoapyOptions
from drivers.source import StreamInfo
from drivers.support.errors import DeviceError
from drivers.support.models import split_options

_START_NS = 200_000_000
_BLOCKS_PER_SECOND = 60
_OVERFLOWED = "The radio overflowed: this computer or its link is too slow. Lower sample_rate_hz."


class SoapySource(DeviceSource):
    """`address` is SoapySDR's arguments, then options: `driver=uhd,addr=192.0.2.2?channels=4`."""

    can_tune = True

    def __init__(self, address: str) -> None:
        arguments, given = split_options(address)
        soapy.check_names_a_radio(arguments)
        options = SoapyOptions.checked(given, f"soapy:{arguments}")
        super().__init__(lambda: _SoapyLink(arguments, options.changed(**self.tuning)), options)


class _SoapyLink(Link):
    info: StreamInfo

    def __init__(self, arguments: str, options: SoapyOptions) -> None:
        self.name, self._options = f"The radio {arguments}", options
        self._device, self._stream = soapy.SoapyDevice(arguments, self.name), None
        self._stamp_ns: int | None = None
        self._since_stamp = 0
        self._cause = self._note = ""
        self._lost: int | None = 0
        try:
            self._receivers = Receivers.set_up(self._device, self.name, options)
            self._open_stream(f"soapy:{arguments}")
            self._start()
        except BaseException:
            self.close()
            raise
        self._scrambled = self._scrambles

    def receive(self) -> Iterator[Packet]:
        """Short reads are joined into one packet, as far as they follow each other."""
        rows = np.empty((self.info.channels, self._size), self.info.dtype)
        starts = rows.ctypes.data + rows.strides[0] * np.arange(len(rows), dtype=np.uintp)
        first = end = 0
        flags, stamp, deadline_s = ctypes.c_int(), ctypes.c_longlong(), time.monotonic() + POLL_S
        while end < self._size and time.monotonic() < deadline_s:
            places, flags.value = starts + np.uintp(end * rows.itemsize), 0
            count = self._device.call(
                "readStream",
                self._stream,
                places.ctypes.data,
                self._size - end,
                flags,
                stamp,
                int(1e6 * POLL_S),
            )
            if count in (0, soapy.TIMEOUT):
                continue
            lost = self._loss_before(count, stamp.value if flags.value & soapy.HAS_TIME else None)
            if lost != 0:
                yield from self._packet(rows[:, first:end])
                first, self._lost, self._cause = end, lost, self._cause or _OVERFLOWED
            elif self._lost is None and flags.value & soapy.HAS_TIME and self._is_timed:
                self._lost = 0
            if count < 0 and count not in (soapy.OVERFLOW, soapy.CORRUPTION):
                raise LinkLost(f"{self.name} stopped, with error {count}. Check its cable.")
            end += max(count, 0)
        yield from self._packet(rows[:, first:end])

    def tune(self, changes: Mapping[str, float]) -> None:
        self._options.changed(**changes)
        before = self._carrier_hz, self._gains_db
        self._device.call("deactivateStream", self._stream, 0, 0)
        try:
            self._receivers.tune(changes.get("carrier_hz"), changes.get("gain_db"))
        except DeviceError:
            with suppress(DeviceError):
                self._receivers.tune(before[0] if "carrier_hz" in changes else None, before[1][0])
            raise
        finally:
            self._scrambled |= self._scrambles and "carrier_hz" in changes
            self._lost, self._cause = None, "The radio was retuned."
            self._read_back()
            self._start()

    def close(self) -> None:
        if self._stream:
            self._device.call("deactivateStream", self._stream, 0, 0)
            self._device.call("closeStream", self._stream)
        self._stream = None
        self._device.close()

    @property
    def _scrambles(self) -> bool:
        return self.info.channels > 1 and not self._options.shared_oscillator

    def _open_stream(self, origin: str) -> None:
        count, scale = self._receivers.count, ctypes.c_double()
        is_whole = self._device.call("getNativeStreamFormat", soapy.RX, 0, scale) == b"CS16"
        channels = (ctypes.c_size_t * count)(*range(count))
        form = b"CS16" if is_whole else b"CF32"
        self._stream = self._device.insist(
            "channels", "setupStream", soapy.RX, form, channels, count, None
        )
        rate_hz, asked_hz = self._receivers.read("getSampleRate")[0], self._options.sample_rate_hz
        if asked_hz and abs(rate_hz / asked_hz - 1) > 1e-6:
            self._note = f"The rate is {rate_hz:,.10g} Hz, the radio's nearest to {asked_hz:,.10g}."
        self._rate_hz, self._size = rate_hz, 2 ** int(np.log2(rate_hz / _BLOCKS_PER_SECOND + 16))
        self._read_back()
        self.info = StreamInfo(
            count,
            iq_type(np.int16 if is_whole else np.float32),
            origin,
            rate_hz,
            self._carrier_hz,
            full_scale=min(scale.value, 32768) - 1 if is_whole else 1.0,
            gains_db=self._gains_db,
        )

    def _read_back(self) -> None:
        self._carrier_hz = self._receivers.read("getFrequency")[0] or None
        self._gains_db = self._receivers.read("getGain")

    def _start(self) -> None:
        """At a time to come, so that all channels begin with the same sample."""
        status = soapy.NOT_SUPPORTED
        if self._device.call("hasHardwareTime", b""):
            start_ns = self._device.call("getHardwareTime", b"") + _START_NS
            status = self._device.call("activateStream", self._stream, soapy.HAS_TIME, start_ns, 0)
        if status == soapy.NOT_SUPPORTED:
            status = self._device.call("activateStream", self._stream, 0, 0, 0)
        if status:
            raise DeviceError(f"{self.name} cannot be started (error {status}). Check its clocks.")

    def _loss_before(self, count: int, stamp_ns: int | None) -> int | None:
        """None for a loss that only a later time stamp can measure."""
        self._is_timed = stamp_ns is not None and self._stamp_ns is not None
        if count < 0:
            return None
        lost = 0
        if stamp_ns is not None:
            if self._stamp_ns is not None:
                lost = round((stamp_ns - self._stamp_ns) * self._rate_hz / 1e9) - self._since_stamp
            self._stamp_ns, self._since_stamp = stamp_ns, 0
        self._since_stamp += count
        return lost if lost >= 0 else None

    def _packet(self, rows: np.ndarray) -> Iterator[Packet]:
        if rows.size:
            whole = rows.view(f"u{rows.itemsize}").T.copy().view(rows.dtype)  # quicker than records
            yield Packet(
                whole,
                lost=self._lost,
                cause=self._cause,
                note=self._note,
                carrier_hz=self._carrier_hz,
                gains_db=self._gains_db,
                scrambled=self._scrambled,
            )
            self._lost, self._cause, self._note, self._scrambled = 0, "", "", False
