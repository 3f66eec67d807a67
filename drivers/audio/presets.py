"""The streams and microphone positions of common arrays."""

from dataclasses import dataclass

import numpy as np

from drivers.geometry import Geometry, as_positions

SPEED_OF_SOUND_M_S = 343.0


@dataclass(frozen=True)
class Preset:
    channels: int
    """The channels of the stream, of which `microphones` are raw microphones."""
    microphones: range
    positions_mm: tuple[tuple[float, float], ...]
    sample_rate_hz: int
    type: str
    card_names: tuple[str, ...]
    """Words in a card's name that suggest this array."""
    remedy: str = "Check that it is the right card."
    """What to do if the card has too few channels."""

    def geometry(self, selection: list[int], mirror: bool) -> Geometry:
        """The positions of the stream's channels `selection`. `mirror` changes the sign of x."""
        rows = [self.positions_mm[self.microphones.index(channel)] for channel in selection]
        metres = np.array(rows) * (-1e-3 if mirror else 1e-3, 1e-3)
        return Geometry(as_positions(metres), in_metres=True, speed_m_s=SPEED_OF_SOUND_M_S)


# fmt: off
PRESETS = {
    "respeaker-usb": Preset(
        6, range(1, 5), ((-32, 0), (0, -32), (32, 0), (0, 32)),
        16_000, "int16", ("respeaker 4 mic", "respeaker mic array"),
        "Load its 6-channel firmware.",
    ),
    "respeaker-pi": Preset(
        4, range(4), ((-40.5, 0), (0, 40.5), (40.5, 0), (0, -40.5)),
        16_000, "int32", ("seeed-4mic",),
    ),
    "uma-8": Preset(
        8, range(7), ((0, 0), (0, 43), (37, 21), (37, -21), (0, -43), (-37, -21), (-37, 21)),
        48_000, "int32", ("uma-8", "uma8", "micarray raw"),
        "Load its raw firmware.",
    ),
    "uma-16": Preset(
        16, range(16),
        (
            (21, -63), (63, -63), (21, -21), (63, -21), (21, 21), (63, 21), (21, 63), (63, 63),
            (-63, 63), (-21, 63), (-63, 21), (-21, 21), (-63, -21), (-21, -21), (-63, -63),
            (-21, -63),
        ),
        48_000, "int32", ("uma-16", "uma16"),
    ),
}
# fmt: on


def suggested_preset(card_name: str) -> str | None:
    for name, preset in PRESETS.items():
        if any(words in card_name.lower() for words in preset.card_names):
            return name
    return None
