"""The `counts` solver: exact sample paths of how many people are in each compartment.

It is the fastest solver, and the right one when people in a compartment are interchangeable.
"""

from ..models import limits
from .jit import compiled
from .mixer import RUNNING, TABLE_STREAM, Mixer, make_mixer
from .mixing import check_progress, count_in, count_out, propose, resize
from .plan import Plan
from .sets import NONE
from .streams import exponential
from .sumtree import total_weight


def make_counts(plan: Plan) -> Mixer:
    most_people = min(max(limits.AGENTS, 100 * plan.start.sum()), 2 * limits.PEOPLE)
    rates = [period.table.rate for period in plan.periods]
    return make_mixer(plan, rates, int(most_people), TABLE_STREAM + 1)


@compiled
def _fire_resizing(mixer: Mixer, row: int) -> None:
    change = 0
    if mixer.rows[row].source != mixer.now.outside:
        count_out(mixer, mixer.rows[row].source)
        change -= 1
    for place in range(mixer.now.most_products):
        if mixer.products[row, place] != NONE:
            count_in(mixer, mixer.products[row, place])
            change += 1
    resize(mixer, change)


@compiled
def wind_counts(mixer: Mixer) -> None:
    """Draw the time of the next proposal afresh, as is needed when the rates have changed."""
    mixer.now.due = mixer.now.time + exponential(mixer.streams[TABLE_STREAM]) / total_weight(
        mixer.tree
    )


@compiled
def advance_counts(mixer: Mixer, until: float) -> None:
    now, stream = mixer.now, mixer.streams[TABLE_STREAM]
    while now.due <= until and now.status == RUNNING:
        now.time = now.due
        wait = exponential(stream)
        index, _, fires = propose(mixer, stream)
        if fires:
            row = mixer.rows[index]
            row.fired += 1
            now.infected += row.infected_change
            if row.resizes:
                _fire_resizing(mixer, index)
            else:
                count_out(mixer, row.source)
                count_in(mixer, row.target)
        now.due += wait / total_weight(mixer.tree)
        check_progress(mixer)
