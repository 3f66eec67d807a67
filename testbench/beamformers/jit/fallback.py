"""Go on more slowly where a new Numba cannot load or compile the vector kernels."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

Kernel = Callable[..., Any]


class WithFallback:
    """Calls what `fast` makes, or what `plain` makes if that cannot be loaded or compiled.

    Numba compiles at the first call with each type of argument, before it changes anything.
    """

    def __init__(self, fast: Callable[[], Kernel], plain: Callable[[], Kernel]) -> None:
        self._fast, self._plain = functools.cache(fast), functools.cache(plain)
        self._has_failed = False

    def __call__(self, *arguments: Any) -> Any:
        if not self._has_failed:
            try:
                return self._fast()(*arguments)
            except MemoryError:
                raise
            except Exception:  # a private interface can break in any way
                self._has_failed = True
                _warn_once()
        return self._plain()(*arguments)


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "The vector kernels do not work with this version of Numba, so slower ones are used. "
        "The results are the same. Upgrade array-testbench to get the speed back.",
        RuntimeWarning,
        stacklevel=1,
    )
