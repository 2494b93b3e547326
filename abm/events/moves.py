"""Changes and moves in the order of `ode/timeline.py`, and how many people a move takes."""

import math

from ...ode.timeline import JUST_BEFORE_0, ON_TIME
from ..kernel.distributions import binomial
from ..kernel.jit import compiled
from ..kernel.random import Stream, uniform
from .codes import START_STREAM
from .sampler import EventSampler, MoveRule


@compiled
def just_after(time: float) -> float:
    """The latest date that differs from this one only by rounding."""
    return time * ON_TIME if time > 0 else time / ON_TIME


@compiled
def just_before(time: float) -> float:
    """A date before all that differ from this one only by rounding."""
    return time / ON_TIME if time > 0 else time * ON_TIME + JUST_BEFORE_0


@compiled
def already_done(sampler: EventSampler) -> float:
    """The latest date whose changes, moves and rounds are past, as a run begins or is resumed."""
    since = sampler.now.since
    is_new = since == sampler.periods[0].start
    return just_before(since) if since == 0 or is_new else just_after(since)


@compiled
def next_change(sampler: EventSampler) -> float:
    """The date on which the period ends or a move is due."""
    return min(sampler.periods[sampler.now.period].end, sampler.now.move_due)


@compiled
def begin_successor(sampler: EventSampler, date: float) -> bool:
    """If the period has ended by this date, go on to the next and say so. Ask before any move."""
    period = sampler.periods[sampler.now.period]
    if period.end > date:
        return False
    sampler.now.period = period.successor
    return True


@compiled
def dates_past(first: float, every: float, done: float) -> int:
    """How many of some regular dates are `done` or earlier. `every` is 0 for a single one."""
    if first > done:
        return 0
    return math.floor((done - first) / every) + 1 if every > 0 else 1


@compiled
def find_next_move(sampler: EventSampler) -> None:
    """Of those on one date, it is the first to have been declared."""
    now = sampler.now
    now.move_due = math.inf
    for index in range(len(sampler.moves)):
        move = sampler.moves[index]
        date = move.first + move.every * move.made
        if move.made < move.dates and just_after(date) < now.move_due:
            now.move, now.move_due = index, date


@compiled
def _take_people(sampler: EventSampler, move: MoveRule, wanted: int, stream: Stream) -> None:
    """Take so many of the candidates, all equally likely, without going through them singly.

    Each candidate is drawn with one chance. If that gives too many, only those drawn remain
    candidates. Otherwise they are all taken, and the rest remain. A few rounds settle it.
    """
    while wanted > 0:
        candidates = drawn = 0
        for index in range(move.first_row, move.end_row):
            candidates += sampler.move_rows[index].candidates
        if candidates == 0:
            return
        for index in range(move.first_row, move.end_row):
            move_row = sampler.move_rows[index]
            move_row.drawn = binomial(stream, move_row.candidates, wanted / candidates)
            drawn += move_row.drawn
        for index in range(move.first_row, move.end_row):
            move_row = sampler.move_rows[index]
            if drawn > wanted:
                move_row.candidates = move_row.drawn
            else:
                move_row.candidates -= move_row.drawn
                move_row.taken += move_row.drawn
        if drawn <= wanted:
            wanted -= drawn


@compiled
def draw_move(sampler: EventSampler) -> None:
    """Set `taken` in each row of the move that is due, from the counts before anyone moves."""
    now, stream = sampler.now, sampler.streams[START_STREAM]
    move, amount = sampler.moves[now.move], sampler.move_amounts[now.period, now.move]
    people = 0 if move.by_share else int(amount + uniform(stream))
    # A source's first row stands for it, until its people are shared among its rows.
    for index in range(move.first_row, move.end_row):
        move_row = sampler.move_rows[index]
        source = sampler.rows[move_row.row].source
        present = people if source == now.outside else int(sampler.compartments[source].count)
        move_row.candidates = present if move_row.first_of_source else 0
        move_row.taken = binomial(stream, move_row.candidates, amount) if move.by_share else 0
    _take_people(sampler, move, people, stream)
    left = 0
    for index in range(move.first_row, move.end_row):
        move_row = sampler.move_rows[index]
        if move_row.first_of_source:
            left = move_row.taken
        move_row.taken = binomial(stream, left, sampler.move_chances[now.period, index])
        left -= move_row.taken
    move.made += 1
