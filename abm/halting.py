"""Runs that stop early: at a fault, or because another thread has set a flag in an array."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..models.compiled import Period
from ..models.errors import Unsupported
from ..models.schema.values import Features
from ..models.table import Array
from ..models.triggers import endless_switching
from ..ode.meanfield import bad_rate
from .events.codes import BAD_CURVE, BAD_RATE, BROKEN_BOUND, ENDLESS_SWITCHING, HALTED, TOO_MANY

if TYPE_CHECKING:
    from .events.sampler import EventSampler

_thread = threading.local()
_NEVER_SET = np.zeros(1, np.uint8)


def obey(halt: Array) -> None:
    """Make this thread's runs stop as soon as halt[0] is set."""
    _thread.halt = halt


def halt_flag() -> Array:
    """The one that this thread obeys."""
    return getattr(_thread, "halt", _NEVER_SET)


def raise_if_stopped(
    sampler: "EventSampler", periods: Sequence[Period], features: Sequence[Features] = ()
) -> None:
    """`features` are needed for a run of agents."""
    now = sampler.now
    if now.status == HALTED:
        raise KeyboardInterrupt
    if now.status == TOO_MANY:
        raise Unsupported(
            f"the population grew past {now.most_people:,.0f} by year "
            f"{now.time:.3g}; balance arrivals and departures, or shorten run.until"
        )
    if now.status == ENDLESS_SWITCHING:
        raise endless_switching(periods[0].triggers[now.faulty_row].name, now.time)
    if now.status == BAD_CURVE:
        key, curve = list(features[now.period].curves.items())[now.faulty_row - 1]
        raise curve.out_of_range(key, now.time)
    table = periods[now.period].table
    if now.status == BAD_RATE:
        counts = sampler.compartments["count"][: now.outside]
        raise bad_rate(table, now.faulty_row, now.time, counts)
    if now.status == BROKEN_BOUND:
        raise Unsupported(
            f"the rate of {table.names[now.faulty_row]!r} left its bounds in year {now.time:.6g}, "
            "so the run would not be exact; this is a fault in fadeout, so please report it"
        )
