"""Keep samples: the HDF5 recording, its replay, and other programs' formats."""
