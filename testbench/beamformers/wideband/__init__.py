"""The beamformers for many bands at once. Every array here has the band as its first axis."""
