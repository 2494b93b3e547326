"""A lane's rate constants, and the rates of time among them.

Over a window of time, such a rate has a lower and an upper bound. The machine code fires the row at
the lower, and has a second channel for the gap between them. An event in that channel is in doubt,
and fires if the formula's value says so. The window is kept short enough for doubts to be few.
"""

import math

from ...models import limits
from ..events.codes import BROKEN_BOUND
from ..events.formula_bounds import is_within_bounds
from ..events.formulas import bound_formula, value_now
from ..events.sampler import AT_RANDOM, EventSampler
from ..kernel.jit import compiled, entry_point
from ..kernel.random import uniform
from ..kernel.references import by_reference
from .state import Lanes

# These trade doubts against renewals of the bounds. Any values would be exact.
FIRST_WINDOW = 0.1  # years
_MOST_DOUBTS = 3  # in one window
_WIDEN, _NARROW = 1.5, 0.6  # factors
_SHORTEST_WINDOW = 1e-13  # as a share of the time, which must be able to move on
_LONGEST_WINDOW = limits.YEARS


@entry_point
def stay_valid(arrays: EventSampler, above_zero: bool) -> bool:
    """Whether these formulas of time are sure to be finite and not negative, however long a run.

    The machine code stops at a negative function of counts. That is right only if the function of
    time that it multiplies is `above_zero`. Dates play no part, so changes can be put off.
    """
    sampler = by_reference(arrays)
    sampler.now.time = 0.0
    for period in range(len(sampler.formulas)):
        for slot in range(sampler.now.formula_slots):
            formula = sampler.formulas[period, slot]
            if formula.end_step > 0:
                bound_formula(sampler, formula, limits.YEARS + _LONGEST_WINDOW)
                if not formula.always_valid or (above_zero and formula.low == 0):
                    return False
    return True


@compiled
def _renew_bounds(lanes: Lanes, lane: int) -> None:
    sampler, now, run = lanes.sampler, lanes.sampler.now, lanes.runs[lane]
    run.window = min(max(run.window, _SHORTEST_WINDOW * max(now.time, 1.0)), _LONGEST_WINDOW)
    run.bounds_end = now.time + run.window
    run.doubts = 0
    for slot in range(now.formula_slots):
        formula = sampler.formulas[now.period, slot]
        if formula.end_step > 0:
            bound_formula(sampler, formula, run.window)
            lanes.low[lane, slot], lanes.high[lane, slot] = formula.low, formula.high
            if not formula.always_valid:
                now.status = BROKEN_BOUND


@compiled
def set_rates(lanes: Lanes, lane: int) -> None:
    """For the sampler's period, from its time on."""
    sampler, now, running_sum = lanes.sampler, lanes.sampler.now, 0.0
    lanes.runs[lane].bounds_end = math.inf
    if now.varies:
        _renew_bounds(lanes, lane)
    for index in range(len(lanes.channels)):
        channel = lanes.channels[index]
        rate = lanes.period_rates[now.period, channel.row]
        if now.varies:
            slot = sampler.formula_of[now.period, AT_RANDOM, channel.row]
            low, high = lanes.low[lane, slot], lanes.high[lane, slot]
            rate *= (high - low) if channel.in_doubt else low
        elif channel.in_doubt:
            rate = 0.0
        running_sum = rate if channel.begins_block else running_sum + rate
        lanes.shared.rates[index, lane] = running_sum


@compiled
def begin_next_window(lanes: Lanes, lane: int) -> None:
    if lanes.runs[lane].doubts < _MOST_DOUBTS - 1:
        lanes.runs[lane].window *= _WIDEN
    set_rates(lanes, lane)


@compiled
def fires_in_doubt(lanes: Lanes, lane: int, row: int) -> bool:
    """Settle an event that is due at the sampler's time."""
    sampler, run = lanes.sampler, lanes.runs[lane]
    slot = sampler.formula_of[run.period, AT_RANDOM, row]
    formula = sampler.formulas[run.period, slot]
    formula.low, formula.high = lanes.low[lane, slot], lanes.high[lane, slot]
    value = value_now(sampler, formula)
    mark = formula.low + uniform(lanes.streams[lane]) * (formula.high - formula.low)
    fires = is_within_bounds(sampler, formula, row, value) and mark < value
    run.doubts += 1
    if run.doubts >= _MOST_DOUBTS:
        run.window *= _NARROW
        set_rates(lanes, lane)
    return fires
