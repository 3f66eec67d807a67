"""Dialogs: choosing a source, importing, options, and the calibration wizard."""
