"""Where the waves come from: spatial spectra, source counting and root-MUSIC."""

from testbench.directions.finding import METHODS, Directions, find_directions

__all__ = ["METHODS", "Directions", "find_directions"]
