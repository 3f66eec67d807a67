"""Directions: candidates and their peaks, spatial spectra, source counting and root-MUSIC."""
