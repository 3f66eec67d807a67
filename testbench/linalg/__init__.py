"""Small solvers that never fail on a singular matrix."""
