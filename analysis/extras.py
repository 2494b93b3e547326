"""The optional groups of dependencies, and what to say when one is not installed."""

import importlib
from typing import Any

from ..models.errors import Unsupported


def extra(module: str, name: str) -> Any:
    """Import what one of the optional groups of dependencies brings."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f'in a clone of fadeout, run: pip install ".[{name}]"'
        raise Unsupported(f"this needs {module.partition('.')[0]}; {remedy}") from None
