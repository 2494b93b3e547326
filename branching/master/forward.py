"""The master equation through time: the chance of each state, and the expected firings so far.

Expected firings grow at a rate that is linear in the chances, so they are appended to the vector
of chances, and both are carried forward together.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array, hstack, vstack
from scipy.special import pdtrc

from ...models import limits
from ...models.compiled import Period
from ...models.errors import Unsupported
from ...models.table import CONSTANT, OUTSIDE, Array, DatedMove, Table
from ...ode.integrator import bdf
from ...ode.meanfield import expected_firings
from ...ode.timeline import Jump, Segment, timeline
from .budget import INSTEAD, Allowance
from .rates import (
    faults_in,
    firing_rates,
    in_parts,
    people_in,
    positions,
    rates_between,
    require_rates,
    steps_in,
)
from .states import free_counts

_MOST_WORK = 1e11
_COST_OF_A_PRODUCT = 50_000  # in matrix entries
_TAIL = 1e-15  # the chance of more ticks than are followed, between two stops
_DEVIATIONS = 9  # above their mean, and its square more, leave less than that
_PRODUCTS_PER_EVENT_IN_SEASONS = 4
_TOLERANCE, _LEAST_CHANCE = 1e-8, 1e-14  # of the steps that follow a rate of time
_STIFF_ERROR = 1e-11
_PRODUCTS_IN_A_SOLVE, _PRODUCTS_IN_A_RESTART = 1000, 300  # the cost of implicit steps
_POSSIBLE = 1e-10  # the chance above which a state's faulty rate stops the solver
_TIMES_SAMPLED = 20
_MOST_OUTCOMES = 5_000_000  # of one move, over all states
_NEGLIGIBLE = 1e-17


def _generator(table: Table, states: Array) -> csr_array:
    """The vector's rate of change is this matrix times the chances."""
    rates = rates_between(table, states, table.changes_counts)
    # Nothing fires in the last state, which stands for all those not listed.
    firing = np.vstack([firing_rates(table, states), 0 * table.rate])
    return csr_array(vstack([rates.T - diags_array(rates.sum(axis=1)), csr_array(firing.T)], "csr"))


def _require_rates(table: Table, states: Array, vector: Array, time: float) -> None:
    if table.formulas:
        require_rates(table, states[vector[: len(states)] > _POSSIBLE], time)


def _more_ticks_than(mean: float) -> Array:
    """For 0, 1, 2, ... the chance of more, in a Poisson law, until it is negligible."""
    more = pdtrc(np.arange(mean + _DEVIATIONS * (math.sqrt(mean) + _DEVIATIONS)), mean)
    return more[: np.count_nonzero(more > _TAIL) + 1]


class _Uniformisation:
    """Rates that do not vary with time, followed by uniformisation.

    A clock ticks at random, as fast as events happen in the busiest state. At each tick a state
    has an event or stays as it is. No term is negative, so rounding errors do not grow.
    """

    def __init__(self, table: Table, states: Array) -> None:
        self.table, self.states = table, states
        rates = rates_between(table, states, table.changes_counts)
        self.sound = np.ones(len(states) + 1)
        if table.formulas:
            # A state with a faulty rate keeps its chance, so that a visit to it is noticed.
            self.sound[:-1] = ~faults_in(table, states).any(axis=1)
            rates = diags_array(self.sound) @ rates
        leaving = rates.sum(axis=1)
        self.pace = float(leaving.max()) or 1.0
        self.tick = csr_array(rates.T + diags_array(self.pace - leaving)) / self.pace
        parts = [csr_array(firing_rates(table, part)) for part in in_parts(table, states)]
        self.firing = csr_array(vstack(parts, "csr"))

    def work(self, times: Array) -> float:
        means = self.pace * np.diff(times)
        ticks = np.sum(means + _DEVIATIONS * np.sqrt(means))
        return float((self.tick.nnz + _COST_OF_A_PRODUCT) * ticks)

    def advance(self, vector: Array, now: float, stop: float) -> Array:
        after_ticks, firings = np.split(vector, [len(self.sound)])
        more = _more_ticks_than(self.pace * (stop - now))
        chance, ticks_spent = 0 * after_ticks, 0 * after_ticks
        for exactly, beyond in zip(-np.diff(more, prepend=1), more, strict=True):
            chance += exactly * after_ticks
            ticks_spent += beyond * after_ticks
            after_ticks = self.tick @ after_ticks
        years = (self.sound * ticks_spent)[:-1] / self.pace
        vector = np.append(chance, firings + years @ self.firing)
        _require_rates(self.table, self.states, vector, stop)
        return vector


class _RungeKutta:
    """Rates of time. Each formula has its own matrix, and scales the chances that enter it."""

    def __init__(self, table: Table, states: Array) -> None:
        self.table, self.states = table, states
        self.used = np.unique([CONSTANT, *table.rate_formula])
        constants = (table.rate * (table.rate_formula == formula) for formula in self.used)
        parts = [_generator(replace(table, formulas=(), rate=rate), states) for rate in constants]
        self.matrix = hstack([part[:, :-1] for part in parts], "csr")

    def work(self, times: Array) -> float:
        sampled = np.linspace(times[0], times[-1], _TIMES_SAMPLED + 1)
        busiest = [firing_rates(self.table, self.states, t).sum(axis=1).max() for t in sampled]
        products = _PRODUCTS_PER_EVENT_IN_SEASONS * np.median(busiest) * np.ptp(times)
        return float((self.matrix.nnz + _COST_OF_A_PRODUCT) * products)

    def _factors(self, time: float) -> Array:
        """For each formula, and with a leading axis of states if any depends on counts."""
        factors = self.table.multipliers(time, people_in(self.table, self.states))[..., self.used]
        return np.where(np.isfinite(factors) & (factors > 0), factors, 0.0)

    def _solver(self, vector: Array, now: float, stop: float) -> Any:
        from scipy.integrate import RK45

        return RK45(self._rhs, now, vector, stop, rtol=_TOLERANCE, atol=_LEAST_CHANCE)

    def _rhs(self, time: float, vector: Array) -> Array:
        return self.matrix @ (self._factors(time) * vector[: len(self.states), None]).T.ravel()

    def advance(self, vector: Array, now: float, stop: float) -> Array:
        solver = self._solver(vector, now, stop)
        while solver.status == "running":
            if failure := solver.step():
                raise Unsupported(f"`exact` cannot pass year {solver.t:.3g}: {failure}")
            _require_rates(self.table, self.states, solver.y, solver.t)
            work = solver.nfev * (self.matrix.nnz + _COST_OF_A_PRODUCT)
            limits.within(work, _MOST_WORK, "rates times events for `exact`", INSTEAD)
        return solver.y


class _Implicit(_RungeKutta):
    """Implicit steps, which need not keep pace with the events. For one or two free counts."""

    def __init__(self, table: Table, states: Array) -> None:
        super().__init__(table, states)
        # Firings are not followed, since their rows would fill the factors of the matrix.
        self.matrix = csr_array(self.matrix[: len(states) + 1])
        self.matrix.resize((len(states) + 1 + len(table.names), self.matrix.shape[1]))

    def work(self, times: Array) -> float:
        cut = len(self.states) ** (1 - 1 / free_counts(self.table.change[self.table.rate > 0]))
        products = _PRODUCTS_IN_A_SOLVE + _PRODUCTS_IN_A_RESTART * len(times)
        return float((self.matrix.nnz * (1 + cut / 10) + _COST_OF_A_PRODUCT) * products)

    def _solver(self, vector: Array, now: float, stop: float) -> Any:
        def jacobian(time: float, _: Array) -> Any:
            factors = np.broadcast_to(self._factors(time), (len(self.states), len(self.used)))
            shape = len(self.states), len(vector)
            return (
                self.matrix @ vstack([diags_array(column, shape=shape) for column in factors.T])
            ).tocsc()

        return bdf(self._rhs, now, vector, stop, rtol=_TOLERANCE, atol=_STIFF_ERROR, jac=jacobian)


def _cheapest(
    table: Table, states: Array, stops: Array, may_be_stiff: bool
) -> _Uniformisation | _RungeKutta:
    explicit = _RungeKutta(table, states) if table.uses_time else _Uniformisation(table, states)
    if may_be_stiff and 0 < free_counts(steps_in(table, states)[table.rate > 0]) <= 2:
        return min(explicit, _Implicit(table, states), key=lambda method: method.work(stops))
    return explicit


class _MoveOutcomes(NamedTuple):
    """The ways in which a move can have gone so far. Each array has an entry for each way."""

    origin: Array  # the state before the move
    chance: Array
    state: Array
    to_take: Array  # people still to be taken, if the move gives a number
    to_place: Array  # people taken from the present source, who have yet to go anywhere


def _drawn(
    ways: _MoveOutcomes, most: Array, law: Any, *shape: Array
) -> tuple[_MoveOutcomes, Array]:
    """Each way split by a number from 0 to `most`, drawn from a distribution of SciPy's."""
    limits.within(np.sum(most + 1), _MOST_OUTCOMES, "outcomes of a move for `exact`", INSTEAD)
    way = np.repeat(np.arange(len(most)), most + 1)
    number = np.arange(len(way)) - np.searchsorted(way, way)
    log_chance = law.logpmf(
        number, *(np.broadcast_to(parameter, most.shape)[way] for parameter in shape)
    )
    chance = ways.chance[way] * np.where(most[way] > 0, np.exp(log_chance), 1.0)
    kept = chance > _NEGLIGIBLE
    split = _MoveOutcomes(*(field[way[kept]] for field in ways))
    return split._replace(chance=chance[kept]), number[kept]


def _with_whole_people(states: Array, people: float) -> _MoveOutcomes:
    """A fraction of a person is rounded at random."""
    whole = math.floor(people)
    origin = np.tile(np.arange(len(states)), 2)
    chance = np.repeat([1 - (people - whole), people - whole], len(states))
    to_take = np.repeat([whole, whole + 1], len(states))
    ways = _MoveOutcomes(origin, chance, states[origin], to_take, 0 * origin)
    return _MoveOutcomes(*(field[chance > 0] for field in ways))


def _move_matrix(table: Table, move: DatedMove, states: Array) -> csr_array:
    """To by from: the chance that the move leads there. A last state stands for those unlisted."""
    from scipy.stats import binom, hypergeom

    ways = _with_whole_people(states, float(move.people or 0))
    sources = list(dict.fromkeys(table.source[move.rows].tolist()))
    for index, source in enumerate(sources):
        there = states[ways.origin, source]
        if source == OUTSIDE:
            taken = ways.to_take
        elif move.share is not None:
            ways, taken = _drawn(ways, there, binom, there, move.share)
        else:
            eligible = states[:, sources[index:]].sum(axis=1)[ways.origin]
            wanted = np.minimum(ways.to_take, eligible)
            ways, taken = _drawn(
                ways, np.minimum(there, wanted), hypergeom, eligible, there, wanted
            )
        ways = ways._replace(to_take=ways.to_take - taken, to_place=taken)
        from_source = (table.source[move.rows] == source) & (move.chances > 0)
        rows, chances = move.rows[from_source], move.chances[from_source]
        for turn, row in enumerate(rows):
            going = ways.to_place
            if turn < len(rows) - 1:
                ways, going = _drawn(
                    ways, going, binom, going, chances[turn] / chances[turn:].sum()
                )
            moved = ways.state + going[:, None] * steps_in(table, states)[row]
            ways = ways._replace(state=moved, to_place=ways.to_place - going)
    ends = positions(states, ways.state)
    return coo_array((ways.chance, (ends, ways.origin)), (len(states) + 1,) * 2).tocsr()


def _stops(step: Segment | Jump, times: Array) -> Array:
    if isinstance(step, Jump):
        return np.array([step.date])
    return np.unique([step.start, *times[step.reports], step.end])


def forward(
    periods: Sequence[Period],
    states: Array,
    chance: Array,
    times: Array,
    allowance: Allowance | None = None,
) -> Array:
    """Time by entry of the vector: each state, those not listed, and then each row's firings.

    With an `allowance` it takes the cheapest method, which may give no firings.
    """
    vector = np.append(chance, np.zeros(len(periods[0].table.names)))
    path = np.tile(vector, (len(times), 1))
    work, firings = 0.0, slice(len(chance), None)
    whole_run = timeline(periods, periods[0].start, times[-1], times)
    for table, group in groupby(whole_run, lambda step: step.table):
        steps = list(group)
        stops = np.unique(np.concatenate([_stops(step, times) for step in steps]))
        method = _cheapest(table, states, stops, allowance is not None)
        if allowance:
            allowance.spend(method.work(stops))
        work += method.work(stops)
        limits.within(round(work), _MOST_WORK, "rates times events for `exact`", INSTEAD)
        matrices: dict[DatedMove, csr_array] = {}
        for step in steps:
            if isinstance(step, Jump):
                if step.move not in matrices:
                    matrices[step.move] = _move_matrix(table, step.move, states)
                fired = expected_firings(table, step.move, people_in(table, states))
                vector[firings][step.move.rows] += vector[: len(states)] @ fired
                vector[: len(chance)] = matrices[step.move] @ vector[: len(chance)]
                path[step.reports] = vector
            else:
                for now, stop in pairwise(_stops(step, times).tolist()):
                    vector = method.advance(vector, now, stop)
                    path[times == stop] = vector
            if step.in_burn_in:  # nothing is counted
                vector[firings] = path[step.reports, firings] = 0
    return path
