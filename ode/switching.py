"""The ODE under changes that the state sets off, whose dates are found as roots along the path."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import reduce
from itertools import dropwhile

import numpy as np

from ..models.compiled import Period, by_mode, from_date, in_stages, windows_of
from ..models.stages.staging import Stages
from ..models.table import SAME_DATE, Array
from ..models.triggers import (
    MOST_AT_ONCE,
    Memory,
    TriggerHistory,
    endless_switching,
    margin,
)
from .integrator import TOLERANCE, Integrator, Resumed, after_move, integrate, people_by_stage
from .timeline import DatedTable, Jump, Segment, timeline
from .troughs import people_in

_LOOKS = 6  # in each step of the solver, so as to meet a level that a peak only just passes
_SHARP = 1e-13  # years, to which a switch is dated
_NO_PAUSE = 1e-6  # years between two switches


class _Past:
    """A running total of events at any date so far, from the solver's own interpolants."""

    def __init__(self, earlier: Callable[[float], float] | None) -> None:
        self.starts, self._pieces = [-math.inf], [earlier or (lambda _: 0.0)]

    def add(self, start: float, piece: Callable[[float], float]) -> None:
        """It holds from `start` on, until another does."""
        self.starts.append(start)
        self._pieces.append(piece)

    def at(self, date: float) -> float:
        return self._pieces[bisect_right(self.starts, date + SAME_DATE / 2) - 1](date)


class SwitchingPath:
    """One path, whose lines are those of `integrate`. It begins with the first period."""

    def __init__(
        self,
        periods: Sequence[Period],
        line: Array,
        tolerance: float,
        tallies: Array,
        memory: Memory | None = None,
    ) -> None:
        self._modes, self._tolerance = by_mode(periods), tolerance
        self._date, self._count = periods[0].start, len(periods[0].table.compartments)
        self._windows = windows_of(periods)
        # The windows' totals come first among the tallies, and go on through any burn-in.
        self._hidden = slice(self._count, self._count + len(self._windows))
        weights = [window.weights for window in self._windows.values()]
        self._tallies = np.column_stack([*weights, tallies])
        self._line = np.insert(line, self._count, np.zeros(len(weights)))
        self._pasts = [_Past(memory.of_window(key) if memory else None) for key in self._windows]
        known = memory.histories if memory else {}
        self._histories = [known.get(each.name, TriggerHistory()) for each in periods[0].triggers]
        self._last_switch, self._in_a_row = -math.inf, 0
        self._remember_totals()

    @property
    def _periods(self) -> Sequence[Period]:
        """Those of the mode that is in force."""
        pairs = zip(self._modes[0][0].triggers, self._histories, strict=True)
        mode = sum(trigger.mode for trigger, history in pairs if history.in_force)
        return self._modes[mode]

    @property
    def _period(self) -> Period:
        return from_date(self._periods, self._date + SAME_DATE)[0]

    def memory(self) -> Memory:
        """For a path that goes on from here, with its totals at 0."""
        names = [trigger.name for trigger in self._period.triggers]
        totals = zip(self._windows, self._pasts, self._line[self._hidden], strict=True)
        windows = {
            key: lambda date, past=past, total=total: past.at(date) - total
            for key, past, total in totals
        }
        return Memory(dict(zip(names, self._histories, strict=True)), windows)

    def _remember_totals(self) -> None:
        for past, total in zip(self._pasts, self._line[self._hidden], strict=True):
            past.add(self._date, lambda _, total=total: total)

    def _are_due(self, period: Period, dates: Sequence[float], lines: Array) -> Array:
        """Change by date: whether it would begin or end in that state."""
        recent = {
            key: np.maximum(totals - [past.at(date - key[1]) for date in dates], 0.0)
            for key, past, totals in zip(
                self._windows, self._pasts, lines.T[self._hidden], strict=True
            )
        }
        people = people_in(lines[:, : self._count])
        due = np.zeros((len(period.triggers), len(dates)), bool)
        for index, trigger in enumerate(period.triggers):
            with np.errstate(all="ignore"):
                begins, *ends = (margin(each, people, recent) > 0 for each in trigger.conditions)
            if self._histories[index].in_force:
                due[index] = reduce(np.logical_or, ends, False) & np.logical_not(begins)
            else:
                due[index] = begins
        return due

    def _due(self, period: Period, date: float, line: Array) -> list[int]:
        return np.flatnonzero(self._are_due(period, [date], line[None])).tolist()

    def _pass_to(self, date: float, line: Array) -> None:
        years = max(date, 0.0) - max(self._date, 0.0)
        self._histories = [
            history._replace(years=history.years + years * history.in_force)
            for history in self._histories
        ]
        if self._date < 0:  # nothing is counted in a burn-in
            line[self._hidden.stop :] = 0
        self._date, self._line = date, line

    def _move(self, jump: Jump) -> None:
        line, count = self._line.copy(), self._count
        line[:count], fired = after_move(jump.table, jump.move, line[:count])
        line[count : count + self._tallies.shape[1]] += fired @ self._tallies[jump.move.rows]
        self._pass_to(self._date, line)
        self._remember_totals()

    def _switch(self) -> bool:
        """Begin and end all that is due now, and say whether anything was."""
        date, has_switched = self._date, False
        while due := self._due(self._period, date, self._line):
            triggers, has_switched = self._period.triggers, True
            self._in_a_row = self._in_a_row + 1 if date - self._last_switch < _NO_PAUSE else 0
            self._last_switch = date
            if self._in_a_row > MOST_AT_ONCE:
                raise endless_switching(triggers[due[0]].name, date)
            for index in due:
                history = self._histories[index]
                if not history.in_force and date >= 0:
                    first = history.first if history.times else date
                    history = history._replace(times=history.times + 1, first=first)
                self._histories[index] = history._replace(in_force=not history.in_force)
            table = self._period.table
            for index in due:
                if self._histories[index].in_force and (move := triggers[index].move) is not None:
                    self._move(Jump(date, table, table.moves[move], slice(0)))
        return has_switched

    def _looks(self, since: float, until: float) -> list[float]:
        """Within one step. A window's count may turn sharply one window after an earlier step."""
        dates = np.linspace(since, until, _LOOKS + 1)[1:].tolist()
        for (_, years), past in zip(self._windows, self._pasts, strict=True):
            first, last = (bisect_right(past.starts, date - years) for date in (since, until))
            dates += [min(start + years, until) for start in past.starts[first:last]]
        return sorted(dates)

    def _follow(self, segment: Segment, times: Array, path: Array) -> None:
        """To the segment's end, or to the first date on which a switch is due."""
        period, since = self._period, segment.start
        integrator = Integrator(segment.table, self._line, since, self._tolerance, self._tallies)
        with closing(integrator.interpolants(segment.end)) as steps:
            for until, line_at in steps:
                for column, past in enumerate(self._pasts, self._count):
                    past.add(since, lambda date, at=line_at, column=column: at(date)[column])
                due = self._first_due(period, since, until, line_at)
                until = until if due is None else due
                for report in range(*np.searchsorted(times, [since, until], "right")):
                    path[report] = line_at(times[report])
                    if segment.in_burn_in:
                        path[report, self._hidden.stop :] = 0
                self._pass_to(until, line_at(until))
                if due is not None:
                    return
                since = until

    def _first_due(
        self, period: Period, since: float, until: float, line_at: Callable[[float], Array]
    ) -> float | None:
        """By bisection, which ends on the side where the condition holds."""
        looks = self._looks(since, until)
        is_any_due = self._are_due(period, looks, np.array([*map(line_at, looks)])).any(axis=0)
        if not is_any_due.any():
            return None
        since, due = [since, *looks][is_any_due.argmax()], looks[is_any_due.argmax()]
        while since < (middle := (since + due) / 2) < due and due - since > _SHARP:
            is_due = self._due(period, middle, line_at(middle))
            since, due = (since, middle) if is_due else (middle, due)
        return due

    def _steps(self, times: Array, with_moves: bool) -> Iterator[Segment | Jump]:
        """From now on, in the mode that is in force. Today's dated moves may have been made."""
        periods = [DatedTable(period.start, period.table) for period in self._periods]
        steps = timeline(periods, self._date, times[-1], times)
        return steps if with_moves else dropwhile(lambda step: isinstance(step, Jump), steps)

    def _next_segment(self, steps: Iterator[Segment | Jump]) -> Segment | None:
        """Having made the dated moves that come before it."""
        for step in steps:
            if isinstance(step, Segment):
                return step
            self._move(step)
        return None

    def lines_at(self, times: Array, with_last_date: bool = True) -> Array:
        """Time by column. What is due on the last date may be left to a path that goes on."""
        path, steps = np.tile(self._line, (len(times), 1)), self._steps(times, True)
        while with_last_date or self._date < times[-1]:
            segment = self._next_segment(steps)
            if self._switch():
                steps = self._steps(times, False)
                segment = self._next_segment(steps)
            if self._date:  # time 0 is reported before anything that is due then
                path[times == self._date] = self._line
            if segment is None:
                break
            self._follow(segment, times, path)
            if self._date < segment.end:
                steps = self._steps(times, self._date > segment.start + SAME_DATE)
        return np.delete(path, self._hidden, axis=1)


def _path_through(
    periods: Sequence[Period],
    start: Array | Resumed,
    tolerance: float,
    tallies: Array,
    with_years: bool,
) -> tuple[SwitchingPath, Stages]:
    stages = Stages([period.table for period in periods])
    periods, memory = in_stages(periods, stages), None
    if isinstance(start, Resumed):
        periods = [period for mode in by_mode(periods) for period in from_date(mode, start.date)]
        people, memory = start.people, start.memory
    else:
        people = stages.at_start(start)
    line = np.append(people, np.zeros(tallies.shape[1] + with_years * len(people)))
    return SwitchingPath(periods, line, tolerance, stages.each_row(tallies.T).T, memory), stages


def integrate_with_triggers(
    periods: Sequence[Period],
    start: Array | Resumed,
    times: Array,
    tolerance: float = TOLERANCE,
    tallies: Array | None = None,
    with_years: bool = False,
) -> tuple[Array, Memory]:
    """As `integrate`, for periods that may have triggers, and with what those did."""
    if not periods[0].triggers:
        return integrate(periods, start, times, tolerance, tallies, with_years), Memory()
    tallies = periods[0].table.tallies if tallies is None else tallies
    path, stages = _path_through(periods, start, tolerance, tallies, with_years)
    lines = people_in(path.lines_at(times))
    return stages.summed_path(lines, with_years), path.memory()


def stopped_at(periods: Sequence[Period], start: Array, date: float) -> Resumed:
    """Where a path has got to by a date, for another to go on from."""
    if not periods[0].triggers:
        is_new = date == periods[0].start
        return Resumed(date, people_by_stage(periods, start, date), None if is_new else Memory())
    no_tallies = np.zeros((len(periods[0].table.names), 0))
    path, stages = _path_through(periods, start, TOLERANCE, no_tallies, False)
    if date == periods[0].start:
        return Resumed(date, stages.at_start(start))
    people = path.lines_at(np.array([date]), with_last_date=False)[0]
    return Resumed(date, people, path.memory())
