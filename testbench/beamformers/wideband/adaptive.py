"""Least output power in every band, under a constraint on the wanted direction.

With `weighted`, a cell counts less the louder the output is, in its band and in its frame. The
covariance is then mostly of the moments at which the wanted source is silent: weighted MPDR.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from testbench.beamformers.wideband.fixed import WideDelayAndSum
from testbench.beamformers.wideband.lessons import BandFeed, Lesson
from testbench.beamformers.wideband.speech import Solitude, restored
from testbench.beamformers.wideband.sphere import within_sphere
from testbench.beamformers.wideband.voting import Ballot
from testbench.directions.aims import Aim
from testbench.directions.sector import region_around
from testbench.linalg.batched import (
    TINY,
    add_gram,
    adjoint,
    diagonals,
    inner,
    solve_loaded,
    squared,
    times,
    with_unit_gain,
)
from testbench.stream.bands import SPEECH_HZ

_SOUND_LOADING = 0.04  # at 1 kHz. It rises with frequency, as the error of a steering vector does.
_LOWEST_TILTED_HZ = 100.0
_ALONE_LOADING = 200.0
_ALONE_LEAD_DB = (2.0, 14.0)  # the further a talker leads, the less there is to gain by nulling
_FRAME_SHARE = 1.5
_STEEPNESS = 1.3
_ECHO = 0.3  # the share of a frame's output that still counts in the next, as its reverberation
_QUIETEST = 1e-4
_LEAST_LOADING = 1e-6  # what single precision allows
_CHANNEL_ERROR = 0.005
_MOST_CANDIDATES = 33
_SAME_TALKER_DEG = 16.0
_ALL = slice(None)


class WideMvdr(WideDelayAndSum):
    """`w ∝ (V + γI)⁻¹ a`. That is also the least-squares MJIO, since `a` lies in its bank."""

    def __init__(self, feed: BandFeed, aim: Aim, options: Mapping[str, Any]) -> None:
        bands = feed.bands
        self._is_weighted = (
            bands.is_sound if options.get("weighted") is None else options["weighted"]
        )
        self._voice = bands.between(SPEECH_HZ[0], 4000)
        self._counts: np.ndarray | None = None
        self._start_on(feed, aim)
        super().__init__(feed, aim, options)

    def _start_on(self, feed: BandFeed, aim: Aim) -> None:
        """From the plain covariance, since a weighted one is of one talker's pauses."""
        self._first_aim, self._solitude = aim, Solitude()
        self._ringing = np.zeros(len(feed.bands), np.float32)
        self._sums = (
            feed.sums / feed.mean_power()[:, None, None] if self._is_weighted else feed.sums
        )

    def steer(self, aim: Aim) -> None:
        first = self._first_aim
        reach_deg = first.sector_deg + aim.sector_deg
        if first.centre.apart_deg(aim.centre) > min(reach_deg, _SAME_TALKER_DEG):
            self._start_on(self._feed, aim)
        self.aim, self.tracked = aim, None
        self._ballot = Ballot(self._feed, aim) if self.tracks and aim.sector_deg else None
        self._steering = self._feed.bands.steering(aim.centre)
        self._unit = self._steering / self._steering.shape[1]
        """With unit gain, which `weights` need not have."""
        self.weights = self._unit.copy()
        if self._feed.frames:
            self._renew(_ALL, self._solved(_ALL))

    def begin(self, lesson: Lesson) -> None:
        if self._ballot is not None:
            self._ballot.count(lesson)
            if (winner := self._ballot.winner) != self.tracked:
                self.tracked, self._steering = winner, self._feed.bands.steering(winner)
        if not self._is_weighted:
            return
        cells, voice = lesson.cells, self._voice
        powers = squared(cells).mean(axis=2)
        earlier = self._feed.mean_power() * lesson.fade
        mean = (earlier + powers.sum(axis=1) / self._feed.frames)[:, None]
        output = squared(times(cells, self._unit.conj())) / mean
        ringing = np.empty_like(output)
        for frame, fresh in enumerate(output.T):
            self._ringing = ringing[:, frame] = (1 - _ECHO) * fresh + _ECHO * self._ringing
        loudness = ringing + _FRAME_SHARE * ringing[voice].mean(axis=0) + _QUIETEST
        self._counts = 1 / (mean * loudness**_STEEPNESS)
        if self._feed.bands.holds_speech:
            plain = squared(times(cells[voice], self._steering[voice].conj() / cells.shape[2]))
            blocked = np.maximum(powers[voice] - plain, 0) / mean[voice]
            self._solitude.add(output[voice], blocked, lesson.fade)

    def learn(self, lesson: Lesson, part: slice) -> None:
        if self._counts is not None:
            add_gram(self._sums[part], lesson.fade, lesson.cells[part], self._counts[part])
        self._renew(part, self._adapted(lesson, part))

    def _adapted(self, lesson: Lesson, part: slice) -> np.ndarray:
        return self._solved(part)

    def _solved(self, part: slice) -> np.ndarray:
        steering = self._steering[part, :, None]
        return solve_loaded(self._sums[part], self._loading(part), steering)[..., 0]

    def _renew(self, part: slice, weights: np.ndarray) -> None:
        steering = self._steering[part]
        self._unit[part] = weights = with_unit_gain(weights, steering)
        if self._is_weighted and self._feed.bands.holds_speech:
            weights = restored(weights, self._feed.sums[part], steering)
        self.weights[part] = weights

    def _loading(self, part: slice) -> np.ndarray:
        """(bands,), as a multiple of the mean channel power."""
        feed, sums, unit = self._feed, self._sums[part], self._unit[part]
        if (given := self._options.get("loading")) is not None:
            return np.full(len(sums), max(given, _LEAST_LOADING))
        if self._is_weighted and feed.bands.holds_speech:
            tilt = np.maximum(feed.bands.wave_hz[part], _LOWEST_TILTED_HZ) / 1000
            lead_db = feed.hearing.lead_db(self.aim, feed.bands.array) if feed.hearing else np.inf
            alone = self._solitude.share * float(np.interp(lead_db, _ALONE_LEAD_DB, (0, 1)))
            return _SOUND_LOADING * tilt * _ALONE_LOADING**alone
        # As for one band: in step with the power that passes, which is what could be cancelled.
        channels = unit.shape[1]
        passed = inner(unit, times(sums, unit)).real / (diagonals(sums).real.mean(axis=1) + TINY)
        ratio = 2 * channels / max(feed.frames, 1)  # frames overlap, and so count half
        error = self._options.get("channel_error") or _CHANNEL_ERROR
        factor = 16 * ratio + 2 * ratio**2 + 0.5 * error**0.5
        return np.clip(channels * passed * factor, _LEAST_LOADING, 1.0)


class WideRcbMjio(WideMvdr):
    """Toward the direction in the sector that the cells vote for.

    Given a sphere, each band's steering vector may also move within it, in the bank's span.
    """

    tracks = True

    def steer(self, aim: Aim) -> None:
        self._basis: np.ndarray | None = None
        super().steer(aim)

    def _solved(self, part: slice) -> np.ndarray:
        channels = self._steering.shape[1]
        share = self._options.get("epsilon_share") or (self._options.get("epsilon") or 0) / channels
        if not share and not self._options.get("rank"):
            return super()._solved(part)
        basis = self._bank_basis()[part]
        columns = solve_loaded(self._sums[part], self._loading(part), basis)
        reduced = times(adjoint(basis), self._steering[part])
        return times(columns, within_sphere(adjoint(basis) @ columns, reduced, share))

    def _bank_basis(self) -> np.ndarray:
        """(bands, M, D): Q."""
        if self._basis is None:
            bands = self._feed.bands
            directions = region_around(bands.sharpest(_ALL), self.aim).directions
            bank = bands.steering(directions[:, :: 1 + directions.shape[1] // _MOST_CANDIDATES])
            rank = min(self._options.get("rank") or 4, bands.array.channels)
            self._basis = np.linalg.eigh(bank @ adjoint(bank))[1][..., -rank:].copy()
        return self._basis


class WideMvdrSg(WideMvdr):
    """The same cost, lowered by one normalised step of its gradient for each frame."""

    _STEP = 0.1

    def _adapted(self, lesson: Lesson, part: slice) -> np.ndarray:
        steering, cells = self._steering[part], lesson.cells[part]
        channels = steering.shape[1]
        counts = np.ones(cells.shape[:2], "f4") if self._counts is None else self._counts[part]
        level = diagonals(self._sums[part]).real.mean(axis=1) / self._feed.frames + TINY
        loading = (self._loading(part) * level).astype(np.float32)
        step = self._options.get("step_size") or self._STEP
        plain, weights = steering / channels, with_unit_gain(self._unit[part], steering)
        for x, count in zip(cells.swapaxes(0, 1), counts.T, strict=True):
            blocked = x - plain * inner(steering, x)[:, None]
            slope = blocked * (count * inner(x, weights))[:, None]
            slope += loading[:, None] * (weights - plain)
            curve = count * squared(blocked).sum(axis=1) + level + loading
            weights -= (step / curve)[:, None] * slope
        return weights


class WideRcbMjioSg(WideMvdrSg):
    tracks = True
