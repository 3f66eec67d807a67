"""Process samples."""
