"""Turn the array past a pilot, and measure its patterns."""
