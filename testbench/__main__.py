"""`python -m testbench` is the same as `testbench`."""

from testbench.cli.main import main

if __name__ == "__main__":
    main()
