"""Offers of screening and of education: at a rate, in rounds, or on entry."""

import math

from ...kernel.indexed_sets import NONE, home, pick
from ...kernel.jit import compiled
from ...kernel.random import uniform
from ..codes import EDUCATED, IN_USE, LESSONS, PROGRAMMES, ROUND, WANE
from ..outcomes import note
from ..queue import schedule, set_timer, time_after
from ..state import World
from .attributes import set_flag
from .testing import run_test


@compiled
def _offer(world: World, index: int, person: int) -> None:
    rules, now, record = world.rules, world.mixer.now, world.people[person]
    plan, stream = rules.programmes[now.period, index], world.mixer.streams[PROGRAMMES + index]
    # Drawn first, so that the same people are reached whatever the infection has done.
    reached = uniform(stream) < plan.coverage
    if not (reached and plan.start <= now.time <= plan.end):
        return
    age = now.time - record.born + 1e-12
    if world.totals.warming:
        if plan.start >= 0 or (rules.fixed.ages_given and age < rules.age_edges[0]):
            return
        age = max(age, rules.age_edges[0])
    aimed = (
        rules.aimed[index, home(world.states, person)]
        and plan.min_age <= age < plan.max_age
        and plan.min_activity <= rules.classes[record.activity].level <= plan.max_activity
        and (record.active or not plan.only_active)
    )
    if aimed and plan.educates:
        note(world, LESSONS, person, NONE)
        until = time_after(world, plan.wait, stream)
        # A repeat starts the clock again, but another programme's lesson never shortens it.
        lasts = world.timers[person, WANE] if record.flags & EDUCATED else -math.inf
        if record.teacher == index or until > lasts:
            record.teacher = index
            set_timer(world, person, WANE, until)
        set_flag(world, person, EDUCATED, True)
    elif aimed:
        run_test(world, person, rules.fixed.steps)


@compiled
def offer_to_anyone(world: World, index: int) -> None:
    _offer(world, index, pick(world.roll, IN_USE, world.mixer.streams[PROGRAMMES + index]))


@compiled
def offer_on_entry(world: World, person: int) -> None:
    for index in range(len(world.rules.aimed)):
        if world.rules.programmes[0, index].on_entry:
            _offer(world, index, person)


@compiled
def _any_round(world: World, index: int) -> float:
    """The date of one of a programme's repeating rounds, from which the others follow."""
    plan = world.rules.programmes[0, index]
    return plan.first_round - (world.mixer.now.phase % plan.every if plan.cycling else 0.0)


@compiled
def schedule_rounds(world: World, in_warm_up: bool) -> None:
    """Start the rounds that are part of the steady state, or else all the others."""
    for place in range(len(world.rules.rounds)):
        index, time = world.rules.rounds[place].programme, world.rules.rounds[place].time
        plan = world.rules.programmes[0, index]
        if (plan.start < 0) != in_warm_up:
            continue
        if plan.cycling:
            origin = _any_round(world, index)
            time = origin + plan.every * math.ceil((world.mixer.now.time - origin) / plan.every)
        schedule(world, time, ROUND, index)


@compiled
def hold_round(world: World, index: int) -> None:
    for person in range(world.totals.people_used):
        if home(world.states, person) != NONE:
            _offer(world, index, person)
    plan = world.rules.programmes[0, index]
    if plan.every > 0:
        origin = _any_round(world, index)
        following = origin + plan.every * (round((world.mixer.now.time - origin) / plan.every) + 1)
        if following <= plan.end:
            schedule(world, following, ROUND, index)
