"""From baseband to beams: the settings, and the one path that every hop takes."""
