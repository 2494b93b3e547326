"""The start of an `agents` run: build the population, burn it in, then bring in the cases.

Before an invasion, the whole model also runs up to time 0 with the resident strain alone.
"""

import math

import numpy as np

from ..events.codes import BOUNDS_EXPIRED, RESIDENT_LOST, RUNNING, START_STREAM
from ..events.formula_bounds import renew_bounds
from ..events.initial import MARGIN, choose_route, draw_counts, reset, rounding_offset
from ..events.moves import just_before
from ..events.thinning import retune
from ..kernel.indexed_sets import NONE, empty, forget_picks, pick
from ..kernel.jit import compiled
from ..kernel.random import seed_streams, uniform
from ..kernel.references import copy_bytes
from .codes import CONTACT, IN_USE, INCIDENCE
from .curves import expire_curves
from .graph.edges import add_edge
from .graph.lineage import begin_tracing
from .loop import advance_agents, redraw_thinned_clocks
from .queue import queue_bytes_in_use, schedule
from .rules.actions import resume_moves
from .rules.ageing import start_of_year
from .rules.attributes import personal_ceiling, raise_personal_ceiling
from .rules.compartments import move_person
from .rules.demography import add_person, place_person, replace_person
from .rules.hazards import refile_edge
from .rules.partnerships import begin_first_spells
from .rules.programmes import schedule_rounds
from .rules.timers import keep_event_timers
from .seeking import recount_keenness
from .state import AgentState, compartment_of

# How often to look for someone who is sexually active, before making do with someone who is not.
TRIES_FOR_AN_INDEX_CASE = 10_000
_TRIES_FOR_A_SWAP = 200
_CYCLES = 2**20  # of the longest round, over which the phase is drawn
_PHASE_KEY = np.uint64(0x5555_5555_5555_5555)  # sets the phase's stream apart from the run's others


@compiled
def _count_residents(state: AgentState) -> int:
    people = 0
    for compartment in range(state.sampler.now.outside):
        if state.inputs.compartments[compartment].resident_strain:
            people += state.by_compartment.size[compartment]
    return people


@compiled
def _settle_until(state: AgentState, until: float) -> None:
    """No dated change or move comes before time 0, so only the formulas' bounds can expire."""
    sampler, now = state.sampler, state.sampler.now
    while now.status == RUNNING and now.time < until:
        if now.bounds_end <= now.time:
            renew_bounds(sampler)
            retune(sampler)
            redraw_thinned_clocks(state)
        pause = min(now.bounds_end, until)
        advance_agents(state, pause)
        if now.status == RUNNING:
            now.time = pause
        elif now.status == BOUNDS_EXPIRED:
            now.status = RUNNING


@compiled
def settle_resident(state: AgentState) -> None:
    """Its cases are counted halfway and at the end, which shows whether it had long enough."""
    now, totals = state.sampler.now, state.totals
    extinct_at = now.extinct_at
    now.extinct_at = -1  # having no invader does not yet end the run
    totals.size_changed = True  # turnover differs from that of the burn-in
    _settle_until(state, now.time / 2)
    totals.residents_halfway = _count_residents(state)
    _settle_until(state, 0.0)
    totals.residents = _count_residents(state)
    now.extinct_at = extinct_at


@compiled
def reseed(state: AgentState, key: np.uint64, run: int) -> None:
    """Seed every stream, and forget all that was drawn ahead from the old ones."""
    clocks = state.sampler.streams
    seed_streams(clocks, key, run)
    seed_streams(state.streams, key, run)
    for process in range(len(clocks)):
        clocks[process].rate = 0.0
        clocks[process].due = math.inf
    forget_picks(state.by_compartment.ahead)
    forget_picks(state.available.ahead)
    forget_picks(state.edges_by_kind.ahead)
    forget_picks(state.discordant.ahead)
    expire_curves(state)


@compiled
def _unnamed(state: AgentState, compartment: int) -> float:
    """The people expected in a compartment, besides those whom the network puts there by name."""
    expected = state.sampler.compartments[compartment].expected
    return max(expected - state.inputs.compartments[compartment].named, 0.0)


@compiled
def _round_part(state: AgentState, cell: int, infected: bool, scale: float, carry: float) -> float:
    """Systematic rounding of a cell's cases, or of its others. Gives what is carried on."""
    for compartment in range(state.sampler.now.outside):
        rule = state.inputs.compartments[compartment]
        if rule.cell == cell and rule.infected == infected:
            carry += scale * _unnamed(state, compartment)
            state.sampler.scratch[compartment] = math.floor(carry)
            carry -= math.floor(carry)
    return carry


@compiled
def round_unnamed(state: AgentState) -> None:
    """Into `scratch`. It keeps every count's mean, the number of cases, and each cell's size."""
    sampler, compartments = state.sampler, state.inputs.compartments
    cells, is_whole = 0, True
    for compartment in range(sampler.now.outside):
        cells = max(cells, compartments[compartment].cell + 1)
        is_whole = is_whole and (_unnamed(state, compartment) + MARGIN) % 1 < 2 * MARGIN
    carry = 0.5 if is_whole else rounding_offset(sampler)
    for cell in range(cells):
        carry = _round_part(state, cell, True, 1.0, carry)
        people, others = 0.0, 0.0
        for compartment in range(sampler.now.outside):
            if compartments[compartment].cell == cell:
                people += _unnamed(state, compartment)
                if compartments[compartment].infected:
                    people -= sampler.scratch[compartment]
                else:
                    others += _unnamed(state, compartment)
        scale = math.floor(people + 0.5) / others if others > 0 else 0.0
        _round_part(state, cell, False, scale, 0.5 if is_whole else rounding_offset(sampler))


@compiled
def _deal_compartment(state: AgentState, cell: int) -> int:
    """Draw without replacement from the counts that `scratch` says are left in one cell."""
    sampler, compartments = state.sampler, state.inputs.compartments
    left, total = sampler.scratch, 0
    for compartment in range(sampler.now.outside):
        if compartments[compartment].cell == cell:
            total += left[compartment]
    mark = uniform(sampler.streams[START_STREAM]) * total
    dealt = NONE
    while mark >= 0 and dealt + 1 < sampler.now.outside:
        dealt += 1
        if compartments[dealt].cell == cell:
            mark -= left[dealt]
    left[dealt] -= 1
    return dealt


@compiled
def _place_network(state: AgentState) -> None:
    """Compartments that were counted, but given to nobody by name, are dealt within each cell."""
    inputs = state.inputs
    round_unnamed(state)
    for person in range(len(inputs.nodes)):
        compartment = int(inputs.nodes[person].compartment)
        if compartment == NONE:
            compartment = _deal_compartment(state, inputs.nodes[person].cell)
        place_person(state, compartment, NONE, True)
    if inputs.constants.timed_contacts:
        return
    for index in range(len(inputs.contacts)):
        given = inputs.contacts[index]
        edge = add_edge(state, 0, int(given.person[0]), int(given.person[1]), given.weight)
        refile_edge(state, edge)


@compiled
def _is_named(state: AgentState, person: int) -> bool:
    """Whether a given network says which compartment this person starts in."""
    nodes = state.inputs.nodes
    return person < len(nodes) and nodes[person].compartment != NONE


@compiled
def _move_infection_to_the_active(state: AgentState) -> None:
    """Each case who is not sexually active swaps compartments with someone who is."""
    compartments, stream = state.inputs.compartments, state.sampler.streams[START_STREAM]
    for person in range(state.totals.people_used):
        mine = compartment_of(state, person)
        if state.people[person].active or not compartments[mine].infected:
            continue
        if _is_named(state, person):
            continue
        for _ in range(_TRIES_FOR_A_SWAP):
            other = pick(state.slots, IN_USE, stream)
            theirs = compartment_of(state, other)
            if compartments[theirs].cell != compartments[mine].cell or _is_named(state, other):
                continue
            if compartments[theirs].cohort != compartments[mine].cohort:  # which goes with age
                continue
            if state.people[other].active and not compartments[theirs].infected:
                move_person(state, other, mine)
                move_person(state, person, theirs)
                state.by_compartment.items[person].ever_infected = False
                break


@compiled
def draw_phase(state: AgentState, key: np.uint64, run: int) -> None:
    """A moment far into the rounds' history is at a random point in the cycle of each."""
    seed_streams(state.sampler.streams, key ^ _PHASE_KEY, run)
    span = _CYCLES * state.inputs.constants.longest_cycle
    state.sampler.now.phase = span * uniform(state.sampler.streams[START_STREAM])


@compiled
def clear(state: AgentState) -> None:
    for byte in range(state.layout.header_bytes):
        state.arena[byte] = 0
    empty(state.slots)
    empty(state.by_compartment)
    empty(state.available)
    empty(state.outsiders)
    empty(state.edges_by_kind)
    empty(state.discordant)
    state.totals.vacant_edge = NONE
    for trait in range(len(state.totals.highest_traits)):
        state.totals.highest_traits[trait] = 1.0
    expire_curves(state)


@compiled
def _pass_academic_years(state: AgentState, burnt_in: float) -> None:
    """Those of the burn-in, which lasts for whole stays, so every count ends as it began."""
    inputs, now = state.inputs, state.sampler.now
    year = inputs.constants.academic_year
    latest = min(start_of_year(state, burnt_in), burnt_in)
    for years_ago in range(round(inputs.constants.burn_in / year) - 1, -1, -1):
        advance_agents(state, latest - years_ago * year)
        now.time = latest - years_ago * year
        for person in range(state.totals.people_used):
            if now.status != RUNNING:
                return
            following = int(inputs.compartments[compartment_of(state, person)].next_cohort)
            if inputs.compartments[following].cohort == 0:
                replace_person(state, person, following)
            else:
                move_person(state, person, following)
    if now.time < just_before(burnt_in):  # or else the intake's offers belong to the run itself
        advance_agents(state, burnt_in)


@compiled
def _build_population(state: AgentState) -> None:
    """In the burn-in nobody changes compartment, and each leaver is replaced by their like."""
    inputs, sampler, totals = state.inputs, state.sampler, state.totals
    constants, now = inputs.constants, sampler.now
    clear(state)
    totals.burning_in = True
    now.personal_ceiling = 1.0
    draw_counts(sampler)
    reset(sampler)
    retune(sampler)
    burnt_in = now.since - constants.settling  # the date
    now.time = burnt_in - constants.burn_in
    if len(inputs.nodes):
        _place_network(state)
    else:
        for compartment in range(now.outside):
            for _ in range(int(sampler.compartments[compartment].count)):
                place_person(state, compartment, NONE, True)
    schedule_rounds(state, True)
    if constants.cohorts and constants.burn_in > 0 and not constants.ages_given:
        _pass_academic_years(state, burnt_in)
    else:
        advance_agents(state, burnt_in)
    if now.status != RUNNING:
        return
    now.time = burnt_in
    _move_infection_to_the_active(state)
    if constants.spells:
        begin_first_spells(state)
    totals.burning_in = False
    if constants.timed_events:
        for person in range(totals.people_used):
            keep_event_timers(state, person, constants.at_equilibrium)
    for person in range(totals.people_used):
        if compartment_of(state, person) != NONE:
            resume_moves(state, person)
    if constants.timed_contacts and not constants.spells and len(inputs.contacts):
        schedule(state, inputs.contacts[0].time, CONTACT, 0)
    if constants.settling:
        raise_personal_ceiling(state)
        settle_resident(state)


@compiled
def _introduce_case(state: AgentState, group: int) -> None:
    sampler, person, destination = state.sampler, NONE, NONE
    for _ in range(TRIES_FOR_AN_INDEX_CASE):
        route = sampler.routes[choose_route(sampler, group)]
        destination = route.destination
        if route.source == NONE or state.by_compartment.size[route.source] == 0:
            resume_moves(state, add_person(state, destination, NONE))
            return
        person = pick(state.by_compartment, route.source, sampler.streams[START_STREAM])
        if state.people[person].active:
            break
    move_person(state, person, destination)
    resume_moves(state, person)


@compiled
def begin_from_people(state: AgentState) -> None:
    """Set the event sampler going from the people as they are."""
    sampler = state.sampler
    for compartment in range(sampler.now.outside):
        sampler.compartments[compartment].count = state.by_compartment.size[compartment]
    sampler.compartments[sampler.now.outside].count = 1
    sampler.compartments[sampler.now.outside].count_bound = 1
    reset(sampler)
    recount_keenness(state)
    sampler.now.personal_ceiling = personal_ceiling(state)
    retune(sampler)


@compiled
def forget_outcomes(state: AgentState) -> None:
    """Nothing in a start counts as one. The columns before INCIDENCE are head counts."""
    for stratum in range(len(state.tallies)):
        for column in range(INCIDENCE, len(state.log.level)):
            state.tallies[stratum, column] = 0
    for kind in range(len(state.totals.couple_years)):
        state.totals.couple_years[kind] = 0.0


@compiled
def start_agents(state: AgentState, key: np.uint64, run: int) -> None:
    """Runs in one block share a burnt-in population, which is built once and then restored."""
    sampler, options, snapshot = state.sampler, state.options, state.snapshot
    draw_phase(state, key, run)
    first_in_block = run - (run - options.first_run) % options.block
    if snapshot.length and snapshot.first_run == first_in_block:
        copy_bytes(state.saved, state.arena, snapshot.length)
    else:
        reseed(state, ~key, first_in_block)  # another key, so that no run repeats these draws
        _build_population(state)
        if sampler.now.status != RUNNING:
            return
        if options.block > 1:
            snapshot.first_run = first_in_block
            snapshot.length = state.layout.queue_start + queue_bytes_in_use(state)
            copy_bytes(state.arena, state.saved, snapshot.length)
    reseed(state, key, run)
    begin_from_people(state)
    if state.inputs.constants.settling and state.totals.residents == 0:
        sampler.now.status = RESIDENT_LOST
        return
    schedule_rounds(state, False)
    begin_tracing(state)
    for group in range(len(sampler.cases)):
        for _ in range(sampler.cases[group].number):
            _introduce_case(state, group)
    forget_outcomes(state)
