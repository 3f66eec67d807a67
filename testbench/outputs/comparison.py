"""The sound of one microphone and of the beam, as two files to play one after the other."""

from collections import deque
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from drivers.support.outputs import new_file
from testbench.acquisition.sinks import Sink
from testbench.outputs.loudness import gain_for
from testbench.processing.results import HopResult

_MOST_SNAPSHOTS = 2**20


class BeforeAndAfter(Sink):
    """It keeps the last minute or so, of the first beamformer."""

    def __init__(self) -> None:
        self._pieces: deque[np.ndarray] = deque([np.zeros((2, 0))])
        self._snapshots = 0

    def write(self, hop: HopResult) -> None:
        beam = next(iter(hop.beams.values()), None)
        if beam is not None and not np.iscomplexobj(beam.output):
            self._pieces.append(np.array([hop.samples[:, 0], beam.output]))
            self._snapshots += len(beam.output)
        while self._snapshots > _MOST_SNAPSHOTS:
            self._snapshots -= self._pieces.popleft().shape[1]

    def save(self, before: Path, after: Path, rate_hz: float) -> None:
        """Both with one gain, so that they can be compared by ear."""
        sounds = np.hstack(self._pieces)
        gain = gain_for(np.sum(sounds[0] ** 2), sounds.shape[1], np.abs(sounds).max(initial=0))
        for path, sound in zip((before, after), sounds, strict=True):
            with new_file(path) as scratch:
                wavfile.write(scratch, round(rate_hz), (32767 * gain * sound).astype(np.int16))
