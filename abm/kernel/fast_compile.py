"""Patches to Numba's private parts, which shorten compiling and change no result.

This file and `pointers` are why pyproject.toml bounds Numba and llvmlite from above. To admit a
new release, raise the bounds and run `.ci/run`.
"""

from graphlib import TopologicalSorter
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes

# The loops allocate nothing, so they run without Numba's reference counting (_nrt).
_OPTIONS: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True}
# These rewrite closures, comprehensions and arithmetic on whole arrays.
_IDLE_PASSES = (InlineClosureLikes, NopythonRewrites)


def _widest(kind: Any) -> Any:
    if isinstance(kind, numba.types.Boolean):
        return numba.types.boolean
    narrow = isinstance(kind, numba.types.Integer) and kind != numba.types.uint64
    return numba.types.int64 if narrow else kind


class _Pipeline(Compiler):
    """Numba's own, less the passes that look for what the loops never have."""

    def define_pipelines(self) -> Any:
        pipelines: Any = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [step for step in pipeline.passes if step[0] not in _IDLE_PASSES]
            pipeline.finalize()
        return pipelines

    def _new_library(self, func: Any) -> Any:
        """Where the function's LLVM code goes."""
        state: Any = self.state
        state.library = state.targetctx.codegen().create_library(func.__qualname__)
        return state.library


def _forbid_inlining(library: Any, name: str) -> None:
    """The mark is made before the code is parsed, since older llvmlite misplaces it afterwards."""
    add_ir_module = library.add_ir_module

    def mark_and_add(module: Any) -> None:
        for function in module.functions:
            if name in function.name and not function.is_declaration:
                function.attributes.add("noinline")
        add_ir_module(module)

    library.add_ir_module = mark_and_add


class _ForLinking(_Pipeline):
    """Leaves linking, optimising and machine code to the entry point.

    Numba would do all three at every level of the call tree, which takes several times as long.
    """

    def compile_extra(self, func: Any) -> Any:
        state: Any = self.state
        library = self._new_library(func)
        library.finalize = lambda: setattr(library, "_finalized", True)
        state.flags.no_compile = True
        if getattr(func, "out_of_line", False):
            _forbid_inlining(library, func.__name__)
        result: Any = super().compile_extra(func)
        handle = library.__sizeof__  # Numba files a function under a built-in that is its own
        state.targetctx.insert_user_function(handle, result.fndesc, [library])
        return result._replace(entry_point=handle)


class _Linking(_Pipeline):
    """For an entry point, which links in each function that it needs, once."""

    def compile_extra(self, func: Any) -> Any:
        library = self._new_library(func)
        library.enable_object_caching()
        finalize = library.finalize

        def link_and_finalize() -> None:
            library._linking_libraries = _callers_first(library)
            finalize()

        library.finalize = link_and_finalize
        return super().compile_extra(func)


def _callers_first(entry: Any) -> list[Any]:
    """The libraries that an entry point needs. LLVM drops a function that has no caller yet."""
    callers: dict[Any, list[Any]] = {}
    waiting = [entry]
    while waiting:
        caller = waiting.pop()
        for called in caller._linking_libraries:
            if called not in callers:
                waiting.append(called)
            callers.setdefault(called, []).append(caller)
    return list(TopologicalSorter(callers).static_order())[1:]


ENTRY_OPTIONS: dict[str, Any] = _OPTIONS | {"pipeline_class": _Linking}


def internal(function: Any, **options: Any) -> Any:
    """As `numba.njit`, for a function that only compiled code may call."""
    njit: Any = numba.njit
    options |= _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _ForLinking}
    dispatcher = njit(**options)(function)
    # Left alone, Numba compiles a function anew for each width of integer and each constant.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(_widest, args)), kws)
    return dispatcher
