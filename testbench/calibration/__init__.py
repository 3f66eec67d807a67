"""Measure an array's channels against a pilot, keep the result, and undo their errors."""
