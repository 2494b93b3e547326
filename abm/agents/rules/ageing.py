"""Age, age bands and sexual debut."""

import math

from ...kernel.distributions import NEVER, draw_duration
from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled
from ...kernel.random import exponential, uniform
from ..codes import ATTRIBUTES, DEBUT, DEBUTS, NEXT_BAND, TIMED_EVENTS
from ..outcomes import join_stratum, leave_stratum, note
from ..state import AgentState, compartment_of
from .attributes import behaviour_changed
from .timers import has_bit, set_timer, time_after

_TRIES = 10_000  # to draw stays that fit a resident's age, before making do with the last
_EARLY = 1e-6  # years; the moves of a burn-in are made up to this long before their dates
_ROUNDING = 1e-12  # years; so that a birthday on the first day of the year has come by then


@compiled
def start_of_year(state: AgentState, time: float) -> float:
    """The date of the cohorts' latest move, which they may have made a moment early."""
    first, year = state.inputs.constants.new_year, state.inputs.constants.academic_year
    return first + year * math.floor((time - first + _EARLY) / year)


@compiled
def _years_of_cohort(state: AgentState, person: int) -> float:
    """Since the person's cohort entered. Someone who joins it later is as old as the rest."""
    cohort = state.inputs.compartments[compartment_of(state, person)].cohort
    time = state.sampler.now.time
    this_year = max(time - start_of_year(state, time), 0.0)
    return cohort * state.inputs.constants.academic_year + this_year + _ROUNDING


@compiled
def _draw_stays(state: AgentState, person: int, exits: int, years: float) -> tuple[float, bool]:
    """Draw each timed stay, and leave what remains of it in its timer, not yet queued.

    Gives the years here, which the first stay settles if they are NaN, and whether every stay
    lasts that long.
    """
    stream, all_last = state.streams[ATTRIBUTES], True
    for event in range(state.inputs.constants.timed_events):
        if has_bit(exits, event):
            unknown = math.isnan(years)
            length = draw_duration(state.inputs.waits[0, TIMED_EVENTS + event], stream, unknown)
            if unknown:
                years = uniform(stream) * length
            all_last = all_last and length >= years
            state.timers[person, TIMED_EVENTS + event] = max(length - years, 0.0)
    return years, all_last


@compiled
def _years_here(state: AgentState, person: int, known: float, origin: float) -> float:
    """How long a resident has been here, from the steady age structure unless it is `known`.

    `origin` is the moment to which the years refer. For one who never leaves, the burn-in does
    not count.
    """
    constants, stream = state.inputs.constants, state.streams[ATTRIBUTES]
    time = state.sampler.now.time
    exits = state.inputs.compartments[compartment_of(state, person)].timers & constants.exit_timers
    if not exits and math.isnan(known):
        return exponential(stream) / constants.leaving if constants.leaving > 0 else time
    years = known
    if exits:
        for _ in range(_TRIES):
            years, all_last = _draw_stays(state, person, exits, known)
            # Years that were drawn must also have escaped the leaving that happens at a rate.
            if all_last and (known >= 0 or exponential(stream) > constants.leaving * years):
                break
    for event in range(constants.timed_events):
        if has_bit(exits, event):
            left = state.timers[person, TIMED_EVENTS + event]
            state.timers[person, TIMED_EVENTS + event] = math.inf
            set_timer(state, person, TIMED_EVENTS + event, origin + left)
    return years + (time - origin)


@compiled
def _await_next_band(state: AgentState, person: int) -> None:
    record = state.people[person]
    if record.band + 1 < state.inputs.constants.bands:
        set_timer(state, person, NEXT_BAND, record.born + state.inputs.age_edges[record.band + 1])


@compiled
def _await_debut(state: AgentState, person: int, years_here: float) -> None:
    inputs, record, stream = state.inputs, state.people[person], state.streams[ATTRIBUTES]
    record.active = inputs.classes[record.activity].active
    may_wait = record.active and inputs.waits[0, DEBUT].distribution != NEVER
    if may_wait and uniform(stream) >= inputs.constants.active_at_entry:
        debut = time_after(state, DEBUT, stream) - years_here
        record.active = debut <= state.sampler.now.time
        if not record.active:
            set_timer(state, person, DEBUT, debut)


@compiled
def give_age(state: AgentState, person: int, resident: bool) -> float:
    """Set a person's birth, band and debut. Gives their years here, below 0 if yet to enter."""
    inputs, record = state.inputs, state.people[person]
    entry_age, years = inputs.age_edges[0], 0.0
    if inputs.constants.cohorts:
        years = _years_of_cohort(state, person)
    if resident:
        given_age = inputs.nodes[person].age if person < len(inputs.nodes) else math.nan
        if math.isnan(given_age):
            known = years if inputs.constants.cohorts else math.nan
            years = _years_here(state, person, known, state.sampler.now.time)
        else:
            years = _years_here(state, person, given_age - entry_age, 0.0)
    age = entry_age + years
    record.born = state.sampler.now.time - age
    record.band = 0
    while record.band + 1 < inputs.constants.bands and age >= inputs.age_edges[record.band + 1]:
        record.band += 1
    _await_next_band(state, person)
    _await_debut(state, person, years)
    return years


@compiled
def enter_next_band(state: AgentState, person: int) -> None:
    leave_stratum(state, person)
    state.people[person].band += 1
    join_stratum(state, person)
    behaviour_changed(state, person)
    _await_next_band(state, person)


@compiled
def make_debut(state: AgentState, person: int) -> None:
    state.people[person].active = True
    note(state, DEBUTS, person, NONE)
    behaviour_changed(state, person)
