"""Show results and take settings. No signal processing happens here."""
