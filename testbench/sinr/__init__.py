"""Output SINR: from the emulator's truth, or measured in one of three ways without it."""
