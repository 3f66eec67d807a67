"""The way in from the command line. Qt is loaded only once it is known to be able to start."""

import os
from pathlib import Path

from drivers.support.errors import BenchError
from gui.system import MissingLibraryError, check_libraries, has_display
from testbench.config.bench import Bench
from testbench.viewing.engine import Engine

__all__ = ["MissingLibraryError", "has_display", "open_window", "show_engine"]


def open_window(bench: Bench | None) -> None:
    """Run the window until it is closed."""
    if not has_display() and "QT_QPA_PLATFORM" not in os.environ:
        raise BenchError(
            "There is no display to open the window on. Run this on a desktop, or use "
            "testbench run, or testbench demo --headless."
        )
    check_libraries(on_screen=has_display())
    from gui import application

    application.run_window(bench)


def show_engine(engine: Engine, caption: str, picture: Path, offscreen: bool) -> float:
    """Show `engine` until it ends or the window is closed. Returns the frames drawn a second."""
    check_libraries(on_screen=not offscreen)
    if offscreen:
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from gui import application

    return application.run_engine(engine, caption, picture, offscreen)
