"""Whole runs of either stochastic solver. `world` is None for `counts`."""

from typing import Any

import numpy as np

from .agents.codes import DEBUTS, PARTNERSHIPS
from .agents.commands import edit
from .agents.loop import advance_agents, refresh_agents
from .agents.start import start_agents
from .agents.state import World
from .events.arrays import Mixer
from .events.counts import advance_counts, start_counts, wind_counts
from .events.status import RUNNING, TOOK_OFF
from .events.thinning import check_progress, retune
from .kernel.jit import compiled, entry_point, records
from .kernel.references import by_reference

# An event dated exactly at a reporting time belongs before it, and one dated exactly at a change
# belongs after it, whatever the rounding.
_ON_TIME = 1 + 1e-12
# In place of a run's number: continue the run under way, or carry out `world.orders`.
CARRY_ON, EDIT = -1, -2


def make_endings(runs: int) -> Any:
    return records(runs, status=np.int64, time=np.float64, cases=np.int64, events=np.int64)


@compiled
def advance(mixer: Mixer, world: World | None, until: float) -> None:
    """Run to a time, through any dated changes on the way, unless the status stops it first."""
    now = mixer.now
    while now.status == RUNNING:
        change = mixer.period_starts[now.period + 1]
        if world is None:
            advance_counts(mixer, min(change, until * _ON_TIME))
        else:
            advance_agents(world, min(change / _ON_TIME, until * _ON_TIME))
        if now.status != RUNNING or change > until * _ON_TIME:
            return
        now.time, now.period = change, now.period + 1
        retune(mixer)
        if world is None:
            wind_counts(mixer)
        else:
            refresh_agents(world)


@compiled
def record(mixer: Mixer, world: World | None, time: float, line: Any) -> None:
    """Write the counts, then the new infections and each event's firings so far.

    If the line has room, person-years follow, and for agents each stratum's outcomes and firings.
    """
    count = mixer.now.outside
    for column in range(len(line)):
        line[column] = mixer.compartments[column].count if column < count else 0
    for index in range(len(mixer.rows)):
        row = mixer.rows[index]
        line[count] += row.fired * row.new_infections
        line[count + 1 + row.name] += row.fired
    place = count + 1 + mixer.now.names
    if len(line) == place:
        return
    for column in range(count):
        line[place] = line[column] * time + mixer.compartments[column].dates
        place += 1
    if world is not None:
        first_name = PARTNERSHIPS + 2 * len(world.ties.size)
        for stratum in range(len(world.tallies)):
            for column in range(len(world.wanted)):
                if column < DEBUTS or column >= first_name:
                    line[place] = world.tallies[stratum, column]
                    place += 1


@compiled
def _run_batch(
    mixer: Mixer, world: World | None, key: Any, first: int, times: Any, paths: Any, endings: Any
) -> int:
    now = mixer.now
    for run in range(len(endings)):
        if first != CARRY_ON:
            if world is None:
                start_counts(mixer, key, first + run)
            else:
                start_agents(world, key, first + run)
            if now.status == RUNNING:
                check_progress(mixer)
        for step in range(len(times)):
            if times[step] > 0 and (len(paths) or step == len(times) - 1):
                advance(mixer, world, times[step])
            if len(paths):
                record(mixer, world, times[step], paths[run, step])
        if now.status > TOOK_OFF:
            return run
        ending = endings[run]
        ending.status, ending.time = now.status, times[-1] if now.status == RUNNING else now.time
        ending.cases, ending.events = 0, now.other_events
        for index in range(len(mixer.rows)):
            row = mixer.rows[index]
            ending.cases += row.fired * row.new_infections
            ending.events += row.fired * row.changes_counts
    return len(endings)


@entry_point
def run_counts(mixer: Mixer, key: Any, first: int, times: Any, paths: Any, endings: Any) -> int:
    """Do runs first, first + 1, ...; give how many finished before the status stopped one."""
    return _run_batch(by_reference(mixer), None, key, first, times, paths, endings)


@entry_point
def run_agents(arrays: World, key: Any, first: int, times: Any, paths: Any, endings: Any) -> int:
    """As `run_counts`, for agents."""
    world = by_reference(arrays)
    if first == EDIT:
        edit(world)
        return 0
    return _run_batch(world.mixer, world, key, first, times, paths, endings)
