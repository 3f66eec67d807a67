"""SigMF recordings, archives and collections, with the spatial extension."""
