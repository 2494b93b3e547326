"""Counting what happens in each stratum of sex, age and activity, and logging it.

Python empties the log whenever the run pauses.
"""

from ...models.model import Model
from ..events.codes import PAUSED
from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled, inlined
from .codes import IGNORED, INCIDENCE, LOG_NAMES, PEOPLE, PREVALENT, REINFECTIONS, WATCHED
from .seeking import count_keenness, people_differ
from .state import AgentState, compartment_of

LOG_ROOM = 1 << 16  # entries before the run pauses


def column_names(model: Model) -> list[str]:
    """What the log calls each column of the tallies."""
    kinds = model.compiled.agents.kinds
    partnerships = [f"{kind} {verb}" for kind in kinds for verb in ("begins", "ends")]
    named = *model.compiled.table.event_names, *model.compiled.programme_counts
    return [*LOG_NAMES, *partnerships, *named]


@compiled
def write_entry(
    state: AgentState, what: int, person: int, other: int, before: int, after: int
) -> None:
    cursor = state.log.cursor
    entry = state.log.entries[cursor.written]
    entry.time, entry.what = state.sampler.now.time, what
    entry.born = state.people[person].born
    entry.before, entry.after = before, after
    entry.slot[0], entry.slot[1] = person, other
    entry.identity[0] = state.people[person].identity
    entry.identity[1] = NONE if other == NONE else state.people[other].identity
    cursor.written += 1
    if state.log.level[what] == WATCHED or cursor.written >= LOG_ROOM:
        state.sampler.now.status = PAUSED


@inlined
def leave_stratum(state: AgentState, person: int) -> None:
    stratum = state.by_compartment.items[person].stratum
    compartment = state.inputs.compartments[compartment_of(state, person)]
    if people_differ(state):
        count_keenness(state, person, -1)
    state.totals.side_sizes[compartment.side] -= 1
    state.tallies[stratum, PEOPLE] -= 1
    state.tallies[stratum, PREVALENT] -= compartment.prevalent


@inlined
def join_stratum(state: AgentState, person: int) -> None:
    record, sizes = state.people[person], state.inputs.constants
    compartment = state.inputs.compartments[compartment_of(state, person)]
    stratum = (compartment.side * sizes.bands + record.band) * sizes.classes + record.activity
    state.by_compartment.items[person].stratum = stratum
    if people_differ(state):
        count_keenness(state, person, 1)
    state.totals.side_sizes[compartment.side] += 1
    state.tallies[stratum, PEOPLE] += 1
    state.tallies[stratum, PREVALENT] += compartment.prevalent


@inlined
def count_infections(state: AgentState, person: int, caught: int) -> None:
    occupant = state.by_compartment.items[person]
    state.tallies[occupant.stratum, INCIDENCE] += caught
    # Hot loop: the flag is added as 0 or 1.
    state.tallies[occupant.stratum, REINFECTIONS] += caught - 1 + occupant.ever_infected
    occupant.ever_infected = True


@inlined
def note_change(
    state: AgentState, what: int, person: int, other: int, before: int, after: int
) -> None:
    """Count an event in the person's stratum, and log it if that was asked for."""
    state.tallies[state.by_compartment.items[person].stratum, what] += 1
    if state.log.level[what] != IGNORED and not state.totals.burning_in:
        write_entry(state, what, int(person), int(other), int(before), int(after))


@compiled
def note(state: AgentState, what: int, person: int, other: int) -> None:
    """As `note_change`, for something that leaves the person in their compartment."""
    compartment = compartment_of(state, person)
    note_change(state, what, person, other, compartment, compartment)
