"""Optional dependencies."""

import importlib
from typing import Any


def need(module: str, extra: str) -> Any:
    """Import a module, or say which extra of jaxmoea brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f'This needs {package}, which the extra jaxmoea[{extra}] brings. In the checkout: pip install ".[{extra}]"'
        ) from error
