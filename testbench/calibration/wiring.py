"""Mistakes that mirror every angle, and that no calibration from one angle can see."""

from enum import StrEnum

import numpy as np

from testbench.arrays import Array


class Wiring(StrEnum):
    STRAIGHT = "straight"
    REVERSED = "reversed"
    CONJUGATED = "conjugated"
    CLOCKWISE = "clockwise"

    def applied_to(self, array: Array) -> Array:
        """The array whose steering vectors the channels really follow."""
        if self is Wiring.REVERSED:
            return array.subset(np.arange(array.channels)[::-1])
        if self is Wiring.CONJUGATED:
            return Array(-array.positions_wavelengths)
        if self is Wiring.CLOCKWISE:
            return Array(array.positions_wavelengths * [1, -1, 1])
        return array

    def advice(self, array: Array) -> str:
        if self is Wiring.STRAIGHT:
            return ""
        if self is Wiring.CLOCKWISE:
            return (
                "The element order is reversed: it runs the other way round from the x axis. "
                "The calibration corrects for it."
            )
        positions = array.positions_wavelengths - array.positions_wavelengths.mean(axis=0)
        if np.allclose(positions, -positions[::-1], atol=1e-3):
            return (
                "The element order is reversed or the signal is conjugated (I and Q swapped); on "
                "this array the two look the same. The calibration corrects for either."
            )
        if self is Wiring.REVERSED:
            return "The element order is reversed. The calibration corrects for it."
        return "The signal is conjugated (I and Q swapped). The calibration corrects for it."
