"""The `testbench` command.

Modules here import NumPy and the rest of the product inside their functions, so that `--help`
answers at once.
"""
