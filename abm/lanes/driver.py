"""Whole runs in lanes. The machine code makes the events, and this does everything else.

Each lane keeps its own time and streams, and the driver draws from no stream unless the run itself
calls for it. So a run is the same in any lane, beside any others, whenever it is reported.
"""

import math
from collections.abc import Callable

import numpy as np

from ..events.codes import BAD_RATE, HALTED, RUNNING, START_STREAM, TABLE_STREAM, TOO_MANY
from ..events.counts import move_counts, place_people
from ..events.initial import reset
from ..events.moves import begin_successor, find_next_move, just_after, next_change
from ..events.thinning import check_progress
from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled, entry_point
from ..kernel.random import Stream
from ..kernel.records import Array, Numbers, Records
from ..kernel.references import by_reference
from ..reporting import Ending, report, write_ending
from . import state
from .program import CHANNEL_SHIFT
from .rates import FIRST_WINDOW, begin_next_window, fires_in_doubt, set_rates
from .state import Lanes


@compiled
def copy_stream(source: Stream, target: Stream) -> None:
    target.a, target.b, target.c, target.d = source.a, source.b, source.c, source.d


@compiled
def load_lane(lanes: Lanes, lane: int) -> None:
    sampler, shared, now = lanes.sampler, lanes.shared, lanes.sampler.now
    now.status, now.period = RUNNING, lanes.runs[lane].period
    now.time = shared.clocks[state.TIME, lane]
    now.population, now.infected, now.infections = 0.0, 0, 0
    for index in range(now.outside):
        compartment = sampler.compartments[index]
        compartment.count = shared.counts[index, lane]
        compartment.years_offset = shared.years[index, lane]
        now.population += compartment.count
        if compartment.infected:
            now.infected += int(compartment.count)
    for index in range(len(sampler.rows)):
        row = sampler.rows[index]
        row.fired = shared.fired[index, lane]
        now.infections += row.fired * row.new_infections
    for move in range(len(sampler.moves)):
        sampler.moves[move].made = lanes.moves_made[lane, move]
    find_next_move(sampler)
    copy_stream(lanes.streams[lane], sampler.streams[START_STREAM])


@compiled
def store_lane(lanes: Lanes, lane: int) -> None:
    """After the sampler has started a run, or has changed its period or its counts."""
    sampler, shared, now = lanes.sampler, lanes.shared, lanes.sampler.now
    lanes.runs[lane].period = now.period
    for index in range(now.outside):
        shared.counts[index, lane] = sampler.compartments[index].count
        shared.years[index, lane] = sampler.compartments[index].years_offset
    shared.counts[now.outside + state.POPULATION, lane] = now.population
    shared.counts[now.outside + state.INFECTED, lane] = now.infected
    shared.counts[now.outside + state.INFECTIONS, lane] = now.infections
    shared.clocks[state.PER_PERSON, lane] = 1 / max(now.population, 1.0)
    for index in range(len(sampler.rows)):
        shared.fired[index, lane] = sampler.rows[index].fired
    for move in range(len(sampler.moves)):
        lanes.moves_made[lane, move] = sampler.moves[move].made
    for number in range(len(shared.numbers)):
        shared.numbers[number, lane] = lanes.period_numbers[now.period, number]
    copy_stream(sampler.streams[START_STREAM], lanes.streams[lane])


@compiled
def set_next_event(lanes: Lanes, lane: int, channel: int, due: float) -> None:
    lanes.shared.clocks[state.DUE, lane] = due
    for word in range(len(lanes.shared.next_event)):
        lanes.shared.next_event[word, lane] = lanes.words[channel, word]


@compiled
def _report_before(
    lanes: Lanes, lane: int, time: float, times: Numbers[float], paths: Array
) -> None:
    """Write the reports that are due before anything more can happen, which is at `time`."""
    run = lanes.runs[lane]
    while run.next_report < len(times) and just_after(times[run.next_report]) <= time:
        if len(paths):
            report(lanes.sampler, None, times[run.next_report], paths[run.index, run.next_report])
        run.next_report += 1


@compiled
def _make_changes(lanes: Lanes, lane: int) -> None:
    """Begin any period that is due, and then make the moves that are."""
    sampler, now = lanes.sampler, lanes.sampler.now
    while next_change(sampler) <= just_after(now.time):
        if not begin_successor(sampler, just_after(now.time)):
            now.population += move_counts(sampler)
            find_next_move(sampler)
    store_lane(lanes, lane)
    set_rates(lanes, lane)


@compiled
def _first_in_force(lanes: Lanes, row: int) -> int:
    """In the block that begins with this row, the first whose rate is not 0 in this period."""
    reached = False
    for index in range(len(lanes.channels)):
        candidate = lanes.channels[index].row
        reached = reached or candidate == row
        if reached and lanes.period_rates[lanes.sampler.now.period, candidate] > 0:
            return candidate
    return row


@compiled
def _settle_next_event(lanes: Lanes, lane: int, times: Numbers[float], paths: Array) -> None:
    """Let it stand, or put in its place whatever comes first. Waits have no memory."""
    sampler, now, run = lanes.sampler, lanes.sampler.now, lanes.runs[lane]
    due, nothing = lanes.shared.clocks[state.DUE, lane], len(sampler.rows)
    channel = int(lanes.shared.next_event[0, lane] >> np.uint64(CHANNEL_SHIFT))
    # These invert `Program.in_doubt` and `Program.at_fault`.
    row_in_doubt, row_at_fault = channel - nothing - 1, channel - 2 * nothing - 1
    if row_at_fault >= 0:
        now.status, now.faulty_row = BAD_RATE, _first_in_force(lanes, row_at_fault)
        return
    change = next_change(sampler)
    pause = min(change, run.bounds_end)
    _report_before(lanes, lane, min(due, pause), times, paths)
    if run.next_report == len(times):
        return
    if pause <= due:
        now.time = pause
        set_next_event(lanes, lane, nothing, pause)
        if change == pause:
            _make_changes(lanes, lane)
        else:
            begin_next_window(lanes, lane)
    elif row_in_doubt >= 0:
        now.time = due
        fires = fires_in_doubt(lanes, lane, row_in_doubt)
        set_next_event(lanes, lane, row_in_doubt if fires else nothing, due)


@compiled
def _set_stop(lanes: Lanes, lane: int, times: Numbers[float]) -> None:
    run = lanes.runs[lane]
    pause = min(next_change(lanes.sampler), run.bounds_end)
    report_due = just_after(times[run.next_report]) if run.next_report < len(times) else 0.0
    lanes.shared.clocks[state.STOP, lane] = min(pause, report_due)


@compiled
def _begin(
    lanes: Lanes, lane: int, key: np.uint64, run_number: int, times: Numbers[float], paths: Array
) -> None:
    sampler, run, generators = lanes.sampler, lanes.runs[lane], lanes.shared.generators
    place_people(sampler, key, run_number)
    reset(sampler)
    stream = sampler.streams[TABLE_STREAM]
    generators[0, lane], generators[1, lane] = stream.a, stream.b
    generators[2, lane], generators[3, lane] = stream.c, stream.d
    run.next_report = 0 if len(paths) else len(times) - 1
    run.window = FIRST_WINDOW
    set_next_event(lanes, lane, len(sampler.rows), sampler.now.since)
    _report_before(lanes, lane, sampler.now.since, times, paths)
    check_progress(sampler, False)
    if sampler.now.status == RUNNING and run.next_report < len(times):
        _make_changes(lanes, lane)
    else:
        store_lane(lanes, lane)
        set_rates(lanes, lane)
    _set_stop(lanes, lane, times)


@compiled
def _leave_idle(lanes: Lanes, lane: int) -> None:
    lanes.runs[lane].index = NONE
    lanes.shared.clocks[state.STOP, lane] = math.nan
    set_next_event(lanes, lane, len(lanes.sampler.rows), 0.0)
    for index in range(len(lanes.channels)):
        lanes.shared.rates[index, lane] = 0.0


@compiled
def _serve(lanes: Lanes, lane: int, times: Numbers[float], paths: Array) -> bool:
    """Whether the run has ended. The sampler is left holding it."""
    now = lanes.sampler.now
    load_lane(lanes, lane)
    check_progress(lanes.sampler, False)
    if now.population > now.most_people:
        now.status = TOO_MANY
    if now.status == RUNNING:
        _settle_next_event(lanes, lane, times, paths)
    if now.status != RUNNING:
        _report_before(lanes, lane, math.inf, times, paths)
    _set_stop(lanes, lane, times)
    return lanes.runs[lane].next_report == len(times)


@entry_point
def run_lanes(
    arrays: Lanes,
    advance: Callable[[int, int, int], None],
    constants: int,
    key: np.uint64,
    first: int,
    times: Numbers[float],
    paths: Array,
    endings: Records[Ending],
) -> int:
    """As `run_counts`, but it gives 0 if the sampler's status has stopped any run.

    `advance` and `constants` are the machine code, and the address of its constants.
    """
    lanes = by_reference(arrays)
    sampler, begun, ended = lanes.sampler, 0, 0
    for lane in range(len(lanes.runs)):
        _leave_idle(lanes, lane)
        lanes.shared.clocks[state.WAITING, lane] = 1.0
    in_use = min(len(lanes.runs), len(endings))
    while True:
        for lane in range(in_use):
            run = lanes.runs[lane]
            if not lanes.shared.clocks[state.WAITING, lane]:
                continue
            if run.index != NONE and _serve(lanes, lane, times, paths):
                if sampler.now.status >= HALTED:
                    return 0
                write_ending(sampler, times[len(times) - 1], endings[run.index])
                ended += 1
                _leave_idle(lanes, lane)
            if run.index == NONE and begun < len(endings):
                run.index = begun
                _begin(lanes, lane, key, first + begun, times, paths)
                begun += 1
        if ended == len(endings):
            return ended
        if sampler.halt[0]:
            sampler.now.status = HALTED
            return 0
        advance(lanes.addresses[0], in_use, constants)
