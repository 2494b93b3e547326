"""The `counts` solver: exact sample paths of how many people are in each compartment.

It is the fastest solver, and the right one when people in a compartment are interchangeable.
"""

from typing import Any

from ...models import limits
from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled
from ..kernel.random import exponential, seed_streams
from ..kernel.sum_tree import total_weight
from ..run_spec import RunSpec
from .arrays import TABLE_STREAM, Mixer, make_mixer
from .status import RUNNING
from .thinning import (
    check_progress,
    choose_way_in,
    count_in,
    count_out,
    draw_counts,
    propose,
    resize,
    restart,
)


def make_counts(plan: RunSpec) -> Mixer:
    plan.model.compiled.require_well_mixed()
    most_people = min(max(limits.AGENTS, 100 * plan.start.sum()), 2 * limits.PEOPLE)
    rates = [period.table.rate for period in plan.periods]
    return make_mixer(plan, rates, int(most_people), TABLE_STREAM + 1)


@compiled
def _fire_resizing(mixer: Mixer, row: int) -> None:
    change = 0
    if mixer.rows[row].source != mixer.now.outside:
        count_out(mixer, mixer.rows[row].source, True)
        change -= 1
    for place in range(mixer.now.most_products):
        if mixer.products[row, place] != NONE:
            count_in(mixer, mixer.products[row, place], True)
            change += 1
    resize(mixer, change)


@compiled
def wind_counts(mixer: Mixer) -> None:
    """Draw the time of the next proposal afresh, as is needed when the rates have changed."""
    mixer.now.due = mixer.now.time + exponential(mixer.streams[TABLE_STREAM]) / total_weight(
        mixer.tree
    )


@compiled
def start_counts(mixer: Mixer, key: Any, run: int) -> None:
    seed_streams(mixer.streams, key, run)
    draw_counts(mixer)
    for group in range(len(mixer.cases)):
        for _ in range(mixer.cases[group].number):
            way = mixer.ways_in[choose_way_in(mixer, group)]
            if way.source != NONE and mixer.compartments[way.source].count > 0:
                mixer.compartments[way.source].count -= 1
            mixer.compartments[way.target].count += 1
    restart(mixer)
    wind_counts(mixer)


@compiled
def advance_counts(mixer: Mixer, until: float) -> None:
    now, stream = mixer.now, mixer.streams[TABLE_STREAM]
    while now.due <= until and now.status == RUNNING:
        now.time = now.due
        wait = exponential(stream)
        index, _, fires = propose(mixer, stream)
        row = mixer.rows[index]
        # A rejection moves nobody, which costs less than a branch that cannot be predicted.
        row.fired += fires
        now.infected += row.infected_change * fires
        now.infections += row.new_infections * fires
        if not row.resizes:
            count_out(mixer, row.source, fires)
            count_in(mixer, row.target, fires)
        elif fires:
            _fire_resizing(mixer, index)
        now.due += wait / total_weight(mixer.tree)
        check_progress(mixer)
