"""What happens when: a run as segments, in which nothing is dated, and the jumps between them.

Every engine keeps to one order among things that are due on the same date:

1. The period ends, and its successor's parameters take over.
2. The moves are made, in the order in which they were declared.
3. Changes that the state sets off begin and end, all together, and their moves are made.
4. The state is reported. Time 0 alone is reported before its moves, so that it shows the start.

Dates within `SAME_DATE` of each other are one date. The simulators cannot list their dates in
advance, so they step through `handovers` and the moves, and compare their clocks by `ON_TIME`.
"""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..models.compiled import Period
from ..models.errors import Unsupported
from ..models.linear import in_any
from ..models.table import SAME_DATE, Array, DatedMove, Table
from .turning_times import turning_times

# A factor. It is finer than SAME_DATE, since it also puts random events on one side of a report.
ON_TIME = 1 + 1e-12
# A simulator reports time 0 here, which is before anything that is dated then.
JUST_BEFORE_0 = -1e-12


class DatedTable(NamedTuple):
    """All that the timeline needs of a period."""

    start: float
    table: Table


Periods = Sequence[Period | DatedTable]


class Handover(NamedTuple):
    """How a period ends. One that never does is its own successor."""

    date: float
    successor: int


class Segment(NamedTuple):
    """A span of time with no change, move or turn of a rate inside it."""

    start: float
    end: float
    table: Table
    reports: slice  # of the reporting times: those after its start, up to and with its end

    @property
    def in_burn_in(self) -> bool:
        return self.start < 0


class Jump(NamedTuple):
    """One move on one date."""

    date: float
    table: Table
    move: DatedMove
    reports: slice  # those that show the state after it, in place of what the segment left

    @property
    def in_burn_in(self) -> bool:
        return self.date < 0


def handovers(periods: Periods) -> list[Handover]:
    """For each period. Nothing else assumes that a period is followed by the next in the list."""
    dated = [Handover(period.start, index) for index, period in enumerate(periods)]
    return [*dated[1:], Handover(math.inf, len(periods) - 1)]


def _snapped(dates: ArrayLike, landmarks: Array) -> Array:
    """Each date that is the same as one of some sorted landmarks is put exactly on it."""
    dates = np.asarray(dates, float)
    index = np.minimum(np.searchsorted(landmarks, dates - SAME_DATE), len(landmarks) - 1)
    return np.where(np.abs(landmarks[index] - dates) <= SAME_DATE, landmarks[index], dates)


def _moves_by_date(table: Table, end: float, landmarks: Array) -> dict[float, list[int]]:
    """Which of `table.moves` are made on each date, in their order."""
    made = defaultdict(list)
    for index, move in enumerate(table.moves):
        dates = _snapped(move.dates(end), landmarks)
        for date in dates.tolist():
            made[date].append(index)
        landmarks = np.union1d(landmarks, dates)
    return dict(made)


def _turns(table: Table, start: float, end: float) -> Array:
    """Those of the rates that are in use, at any point of a grid."""
    if not table.uses_time:
        return np.zeros(0)
    in_use = table.rate_formula[in_any(table.rate, 1)]
    formulas = (formula for index, formula in enumerate(table.formulas) if index in in_use)
    return turning_times(formulas, start, end)


def timeline(
    periods: Periods, start: float, end: float, times: ArrayLike = ()
) -> Iterator[Segment | Jump]:
    """In order, with the moves of both the first date and the last. `times` of reports rise."""
    if isinstance(periods[0], Period) and periods[0].triggers:
        raise Unsupported("this method cannot follow changes that the state sets off")
    reported = np.asarray(times, float)
    landmarks = np.union1d([start, end], reported)
    endings = handovers(periods)
    changes = _snapped([ending.date for ending in endings], landmarks).tolist()
    landmarks = np.union1d(landmarks, changes[:-1])
    moves = _moves_by_date(periods[-1].table, end, landmarks)
    dates = sorted(moves)
    landmarks = np.union1d(landmarks, dates)

    def reports(after: float, until: float) -> slice:
        return slice(bisect_right(reported, after), bisect_right(reported, until))

    def reports_on(date: float) -> slice:
        return slice(bisect_left(reported, date), bisect_right(reported, date) if date else 0)

    period = 0
    while start <= end:
        table, change = periods[period].table, changes[period]
        if change > start:
            last = min(change, end)
            due = dates[bisect_left(dates, start) : bisect_right(dates, last)]
            turns = _snapped(_turns(table, start, last), landmarks)
            cuts = np.unique([start, *due, *turns, last]).tolist()
            for since, until in zip(cuts, [*cuts[1:], last], strict=True):
                if since < change:  # otherwise the successor makes them
                    for index in moves.get(since, ()):
                        yield Jump(since, table, table.moves[index], reports_on(since))
                if until > since:
                    yield Segment(since, until, table, reports(since, until))
            start = change
        period = endings[period].successor
