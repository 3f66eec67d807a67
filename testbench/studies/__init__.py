"""Seeded Monte Carlo studies of SINR. docs/studies.md describes the files that define them."""
