"""Exact sampling of the event table's well-mixed events, by thinning.

Each person has a bound on the rate of all they can set off: their own events, and contacts with
others. A proposal picks a compartment from a tree of padded counts, then an action from an alias
table, and is accepted with the true rate over the bound. Bounds are renewed only when a count
leaves its band, so no force of infection is ever computed, however many classes there are.
"""

import math

import numpy as np

from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled, inlined
from ..kernel.random import Stream, below_with_rest, uniform
from ..kernel.sum_tree import find_leaf, set_weight, total_weight
from .arrays import START_STREAM, Mixer
from .status import DIED_OUT, HALTED, RUNNING, TOO_MANY, TOOK_OFF


@compiled
def _build_alias(mixer: Mixer, first: int, count: int, total: float) -> None:
    """Turn the weights in `cut` into Walker's alias table."""
    actions, stack = mixer.actions, mixer.scratch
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
            small, large = small + 1, large + 1


@inlined
def _set_band(mixer: Mixer, index: int) -> None:
    compartment = mixer.compartments[index]
    # A wider band is renewed less often, but rejects more.
    slack = math.floor(min(compartment.count / 8, math.sqrt(compartment.count)))
    compartment.low = compartment.count - slack
    compartment.high = compartment.count + slack
    if compartment.contacted > 0:
        compartment.high = min(compartment.high, compartment.cap)
    set_weight(mixer.tree, index, compartment.high * compartment.pace)


@compiled
def _set_caps(mixer: Mixer) -> None:
    now, compartments, circle_size = mixer.now, mixer.compartments, mixer.scratch
    for index in range(len(compartments)):
        circle_size[index] = 0
    for index in range(now.outside):
        if compartments[index].circle != NONE:
            circle_size[compartments[index].circle] += int(compartments[index].count)
    now.population_floor = now.population
    for index in range(now.outside):
        compartment = compartments[index]
        compartment.cap = compartment.count + now.headroom * (math.sqrt(compartment.count) + 1)
        if compartment.circle != NONE:
            compartment.cap = min(compartment.cap, circle_size[compartment.circle])
    for row in range(len(mixer.rows)):
        if mixer.rows[row].resizes:
            now.population_floor = 0.9 * now.population
    now.population_floor = max(now.population_floor, 1.0)
    now.excess = now.population / now.population_floor - 1


@compiled
def retune(mixer: Mixer) -> None:
    """Renew every bound for the present counts and period."""
    now = mixer.now
    now.tuned_at, now.missed = now.proposals, 0
    _set_caps(mixer)
    for index in range(now.outside + 1):
        compartment = mixer.compartments[index]
        compartment.pace = 0.0
        for action in range(compartment.first, compartment.first + compartment.actions):
            gate = mixer.rows[mixer.actions[action].rows[0]].gate
            reach = mixer.compartments[gate].cap / now.population_floor
            weight = mixer.strength[now.period, action] * (1.0 if gate == now.outside else reach)
            mixer.actions[action].cut = weight
            compartment.pace += weight
        if compartment.pace > 0:
            _build_alias(mixer, compartment.first, compartment.actions, compartment.pace)
        _set_band(mixer, index)


@compiled
def _rebound(mixer: Mixer, index: int) -> None:
    now, compartment = mixer.now, mixer.compartments[index]
    if compartment.contacted > 0 and compartment.count > compartment.cap:
        if now.proposals - now.tuned_at < now.tuning_cost:
            now.headroom = min(now.headroom * 1.5, 1e4)
        retune(mixer)
    else:
        _set_band(mixer, index)


@inlined
def count_out(mixer: Mixer, index: int, anyone: bool) -> None:
    compartment = mixer.compartments[index]
    compartment.count -= anyone
    compartment.dates += anyone * mixer.now.time
    if compartment.count < compartment.low:
        _rebound(mixer, int(index))


@inlined
def count_in(mixer: Mixer, index: int, anyone: bool) -> None:
    compartment = mixer.compartments[index]
    compartment.count += anyone
    compartment.dates -= anyone * mixer.now.time
    if compartment.count > compartment.high:
        _rebound(mixer, int(index))


@compiled
def resize(mixer: Mixer, change: int) -> None:
    now = mixer.now
    now.population += change
    now.excess = now.population / now.population_floor - 1
    if 0 < now.population < now.population_floor:
        retune(mixer)
    if now.population > now.most_people:
        now.status = TOO_MANY


@inlined
def propose(mixer: Mixer, stream: Stream) -> tuple[int, int, bool]:
    """A row, the compartment of the person who would set it off, and whether it does fire."""
    now = mixer.now
    actor, mark = find_leaf(mixer.tree, uniform(stream) * total_weight(mixer.tree))
    compartment = mixer.compartments[actor]
    spot, rest = below_with_rest(stream, compartment.actions)
    action = mixer.actions[compartment.first + spot]
    row = action.rows[np.uint64(rest >= action.cut)]
    # An own event's gate is the outside, whose count and cap are both 1.
    gate = mixer.compartments[mixer.rows[row].gate]
    # The mark is uniform up to the compartment's bound, so it serves as the trial too.
    trial = mark * gate.cap * (1 + now.excess * gate.contacted)
    fires = trial < compartment.count * compartment.pace * gate.count
    now.proposals += 1
    now.missed += not fires
    if now.missed > now.tuning_cost:
        now.headroom = max(now.headroom / 1.25, 1.0)
        retune(mixer)
    return int(row), actor, fires


@inlined
def check_progress(mixer: Mixer) -> None:
    """Stop a run that is decided, or that another thread has called off."""
    now = mixer.now
    if mixer.halt[0]:
        now.status = HALTED
    elif now.infected <= now.extinct_at:
        now.status = DIED_OUT
    elif (now.infected >= now.outbreak) | (now.infections >= now.outbreak_size):
        now.status = TOOK_OFF


@compiled
def choose_way_in(mixer: Mixer, group: int) -> int:
    """How one of a group of introduced cases comes in, in proportion to the people who can."""
    first, last, people = mixer.cases[group].first, mixer.cases[group].last, 0.0
    for way in range(first, last):
        if mixer.ways_in[way].source != NONE:
            people += mixer.compartments[mixer.ways_in[way].source].count * mixer.ways_in[way].share
    mark = uniform(mixer.streams[START_STREAM]) * people
    for way in range(first, last if people > 0 else first):
        mark -= mixer.compartments[mixer.ways_in[way].source].count * mixer.ways_in[way].share
        if mark < 0:
            return way
    return first


@compiled
def draw_counts(mixer: Mixer) -> None:
    """Set the counts for a new run. Systematic rounding keeps N and every count's mean."""
    now, compartments = mixer.now, mixer.compartments
    running, placed = 1e-7 + uniform(mixer.streams[START_STREAM]) * (1 - 2e-7), 0.0
    for turn in range(now.outside):
        compartment = compartments[compartments[turn].drawn]
        running += compartment.expected
        compartment.count = math.floor(running) - placed
        placed += compartment.count
    compartments[now.outside].count = compartments[now.outside].cap = 1


@compiled
def restart(mixer: Mixer) -> None:
    """Make the present counts those of time 0."""
    now, compartments = mixer.now, mixer.compartments
    now.population, now.infected, now.infections = 0.0, 0, 0
    for index in range(now.outside):
        compartments[index].dates = 0.0
        now.population += compartments[index].count
        now.infected += int(compartments[index].count) * compartments[index].infected
    for row in range(len(mixer.rows)):
        mixer.rows[row].fired = 0
    now.time, now.period, now.status = 0.0, 0, RUNNING
    now.proposals, now.other_events, now.headroom = 0, 0, 2.0
    retune(mixer)
