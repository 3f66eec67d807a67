"""Import an optional dependency at the moment it is used."""

import importlib
from types import ModuleType

from drivers.support.errors import BenchError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which extra of this distribution supplies it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise BenchError(
            f"This needs {module}, which comes with array-testbench[{extra}]. "
            f'In the project\'s folder, run: pip install ".[{extra}]"'
        ) from error
