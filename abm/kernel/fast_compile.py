"""Patches to Numba's private parts, which shorten compiling and change no result.

`jit` imports this only on the versions in `TESTED_NUMBA`.
"""

from typing import Any

import numba
from numba.core.compiler import Compiler

# The loops allocate nothing, so they run without Numba's reference counting (_nrt).
ENTRY_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}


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
        if getattr(func, "out_of_line", False):
            library.get_function(result.fndesc.llvm_func_name).add_function_attribute("noinline")
        handle = library.__sizeof__  # Numba files a function under a built-in that is its own
        state.targetctx.insert_user_function(handle, result.fndesc, [library])
        return result._replace(entry_point=handle)


def internal(function: Any, **options: Any) -> Any:
    """As `numba.njit`, for a function that only compiled code may call."""
    njit: Any = numba.njit
    options |= ENTRY_OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _ForLinking}
    dispatcher = njit(**options)(function)
    # Left alone, Numba compiles a function anew for each width of integer and each constant.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widest, args)), kws)
    return dispatcher
