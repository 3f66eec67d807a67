"""Explain an import that failed because a user's own file has the name of one of our packages."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_INSTALLED_IN = Path(__file__).resolve().parents[1]


class NameClashError(ImportError):
    """Python found the user's module first."""


def check_is_ours(package: str) -> None:
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # it is loaded already, and does not say from where
        return
    if spec is None or spec.origin is None:
        return
    found = Path(spec.origin).resolve()
    if found != _INSTALLED_IN / package / "__init__.py":
        theirs = found.parent if found.name == "__init__.py" else found
        raise NameClashError(
            f"{theirs} hides the package {package!r} of array-testbench, since Python looks "
            "there first. Rename it, or move it out of that folder."
        ) from None


@contextmanager
def explaining_clashes() -> Iterator[None]:
    try:
        yield
    except Exception:  # importing the user's file runs it, and so may fail in any way
        check_is_ours("drivers")
        check_is_ours("recordings")
        raise
