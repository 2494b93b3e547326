"""The `counts` solver: exact sample paths of how many people are in each compartment.

It is the fastest solver, and the right one when people in a compartment are interchangeable.
"""

import numpy as np

from ...models import limits
from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled, out_of_line
from ..kernel.random import exponential, seed_streams
from ..kernel.sum_tree import total_weight
from ..run_spec import RunSpec
from .build import make_sampler
from .codes import RUNNING, TABLE_STREAM
from .initial import choose_route, draw_counts, reset
from .moves import draw_move
from .sampler import EventSampler
from .thinning import check_progress, count_in, count_out, propose, regroup, resize, retune

_MOST_GROWTH = 100  # times the starting population; past that, it is taken to have run away


def make_counts(spec: RunSpec) -> EventSampler:
    spec.model.compiled.require_well_mixed(follows_timers=True, follows_triggers=True)
    most_people = min(max(limits.AGENTS, _MOST_GROWTH * spec.start.sum()), 2 * limits.PEOPLE)
    rates = [period.table.rate for period in spec.periods]
    return make_sampler(spec, rates, int(most_people), streams=TABLE_STREAM + 1)


@compiled
def _fire_in_full(sampler: EventSampler, index: int) -> None:
    """A row that is not plain."""
    row, outside, change = sampler.rows[index], sampler.now.outside, 0
    if row.source != outside:
        count_out(sampler, row.source, True)
        change -= 1
    regroup(sampler, int(row.source), int(row.destination), 1)
    for place in range(sampler.now.most_products):
        product = int(sampler.products[index, place])
        if product != NONE:
            count_in(sampler, product, True)
            change += 1
            if place > 0:
                regroup(sampler, outside, product, 1)
    resize(sampler, change)


@out_of_line
def move_counts(sampler: EventSampler) -> int:
    """Make the move that is due, for all its people at once, and give the net arrivals."""
    now, move = sampler.now, sampler.moves[sampler.now.move]
    draw_move(sampler)
    arrivals = 0
    for index in range(move.first_row, move.end_row):
        row, people = sampler.rows[sampler.move_rows[index].row], sampler.move_rows[index].taken
        row.fired += people
        regroup(sampler, int(row.source), int(row.destination), people)
        now.infected += row.infected_change * people
        now.infections += row.new_infections * people
        if row.source != now.outside:
            sampler.compartments[row.source].count -= people
            sampler.compartments[row.source].years_offset += people * now.time
            arrivals -= people
        if row.destination != now.outside:
            sampler.compartments[row.destination].count += people
            sampler.compartments[row.destination].years_offset -= people * now.time
            arrivals += people
    return arrivals


@compiled
def redraw_next_time(sampler: EventSampler) -> None:
    """Draw the time of the next proposal afresh, as is needed when the rates have changed."""
    wait = exponential(sampler.streams[TABLE_STREAM])
    sampler.now.due = sampler.now.time + wait / total_weight(sampler.tree)


@compiled
def place_people(sampler: EventSampler, key: np.uint64, run: int) -> None:
    """Seed a run's streams, and draw its first counts with any index cases."""
    seed_streams(sampler.streams, key, run)
    draw_counts(sampler)
    if len(sampler.given_counts):
        for index in range(sampler.now.outside):
            given = sampler.given_counts[run - sampler.now.first_run, index]
            sampler.compartments[index].count = given
    for group in range(len(sampler.cases)):
        for _ in range(sampler.cases[group].number):
            route = sampler.routes[choose_route(sampler, group)]
            if route.source != NONE and sampler.compartments[route.source].count > 0:
                sampler.compartments[route.source].count -= 1
            sampler.compartments[route.destination].count += 1


@compiled
def start_counts(sampler: EventSampler, key: np.uint64, run: int) -> None:
    place_people(sampler, key, run)
    reset(sampler)
    retune(sampler)
    redraw_next_time(sampler)


@out_of_line
def advance_counts(sampler: EventSampler, until: float) -> None:
    now, stream = sampler.now, sampler.streams[TABLE_STREAM]
    while now.due <= until and now.status == RUNNING:
        now.time = now.due
        wait = exponential(stream)
        index, _, fires = propose(sampler, stream)
        row = sampler.rows[index]
        # Hot loop: a rejection moves nobody, which costs less than an unpredictable branch.
        row.fired += fires
        now.infected += row.infected_change * fires
        now.infections += row.new_infections * fires
        if row.is_plain:
            count_out(sampler, row.source, fires)
            count_in(sampler, row.destination, fires)
        elif fires:
            _fire_in_full(sampler, index)
        now.due += wait / total_weight(sampler.tree)
        check_progress(sampler, True)
