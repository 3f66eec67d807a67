"""The beamformers that `--beamformer` names."""
