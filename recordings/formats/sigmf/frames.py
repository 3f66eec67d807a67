"""Between SigMF's directions and ours.

SigMF's boresight is its +x, its line arrays lie along y, and its azimuth grows clockwise. Turning
its axes a quarter turn puts boresight at our 90°, and such a line along our x, like any `ula`.
"""

import numpy as np


def positions_from_sigmf(points: np.ndarray) -> np.ndarray:
    return points[:, [1, 0, 2]] * [-1, 1, 1] + 0.0


def positions_to_sigmf(positions: np.ndarray) -> np.ndarray:
    return positions[:, [1, 0, 2]] * [1, -1, 1] + 0.0


def angle_from_azimuth(azimuth_deg: float) -> float:
    return (90 - azimuth_deg) % 360


def azimuth_from_angle(angle_deg: float) -> float:
    """In [-180, 180)."""
    return (270 - angle_deg) % 360 - 180
