"""Play any `Source` over a device's real transport, with the faults of a real device."""

from drivers.virtual.device import VirtualDevice
from drivers.virtual.settings import Faults, Wire

__all__ = ["Faults", "VirtualDevice", "Wire"]
