"""Compiled code that writes down where a run has got to. `state` is None for `counts`."""

from .agents.codes import OUTCOMES, PARTNERSHIPS
from .agents.recorded.reading import count_others
from .agents.state import AgentState
from .events.codes import RUNNING
from .events.sampler import EventSampler
from .kernel.indexed_sets import NONE
from .kernel.jit import compiled
from .kernel.records import Numbers, Record

_OUTCOME_COLUMNS = len(OUTCOMES)


class Ending(Record):
    """How a run ended."""

    status: int
    time: float
    cases: int  # new infections
    events: int
    residents: int  # these two are from `Totals`, and 0 unless a resident strain settled
    residents_halfway: int
    traced: int  # cases in its lineage, if that was kept


@compiled
def _add_those_not_admitted(state: AgentState, time: float, line: Numbers[float]) -> None:
    now = state.sampler.now
    if state.totals.follows_recording:
        count_others(state, time if now.status == RUNNING else now.time)
        for column in range(now.outside):
            line[column] += state.reader.others[column]


@compiled
def report(
    sampler: EventSampler, state: AgentState | None, time: float, line: Numbers[float]
) -> None:
    """Write a line of output in the order of `output.Columns`, as far as it has room."""
    compartments = sampler.now.outside
    infections, first_firing = compartments, compartments + 1
    for column in range(len(line)):
        line[column] = sampler.compartments[column].count if column < compartments else 0
    if state is not None:
        _add_those_not_admitted(state, time, line)
    for index in range(len(sampler.rows)):
        row = sampler.rows[index]
        line[infections] += row.fired * row.new_infections
        if row.name != NONE:  # or it is a programme's
            line[first_firing + row.name] += row.fired
    cursor = first_firing + sampler.now.event_names
    if len(line) == cursor:
        return
    for column in range(compartments):
        line[cursor] = line[column] * time + sampler.compartments[column].years_offset
        cursor += 1
    if state is not None:
        first_named = PARTNERSHIPS + 2 * len(state.edges_by_kind.size)
        for stratum in range(len(state.tallies)):
            for column in range(len(state.log.level)):
                if column < _OUTCOME_COLUMNS or column >= first_named:
                    line[cursor] = state.tallies[stratum, column]
                    cursor += 1
    if len(line) > cursor:
        for index in range(len(sampler.entered)):
            entered = sampler.entered[index]
            line[cursor + entered.column] += entered.amount * sampler.rows[entered.row].fired


@compiled
def write_ending(sampler: EventSampler, horizon: float, ending: Ending) -> None:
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
