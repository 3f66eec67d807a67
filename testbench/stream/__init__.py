"""From a source's blocks to complex baseband, in hops or as one capture."""
