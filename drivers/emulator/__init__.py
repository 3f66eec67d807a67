"""An emulated array, with the faults of a real one and the truth to score against.

It computes its signals from positions and path delays, and shares no steering code with the core,
so that a sign error in one cannot be cancelled by the other.
"""

from drivers.emulator.catalog import load_scenario, open_emulator, scenario_names
from drivers.emulator.emitters import Emitter
from drivers.emulator.scenario import Scenario
from drivers.emulator.source import Emulator

__all__ = ["Emitter", "Emulator", "Scenario", "load_scenario", "open_emulator", "scenario_names"]
