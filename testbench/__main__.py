"""`python -m testbench` is the same as `testbench`."""

import sys

from testbench.clashes import NameClashError, explaining_clashes

if __name__ == "__main__":
    try:
        # Started in this way, Python looks for every package in the working folder first.
        with explaining_clashes():
            from testbench.cli.main import main

            main()
    except NameClashError as error:
        sys.exit(f"Error: {error}")
