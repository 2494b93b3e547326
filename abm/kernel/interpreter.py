"""The event loops as plain Python, when NUMBA_DISABLE_JIT=1, for debuggers and coverage.

The loops see their arrays through views that act as compiled code does: fields are attributes,
numbers are widened to 64 bits when read, and cut to fit when stored. Without the widening, NumPy
would add to an int8 in eight bits.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np


def entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        # As in compiled code, unsigned numbers wrap around and division by zero gives infinity.
        with np.errstate(all="ignore"):
            return function(*map(_view, arguments))

    return call


def _view(value: Any) -> Any:
    if type(value) in (np.float64, np.int64, np.uint64):
        return value
    if isinstance(value, np.void):
        return _Record(value)
    if isinstance(value, np.ndarray):
        return _Array(value)
    if isinstance(value, bool | np.bool_):
        return bool(value)  # NumPy's True + True is True
    if isinstance(value, int | np.integer):
        return np.int64(value)
    if isinstance(value, float | np.floating):
        return np.float64(value)
    if isinstance(value, tuple):
        return type(value)(*map(_view, value))
    return value


def _store(target: Any, index: Any, value: Any) -> None:
    target[index] = np.asarray(value).astype(target[index].dtype)


class _Array:
    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, index: Any) -> Any:
        return _view(self._array[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        _store(self._array, index, value)

    def __repr__(self) -> str:
        return repr(self._array)


class _Record:
    _record: Any

    def __init__(self, record: Any) -> None:
        object.__setattr__(self, "_record", record)

    def __getattr__(self, field: str) -> Any:
        if field not in self._record.dtype.fields:
            raise AttributeError(field)
        return _view(self._record[field])

    def __setattr__(self, field: str, value: Any) -> None:
        _store(self._record, field, value)

    def __repr__(self) -> str:
        return repr({field: self._record[field].tolist() for field in self._record.dtype.names})
