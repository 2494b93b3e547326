"""The two compiled functions that Python calls: whole runs of either stochastic solver.

What they share takes `state=None` for `counts`, and Numba compiles it once for each.
"""

import numpy as np

from .agents.codes import OUTCOMES, PARTNERSHIPS
from .agents.commands import carry_out_command
from .agents.dated_moves import move_next_person
from .agents.loop import advance_agents, redraw_thinned_clocks, refresh_agents
from .agents.start import start_agents
from .agents.state import AgentState
from .events.counts import advance_counts, move_counts, redraw_next_time, start_counts
from .events.formula_bounds import expire_bounds, renew_bounds
from .events.moves import ON_TIME, find_next_move
from .events.sampler import EventSampler
from .events.status import BOUNDS_EXPIRED, HALTED, RUNNING
from .events.thinning import check_progress, retune
from .kernel.jit import compiled, entry_point
from .kernel.records import Array, Numbers, Record, Records
from .kernel.references import by_reference

_OUTCOME_COLUMNS = len(OUTCOMES)
# In place of a run's number: continue the run under way, or carry out `state.command`.
CARRY_ON, COMMAND = -1, -2


class Ending(Record):
    """How a run ended."""

    status: int
    time: float
    cases: int  # new infections
    events: int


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
    if sampler.period_starts[now.period + 1] <= now.time * ON_TIME:
        now.period += 1
        if state is not None:
            refresh_agents(state)
    else:
        if state is None:
            move_counts(sampler)
        elif not move_next_person(state):
            return
        find_next_move(sampler)
    _take_up_rates(sampler, state)


@compiled
def _advance(sampler: EventSampler, state: AgentState | None, until: float) -> None:
    """Run to a time, through any dated changes on the way, unless the status stops it first.

    An event dated exactly at a reporting time belongs before it, and one dated exactly at a change
    belongs after it, whatever the rounding.
    """
    now, end = sampler.now, until * ON_TIME
    while now.status == RUNNING or now.status == BOUNDS_EXPIRED:
        now.status = RUNNING
        change = min(sampler.period_starts[now.period + 1], now.move_due)
        if change <= now.time * ON_TIME:
            _make_change(sampler, state)
            continue
        check_progress(sampler)
        if now.status == RUNNING and now.bounds_end <= now.time:
            renew_bounds(sampler)
            _take_up_rates(sampler, state)
        pause = min(change, now.bounds_end)
        if state is None:
            advance_counts(sampler, min(pause, end))
        else:
            advance_agents(state, min(change / ON_TIME, pause, end))
        if now.status == RUNNING:
            if pause > end:
                return
            now.time = pause


@compiled
def _report_entered(sampler: EventSampler, line: Numbers[float], first_column: int) -> None:
    """Add up new infections by the compartment entered, as `Table.cases_into` does."""
    for index in range(len(sampler.rows)):
        row = sampler.rows[index]
        cases, slot = row.new_infections, sampler.now.most_products - 1
        while cases > 0:
            product = sampler.products[index, slot]
            if product >= 0 and sampler.compartments[product].infected:
                line[first_column + product] += row.fired
                cases -= 1
            slot -= 1


@compiled
def _report(
    sampler: EventSampler, state: AgentState | None, time: float, line: Numbers[float]
) -> None:
    """Write a line of output in the order of `output.Columns`, as far as it has room."""
    compartments = sampler.now.outside
    infections, first_firing = compartments, compartments + 1
    for column in range(len(line)):
        line[column] = sampler.compartments[column].count if column < compartments else 0
    for index in range(len(sampler.rows)):
        row = sampler.rows[index]
        line[infections] += row.fired * row.new_infections
        line[first_firing + row.name] += row.fired
    place = first_firing + sampler.now.event_names
    if len(line) == place:
        return
    for column in range(compartments):
        line[place] = line[column] * time + sampler.compartments[column].years_offset
        place += 1
    if state is not None:
        first_named = PARTNERSHIPS + 2 * len(state.edges_by_kind.size)
        for stratum in range(len(state.tallies)):
            for column in range(len(state.log.level)):
                if column < _OUTCOME_COLUMNS or column >= first_named:
                    line[place] = state.tallies[stratum, column]
                    place += 1
    if len(line) > place:
        _report_entered(sampler, line, place)


@compiled
def _write_ending(sampler: EventSampler, horizon: float, ending: Ending) -> None:
    now = sampler.now
    ending.status = now.status
    ending.time = horizon if now.status == RUNNING else now.time
    ending.cases = 0
    ending.events = now.other_events
    for index in range(len(sampler.rows)):
        row = sampler.rows[index]
        ending.cases += row.fired * row.new_infections
        if row.changes_counts:
            ending.events += row.fired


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
            else:
                start_agents(state, key, first + run)
            if now.status == RUNNING:
                check_progress(sampler)
        for step in range(len(times)):
            if times[step] > 0 and (len(paths) or step == last_step):
                _advance(sampler, state, times[step])
            if len(paths):
                _report(sampler, state, times[step], paths[run, step])
        if now.status >= HALTED:
            return run
        _write_ending(sampler, times[last_step], endings[run])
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
    """Do runs first, first + 1, ...; give how many finished before the status stopped one.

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
    """As `run_counts`, for agents."""
    state = by_reference(arrays)
    if first == COMMAND:
        carry_out_command(state)
        return 0
    return _run_batch(state.sampler, state, key, first, times, paths, endings)
