"""Deliver samples: the `Source` contract, the emulator, the devices and their stand-ins."""
