"""How the event loops are compiled, so that they can be written as many small functions."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ...ode.timeline import JUST_BEFORE_0, ON_TIME
from . import fast_compile, interpreter

Function = TypeVar("Function", bound=Callable[..., Any])

_numba: Any = numba
INTERPRETED = bool(_numba.config.DISABLE_JIT)


def _digest_of(folder: Path) -> str:
    sources = b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))
    sources += repr((ON_TIME, JUST_BEFORE_0)).encode()  # which are compiled in too
    return hashlib.sha256(sources).hexdigest()[:10]


# Numba's cache notices edits only to a function's own file, so a digest of all of abm/ goes into
# each function's name. Otherwise an updated checkout could silently run the old rules.
DIGEST = _digest_of(Path(__file__).parents[1])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
# What reading or writing a cache file can raise. The loops themselves raise none of these.
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)
_cache_folders: dict[Callable[..., Any], Path] = {}  # of the entry points that have one


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the result on disk if that is possible."""
    if INTERPRETED:
        return cast(Function, interpreter.entry_point(function))
    options = _OPTIONS | fast_compile.ENTRY_OPTIONS
    function.__qualname__ += f"_{DIGEST}"
    uncached = _numba.njit(**options)(function)
    try:
        dispatcher = _numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write a cache
        return uncached

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        with contextlib.suppress(*_CACHE_ERRORS):
            return dispatcher(*arguments)
        # Recompiling a dispatcher that holds nothing yet only empties the cache's index.
        with contextlib.suppress(OSError):
            _numba.njit(cache=True, **options)(function).recompile()
        # If it was saving that failed, the compiled code is still in memory.
        with contextlib.suppress(*_CACHE_ERRORS):
            return dispatcher(*arguments)
        dispatcher = uncached
        return dispatcher(*arguments)

    _cache_folders[call] = Path(dispatcher.stats.cache_path)
    return cast(Function, call)


def awaits_caching(entry: Callable[..., Any]) -> bool:
    """Whether this entry point has a cache that can be written, and is not in it yet."""
    folder = _cache_folders.get(entry)
    return folder is not None and not any(folder.glob(f"*.{entry.__qualname__}-*.nbc"))


def _internal(function: Function, forceinline: bool = False) -> Function:
    if INTERPRETED:
        return function
    # Left unsaid, `forceinline` is inherited from the first caller, and the code grows fourfold.
    return fast_compile.internal(function, **_OPTIONS, forceinline=forceinline)


def compiled(function: Function) -> Function:
    """Compile a function that only compiled code may call."""
    return _internal(function)


def inlined(function: Function) -> Function:
    """Like `compiled`, for the few steps that every event takes."""
    return _internal(function, forceinline=True)


def out_of_line(function: Function) -> Function:
    """Like `compiled`, but never merged into its callers, where it would slow a hot loop."""
    vars(function)["out_of_line"] = True  # `fast_compile` looks for this
    return _internal(function)


class _OnCompile(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify
        self._notified = False

    def on_start(self, event: object) -> None:
        if not self._notified:
            self._notified = True
            self._notify()

    def on_end(self, event: object) -> None:
        """Only the start matters."""


def before_compiling(notify: Callable[[], None]) -> contextlib.AbstractContextManager[object]:
    """Within this context, call back once if anything has to be compiled."""
    return event.install_listener("numba:compile", _OnCompile(notify))
