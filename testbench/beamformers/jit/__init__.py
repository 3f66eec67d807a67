"""All that uses Numba. Import these modules only at the moment when one is needed."""
