"""Amounts that follow a formula of time. Each has a slot in `sampler.curves`, and 0 is for none.

A chance is worked out when it is needed. A rate is proposed at its curve's bound over a window of
time, and thinned. The windows depend on the formulas alone, and the queue says when each is over.
"""

import math

from ..events.codes import BAD_CURVE
from ..events.formulas import bound_formula, value_now
from ..kernel.jit import compiled, inlined, out_of_line
from ..kernel.random import Stream, uniform
from .codes import CURVES_EXPIRE
from .queue import schedule
from .state import AgentState

# These trade rejected proposals against renewals of the bounds. Any values would be exact.
_SHORT_WINDOW, _LONGEST_WINDOW = 2.0**-7, 2.0**10  # years
_TIGHT = 0.75  # a curve's lower bound over its upper one

_SHORTEST_WINDOW = 1e-9  # years; a rate that has no bound even for so long is infinite
_HIGHEST_BOUND = 1e30
_ROUNDING = 1e-9


@compiled
def _stop(state: AgentState, slot: int) -> None:
    state.sampler.now.status, state.sampler.now.faulty_row = BAD_CURVE, slot


@out_of_line
def value_of(state: AgentState, slot: int) -> float:
    """At present. One that is out of its range stops the run."""
    curve = state.sampler.curves[state.sampler.now.period, slot]
    value = value_now(state.sampler, curve)
    if not -_ROUNDING <= value <= (1 + _ROUNDING if curve.is_chance else _HIGHEST_BOUND):
        _stop(state, slot)
        return 0.0
    return value


@inlined
def chance_now(state: AgentState, constant: float, slot: int) -> float:
    return value_of(state, slot) if slot else constant


@inlined
def ceiling_of(state: AgentState, slot: int) -> float:
    """The factor on a rate at which to propose."""
    return state.sampler.curves[state.sampler.now.period, slot].high if slot else 1.0


@inlined
def passes_curve(state: AgentState, slot: int, stream: Stream) -> bool:
    """Whether a proposal at the ceiling goes ahead."""
    return slot == 0 or uniform(stream) * ceiling_of(state, slot) < value_of(state, slot)


@out_of_line
def _bounds_serve(state: AgentState, years: float) -> bool:
    """Bound each rate for so long. A short window will do if the bounds are finite."""
    sampler = state.sampler
    for slot in range(1, sampler.now.curve_slots):
        curve = sampler.curves[sampler.now.period, slot]
        if curve.end_step == 0 or curve.is_chance:
            continue
        bound_formula(sampler, curve, years)
        curve.high = max(curve.high, 0.0)
        is_tight = curve.always_valid and curve.low >= _TIGHT * curve.high
        if not (curve.high < _HIGHEST_BOUND and (is_tight or years <= _SHORT_WINDOW)):
            if years > _SHORTEST_WINDOW:
                return False
            curve.high = 0.0
            _stop(state, slot)
        if not curve.always_valid:  # it may be below 0, where nothing would be proposed
            value_of(state, slot)
    return True


@compiled
def _window(state: AgentState) -> float:
    """The years for which the bounds that it leaves hold."""
    years = 1.0
    while years < _LONGEST_WINDOW and _bounds_serve(state, 2 * years):
        years *= 2
    while not _bounds_serve(state, years):
        years /= 2
    return years


@out_of_line
def bound_curves(state: AgentState) -> None:
    totals, now = state.totals, state.sampler.now
    totals.curves_until, totals.acts_ceiling = math.inf, 1.0
    if now.curve_slots == 1:
        return
    totals.curves_until = now.time + _window(state)
    schedule(state, totals.curves_until, CURVES_EXPIRE, 0)
    for kind in range(len(state.edges_by_kind.size)):
        ceiling = ceiling_of(state, state.inputs.kinds[now.period, kind].acts_curve)
        totals.acts_ceiling = max(totals.acts_ceiling, ceiling)
    totals.pairing_changed = True


@compiled
def expire_curves(state: AgentState) -> None:
    """Their bounds, and every clock's rate, are then renewed before the next event."""
    state.totals.curves_until = -math.inf
    state.totals.size_changed = state.totals.pairing_changed = True
