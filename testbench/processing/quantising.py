"""Weights as a phase shifter and a step attenuator in each channel can set them."""

from typing import NamedTuple

import numpy as np


class Steps(NamedTuple):
    """None is a control that has no steps, or no end."""

    phase_bits: int | None = None
    gain_step_db: float | None = None
    gain_range_db: float | None = None

    def quantised(self, weights: np.ndarray) -> np.ndarray:
        """(..., channels). The largest is not attenuated, and a weight of zero stays zero."""
        if self == Steps():
            return weights
        size, turns = np.abs(weights).astype(float), np.angle(weights) / (2 * np.pi)
        largest = size.max(axis=-1, keepdims=True)
        loss_db = -20 * np.log10((size + 1e-300) / (largest + 1e-300))
        most_db = np.inf if self.gain_range_db is None else self.gain_range_db
        if step := self.gain_step_db:
            loss_db = step * np.minimum(np.rint(loss_db / step), np.floor(most_db / step + 1e-9))
        if self.phase_bits:
            turns = np.rint(turns * 2**self.phase_bits) / 2**self.phase_bits
        gains = (size > 0) * largest * 10 ** (-np.minimum(loss_db, most_db) / 20)
        return (gains * np.exp(2j * np.pi * turns)).astype(weights.dtype)
