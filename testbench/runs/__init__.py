"""Run a session to its end, sum it up and save it."""
