"""The hazard of a contact event along a partnership, and the bounds that must stay above it.

`directed_hazard` is the one definition. An edge's hazard, the direction that an event takes, and
the bounds of the hazard bins all come from it. `highest_hazards` is its ceiling, and `contact_row`
splits it among the rows of the table, so a new factor in it belongs in those two as well.
A row's formula is no part of it: edges are proposed at the formulas' ceiling, and then thinned.

The infector is whoever sets a contact event off, and the infectee is the one whom it moves.
`exposure` is the factor that the two people's acts and condoms put on a sexual row.
"""

import numpy as np

from ...kernel.indexed_sets import NONE, set_of
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.records import Array
from ..graph.edge_sampler import bound_of, file_edge
from ..graph.edges import next_end
from ..state import AgentState, Edge, compartment_of, susceptibility_to
from .condom_negotiation import negotiate


@inlined
def _row_hazard(
    state: AgentState, kind: int, row: int, infector: int, infectee: int, exposure: float
) -> float:
    rule = state.inputs.rows[row]
    if rule.contact == NONE:
        return 0.0
    by = compartment_of(state, infector)
    hazard = state.inputs.row_hazard[state.sampler.now.period, kind, rule.contact, by]
    if state.totals.has_traits and state.sampler.rows[row].infects:
        hazard *= susceptibility_to(state, infector, infectee)
    return hazard * exposure if rule.sexual else hazard


@out_of_line
def _row_by_row(
    state: AgentState, kind: int, infector: int, infectee: int, exposure: float
) -> float:
    """For when traits or behaviour leave alone some of what passes between two people."""
    compartment = state.inputs.compartments[compartment_of(state, infectee)]
    total = 0.0
    for index in range(compartment.first_row, compartment.end_row):
        row = state.inputs.rows_by_source[index]
        total += _row_hazard(state, kind, row, infector, infectee, exposure)
    return total


@inlined
def behaviour_varies(state: AgentState) -> bool:
    return state.inputs.constants.behaviour_varies or state.totals.has_own_condom_use


@inlined
def directed_hazard(
    state: AgentState, kind: int, infector: int, infectee: int, exposure: float
) -> float:
    """Per year, before the edge's weight."""
    if state.totals.has_traits or state.inputs.constants.has_social_edges:
        return _row_by_row(state, kind, infector, infectee, exposure)
    onto, by = compartment_of(state, infectee), compartment_of(state, infector)
    return state.inputs.hazard[state.sampler.now.period, kind, onto, by] * exposure


@inlined
def relative_exposure(state: AgentState, kind: int, person: int, partner: int) -> float:
    """For choosing among an edge's rows. If all are sexual, exposure does not alter the odds."""
    if not state.inputs.constants.has_social_edges:
        return 1.0
    acts, risk = negotiate(state, kind, person, partner)
    return acts * risk


@inlined
def edge_hazard(state: AgentState, edge: Edge) -> float:
    """Of an event in either direction."""
    person, partner, kind = int(edge.person[0]), int(edge.person[1]), int(edge.kind)
    exposure = relative_exposure(state, kind, person, partner)
    hazard = directed_hazard(state, kind, partner, person, exposure)
    hazard += directed_hazard(state, kind, person, partner, exposure)
    # Hot loop: most edges have no hazard, and their two people's behaviour need not be fetched.
    if behaviour_varies(state) and hazard > 0 and not state.inputs.constants.has_social_edges:
        acts, risk = negotiate(state, kind, person, partner)
        hazard *= acts * risk
    return hazard * edge.weight


def highest_hazards(directed: Array, acts: Array) -> Array:
    """Period by kind: the most that `edge_hazard` can be at weight 1, whoever the two people are.

    `directed` is `Inputs.hazard`, and `acts` has each sort of person's factor on its last axis.
    """
    both_ways = directed + np.swapaxes(directed, -1, -2)
    return both_ways.max(axis=(-1, -2)) * acts.max(axis=-1)


@inlined
def contact_row(
    state: AgentState, kind: int, infector: int, infectee: int, exposure: float, mark: float
) -> tuple[int, float]:
    """The row in which the running directed hazard passes `mark`; else NONE and what is left."""
    compartment = state.inputs.compartments[compartment_of(state, infectee)]
    for index in range(compartment.first_row, compartment.end_row):
        row = state.inputs.rows_by_source[index]
        mark -= _row_hazard(state, kind, row, infector, infectee, exposure)
        if mark < 0:
            return row, mark
    return NONE, mark


@inlined
def refile_edge(state: AgentState, edge: int) -> None:
    """File an edge under its present hazard."""
    file_edge(state, edge, edge_hazard(state, state.edges[edge]))


@compiled
def refile_every_edge(state: AgentState) -> None:
    for edge in range(state.totals.edges_used):
        if set_of(state.edges_by_kind, edge) != NONE:
            refile_edge(state, edge)


@out_of_line
def refile_edges_of(state: AgentState, person: int) -> None:
    end = int(state.people[person].first_end)
    while end != NONE:
        refile_edge(state, end >> 1)
        end = next_end(state, end)


@compiled
def _raise_low_edges(state: AgentState, person: int) -> None:
    end = int(state.people[person].first_end)
    while end != NONE and state.by_compartment.items[person].low_edges:
        edge = end >> 1
        end = next_end(state, end)
        if state.edges[edge].low:
            hazard = edge_hazard(state, state.edges[edge])
            if hazard > 0 and hazard > bound_of(state, set_of(state.discordant, edge)):
                file_edge(state, edge, hazard)


@inlined
def refresh_edges_of(state: AgentState, person: int) -> None:
    """Keep the bounds true. It must follow any change in a person that can raise a hazard."""
    if state.by_compartment.items[person].low_edges:
        _raise_low_edges(state, person)
