"""Counting what happens in each stratum of sex, age and activity."""

from ..kernel.jit import compiled, inlined
from .codes import IGNORED, INCIDENCE, PEOPLE, PREVALENT, REINFECTIONS
from .log import write_entry
from .seeking import count_keenness, people_differ
from .state import AgentState, compartment_of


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
