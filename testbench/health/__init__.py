"""Find wiring and receiver faults in a stream, and say what to do about each."""
