"""`audio:DEVICE`: the inputs of one sound card."""

import queue
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from drivers.audio import cards
from drivers.audio.options import AudioOptions, StreamPlan
from drivers.live import DeviceSource, Link, LinkLost, Packet
from drivers.live.link import POLL_S, reason
from drivers.support.errors import DeviceError
from drivers.support.models import split_options

_BLOCKS_PER_SECOND = 60
_QUEUED_BLOCKS = 1024


class AudioSource(DeviceSource):
    """`address` is a card's number or part of its name, then options: `UMA16?preset=uma-16`."""

    def __init__(self, address: str) -> None:
        wanted, given = split_options(address)
        options = AudioOptions.checked(given, f"audio:{wanted}")
        self._card = cards.find_first(wanted.strip())
        self._plan = options.plan(self._card)
        self._first = True
        super().__init__(self._open, options)

    def _open(self) -> Link:
        with cards.PORTAUDIO_LOCK:
            card = self._card if self._first else cards.find_again(self._card)
            self._first = False
            return _AudioLink(card, self._plan)


class _AudioLink(Link):
    can_wait = True  # PortAudio reports what the card loses meanwhile

    def __init__(self, card: cards.Card, plan: StreamPlan) -> None:
        self.name = f"The sound card {card.name!r}"
        self._plan = plan
        self._packets: queue.Queue[Packet] = queue.Queue(_QUEUED_BLOCKS)
        self._closing = threading.Event()
        self._ended = threading.Event()
        self._stream: Any = None
        sounddevice, rate = cards.load_sounddevice(), plan.info.sample_rate_hz or 0
        try:
            self._stream = sounddevice.InputStream(
                device=card.number,
                channels=plan.channels,
                samplerate=rate,
                dtype=plan.info.dtype.name,
                blocksize=2 ** int(np.log2(max(rate / _BLOCKS_PER_SECOND, 64))),
                latency=plan.latency_s,
                dither_off=True,
                callback=self._take,
                finished_callback=self._ended.set,
            )
            cards.open_streams.add(self._stream)
            self._stream.start()
        except sounddevice.PortAudioError as error:
            self.close()
            raise DeviceError(self._refusal(error, card)) from error

    def receive(self) -> Iterator[Packet]:
        ended = self._ended.is_set()
        try:
            packet = self._packets.get(timeout=POLL_S)
        except queue.Empty:
            if ended:
                raise LinkLost(f"{self.name} stopped. Check its cable.") from None
            return
        if self.info is None:
            self.info = self._plan.info
            packet = replace(packet, note=_routing_warning(packet.samples))
        yield packet

    def close(self) -> None:
        self._closing.set()
        if self._stream is not None and not cards.close_stream(self._stream):
            raise DeviceError(
                f"{self.name} stopped, and the sound system no longer answers. "
                "Restart the sound server, then this program."
            )

    def trouble(self) -> str:
        return f"{self.name} is silent. Check its cable, and its clock source if it has several."

    def _take(self, data: np.ndarray, _frames: int, _time: Any, status: Any) -> None:
        """Runs on PortAudio's thread. It waits only if the reader is already seconds behind."""
        packet = Packet(
            data.take(self._plan.selection, axis=1),
            lost=None if status.input_overflow else 0,
            cause="The sound card overflowed: this computer was too busy.",
        )
        while len(data) and not self._closing.is_set():
            try:
                return self._packets.put(packet, timeout=POLL_S)
            except queue.Full:
                continue
        return None

    def _refusal(self, error: Exception, card: cards.Card) -> str:
        if cards.is_busy(error):
            return cards.busy_text(self.name)
        return (
            f"{self.name} refused {self._plan.channels} channels of {self._plan.info.dtype} at "
            f"{self._plan.info.sample_rate_hz:g} Hz ({reason(error)}). Change channels=, type= or "
            f"sample_rate_hz=; its own rate is {card.sample_rate_hz:g} Hz."
        )


def _routing_warning(samples: np.ndarray) -> str:
    """A sound server that remixes channels leaves some empty or the same, and reports nothing."""
    if not samples.any():
        return ""  # many cards are mute for their first moments
    distinct = len({channel.tobytes() for channel in samples.T if channel.any()})
    if distinct == samples.shape[1]:
        return ""
    return (
        f"Only {distinct} of the {samples.shape[1]} channels carry a signal of their own; the rest "
        "are silent or copies. Open the card itself (hw:) and not a sound server, or use select=."
    )
