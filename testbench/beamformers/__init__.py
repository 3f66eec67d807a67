"""The beamformers. docs/algorithms.md gives each one's formulas and measured quality."""

from testbench.beamformers.base import Beamformer
from testbench.beamformers.registry import BEAMFORMERS, BeamformerSpec, make_beamformer
from testbench.beamformers.sets import BeamformerSet

__all__ = ["BEAMFORMERS", "Beamformer", "BeamformerSet", "BeamformerSpec", "make_beamformer"]
