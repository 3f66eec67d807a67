"""All that uses Numba. But for `fallback`, import a module only at the moment when it is needed."""
