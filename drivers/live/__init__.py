"""What all device drivers share. A driver supplies a `Link`, and `DeviceSource` does the rest."""

from drivers.live.link import Link, LinkLost, LinkOptions, Packet, Waiting
from drivers.live.source import DeviceSource

__all__ = ["DeviceSource", "Link", "LinkLost", "LinkOptions", "Packet", "Waiting"]
