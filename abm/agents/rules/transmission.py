"""Contact events: with anyone at random, along a partnership, or at a given time."""

from ...events.sampler import ALONG_A_PARTNERSHIP
from ...events.thinning import propose, second_look
from ...kernel.indexed_sets import NONE, pick, pick_ahead, set_of
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import uniform
from ...kernel.references import prefetch
from ..codes import (
    ACTORS,
    ALONG_EDGES,
    CONTACT,
    IGNORED,
    INFECT,
    INFECTIOUSNESS,
    SUSCEPTIBILITY,
    WELL_MIXED,
)
from ..graph.edge_sampler import file_edge, propose_edge
from ..graph.lineage import is_tracing
from ..queue import schedule
from ..seeking import people_differ, seeking_factor
from ..state import AgentState, Edge, compartment_of
from .attributes import note_rejection
from .condom_negotiation import left_by_condoms, negotiate, passes_conduct
from .hazards import contact_row, directed_hazard, edge_hazard, refile_edge, relative_exposure
from .notification import remember_contact
from .timers import set_timer
from .transitions import fire

_PATIENCE = 8  # rejections in a row before an edge that is not low moves down


@inlined
def one_off_chance(state: AgentState, row: int, person: int, infector: int) -> float:
    """Two people's factor on the rate of a one-off contact, over the bound on that."""
    one_off = len(state.edges_by_kind.size)  # it follows the kinds of partnership
    acts, risk = negotiate(state, one_off, person, infector)
    if len(state.inputs.row_conduct):
        risk *= left_by_condoms(state, one_off, row, person, infector)
    return acts * risk / state.inputs.periods[state.sampler.now.period].one_off_bound


@out_of_line
def _personal_event(state: AgentState, row: int, person: int, infectors: int) -> None:
    """It was proposed at the ceiling on people's traits, and is thinned by their own."""
    traits, stream = state.traits, state.streams[ACTORS]
    infects = state.totals.has_traits and state.sampler.rows[row].infects
    infector = NONE
    factor = traits[person, SUSCEPTIBILITY] if infects else 1.0
    if state.inputs.rows[row].contact != NONE:
        infector = pick(state.by_compartment, infectors, stream)
        factor *= traits[infector, INFECTIOUSNESS] if infects else 1.0
    if state.inputs.rows[row].sexual:
        factor *= seeking_factor(state, person, infector) * one_off_chance(
            state, row, person, infector
        )
    if uniform(stream) * state.sampler.now.personal_ceiling < factor:
        fire(state, row, person, infector)
    else:
        note_rejection(state)


@inlined
def well_mixed_event(state: AgentState) -> None:
    """A proposal of the event sampler: a one-off contact, or a person's own event at a rate."""
    inputs, people, stream = state.inputs, state.by_compartment, state.sampler.streams[WELL_MIXED]
    row, infectors, fires = propose(state.sampler, stream)
    if not fires:
        return
    source = state.sampler.rows[row].source
    if source == state.sampler.now.outside:  # an arrival whose rate varies
        fire(state, row, NONE, NONE)
        return
    person, soon, later = pick_ahead(people, source, stream)
    prefetch(people.items, later)
    # Hot loop: only someone with low edges needs their record. Others fetch slot 0, for nothing.
    prefetch(state.people, soon * (people.items[soon].low_edges > 0))
    rule, infector = inputs.rows[row], NONE
    varies = inputs.constants.behaviour_varies and rule.sexual
    if people_differ(state) and state.sampler.rows[row].personal:
        _personal_event(state, row, person, infectors)
        return
    # Who the infector is matters only to behaviour, to the lineage and to the log.
    if rule.contact != NONE and (
        varies or is_tracing(state) or state.log.level[rule.column] != IGNORED
    ):
        infector = pick(people, infectors, state.streams[ACTORS])
        if varies and uniform(state.streams[ACTORS]) >= one_off_chance(
            state, row, person, infector
        ):
            return
    fire(state, row, person, infector)


@inlined
def _fire_along(state: AgentState, edge: Edge, share: float) -> None:
    """Fire what lies at this share of all that can happen to either person."""
    person, partner = int(edge.person[0]), int(edge.person[1])
    exposure = relative_exposure(state, edge.kind, person, partner)
    onto_person = directed_hazard(state, edge.kind, partner, person, exposure)
    mark = share * (onto_person + directed_hazard(state, edge.kind, person, partner, exposure))
    # Hot loop: the direction is a toss-up, so it is chosen by selection and arithmetic.
    onto_partner = mark >= onto_person
    infector = person if onto_partner else partner
    infectee = partner if onto_partner else person
    mark -= onto_partner * onto_person
    row, _ = contact_row(state, edge.kind, infector, infectee, exposure, mark)
    if row == NONE:
        return
    sampler, stream = state.sampler, state.sampler.streams[ALONG_EDGES]
    if not passes_conduct(state, int(edge.kind), int(row), person, partner, stream):
        return
    if sampler.now.varies:
        sampler.now.proposals += 1
        if not second_look(sampler, row, ALONG_A_PARTNERSHIP, True, stream):
            return
    fire(state, row, infectee, infector)


@inlined
def edge_event(state: AgentState) -> None:
    """A proposal along a partnership, which is accepted with its hazard over its bound."""
    edge, mark = propose_edge(state, state.sampler.streams[ALONG_EDGES])
    if edge == NONE:
        return
    record = state.edges[edge]
    hazard = edge_hazard(state, record)
    if mark < hazard:
        record.rejections = 0
        _fire_along(state, record, mark / hazard)
        if record.low and set_of(state.edges_by_kind, edge) != NONE:  # the event may have ended it
            refile_edge(state, edge)
    else:
        record.rejections += 1
        if record.low or record.rejections >= _PATIENCE:
            file_edge(state, edge, hazard)


@inlined
def _at_least_once(chance: float, tries: float) -> float:
    return chance if tries == 1 else 1 - (1 - chance) ** tries  # a power is slow


@compiled
def expose(
    state: AgentState,
    infector: int,
    infectee: int,
    acts: float,
    risk: float,
    times: float,
    bound: float,
) -> None:
    """One direction of a timed contact, made so many `times`. The table's hazards are chances.

    It has already been let through with the chance `bound`.
    """
    time, record = state.sampler.now.time, state.people[infectee]
    social = directed_hazard(state, 0, infector, infectee, 0.0)
    per_act = directed_hazard(state, 0, infector, infectee, 1.0) - social
    sexual = _at_least_once(min(per_act, 1.0) * risk, acts)
    chance = _at_least_once(min(social + sexual, 1.0), times)
    mark = uniform(state.sampler.streams[ALONG_EDGES]) * bound
    if mark < chance and state.timers[infectee, INFECT] != time:  # the first at this time counts
        exposure = sexual / per_act if per_act > 0 else 0.0
        mark *= (social + sexual) / chance
        row, _ = contact_row(state, 0, infector, infectee, exposure, mark)
        record.pending_row, record.pending_infector = row, infector
        set_timer(state, infectee, INFECT, time)


@compiled
def timed_contact(state: AgentState, index: int) -> None:
    """What it passes on takes effect after all the contacts with the same time."""
    contacts = state.inputs.contacts
    if index + 1 < len(contacts):
        schedule(state, contacts[index + 1].time, CONTACT, index + 1)
    person, partner = int(contacts[index].person[0]), int(contacts[index].person[1])
    if compartment_of(state, person) == NONE or compartment_of(state, partner) == NONE:
        return
    remember_contact(state, person, partner)
    if state.totals.follows_recording:  # a live run, which needs only the history from here
        return
    acts, risk = negotiate(state, 0, person, partner)
    expose(state, partner, person, acts, risk, contacts[index].weight, 1.0)
    expose(state, person, partner, acts, risk, contacts[index].weight, 1.0)


@compiled
def pending_infection(state: AgentState, person: int) -> None:
    """What a timed contact passed on takes effect, unless the person has moved meanwhile."""
    record = state.people[person]
    row = int(record.pending_row)
    if row != NONE and state.sampler.rows[row].source == compartment_of(state, person):
        fire(state, row, person, int(record.pending_infector))
