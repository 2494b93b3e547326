"""The two compiled functions that Python calls: whole runs of either stochastic solver.

What they share takes `state=None` for `counts`, and Numba compiles it once for each.
"""

import numpy as np

from .agents.commands import carry_out_orders
from .agents.graph.lineage import end_tracing, is_full
from .agents.loop import advance_agents, redraw_thinned_clocks, refresh_agents
from .agents.queue import next_due, turn_wheel, wheel_is_due
from .agents.recorded.writing import close_chapter, open_chapter
from .agents.recorded_start import start_on_recording
from .agents.rules.dated_moves import move_next_person
from .agents.start import start_agents
from .agents.state import AgentState
from .events.codes import BOUNDS_EXPIRED, HALTED, RUNNING
from .events.counts import advance_counts, move_counts, redraw_next_time, start_counts
from .events.formula_bounds import expire_bounds, renew_bounds
from .events.moves import begin_successor, find_next_move, just_after, just_before, next_change
from .events.sampler import EventSampler
from .events.thinning import check_progress, resize, retune
from .events.triggers import slide_windows, switch_triggers, total_rows
from .kernel.indexed_sets import NONE
from .kernel.jit import compiled, entry_point
from .kernel.records import Array, Numbers, Records
from .kernel.references import by_reference
from .reporting import Ending, report, write_ending

# In place of a run's number: continue the run under way, carry out `state.command`, or see to
# the recording that is being written.
CARRY_ON, COMMAND, OPEN_CHAPTER, CLOSE_CHAPTER = -1, -2, -3, -4


@compiled
def _take_up_rates(sampler: EventSampler, state: AgentState | None) -> None:
    """Renew the sampler's bounds, after rates or counts have jumped."""
    retune(sampler)
    if state is None:
        redraw_next_time(sampler)
    elif sampler.now.varies:
        redraw_thinned_clocks(state)


@compiled
def _make_change(sampler: EventSampler, state: AgentState | None) -> None:
    """Begin the period that is due, or else go on with the move that is."""
    now = sampler.now
    expire_bounds(sampler)
    if begin_successor(sampler, just_after(now.time)):
        if state is not None:
            refresh_agents(state)
    else:
        if state is None:
            resize(sampler, move_counts(sampler))
        elif not move_next_person(state):
            return
        find_next_move(sampler)
    _take_up_rates(sampler, state)


@compiled
def _count_recent_events(sampler: EventSampler, state: AgentState | None) -> None:
    total_rows(sampler)
    if state is not None:
        for index in range(len(sampler.windows)):
            window = sampler.windows[index]
            if window.outcome != NONE:
                window.total = 0.0
                for stratum in range(len(state.tallies)):
                    window.total += state.tallies[stratum, window.outcome]
    slide_windows(sampler)


@compiled
def _follow_triggers(sampler: EventSampler, state: AgentState | None) -> bool:
    """Whether any change began or ended. Rounds and timers that are due today come first."""
    if state is not None:
        today = just_after(sampler.now.time)
        while wheel_is_due(state, today):
            turn_wheel(state)
        if next_due(state) <= today:
            return False
    if not switch_triggers(sampler):
        return False
    expire_bounds(sampler)
    find_next_move(sampler)
    if state is not None:
        refresh_agents(state)
    _take_up_rates(sampler, state)
    return True


@compiled
def _advance(sampler: EventSampler, state: AgentState | None, until: float) -> None:
    """Run to a time, through any dated changes on the way, unless the status stops it first.

    An event dated exactly at a reporting time belongs before it, and one dated exactly at a change
    belongs after it, whatever the rounding.
    """
    now, end = sampler.now, just_after(until)
    while now.status == RUNNING or now.status == BOUNDS_EXPIRED:
        now.status = RUNNING
        if now.has_triggers:
            _count_recent_events(sampler, state)
            if now.status != RUNNING:
                return
        change = next_change(sampler)
        if change <= just_after(now.time):
            _make_change(sampler, state)
            continue
        if now.has_triggers and _follow_triggers(sampler, state):
            continue
        check_progress(sampler, False)
        if now.status == RUNNING and now.bounds_end <= now.time:
            renew_bounds(sampler)
            _take_up_rates(sampler, state)
        pause = min(change, now.bounds_end, now.window_due)
        if state is None:
            advance_counts(sampler, min(pause, end))
        else:
            advance_agents(state, min(just_before(change), pause, end))
        if now.status == RUNNING:
            if pause > end:
                return
            now.time = pause


@compiled
def _run_batch(
    sampler: EventSampler,
    state: AgentState | None,
    key: np.uint64,
    first: int,
    times: Numbers[float],
    paths: Array,
    endings: Records[Ending],
) -> int:
    now, last_step = sampler.now, len(times) - 1
    for run in range(len(endings)):
        if first != CARRY_ON:
            if state is None:
                start_counts(sampler, key, first + run)
            elif is_full(state):
                return run
            elif state.options.from_recording:
                start_on_recording(state, key, first + run)
            else:
                start_agents(state, key, first + run)
            if now.status == RUNNING:
                check_progress(sampler, False)
        for step in range(len(times)):
            if times[step] > now.since and (len(paths) or step == last_step):
                _advance(sampler, state, times[step])
            if len(paths):
                report(sampler, state, times[step], paths[run, step])
        if now.status >= HALTED:
            return run
        write_ending(sampler, times[last_step], endings[run])
        if state is not None:
            endings[run].residents = state.totals.residents
            endings[run].residents_halfway = state.totals.residents_halfway
            endings[run].traced = end_tracing(state)
    return len(endings)


@entry_point
def run_counts(
    sampler: EventSampler,
    key: np.uint64,
    first: int,
    times: Numbers[float],
    paths: Array,
    endings: Records[Ending],
) -> int:
    """Do runs first, first + 1, ...; give how many finished before one had to stop.

    `paths` is run by time by column, or empty if only the endings are wanted.
    """
    return _run_batch(by_reference(sampler), None, key, first, times, paths, endings)


@entry_point
def run_agents(
    arrays: AgentState,
    key: np.uint64,
    first: int,
    times: Numbers[float],
    paths: Array,
    endings: Records[Ending],
) -> int:
    """As `run_counts`, for agents. With a command, `paths` holds its table of orders."""
    state = by_reference(arrays)
    if first == COMMAND:
        return carry_out_orders(state, key, paths[0])
    if first == OPEN_CHAPTER:
        open_chapter(state)
    elif first == CLOSE_CHAPTER:
        close_chapter(state)
    else:
        return _run_batch(state.sampler, state, key, first, times, paths, endings)
    return 0
