"""Other programs' formats. Each module's `read` opens one file as a `Stream`."""
