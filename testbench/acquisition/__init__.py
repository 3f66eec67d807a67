"""The threads around the pipeline: reading, recording, changes of setting, and sinks."""
