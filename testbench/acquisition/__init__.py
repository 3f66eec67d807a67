"""The threads between a source and the pipeline: reading, recording, and changes of setting."""
