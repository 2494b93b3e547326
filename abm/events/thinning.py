"""Exact sampling of the event table's well-mixed events, by thinning.

Each person has a bound on the rate of all they can set off: their own events, and contacts with
others. A proposal picks a compartment from a tree of padded counts, then an action from an alias
table, and is accepted with the true rate over the bound. Bounds are renewed only when a count
leaves its band, so no force of infection is ever computed, however many classes there are.
A rate that varies is proposed at its formula's bound, and thinned again; see `formula_bounds`.
"""

import math

import numpy as np

from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled, inlined, out_of_line
from ..kernel.random import Stream, below_with_rest, uniform
from ..kernel.sum_tree import find_leaf, set_weight, total_weight
from .codes import BOUNDS_EXPIRED, DIED_OUT, HALTED, RUNNING, TOO_MANY, TOOK_OFF, TUNING_COST
from .formula_bounds import leave_held_band, passes_formula, renew_readers, tighten_bounds
from .sampler import AT_RANDOM, Compartment, EventSampler

# These trade rejected proposals against renewals of the bounds. Any values would be exact.
FIRST_HEADROOM = 2.0
_LEAST_HEADROOM, _MOST_HEADROOM = 1.0, 1e4
_HEADROOM_UP, _HEADROOM_DOWN = 1.5, 1.25  # factors
_WIDEST_BAND = 1 / 8  # to each side, as a share of the count
_FLOOR_SHARE = 0.9  # of a population whose size can change


@compiled
def _build_alias(sampler: EventSampler, first: int, count: int, total: float) -> None:
    """Turn the weights in `cut` into Walker's alias table."""
    actions, stack = sampler.actions, sampler.scratch
    small, large = 0, count  # two stacks, growing from the two ends
    for action in range(first, first + count):
        actions[action].cut *= count / total
        actions[action].rows[1] = actions[action].rows[0]
        if actions[action].cut < 1:
            stack[small] = action
            small += 1
        else:
            large -= 1
            stack[large] = action
    while small > 0 and large < count:
        small -= 1
        short, tall = actions[stack[small]], actions[stack[large]]
        short.rows[1] = tall.rows[0]
        tall.cut -= 1 - short.cut
        if tall.cut < 1:
            stack[small] = stack[large]
            small += 1
            large += 1


@inlined
def _set_band(sampler: EventSampler, index: int) -> None:
    compartment = sampler.compartments[index]
    if compartment.rate_bound == 0:  # its weight is 0 at any count
        compartment.low, compartment.high = 0.0, compartment.band_limit
        set_weight(sampler.tree, index, 0.0)
        return
    # A wider band is renewed less often, but rejects more.
    slack = math.floor(min(compartment.count * _WIDEST_BAND, math.sqrt(compartment.count)))
    compartment.low = compartment.count - slack
    compartment.high = min(compartment.count + slack, compartment.band_limit)
    set_weight(sampler.tree, index, compartment.high * compartment.rate_bound)


@compiled
def _bound_counts(sampler: EventSampler) -> None:
    """Give each count some headroom, but none past all the people who could ever be there."""
    now, compartments, class_size = sampler.now, sampler.compartments, sampler.scratch
    for index in range(len(compartments)):
        class_size[index] = 0
    for index in range(now.outside):
        if compartments[index].closed_class != NONE:
            class_size[compartments[index].closed_class] += int(compartments[index].count)
    for index in range(now.outside):
        compartment = compartments[index]
        bound = compartment.count + now.headroom * (math.sqrt(compartment.count) + 1)
        if compartment.closed_class != NONE:
            bound = min(bound, class_size[compartment.closed_class])
        compartment.count_bound = bound
    # A contact finds its target with the chance count / population, so that needs a lower bound.
    now.population_floor = now.population
    for row in range(len(sampler.rows)):
        if sampler.rows[row].resizes:
            now.population_floor = _FLOOR_SHARE * now.population
    now.population_floor = max(now.population_floor, 1.0)
    now.excess = now.population / now.population_floor - 1


@compiled
def _bound_actions(sampler: EventSampler, index: int) -> None:
    """Renew the bound on all that a person in one compartment can set off."""
    now, compartment = sampler.now, sampler.compartments[index]
    compartment.band_limit = compartment.held_high
    if compartment.contacted > 0:
        compartment.band_limit = min(compartment.held_high, compartment.count_bound)
    first = compartment.first_action
    compartment.rate_bound = 0.0
    for action in range(first, first + compartment.actions):
        row = sampler.actions[action].rows[0]
        aimed_at, weight = sampler.rows[row].aimed_at, sampler.strength[now.period, action]
        if now.varies:
            slot = sampler.formula_of[now.period, AT_RANDOM, row]
            weight *= sampler.formulas[now.period, slot].high
        if aimed_at != now.outside:
            weight *= sampler.compartments[aimed_at].count_bound / now.population_floor
        if sampler.rows[row].personal:
            weight *= now.personal_ceiling
        sampler.actions[action].cut = weight
        compartment.rate_bound += weight
    if compartment.rate_bound > 0:
        _build_alias(sampler, first, compartment.actions, compartment.rate_bound)
    _set_band(sampler, index)


@out_of_line
def retune(sampler: EventSampler) -> None:
    """Renew every bound for the present counts and period."""
    now = sampler.now
    now.tuned_at = now.proposals
    now.rejected = now.renewed = 0
    _bound_counts(sampler)
    for index in range(now.outside + 1):
        _bound_actions(sampler, index)


@compiled
def _check_groups(sampler: EventSampler, compartment: Compartment) -> None:
    """Once renewing a few bounds at a time has cost as much as renewing all, all are tuned anew."""
    now = sampler.now
    for link in range(compartment.first_group, compartment.end_group):
        group = sampler.groups[sampler.links[link]]
        if group.held_low <= group.count <= group.held_high or now.bounds_end == -math.inf:
            continue
        now.renewed += group.work
        if now.renewed * TUNING_COST < now.tuning_cost and renew_readers(sampler, group):
            for actor in range(group.first_actor, group.end_actor):
                _bound_actions(sampler, int(sampler.links[actor]))
        else:
            leave_held_band(sampler)


@compiled
def add_to_groups(sampler: EventSampler, index: int, people: float) -> None:
    """Those of one compartment."""
    compartment = sampler.compartments[index]
    for link in range(compartment.first_group, compartment.end_group):
        sampler.groups[sampler.links[link]].count += people


@out_of_line
def regroup(sampler: EventSampler, before: int, after: int, people: int) -> None:
    """For people who move between two compartments, either of which may be the outside."""
    add_to_groups(sampler, before, -float(people))
    add_to_groups(sampler, after, float(people))
    _check_groups(sampler, sampler.compartments[before])
    _check_groups(sampler, sampler.compartments[after])


@compiled
def _leave_band(sampler: EventSampler, index: int) -> None:
    now, compartment = sampler.now, sampler.compartments[index]
    if compartment.count <= compartment.band_limit:
        _set_band(sampler, index)
    elif compartment.count <= compartment.held_high:  # past `count_bound`
        if now.proposals - now.tuned_at < now.tuning_cost:  # too soon to have paid for itself
            now.headroom = min(now.headroom * _HEADROOM_UP, _MOST_HEADROOM)
        retune(sampler)
    else:
        leave_held_band(sampler)


@inlined
def count_out(sampler: EventSampler, index: int, anyone: bool) -> None:
    compartment = sampler.compartments[index]
    # Hot loop: `anyone` is used as 0 or 1, here and in `count_in`, to save a branch.
    compartment.count -= anyone
    compartment.years_offset += anyone * sampler.now.time
    if compartment.count < compartment.low:
        _leave_band(sampler, int(index))


@inlined
def count_in(sampler: EventSampler, index: int, anyone: bool) -> None:
    compartment = sampler.compartments[index]
    compartment.count += anyone
    compartment.years_offset -= anyone * sampler.now.time
    if compartment.count > compartment.high:
        _leave_band(sampler, int(index))


@compiled
def resize(sampler: EventSampler, change: int) -> None:
    now = sampler.now
    now.population += change
    now.excess = now.population / now.population_floor - 1
    if 0 < now.population < now.population_floor:
        retune(sampler)
    if now.population > now.most_people:
        now.status = TOO_MANY


@out_of_line
def second_look(sampler: EventSampler, row: int, way: int, fires: bool, stream: Stream) -> bool:
    """Thin a proposal by its formula, if rates vary, and tighten bounds that reject too many."""
    now = sampler.now
    if now.varies and fires and not passes_formula(sampler, row, way, stream):
        fires = False
        now.rejected += 1
    if now.rejected > now.tuning_cost:
        now.headroom = max(now.headroom / _HEADROOM_DOWN, _LEAST_HEADROOM)
        if now.varies:
            tighten_bounds(sampler)
        else:
            retune(sampler)
    return fires


@inlined
def propose(sampler: EventSampler, stream: Stream) -> tuple[int, int, bool]:
    """A row, the compartment of the person who would set it off, and whether it does fire.

    This is the hottest loop, so it has no branch that chance decides.
    """
    now = sampler.now
    actor, mark = find_leaf(sampler.tree, uniform(stream) * total_weight(sampler.tree))
    compartment = sampler.compartments[actor]
    spot, rest = below_with_rest(stream, compartment.actions)
    action = sampler.actions[compartment.first_action + spot]
    row = action.rows[np.uint64(rest >= action.cut)]
    # An own event is aimed at the outside, whose count and bound are both 1.
    target = sampler.compartments[sampler.rows[row].aimed_at]
    # The mark is uniform up to the compartment's bound, so it serves as the trial too.
    trial = mark * target.count_bound * (1 + now.excess * target.contacted)
    fires = trial < compartment.count * compartment.rate_bound * target.count
    now.proposals += 1
    now.rejected += not fires
    # Hot loop: one test serves both purposes, so constant rates pay nothing for the others.
    if now.rejected > now.rejections_unchecked:
        fires = second_look(sampler, row, AT_RANDOM, fires, stream)
    return int(row), actor, fires


@inlined
def check_progress(sampler: EventSampler, after_event: bool) -> None:
    """Stop a run that is decided or called off. With triggers, come back after each event."""
    now = sampler.now
    if sampler.halt[0]:
        now.status = HALTED
    elif now.infected <= now.extinct_at:
        now.status = DIED_OUT
    # Hot loop: `|` in place of `or` saves a branch.
    elif (now.infected >= now.look_at) | (now.infections >= now.outbreak_infections):
        if now.infected >= now.outbreak_infected or now.infections >= now.outbreak_infections:
            now.status = TOOK_OFF
        elif after_event and now.status == RUNNING:
            now.status = BOUNDS_EXPIRED
