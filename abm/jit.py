"""How the event loops are compiled, so that they can be written as many small functions."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's cache notices edits only to a function's own file, so a digest of them all goes into
# each function's name. Otherwise an updated checkout could silently run the old rules.
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:10]

# The loops allocate nothing, so they run without Numba's reference counting (_nrt).
_njit: Any = numba.njit
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk."""
    function.__qualname__ += f"_{_DIGEST}"
    options: Any = _OPTIONS | {"no_cfunc_wrapper": True}
    try:
        return _njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return _njit(**options)(function)


def compiled(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return _njit(**_OPTIONS, **_INTERNAL)(function)


def inlined(function: Function) -> Function:
    """Like `compiled`, for the few steps that every event takes."""
    return _njit(forceinline=True, **_OPTIONS, **_INTERNAL)(function)


def records(shape: Any, **fields: Any) -> Any:
    """A zeroed array of records. With shape (), one record that compiled code can write to."""
    array = np.zeros(shape if shape != () else 1, np.dtype(list(fields.items()), align=True))
    return array if shape != () else array[0]
