"""All that the window shows and controls, computed without Qt."""
