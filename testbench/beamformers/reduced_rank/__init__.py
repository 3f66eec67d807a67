"""The mathematics of MJIO: the bank, the rank-reduction matrix and the second stage."""
