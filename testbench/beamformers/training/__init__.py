"""The data that beamformers learn from: screened snapshots and their covariance."""
