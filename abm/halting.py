"""How one thread stops the runs of another. The compiled loops watch a flag in an array."""

import threading

import numpy as np

from ..models.table import Array

_thread = threading.local()
_NEVER_SET = np.zeros(1, np.uint8)


def obey(halt: Array) -> None:
    """Make this thread's runs stop as soon as halt[0] is set."""
    _thread.halt = halt


def halt_flag() -> Array:
    """The one that this thread obeys."""
    return getattr(_thread, "halt", _NEVER_SET)
