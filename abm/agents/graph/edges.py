"""The partnership graph: each person has a doubly linked list of the ends of their edges.

End number e belongs to edge `e >> 1`, on side `e & 1`. An end of NONE gives an edge of NONE.
"""

from ...events.codes import PAUSED
from ...kernel.indexed_sets import NONE, put
from ...kernel.jit import compiled, inlined
from ...kernel.references import prefetch
from ..state import AgentState
from .edge_sampler import unfile_edge


@inlined
def partner_at(state: AgentState, end: int) -> int:
    """The person at the other end of the edge."""
    return int(state.edges[end >> 1].person[1 - (end & 1)])


@inlined
def next_end(state: AgentState, end: int) -> int:
    return int(state.edges[end >> 1].next[end & 1])


@inlined
def is_sexual(state: AgentState, edge: int) -> bool:
    return state.inputs.kinds[0, state.edges[edge].kind].sexual


@inlined
def prefetch_person(state: AgentState, person: int) -> None:
    prefetch(state.people, person)
    prefetch(state.by_compartment.items, person)
    prefetch(state.available.items, person << state.inputs.constants.kind_bits)


@compiled
def find_edge(state: AgentState, person: int, partner: int, sexual: bool) -> int:
    """The edge between two people, or NONE. Friends may be sexual partners too."""
    end = int(state.people[person].first_end)
    while end != NONE:
        if partner_at(state, end) == partner and is_sexual(state, end >> 1) == sexual:
            break
        end = next_end(state, end)
    return end >> 1


@inlined
def _vacant_edge(state: AgentState) -> int:
    totals = state.totals
    edge = totals.vacant_edge
    if edge != NONE:
        totals.vacant_edge = state.edges[edge].next[0]
        return edge
    totals.edges_used += 1
    if totals.edges_used + 1 >= len(state.edges):
        state.sampler.now.status = PAUSED
    return totals.edges_used - 1


@inlined
def _link_back(state: AgentState, end: int, previous: int, spare: int) -> None:
    # Hot loop: where there is no end, the link is written to a spare one, which saves a branch.
    end = spare if end == NONE else end
    state.edges[end >> 1].previous[end & 1] = previous


@inlined
def _link_forward(state: AgentState, end: int, following: int, spare: int) -> None:
    end = spare if end == NONE else end
    state.edges[end >> 1].next[end & 1] = following


@compiled
def add_edge(state: AgentState, kind: int, person: int, partner: int, weight: float) -> int:
    """Nothing can happen along it until it is filed under its hazard."""
    edge = _vacant_edge(state)
    put(state.edges_by_kind, edge, kind)
    record = state.edges[edge]
    record.person[0], record.person[1] = person, partner
    record.kind, record.weight = kind, weight
    record.low = False
    if len(state.edge_begin_times):
        state.edge_begin_times[edge] = state.sampler.now.time
    for side in range(2):
        holder, end = state.people[record.person[side]], 2 * edge + side
        _link_back(state, holder.first_end, end, end)
        record.next[side] = holder.first_end
        record.previous[side] = NONE
        holder.first_end = end
        holder.partners[kind] += 1
    return edge


@compiled
def remove_edge(state: AgentState, edge: int) -> None:
    record = state.edges[edge]
    for side in range(2):
        person = state.people[record.person[side]]
        before, after = record.previous[side], record.next[side]
        end = 2 * edge + side
        _link_back(state, after, before, end)
        _link_forward(state, before, after, end)
        person.first_end = after if before == NONE else person.first_end
        person.partners[record.kind] -= 1
    unfile_edge(state, edge)
    put(state.edges_by_kind, edge, NONE)
    record.next[0] = state.totals.vacant_edge
    state.totals.vacant_edge = edge
