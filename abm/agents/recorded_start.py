"""The start of a run that follows a recording. It costs what the run before it touched."""

import numpy as np

from ..events.codes import PAUSED, RUNNING, START_STREAM
from ..events.thinning import retune
from ..kernel.indexed_sets import NONE, member, put
from ..kernel.jit import compiled
from ..kernel.random import below, uniform
from .codes import CONTACT, IN_USE, INCIDENCE
from .graph.edges import add_edge
from .graph.lineage import begin_tracing
from .queue import empty_queue, schedule
from .recorded.planning import plan_meeting
from .recorded.reading import compartment_now
from .recording import FORMING
from .rules.admission import admit
from .rules.compartments import move_person
from .rules.demography import place_person
from .rules.meetings import await_chapter, await_false_positive
from .rules.programmes import schedule_rounds
from .rules.timers import keep_event_timers
from .start import (
    TRIES_FOR_AN_INDEX_CASE,
    begin_from_people,
    clear,
    draw_phase,
    forget_outcomes,
    reseed,
    round_unnamed,
)
from .state import AgentState


@compiled
def _dismiss_everyone(state: AgentState) -> None:
    totals, recording, reader = state.totals, state.recording, state.reader
    if not totals.follows_recording:  # the arrays are new
        clear(state)
        totals.follows_recording = True
    while state.slots.size[IN_USE]:
        person = member(state.slots, IN_USE, state.slots.size[IN_USE] - 1)
        put(state.slots, person, NONE)
        put(state.by_compartment, person, NONE)
        reader.known_spent[person] = False
    empty_queue(state)
    totals.searches = 0
    for programme in range(len(state.places)):
        state.places[programme].stretch = state.places[programme].taken = 0
    for stratum in range(len(recording.first_tallies)):
        for column in range(INCIDENCE):
            state.tallies[stratum, column] = recording.first_tallies[stratum, column]
    for compartment in range(state.sampler.now.outside):
        reader.others[compartment] = recording.first_counts[compartment]
    reader.bookmark.chapter = reader.bookmark.shift = 0


@compiled
def _admit_everyone(state: AgentState) -> None:
    """For a live run on a given network. Its edges propose nothing until it is acted on."""
    inputs = state.inputs
    clear(state)
    begin_from_people(state)
    state.totals.burning_in = True
    for person in range(len(inputs.nodes)):
        place_person(state, state.recording.stays[person].compartment, NONE, True)
        state.reader.known_spent[person] = False
    if not inputs.constants.timed_contacts:
        for index in range(len(inputs.contacts)):
            given = inputs.contacts[index]
            add_edge(state, 0, given.person[0], given.person[1], given.weight)
    elif len(inputs.contacts):
        schedule(state, inputs.contacts[0].time, CONTACT, 0)
    state.totals.follows_recording = True


@compiled
def _deal_one(state: AgentState, compartment: int) -> None:
    """To someone of its cell whom the network does not name, and who has been dealt nothing."""
    nodes, cell = state.inputs.nodes, state.inputs.compartments[compartment].cell
    while True:
        person = below(state.sampler.streams[START_STREAM], len(nodes))
        is_unnamed = nodes[person].compartment == NONE and nodes[person].cell == cell
        if is_unnamed and state.recording.is_usual[compartment_now(state, person)]:
            admit(state, person)
            move_person(state, person, compartment)
            return


@compiled
def _place_network(state: AgentState) -> None:
    """Admit those who do not start in their cell's usual compartment."""
    state.totals.burning_in = True  # so no timer starts yet
    for index in range(len(state.recording.named)):
        admit(state, state.recording.named[index])
        plan_meeting(state, state.recording.named[index])
    round_unnamed(state)
    for compartment in range(state.sampler.now.outside):
        if not state.recording.is_usual[compartment]:
            for _ in range(state.sampler.scratch[compartment]):
                _deal_one(state, compartment)
    state.totals.burning_in = False
    retune(state.sampler)  # so that no bound depends on who was admitted before
    for compartment in range(state.sampler.now.outside):
        if state.inputs.compartments[compartment].timers:
            for position in range(state.by_compartment.size[compartment]):
                person = member(state.by_compartment, compartment, position)
                keep_event_timers(state, person, state.inputs.constants.at_equilibrium)


@compiled
def _introduce_case(state: AgentState, group: int) -> None:
    """By rejection, which needs no list of a compartment's people. There always is someone."""
    sampler, stream = state.sampler, state.sampler.streams[START_STREAM]
    first, end = sampler.cases[group].first_route, sampler.cases[group].end_route
    highest = 0.0
    for index in range(first, end):
        highest = max(highest, sampler.routes[index].share)
    tries = 0
    while True:
        route = sampler.routes[first + below(stream, end - first)]
        person = below(stream, state.recording.contents.people)
        is_source = compartment_now(state, person) == route.source
        if is_source and uniform(stream) * highest < route.share:
            admit(state, person)
            tries += 1
            if state.people[person].active or tries == TRIES_FOR_AN_INDEX_CASE:
                move_person(state, person, route.destination)
                return


@compiled
def start_on_recording(state: AgentState, key: np.uint64, run: int) -> None:
    sampler, options, bookmark = state.sampler, state.options, state.reader.bookmark
    is_given = state.recording.contents.contacts != FORMING
    first_in_block = run - (run - options.first_run) % options.block
    if not is_given and state.recording.contents.first_run != first_in_block:
        bookmark.wants_more = True
        sampler.now.status = PAUSED
        return
    if options.is_live:
        reseed(state, ~key, run)
        _admit_everyone(state)
        if sampler.now.status != RUNNING:
            return
    else:
        _dismiss_everyone(state)
        if state.inputs.constants.longest_cycle:
            draw_phase(state, key, run)
    reseed(state, key, run)
    begin_from_people(state)
    bookmark.is_starting = True
    if is_given:
        _place_network(state)
    await_chapter(state)
    schedule_rounds(state, False)
    for programme in range(len(state.reader.false_positives)):
        await_false_positive(state, programme)
    begin_tracing(state)
    for group in range(len(sampler.cases)):
        for _ in range(sampler.cases[group].number):
            _introduce_case(state, group)
    bookmark.is_starting = False
    forget_outcomes(state)
