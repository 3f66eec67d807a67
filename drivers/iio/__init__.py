"""Pluto and FMCOMMS2 to 5: radios with one or two AD9361 chips, through libiio."""
