"""Optional dependencies, imported on use."""

import importlib
from types import ModuleType


def require(module: str, *, extra: str) -> ModuleType:
    """Import `module`, or say which extra of memsolve provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module.partition('.')[0]}, which comes with memsolve's "
            f"'{extra}' extra. In a clone of memsolve, run: pip install \".[{extra}]\""
        ) from error
