"""Two sound cards: one in real ALSA that reads a file, and one in place of sounddevice itself."""

import sys
import threading
import time
from types import SimpleNamespace

import numpy as np


def alsa_file_card(monkeypatch, folder, samples):
    """Make `samples` the only card that ALSA knows. It is not paced, and never reports its end."""
    samples.tofile(folder / "card.raw")
    (folder / "alsa.conf").write_text(
        f"""pcm.unusable.type file # PortAudio aborts if it can use every device that is named
        pcm.array_file {{
            type file
            slave.pcm {{ type null }}
            file "/dev/null"
            infile "{folder / "card.raw"}"
            format "raw"
            hint.description "An array in a file"
        }}"""
    )
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(folder / "alsa.conf"))
    return "audio:array_file"


class FakeSounddevice:
    """Cards that repeat `samples`, and that overflow, refuse or vanish when told to."""

    class PortAudioError(Exception):
        pass

    def __init__(self, monkeypatch, samples, names=("Array (hw:1,0)",)):
        self.samples, self.names = samples, list(names)
        self.overflow_at = None
        self.refusal = None
        self.streams, self.played = [], []
        self.default = SimpleNamespace(device=[0, len(names)])
        self.restarts = 0
        self._listed = list(names)
        monkeypatch.setitem(sys.modules, "sounddevice", self)

    def _terminate(self):
        assert all(stream.closed.is_set() for stream in self.streams)

    def _exit_handler(self):
        pass

    def _initialize(self):
        self.restarts += 1
        self._listed = list(self.names)

    def query_hostapis(self):
        return [{"name": "ALSA"}]

    def query_devices(self):
        common = {"hostapi": 0, "default_samplerate": 44100.0, "max_output_channels": 0}
        inputs = [
            {"name": name, "max_input_channels": self.samples.shape[1]} for name in self._listed
        ]
        speaker = {"name": "Speaker", "max_input_channels": 0, "max_output_channels": 2}
        return [common | card for card in [*inputs, speaker]]

    def check_output_settings(self, **settings):
        pass

    def OutputStream(self, **settings):
        if self.refusal:
            raise self.PortAudioError(*self.refusal)
        self.streams.append(_Speaker(self.played, settings))
        return self.streams[-1]

    def InputStream(self, **settings):
        if self.refusal:
            raise self.PortAudioError(*self.refusal)
        self.streams.append(_Stream(self, self._listed[settings["device"]], settings))
        return self.streams[-1]


class _Stream(threading.Thread):
    def __init__(self, cards, name, settings):
        super().__init__(daemon=True)
        self.cards, self.card_name, self.settings = cards, name, settings
        self.closed = threading.Event()

    def run(self):
        settings, samples = self.settings, self.cards.samples
        buffer = np.empty((settings["blocksize"], settings["channels"]), settings["dtype"])
        number = 0
        while self.card_name in self.cards.names and not self.closed.wait(0.003):
            rows = (number * len(buffer) + np.arange(len(buffer))) % len(samples)
            buffer[:] = samples[rows, : settings["channels"]]  # PortAudio reuses its buffer too
            status = SimpleNamespace(input_overflow=number == self.cards.overflow_at)
            settings["callback"](buffer, len(buffer), None, status)
            number += 1
        settings["finished_callback"]()

    def close(self, ignore_errors):
        self.closed.set()
        self.join()


class _Speaker(threading.Thread):
    latency = 0.01

    def __init__(self, played, settings):
        super().__init__(daemon=True)
        self.played, self.settings, self.closed = played, settings, threading.Event()

    def run(self):
        rate, due_s = self.settings["samplerate"], time.monotonic()
        while not self.closed.wait((due_s := due_s + 256 / rate) - time.monotonic()):
            out = np.empty((256, self.settings["channels"]), np.float32)
            self.settings["callback"](out, 256, None, SimpleNamespace(output_underflow=False))
            self.played.append(out[:, 0])

    close = _Stream.close
