"""Sound cards and USB microphone arrays, through PortAudio."""
