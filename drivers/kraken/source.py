"""`kraken://HOST`: the locked data frames of a KrakenSDR or KerberosSDR."""

import time
from collections.abc import Iterator, Mapping

import numpy as np

from drivers.kraken.control import Tuning
from drivers.kraken.data_port import DataPort
from drivers.kraken.header import SAMPLE_TYPE, FrameType, Header
from drivers.kraken.options import KrakenAddress
from drivers.live import DeviceSource, Link, Packet, Waiting
from drivers.live.link import reason
from drivers.source import StreamInfo
from drivers.support.errors import DeviceError

_SYNC_STATES = {
    1: "waiting to calibrate",
    2: "aligning whole samples",
    3: "aligning fractions of a sample",
    4: "matching gains and phases",
    5: "locking",
    6: "checking its calibration",
}
# Only data frames show the rate after decimation, so one is worth a short wait.
_DATA_FRAME_WAIT_S = 1.0
# The server begins with two frames left from its last client, who may have gone hours ago.
_LEFT_OVER_FRAMES = 2
_STALE_S = 3.0


class KrakenSource(DeviceSource):
    """`address` is `//HOST[:PORT]`, then options: `//192.0.2.10?carrier_hz=433.92e6`."""

    can_tune = True

    def __init__(self, address: str) -> None:
        parsed = KrakenAddress.parse(address)
        super().__init__(lambda: _KrakenLink(parsed.changed(self.tuning)), parsed.options)


class _KrakenLink(Link):
    count_modulus = 2**32
    can_wait = True

    def __init__(self, address: KrakenAddress) -> None:
        self.name = f"The Kraken at {address}"
        self._address = address
        self._options = address.options
        try:
            self._port = DataPort(address.host, address.port, self.name)
        except ConnectionRefusedError as error:
            raise DeviceError(
                f"{self.name} refused the connection. In daq_chain_config.ini, under "
                "[data_interface], set out_data_iface_type = eth, then restart the DAQ."
            ) from error
        except OSError as error:
            raise DeviceError(
                f"{self.name} cannot be reached: {reason(error)}. Check the address and the cable."
            ) from error
        self.interval_s = self._options.wait_s / 2  # until a data frame shows it
        self._tuning: Tuning | None = None
        self._left_overs = _LeftOvers()
        self._opened_s = self._locked_s = time.monotonic()
        self._was_retuned = False
        self._status = ""
        self._skipped = ""
        self._note = ""
        if self._options.gain_db is not None and self._options.gain_tenths_db is not None:
            gain_db = self._options.gain_tenths_db / 10
            if abs(gain_db - self._options.gain_db) > 0.01:
                self._note = f"The gain is {gain_db:g} dB, the tuners' nearest step."

    def receive(self) -> Iterator[Packet | Waiting]:
        bytes_before = self._port.bytes_received
        try:
            frame = self._port.next_frame()
        except OSError:
            yield from self._left_overs.release()
            raise
        header = self._port.header
        if header is None:
            return
        self._tuning = self._tuning or Tuning(self._address, self.name, header)
        self._tuning.poll()
        self._learn(header)
        if frame is None:
            if self._port.bytes_received > bytes_before:
                yield Waiting(self._status)  # a frame takes seconds on a slow network
            yield from self._left_overs.release(after_s=1 + 2 * self.interval_s)
        elif header.is_usable and self._admits(self._tuning, header):
            self._status, self._locked_s = "", time.monotonic()
            yield Waiting("")
            yield from self._left_overs.filter(self._packet(*frame))
        else:
            if not header.is_usable:
                self._tuning.note_recalibration()
            yield from self._left_overs.release()
            yield self._skip(header)

    def tune(self, changes: Mapping[str, float]) -> None:
        """The firmware acknowledges anything, so a refusal shows only later, as a note."""
        address = self._address.changed(changes)
        if self._tuning is not None:
            self._tuning.close()
        if (header := self._port.header) is not None:
            self._tuning = Tuning(address, self.name, header)
        self._address, self._was_retuned = address, True

    def _admits(self, tuning: Tuning, header: Header) -> bool:
        try:
            return tuning.admits(header)
        except DeviceError as error:
            if not self._was_retuned:
                raise
            self._note = str(error)
            tuning.give_up()
            return True

    def close(self) -> None:
        try:
            self._port.close(self.interval_s)
        finally:
            if self._tuning is not None:
                self._tuning.close()

    def trouble(self) -> str:
        return (
            f"{self.name} is silent. It serves one client at a time: close the DoA application "
            "or other client, check the cable, or restart the DAQ. If it decimates, a frame may "
            f"take longer than {self._options.wait_s:g} s: raise wait_s in the address."
        )

    def _learn(self, header: Header) -> None:
        is_data = header.frame_type == FrameType.DATA
        if is_data and header.sample_rate_hz:
            self.interval_s = min(header.snapshots / header.sample_rate_hz, 60.0)
        rate_known = is_data or self._options.sample_rate_hz
        if self.info or not (rate_known or time.monotonic() > self._opened_s + _DATA_FRAME_WAIT_S):
            return
        gain = self._options.gain_tenths_db
        # While it calibrates, the firmware uses gains of its own.
        gains_db = header.gains_db if is_data else None
        self.info = StreamInfo(
            header.channels,
            SAMPLE_TYPE,
            f"kraken://{self._address}",
            sample_rate_hz=self._options.sample_rate_hz or float(header.sample_rate_hz) or None,
            carrier_hz=float(self._options.whole_carrier_hz or header.carrier_hz) or None,
            gains_db=gains_db if gain is None else (gain / 10,) * header.channels,
        )
        if not header.is_usable:
            self._status = self._waiting_text(header)

    def _packet(self, header: Header, samples: np.ndarray) -> Packet:
        packet = Packet(
            samples.copy(order="C"),
            count=header.frame_index,
            snapshots_per_count=header.snapshots,
            # Dummy and calibration frames have lengths of their own, so they cannot be counted.
            lost=None if self._skipped else 0,
            cause=self._skipped or "Frames were dropped: the network or this computer is too slow.",
            note=self._note,
            time_s=header.start_time_s if header.time_ms else None,
            clipped=header.overdriven,
            sample_rate_hz=self._options.sample_rate_hz or float(header.sample_rate_hz) or None,
            carrier_hz=float(header.carrier_hz) or None,
            gains_db=header.gains_db,
        )
        self._skipped = self._note = ""
        return packet

    def _skip(self, header: Header) -> Waiting:
        self._skipped = "The Kraken was retuning or recalibrating."
        if header.frame_type != FrameType.DUMMY or not self._status:
            self._status = self._waiting_text(header)
        if time.monotonic() > self._locked_s + self._options.lock_s:
            raise DeviceError(
                f"{self.name} did not lock in {self._options.lock_s:g} s (sync state "
                f"{header.sync_state}). Check its power and restart the DAQ, or raise lock_s."
            )
        return Waiting(self._status)

    def _waiting_text(self, header: Header) -> str:
        if header.is_usable:
            return f"Waiting for {self.name[0].lower()}{self.name[1:]} to take the new settings."
        doing = _SYNC_STATES.get(header.sync_state, "switching")
        return f"{self.name} is not locked yet: {doing} (sync state {header.sync_state})."


class _LeftOvers:
    """Drops a connection's first frames if the one after them shows that they are long out of date.

    They are held back only when their time stamps look old, which a wrong clock can also cause.
    """

    def __init__(self) -> None:
        self._held: list[Packet] = []
        self._held_s = 0.0
        self._watching = True

    def filter(self, packet: Packet) -> list[Packet]:
        if not self._watching or packet.time_s is None:
            return [packet]
        if self._held:
            last = self._held[-1]
            follows = packet.count == (last.count or 0) + 1
            if not follows and packet.time_s - (last.time_s or 0) > _STALE_S:
                self._held = []
        self._held.append(packet)
        self._held_s = time.monotonic()
        looks_old = time.time() - packet.time_s > _STALE_S
        return [] if looks_old and len(self._held) <= _LEFT_OVER_FRAMES else self.release()

    def release(self, after_s: float = 0.0) -> list[Packet]:
        if not self._held or time.monotonic() < self._held_s + after_s:
            return []
        held, self._held, self._watching = self._held, [], False
        return held
