"""The ODE's path through a model's periods, with running totals of events.

The explicit method of `compiled/` is tried first. Where it gives up, LSODA starts again, with the
same right-hand side. It is slower, but follows stiff models and any trough, and names any fault.
"""

import itertools
import threading
from bisect import bisect_left
from collections.abc import Callable, Generator, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..models.compiled import Period, from_date, in_stages
from ..models.errors import Unsupported
from ..models.infection_paths import imports_infection
from ..models.linear import Matrix, compact
from ..models.stages.staging import Stages
from ..models.table import Array, DatedMove, Table
from ..models.triggers import Memory
from .compiled.equations import SHARE_OF_TOLERANCE, TOLERANCE, Evaluator, equations_of
from .meanfield import at_risk, expected_firings, flow_jacobian, rate_fault
from .timeline import Jump, Segment, timeline
from .troughs import (
    FEWEST,
    TRACES_IN_A_TROUGH,
    Magnified,
    imports_into,
    log_sum,
    logs_of,
    packed,
    people_in,
    siphons,
    trace_among,
)

# Before SciPy 1.17, LSODA keeps its state in globals.
LSODA_LOCK = threading.Lock()
_MOST_EVALUATIONS = 2_000_000
_LOOK_EVERY = 8  # steps, for a siphon that is sinking
_ROUNDING = 1e-14
_MOST_ERROR = 100  # how far the state may be out, in tolerances


def solve_in_time(rhs: Any, span: tuple[float, float], start: Array, **options: Any) -> Any:
    """SciPy's `solve_ivp` with LSODA, which notices stiffness by itself."""
    from scipy.integrate import solve_ivp

    with LSODA_LOCK:
        solution = solve_ivp(rhs, span, start, "LSODA", **options)
    if not solution.success:
        raise Unsupported(f"the ODE could not be solved: {solution.message}")
    return solution


def bdf(*problem: Any, **options: Any) -> Any:
    """SciPy's `BDF`, which would do sums on memory that it has not set, and now and then warn."""
    from scipy.integrate import BDF

    solver: Any = BDF(*problem, **options)
    solver.D[2:] = 0
    return solver


class _ImportsBegin(Exception):
    """Within a step, cases start to enter a siphon that is magnified."""


class Integrator:
    """The ODE over one segment of the timeline.

    Time counts from the year `since`, which lets the first steps be very short. A line has the
    `packed` counts, the running totals of `tallies`, and any person-years. The solver's state has
    the same columns, and then the levels of any siphons that are magnified.
    """

    most_growth = 1e12  # of the population

    def __init__(
        self,
        table: Table,
        start: Array,
        since: float,
        tolerance: float = TOLERANCE,
        tallies: Array | None = None,
    ) -> None:
        self.table, self.start, self.since, self.tolerance = table, start, since, tolerance
        self.count, self.width = len(table.compartments), start.shape[-1]
        self.shape = (*start.shape[:-1], -1)  # with at most one axis for a batch
        # Running totals ride along, so that incidence is a count over an interval.
        with_years = self.width > self.count + (0 if tallies is None else tallies.shape[1])
        self.equations = equations_of(table, tallies, with_years, tolerance)
        self.compiled = Evaluator(self.equations)
        self.least = self.equations.system.least[:-1]
        self.evaluations = 0
        people = np.maximum(people_in(start[..., : self.count]).sum(axis=-1, keepdims=True), 1.0)
        self.most = self.most_growth * people.sum()
        self.error = np.repeat(SHARE_OF_TOLERANCE * tolerance * people, self.width, axis=-1)
        self.error[..., np.flatnonzero(table.infected)] = self.equations.error_of_cases
        self.trace = trace_among(people.max(), self.equations.may_cancel)
        self.trough = TRACES_IN_A_TROUGH * self.trace
        rounding = np.finfo(float).eps * people.max() / self.trace * self.equations.may_cancel
        self.tolerance_in_trough = max(tolerance, rounding)
        self.siphons = siphons(table)
        # Per point and siphon: whether it is magnified, and until when imports keep it from that.
        self.active = np.zeros((*start.shape[:-1], len(self.siphons)), bool)
        self.fed_until = np.full(self.active.shape, -np.inf)
        self.magnified: Magnified | None = None
        # Compartments that nobody has entered yet are kept out of the Jacobian. Otherwise rounding
        # in an implicit step would seed an absent strain, and that could take over.
        self.empty = start[..., : self.count] == 0
        self.has_empty = bool(self.empty.any())

    @cached_property
    def has_imports(self) -> bool:
        return imports_infection(self.table)

    @cached_property
    def by_column(self) -> Matrix:
        """Column by row: what a firing adds."""
        if self.equations.tallies is None:
            return self.table.effect
        return compact(np.hstack([self.table.change, self.equations.tallies]).T)

    def _split(self, flat: Array) -> tuple[Array, Array]:
        # Rounding below 0 must not grow into a negative epidemic.
        state = flat.reshape(self.shape)
        return np.maximum(state[..., : self.count], 0), state[..., self.width :].T

    def _line(self, flat: Array, magnified: Magnified | None) -> Array:
        line = np.maximum(flat.reshape(self.shape)[..., : self.width], self.least)
        if magnified:
            line[..., : self.count] = magnified.counts(*self._split(flat))
        return line

    def _people(self, flat: Array) -> Array:
        scaled, levels = self._split(flat)
        return self.magnified.people(scaled, levels) if self.magnified else scaled

    def _rhs(self, time: float, flat: Array) -> Array:
        people, levels = self._split(flat)
        if self.has_empty:  # a batch's Jacobian is by finite differences
            people[self.empty] = 0
        year = self.since + time
        if not people.sum() < self.most:
            raise Unsupported(
                f"the population grows without bound, a trillionfold by year {year:.3g}; "
                "balance arrivals and departures, or shorten run.until"
            )
        self.evaluations += 1
        if self.evaluations > _MOST_EVALUATIONS:
            raise Unsupported(f"the ODE needs too many steps to pass year {year:.3g}")
        if self.magnified:
            if self.has_imports and (fed := self._fed(people, time) & self.active).any():
                self.fed_until[fed] = time
                raise _ImportsBegin
            states, zoom = self.magnified.states(people, levels)
            change = self.compiled.changes(year, states)
            drifts, change = change[..., : self.count], change[0]
            change[..., : self.count], levels = self.magnified.rhs(states, drifts, zoom, levels)
        else:
            change = self.compiled.changes(year, people)
        if self.has_empty:
            self.empty &= change[..., : self.count] == 0
            self.has_empty = bool(self.empty.any())
        return (np.concatenate([change, levels.T], -1) if self.magnified else change).ravel()

    def _jacobian(self, time: float, flat: Array) -> Array:
        count, counted, year = self.count, self.by_column.shape[0], self.since + time
        scaled, levels = self._split(flat)
        people = scaled if self.table.formulas else flat[:count]
        states = self.magnified.states(scaled, levels)[0] if self.magnified else people[None]
        matrix = np.zeros((len(flat), len(flat)))
        matrix[:counted, :count] = self.by_column @ flow_jacobian(self.table, states.max(0), year)
        # Each compartment's person-years grow at its count.
        np.fill_diagonal(matrix[counted : self.width], 1)
        if self.magnified:
            drifts = self.compiled.changes(year, states)[:, :count]
            own_rows = np.r_[:count, self.width : len(flat)]
            matrix[own_rows, :count] = self.magnified.jacobian(
                states, drifts, levels, matrix[:count, :count]
            )
            matrix[count : self.width, :count] *= states[0] / np.maximum(scaled, FEWEST)
        matrix[:, np.flatnonzero(self.empty)] = 0
        return matrix

    def _fed(self, people: Array, time: float) -> Array:
        return imports_into(self.table, self.siphons, people, self.since + time)

    def _can_magnify(self, people: Array, time: float) -> Array:
        possible = (people @ self.siphons.T > 0) & (time > self.fed_until)
        return possible & ~self._fed(people, time) if self.has_imports else possible

    def _solver(self, line: Array, time: float, end: float) -> Any:
        """From this line on, with each siphon magnified that is in a trough at any point."""
        from scipy.integrate import LSODA

        counts, error, tolerance = line[..., : self.count], self.error, self.tolerance
        people = people_in(counts)
        possible = self._can_magnify(people, time)
        low = possible & (people @ self.siphons.T < self.trough)
        chosen = low.any(axis=tuple(range(low.ndim - 1)))
        self.active, self.magnified = possible & chosen, None
        state = np.concatenate([people, line[..., self.count :]], -1)
        if chosen.any():
            self.magnified = Magnified(self.siphons[chosen], possible[..., chosen].T, self.trace)
            tolerance = self.tolerance_in_trough
            state[..., : self.count], levels = self.magnified.coordinates(counts)
            state = np.concatenate([state, levels.T], -1)
            error = np.concatenate([error, np.full(levels.T.shape, tolerance)], -1)
            trace_error = SHARE_OF_TOLERANCE * tolerance * self.trace
            error[..., : self.count][self.active @ self.siphons] = trace_error
        # The members of a batch do not interact, so its Jacobian is banded.
        stiffness: dict[str, Any] = {"jac": self._jacobian}
        if state.ndim > 1:
            stiffness = dict.fromkeys(["lband", "uband"], state.shape[-1] - 1)
        first_step = max(1e-9 / (1 + self.table.rate.max(initial=0)), 1e-12 * time)
        return LSODA(
            self._rhs,
            time,
            state.ravel(),
            end,
            first_step=min(end - time, first_step),
            rtol=tolerance,
            atol=error.ravel(),
            **stiffness,
        )

    def _fault(self, people: Array, time: float) -> Unsupported | None:
        # A compartment that is empty but for the solver's error has no events.
        people = np.where(people > self.error[..., : self.count], people, 0.0)
        if not self.compiled.has_fault(self.since + time, people):
            return None
        return rate_fault(self.table, people, self.since + time, _MOST_ERROR * self.tolerance)

    def _first_fault(self, solver: Any, fault: Unsupported) -> Unsupported:
        """By bisection within the last step."""
        within, good, bad = solver.dense_output(), solver.t_old, solver.t
        while good < (time := (good + bad) / 2) < bad:
            if earlier := self._fault(self._people(within(time)), time):
                fault, bad = earlier, time
            else:
                good = time
        return fault

    def _steps(self, end: float) -> Iterator[Any]:
        """The solver after each of its steps. The caller holds LSODA_LOCK."""
        people = people_in(self.start[..., : self.count])
        if self.table.formulas and (fault := self._fault(people, 0.0)):
            raise fault
        totals = people @ self.siphons.T
        solver = self._solver(self.start, 0.0, end)
        for step in itertools.count(1):
            try:
                failure = solver.step()
            except _ImportsBegin:
                solver = self._solver(self._line(solver.y, self.magnified), solver.t, end)
                continue
            if failure:
                raise Unsupported(f"the ODE could not be solved: {failure}")
            if self.table.formulas and (fault := self._fault(self._people(solver.y), solver.t)):
                raise self._first_fault(solver, fault)
            yield solver
            if solver.t >= end:
                return
            if step % _LOOK_EVERY == 0:
                people = self._people(solver.y)
                before, totals = totals, people @ self.siphons.T
                sinking = (totals < np.minimum(before, self.trough)) & ~self.active
                if sinking.any() and (sinking & self._can_magnify(people, solver.t)).any():
                    solver = self._solver(self._line(solver.y, self.magnified), solver.t, end)

    def explicit_lines(self, dates: Array) -> Array | None:
        """At rising dates, among which is every turn of a rate. None if it gives up."""
        if (self.start[..., : self.count] < 0).any():  # too few to be written as people
            return None
        return self.equations.explicit(self.start, self.since, dates, self.most)

    def lines_at(self, dates: Array) -> Array:
        """By LSODA."""
        times, where = np.unique(dates - self.since, return_inverse=True)
        lines: list[Array] = []
        with LSODA_LOCK:
            for solver in self._steps(times[-1]):
                if solver.t >= times[len(lines)]:
                    passed = times[len(lines) : np.searchsorted(times, solver.t, "right")]
                    states = solver.dense_output()(passed).T
                    lines += (self._line(state, self.magnified) for state in states)
        return np.array(lines)[where]

    def _within(self, interpolant: Any, magnified: Magnified | None, date: float) -> Array:
        return self._line(interpolant(date - self.since), magnified)

    def interpolants(self, end: float) -> Generator[tuple[float, Callable[[float], Array]]]:
        """The last date of each step, and the line at any date in it. Close it to stop early."""
        with LSODA_LOCK:
            for solver in self._steps(end - self.since):
                until = end if solver.status == "finished" else min(self.since + solver.t, end)
                yield until, partial(self._within, solver.dense_output(), self.magnified)

    def solution(self, end: float) -> Callable[[Array], Array]:
        """From any dates up to `end` to the lines then."""
        at_end = self.explicit_lines(np.array([end]))
        if at_end is None:
            ends, within = zip(*self.interpolants(end), strict=True)
            step_of = partial(bisect_left, ends[:-1])
            return lambda dates: np.array([within[step_of(date)](date) for date in dates])

        def solved_again(dates: Array) -> Array:
            if np.all(dates == end):
                return at_end.repeat(len(dates), axis=0)
            distinct, indices = np.unique(np.maximum(dates, self.since), return_inverse=True)
            lines = self.explicit_lines(distinct)
            return (self.lines_at(distinct) if lines is None else lines)[indices]

        return solved_again


def after_move(table: Table, move: DatedMove, counts: Array) -> tuple[Array, Array]:
    """The `packed` counts, and how often each of its rows fired."""
    people = people_in(counts)
    fired = expected_firings(table, move, people)
    after = people + fired @ table.change[move.rows]
    # What rounding leaves of a compartment that was emptied must not start an epidemic.
    after = np.where(after > _ROUNDING * people, after, 0.0)
    if (counts < 0).any():
        taken = fired / np.maximum(at_risk(table, people)[..., move.rows], FEWEST)
        shares = (table.from_matrix[move.rows].T * taken[..., None, :]) @ table.change[move.rows]
        shares += np.eye(len(table.compartments))
        sent = logs_of(counts)[..., None] + logs_of(np.where(shares > _ROUNDING, shares, 0.0))
        after = np.where(after < FEWEST / _ROUNDING**2, packed(log_sum(sent, -2)), after)
    return after, fired


class Resumed(NamedTuple):
    """Where another path had got to, for this one to go on from."""

    date: float
    people: Array  # `packed`, and by hidden stage if there are any
    memory: Memory | None = None  # None if it has no past


def people_by_stage(periods: Sequence[Period], start: Array, date: float) -> Array:
    """For `Resumed`."""
    stages = Stages([period.table for period in periods])
    no_tallies = np.zeros((len(stages.table.names), 0))
    staged = in_stages(periods, stages)
    return _packed_path(staged, stages.at_start(start), np.array([date]), TOLERANCE, no_tallies)[0]


def integrate(
    periods: Sequence[Period],
    start: Array | Resumed,
    times: Array,
    tolerance: float = TOLERANCE,
    tallies: Array | None = None,
    with_years: bool = False,
) -> Array:
    """Any leading axes, then time by column: compartments, `Table.tallies`, and person-years.

    `start` is at the beginning of the first period. Totals run from time 0, or from a later start.
    """
    tallies = periods[0].table.tallies if tallies is None else tallies
    if periods[0].table.timers:
        stages = Stages([period.table for period in periods])
        staged, by_row = in_stages(periods, stages), stages.each_row(tallies.T).T
        start = start if isinstance(start, Resumed) else stages.at_start(start)
        lines = integrate(staged, start, times, tolerance, by_row, with_years)
        return stages.summed_path(lines, with_years)
    if isinstance(start, Resumed):
        periods, start = from_date(periods, start.date), start.people
    lines, count = (
        _packed_path(periods, start, times, tolerance, tallies, with_years),
        start.shape[-1],
    )
    lines[..., :count] = people_in(lines[..., :count])
    return lines


def _through(
    segments: Sequence[Segment], line: Array, times: Array, tolerance: float, tallies: Array
) -> Iterator[Array]:
    """The lines of each segment's reports and end. Only turns of a rate lie between them."""
    first, ends = segments[0], np.array([segment.end for segment in segments])
    dates = np.union1d(times[first.reports.start : segments[-1].reports.stop], ends)
    path = Integrator(first.table, line, first.start, tolerance, tallies).explicit_lines(dates)
    for segment in segments:
        wanted = np.append(times[segment.reports], segment.end)
        if path is None:
            integrator = Integrator(segment.table, line, segment.start, tolerance, tallies)
            lines = integrator.lines_at(wanted)
        else:
            lines = path[np.searchsorted(dates, wanted)]
        line = lines[-1]
        yield lines


def _after(jumps: Sequence[Jump], line: Array, tallies: Array) -> Iterator[Array]:
    for jump in jumps:
        line, count = line.copy(), len(jump.table.compartments)
        line[..., :count], fired = after_move(jump.table, jump.move, line[..., :count])
        line[..., count : count + tallies.shape[1]] += fired @ tallies[jump.move.rows]
        yield line[None]


def walk(
    periods: Sequence[Period], line: Array, times: Array, tolerance: float, tallies: Array
) -> Iterator[tuple[Segment | Jump, Array]]:
    """Each step of the timeline, with the lines of its reports and then the line that it leaves.

    A jump has only the last. `line` is that of the first period's start; see `Integrator`.
    """
    count = len(periods[0].table.compartments)
    in_order = timeline(periods, periods[0].start, times[-1], times)
    for _, alike in itertools.groupby(in_order, lambda x: (type(x), x.table, x.in_burn_in)):
        steps: list[Any] = list(alike)
        if isinstance(steps[0], Segment):
            solved = _through(steps, line, times, tolerance, tallies)
        else:
            solved = _after(steps, line, tallies)
        for step, lines in zip(steps, solved, strict=True):
            if step.in_burn_in:  # nothing is counted
                lines[..., count:] = 0
            line = lines[-1]
            yield step, lines


def _packed_path(
    periods: Sequence[Period],
    start: Array,
    times: Array,
    tolerance: float,
    tallies: Array,
    with_years: bool = False,
) -> Array:
    years = start.shape[-1] if with_years else 0
    totals = np.zeros((*start.shape[:-1], tallies.shape[1] + years))
    first = np.concatenate([start, totals], axis=-1)
    path = np.repeat(first[None], len(times), axis=0)
    for step, lines in walk(periods, first, times, tolerance, tallies):
        path[step.reports] = lines[:-1] if isinstance(step, Segment) else lines[-1]
    return np.moveaxis(path, 0, -2)
