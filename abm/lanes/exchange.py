"""Copying one run between its lane and the sampler."""

from ..events.moves import find_next_move
from ..events.status import RUNNING
from ..events.streams import START_STREAM
from ..kernel.jit import compiled
from ..kernel.random import Stream
from . import state
from .state import Lanes


@compiled
def copy_stream(source: Stream, target: Stream) -> None:
    target.a, target.b, target.c, target.d = source.a, source.b, source.c, source.d


@compiled
def take_out(lanes: Lanes, lane: int) -> None:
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
def put_back(lanes: Lanes, lane: int) -> None:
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
    for place in range(len(shared.numbers)):
        shared.numbers[place, lane] = lanes.period_numbers[now.period, place]
    copy_stream(sampler.streams[START_STREAM], lanes.streams[lane])


@compiled
def set_next_event(lanes: Lanes, lane: int, channel: int, due: float) -> None:
    lanes.shared.clocks[state.DUE, lane] = due
    for word in range(len(lanes.shared.next_event)):
        lanes.shared.next_event[word, lane] = lanes.words[channel, word]
