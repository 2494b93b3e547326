"""How the event loops are compiled, so that they can be written as many small functions."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core.compiler import Compiler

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


def _widest(kind: Any) -> Any:
    if isinstance(kind, numba.types.Boolean):
        return numba.types.boolean
    narrow = isinstance(kind, numba.types.Integer) and kind != numba.types.uint64
    return numba.types.int64 if narrow else kind


class _ForLinking(Compiler):
    """Leaves optimising and machine code to the entry point that links the function in.

    Numba would do both at every level of the call tree, which takes several times as long.
    """

    def compile_extra(self, func: Any) -> Any:
        state: Any = self.state
        library = state.library = state.targetctx.codegen().create_library(func.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        state.flags.no_compile = True
        result: Any = super().compile_extra(func)
        handle = library.__sizeof__  # Numba files a function under a built-in that is its own
        state.targetctx.insert_user_function(handle, result.fndesc, [library])
        return result._replace(entry_point=handle)


def _internal(function: Any, **options: Any) -> Any:
    # Left alone, Numba compiles a function anew for each width of integer and each constant.
    dispatcher = _njit(**_OPTIONS, **_INTERNAL, pipeline_class=_ForLinking, **options)(function)
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widest, args)), kws)
    return dispatcher


def compiled(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return _internal(function)


def inlined(function: Function) -> Function:
    """Like `compiled`, for the few steps that every event takes."""
    return _internal(function, forceinline=True)


def records(shape: Any, /, **fields: Any) -> Any:
    """A zeroed array of records. With shape (), one record that compiled code can write to."""
    array = np.zeros(shape if shape != () else 1, np.dtype(list(fields.items()), align=True))
    return array if shape != () else array[0]


def record_of(**values: Any) -> Any:
    """One record, with fields of the same types as these values."""
    fields = {name: (np.asarray(value).dtype, np.shape(value)) for name, value in values.items()}
    record = records((), **fields)
    for name, value in values.items():
        record[name] = value
    return record
