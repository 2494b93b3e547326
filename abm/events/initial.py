"""The counts with which a run starts, and how its index cases come in."""

import math

from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled
from ..kernel.random import uniform
from .codes import RUNNING, START_STREAM
from .formula_bounds import forget_bounds
from .moves import already_done, begin_successor, dates_past, find_next_move
from .sampler import EventSampler
from .thinning import FIRST_HEADROOM, add_to_groups
from .triggers import reset_triggers

# Keeps the offset clear of 0 and 1, where a rounding error could add or lose a person.
MARGIN = 1e-7


@compiled
def rounding_offset(sampler: EventSampler) -> float:
    return MARGIN + uniform(sampler.streams[START_STREAM]) * (1 - 2 * MARGIN)


@compiled
def draw_counts(sampler: EventSampler) -> None:
    """Set the counts for a new run. Systematic rounding keeps N and every count's mean.

    The order, from `rounding_turns`, keeps the number of cases and [initial]'s whole numbers too.
    """
    now, compartments = sampler.now, sampler.compartments
    running = rounding_offset(sampler)
    placed = 0.0
    for turn in range(now.outside):
        compartment = compartments[compartments[turn].rounded_in_turn]
        running += compartment.expected
        compartment.count = math.floor(running) - placed
        placed += compartment.count
    compartments[now.outside].count = compartments[now.outside].count_bound = 1


@compiled
def choose_route(sampler: EventSampler, group: int) -> int:
    """How one of a group of index cases comes in, in proportion to the people who can."""
    first, end = sampler.cases[group].first_route, sampler.cases[group].end_route
    people = 0.0
    for index in range(first, end):
        route = sampler.routes[index]
        if route.source != NONE:
            people += sampler.compartments[route.source].count * route.share
    mark = uniform(sampler.streams[START_STREAM]) * people
    if people > 0:
        for index in range(first, end):
            route = sampler.routes[index]
            if route.source != NONE:
                mark -= sampler.compartments[route.source].count * route.share
                if mark < 0:
                    return index
    return first


@compiled
def reset(sampler: EventSampler) -> None:
    """Make the present counts those of the time `since`. Any bounds must then be renewed."""
    now, compartments = sampler.now, sampler.compartments
    now.population = 0.0
    now.infected = now.infections = 0
    for index in range(len(sampler.groups)):
        sampler.groups[index].count = 0.0
    for index in range(now.outside):
        add_to_groups(sampler, index, compartments[index].count)
        compartments[index].years_offset = 0.0 - compartments[index].count * now.since
        now.population += compartments[index].count
        if compartments[index].infected:
            now.infected += int(compartments[index].count)
    for row in range(len(sampler.rows)):
        sampler.rows[row].fired = 0
    now.time = now.since
    now.period = now.proposals = now.other_events = 0
    reset_triggers(sampler)
    while begin_successor(sampler, already_done(sampler)):
        pass
    now.status = RUNNING
    now.headroom = FIRST_HEADROOM
    if now.varies:
        forget_bounds(sampler)
    for index in range(len(sampler.moves)):
        move = sampler.moves[index]
        move.made = dates_past(move.first, move.every, already_done(sampler))
    find_next_move(sampler)
