"""Thinning by the formulas of rates that vary with time or with the counts.

Each formula has bounds that hold for a window of time, while every group that it counts stays in a
held band. When one leaves its band, only the formulas that read it are bounded again. Now and then
all of them expire. The run's loop then comes back, and they are renewed between events, when no
person is halfway from one compartment to another.
"""

import math

import numpy as np

from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled, out_of_line
from ..kernel.random import Stream, uniform
from .codes import BAD_RATE, BOUNDS_EXPIRED, BROKEN_BOUND, RUNNING
from .formulas import COUNT, bound_formula, value_now
from .sampler import ALONG_A_PARTNERSHIP, AT_RANDOM, EventSampler, FormulaInForce, Group

# These trade rejected proposals against renewals of the bounds. Any values would be exact.
_FIRST_REACH, _LEAST_REACH, _MOST_REACH = 2.0, 1e-5, 1e4
_REACH_UP, _REACH_DOWN, _REACH_FAR_DOWN = 1.5, 1.25, 4.0  # factors
_FEW_REJECTED, _MANY_REJECTED = 1 / 32, 1 / 8  # as shares of `tuning_cost`
_NEARLY_ALL = 0.8  # of the proposals
_FIRST_WINDOW, _LONGEST_WINDOW = 1.0, 1e9  # years

# A rate that cannot be shown to stay valid is looked at this often, in years, and when proposed.
_CLOSEST_LOOKS = 1e-4
_SHORTEST_WINDOW = 1e-13  # as a share of the time, which must be able to move on
_HIGHEST_BOUND = 1e100  # anything above counts as infinite, so that sums of rates do not overflow
_STEEP_BOUND = 1e9  # a wait under a higher one may round to nothing, so it cannot be stretched
_ROUNDING, _NEAR_ZERO = 1e-9, 1e-14  # what a bound may be out by: a share of it, and an amount


@compiled
def expire_bounds(sampler: EventSampler) -> None:
    now = sampler.now
    if now.varies:
        now.bounds_end = -math.inf
        if now.status == RUNNING:
            now.status = BOUNDS_EXPIRED


@compiled
def forget_bounds(sampler: EventSampler) -> None:
    """Let nothing pass from one run to the next."""
    now = sampler.now
    now.reach, now.window, now.bounds_end = _FIRST_REACH, _FIRST_WINDOW, -math.inf
    for index in range(now.outside):
        sampler.compartments[index].held_high = math.inf
    for index in range(len(sampler.groups)):
        sampler.groups[index].held_low, sampler.groups[index].held_high = 0.0, math.inf


@out_of_line
def leave_held_band(sampler: EventSampler) -> None:
    """Bands that led to few rejections are made wider next time, and the reverse."""
    now = sampler.now
    if now.bounds_end > -math.inf:
        if now.rejected < _FEW_REJECTED * now.tuning_cost:
            now.reach = min(now.reach * _REACH_UP, _MOST_REACH)
        elif now.rejected > _MANY_REJECTED * now.tuning_cost:
            now.reach = max(now.reach / _REACH_DOWN, _LEAST_REACH)
    expire_bounds(sampler)


@compiled
def tighten_bounds(sampler: EventSampler) -> None:
    """For when they have led to many rejections."""
    now = sampler.now
    very_loose = now.rejected > _NEARLY_ALL * (now.proposals - now.tuned_at)
    now.reach = max(now.reach / (_REACH_FAR_DOWN if very_loose else _REACH_DOWN), _LEAST_REACH)
    now.window /= 2
    expire_bounds(sampler)


@compiled
def is_within_bounds(
    sampler: EventSampler, formula: FormulaInForce, row: int, value: float
) -> bool:
    """Stop the run unless the value is a valid rate, and within the formula's bounds."""
    margin = value * _ROUNDING + _NEAR_ZERO
    if not 0 <= value < math.inf:
        sampler.now.status = BAD_RATE
    elif not formula.low - margin <= value <= formula.high + margin:
        sampler.now.status = BROKEN_BOUND
    else:
        return True
    sampler.now.faulty_row = row
    return False


@compiled
def passes_formula(sampler: EventSampler, row: int, way: int, stream: Stream) -> bool:
    """Accept a proposal with the chance of its formula's value over what it was proposed at."""
    now = sampler.now
    formula = sampler.formulas[now.period, sampler.formula_of[now.period, way, row]]
    mark = uniform(stream) * (formula.high if way == AT_RANDOM else now.partner_ceiling)
    if formula.always_valid and mark < formula.low:  # which saves working the value out
        return True
    value = value_now(sampler, formula)
    return is_within_bounds(sampler, formula, row, value) and mark < value


@compiled
def _row_that_could_fire(sampler: EventSampler, slot: int) -> int:
    """One that uses the formula, or NONE. Empty compartments that stop a row are held empty."""
    now, compartments = sampler.now, sampler.compartments
    for row in range(len(sampler.rows)):
        at_random = sampler.formula_of[now.period, AT_RANDOM, row]
        if slot != at_random and slot != sampler.formula_of[now.period, ALONG_A_PARTNERSHIP, row]:
            continue
        source = compartments[sampler.rows[row].source]
        if source.count == 0:
            source.held_high = 0.0
            continue
        if sampler.rows[row].aimed_at == now.outside:
            return row
        for actor in range(now.outside):
            if sampler.sets_off[now.period, row, actor]:
                if compartments[actor].count > 0:
                    return row
                compartments[actor].held_high = 0.0
    return NONE


@compiled
def _narrow_bands(sampler: EventSampler, formula: FormulaInForce, only_at_zero: bool) -> bool:
    """Halve the held bands of the groups that it reads, or only part 0 from the other counts.

    False if that changes none.
    """
    narrowed = False
    for index in range(formula.first_step, formula.end_step):
        step = sampler.steps[index]
        if step.code == COUNT:
            for term in range(step.first_term, step.end_term):
                band = sampler.groups[sampler.terms[term].group]
                width = band.held_high - band.held_low
                if not only_at_zero:
                    band.held_low = np.ceil((band.held_low + band.count) / 2)
                    band.held_high = np.floor((band.held_high + band.count) / 2)
                elif band.count > 0:
                    band.held_low = max(band.held_low, 1.0)
                else:
                    band.held_high = 0.0
                narrowed = narrowed or band.held_high - band.held_low < width
    return narrowed


@compiled
def _is_sure(formula: FormulaInForce) -> bool:
    return formula.always_valid and formula.high < _HIGHEST_BOUND


@compiled
def _find_bounds(sampler: EventSampler, formula: FormulaInForce, years: float) -> bool:
    """Whether it is sure to be a valid rate. If not at first, a divisor's band usually holds 0."""
    bound_formula(sampler, formula, years)
    if not _is_sure(formula) and _narrow_bands(sampler, formula, True):
        bound_formula(sampler, formula, years)
    return _is_sure(formula)


@compiled
def _settle(sampler: EventSampler, slot: int, shortest: float) -> None:
    """Narrow the window or the bands until a formula is sure to be a valid rate, or nearly."""
    now = sampler.now
    formula, row = sampler.formulas[now.period, slot], _row_that_could_fire(sampler, slot)
    if row == NONE:
        formula.low = formula.high = 0.0
        return
    if not is_within_bounds(sampler, formula, row, value_now(sampler, formula)):
        return
    while not _is_sure(formula):
        bounded = formula.high < _HIGHEST_BOUND
        can_shorten = formula.uses_time and now.window > (_CLOSEST_LOOKS if bounded else shortest)
        bound_formula(sampler, formula, 0.0)
        time_is_at_fault = can_shorten and _is_sure(formula)
        narrowed = not time_is_at_fault and _narrow_bands(sampler, formula, False)
        if can_shorten and not narrowed:
            now.window /= 2
        bound_formula(sampler, formula, now.window)
        if not (narrowed or can_shorten):
            if not bounded:
                now.status, now.faulty_row = BAD_RATE, row
            return


@compiled
def _centre_band(sampler: EventSampler, group: Group) -> None:
    is_read = group.end_slot > group.first_slot  # or else only a trigger's condition has it
    slack = np.floor(sampler.now.reach * (math.sqrt(group.count) + 1))
    # It may be a divisor, so only a small count's band goes down to 0.
    group.held_low = max(group.count - slack, np.floor(group.count / 3)) if is_read else 0.0
    group.held_high = group.count + slack if is_read else math.inf


@compiled
def renew_readers(sampler: EventSampler, group: Group) -> bool:
    """Give it a new band, and bound the formulas that read it. False if that will not serve."""
    now = sampler.now
    _centre_band(sampler, group)
    for link in range(group.first_slot, group.end_slot):
        formula = sampler.formulas[now.period, sampler.links[link]]
        if formula.end_step == 0:
            continue
        years = min(now.bounds_end - now.time, now.window)
        if formula.high > _STEEP_BOUND or not _find_bounds(sampler, formula, years):
            return False
        if formula.on_partnerships:
            now.partner_ceiling = max(now.partner_ceiling, formula.high)
    return True


@out_of_line
def renew_bounds(sampler: EventSampler) -> None:
    """Bound every formula from now on. Narrowing for one leaves the others' bounds true."""
    now = sampler.now
    if now.bounds_end > -math.inf:  # the window ran its course
        now.window = min(2 * now.window, _LONGEST_WINDOW)
    shortest = _SHORTEST_WINDOW * max(abs(now.time), 1.0)
    now.window = max(now.window, shortest)
    for index in range(now.outside):
        sampler.compartments[index].held_high = math.inf
    for index in range(len(sampler.groups)):
        _centre_band(sampler, sampler.groups[index])
    now.partner_ceiling, uses_time = 0.0, False
    for slot in range(now.formula_slots):
        formula = sampler.formulas[now.period, slot]
        if formula.end_step > 0 and now.status == RUNNING:
            if not _find_bounds(sampler, formula, now.window):
                _settle(sampler, slot, shortest)
            if formula.on_partnerships:
                now.partner_ceiling = max(now.partner_ceiling, formula.high)
            uses_time = uses_time or formula.uses_time
    now.bounds_end = now.time + now.window if uses_time else math.inf
