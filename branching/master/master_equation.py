"""The `exact` solver: the master equation of a finite, well-mixed population."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...models import limits
from ...models.errors import InputError, Unsupported
from ...models.index_cases import Introduce, introduced, require_room
from ...models.infection_paths import moving_on_dates, without_importation
from ...models.language.spec import whole_number
from ...models.model import Model
from ...models.stages.staging import Stages
from ...models.table import Array, Table
from ...ode.introduction import invaded, people_met
from .budget import FULL, INSTEAD, Allowance, Budget
from .forward import forward
from .rates import people_in, positions
from .states import StartChances, all_states, reachable_states, start_states
from .transient import RARE, Transient

_LARGEST_POWER = 308  # of ten, that a float holds


def _chance_of_each(states: Array, start: StartChances) -> Array:
    """Of starting in each state or, last, in none of them."""
    indices = positions(states, np.array(list(start)))
    return np.bincount(indices, list(start.values()), len(states) + 1)


class MasterEquation:
    """Exact answers for a small population, with no sampling error. Times are in years.

    It starts from [initial], or from `introduce` in the population that cases arrive in. Only
    `distribution` and `extinction_by` follow dated changes, moves and rates of time; the
    rest use the parameters of time 0, and refuse rates of time.
    A method raises `Unsupported` if there are too many states or it would lose its accuracy.

    `error_bounds` has the most by which the latest "extinction" can be wrong, and the same for the
    "mean_time" from the start, as a share of it. A bound is None if the answer came from a formula.

    >>> from fadeout.models import Event, Model
    >>> sis = Model(infected=["I"], initial={"S": 99, "I": 1}, events=[
    ...     Event(name="infection", source="S", to="I", rate=1.5, by=["I"]),
    ...     Event(name="recovery", source="I", to="S", rate=1)])
    >>> exact = MasterEquation(sis)
    >>> round(exact.extinction(outbreak=20), 6), round(exact.mean_time(), 4)
    (0.68995, 737.0896)
    """

    def __init__(self, model: Model, introduce: Introduce | None = None) -> None:
        self.error_bounds: dict[str, float | None] = {}
        self.budget: Budget = FULL  # the most that an answer may cost
        self._compiled = model.compiled if introduce is None else invaded(model)
        self._periods = model.whole_run if introduce is None else self._compiled.periods
        table = self._compiled.require_well_mixed()[0].table
        cases = []
        state = self._compiled.start
        if introduce is not None:
            state = people_met(model, Stages([table], most=1))
            cases = introduced(table, introduce, state)
        require_room(cases, state)
        self._start = start_states(state, model.rounding_turns(state), cases)

    @cached_property
    def _table(self) -> Table:
        return without_importation(self._compiled.table)

    @staticmethod
    def from_state(model: Model, state: Array) -> "MasterEquation":
        """Starting from these expected people per compartment, in place of [initial]."""
        master = MasterEquation(model)
        master._start = start_states(state, model.rounding_turns(state), [])
        return master

    def _listed(
        self, tables: list[Table], below: float, with_moves: bool = False
    ) -> tuple[Array, Array]:
        """The states, and the chance of starting in each or, last, in none of them."""
        moved = moving_on_dates(tables[0]) & with_moves
        change = np.concatenate([table.change[(table.rate > 0) | moved] for table in tables])
        grows = (change.sum(axis=1) > 0).any()
        if grows and any(table.uses_counts for table in tables) and not moved.any():
            states = reachable_states(tables, self._start, below, self.budget)
        else:
            states = all_states(change, tables[0].infected, self._start, below, self.budget)
        return states, _chance_of_each(states, self._start)

    def _transient(self, below: float) -> Transient:
        """The chain that runs until infection is gone, or `below` people are infected at once."""
        if self._table.depends_on_date:
            raise Unsupported(
                "`exact` follows rates of time and cohorts only up to a date, and not to the end "
                f"of an outbreak; {INSTEAD}"
            )
        return Transient(self._table, *self._listed([self._table], below))

    def extinction(self, outbreak: int, *, infections: int | None = None) -> float:
        """The chance of dying out before `outbreak` people are infected at once.

        With `infections`, it must also die out before there have been that many new ones.
        """
        most = None if infections is None else whole_number(infections, "infections", 1)
        transient = self._transient(whole_number(outbreak, "outbreak", 1))
        chance, self.error_bounds["extinction"] = transient.dies_out(most, Allowance(self.budget))
        return chance

    def extinction_by(
        self, years: float, *, outbreak: int | None = None, infections: int | None = None
    ) -> float:
        """The chance that nobody is infected by then, with no importation.

        It counts only the outbreaks that never had `outbreak` people infected at once, and that
        had fewer than so many new `infections`.
        """
        periods = [
            replace(period, table=without_importation(period.table))
            for period in self._compiled.periods
            if period.start <= years
        ]
        tables, below = [period.table for period in periods], outbreak or np.inf
        self.error_bounds["extinction"] = None
        if infections and len(periods) == 1 and not (self._table.uses_time or self._table.moves):
            # Following both the time and the infections is costly, and one of them seldom matters.
            cases = max(np.array(list(self._start)) @ self._table.infected)
            with suppress(Unsupported):
                small = self._transient(min(below, cases + infections))
                allowance = Allowance(self.budget)
                if small.rules_out(infections, years, allowance, is_late=True):
                    chance, error = small.dies_out(infections, allowance)
                    self.error_bounds["extinction"] = RARE + (error or 0)
                    return chance
            with suppress(Unsupported):
                whole = self._transient(below)
                if whole.rules_out(infections, years, Allowance(self.budget), is_late=False):
                    infections, self.error_bounds["extinction"] = None, RARE
        if infections:
            counted = {(*state, 0): chance for state, chance in self._start.items()}
            states = reachable_states(tables, counted, below, self.budget, infections)
            start = _chance_of_each(states, counted)
        else:
            states, start = self._listed(tables, below, with_moves=True)
        (chances,) = forward(periods, states, start, np.array([years]), Allowance(self.budget))
        is_gone = people_in(self._table, states) @ self._table.infected == 0
        return float(np.clip(chances[: len(states)] @ is_gone, 0, 1))

    @cached_property
    def _whole(self) -> Transient:
        return self._transient(np.inf)

    def _log_start(self, quasi_stationary: bool) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._settled if quasi_stationary else self._whole.start)

    @property
    def _endless(self) -> bool:
        """Whether infection can reach, or start in, a state from which it never ends."""
        whole = self._whole
        stuck = whole.chain is not None and bool(whole.chain.escaping.any())
        return stuck or whole.gone + whole.start.sum() < 1 - 1e-9

    @cached_property
    def _settled(self) -> Array:
        """The quasi-stationary distribution."""
        if self._whole.chain is None or self._endless:
            raise Unsupported("quasi-stationarity needs an infection that is certain to end")
        start = self._log_start(quasi_stationary=False)
        return self._whole.chain.quasi_stationary(start, Allowance(self.budget))

    def log10_mean_time(self, *, quasi_stationary: bool = False) -> float:
        """The logarithm of `mean_time`, which stays finite past 1e308 years."""
        start = self._log_start(quasi_stationary)
        if self._endless:
            return math.inf
        if self._whole.chain is None:  # there is no infection to begin with
            return -math.inf
        log_years, error = self._whole.chain.log_mean_time(start, Allowance(self.budget))
        if not quasi_stationary:
            self.error_bounds["mean_time"] = error
        return log_years / math.log(10)

    def mean_time(self, *, quasi_stationary: bool = False) -> float:
        """The mean time to extinction, from the start or from quasi-stationarity."""
        power = self.log10_mean_time(quasi_stationary=quasi_stationary)
        if _LARGEST_POWER < power < math.inf:
            raise Unsupported(f"the mean time is 10^{power:.3f} years; use log10_mean_time")
        return 10**power

    def _as_table(self, states: Array, chances: Array) -> pd.DataFrame:
        return pd.DataFrame(states, columns=self._compiled.compartments).assign(probability=chances)

    def quasi_stationary(self) -> pd.DataFrame:
        """The probability of each state in the long run, given that infection is still there."""
        return self._as_table(self._whole.states, self._settled)

    def evolve(self, times: Array) -> tuple[Array, Array, Array]:
        """The states; time by state, their chances; time by row, the expected firings so far."""
        periods = [period for period in self._periods if period.start <= times[-1]]
        states, chance = self._listed([period.table for period in periods], np.inf, with_moves=True)
        limits.within(len(states) * len(times), limits.OUTPUT_VALUES, "probabilities", INSTEAD)
        path = forward(periods, states, chance, times)
        return states, np.maximum(path[:, : len(states)], 0), path[:, len(chance) :]

    def distribution(self, times: ArrayLike) -> pd.DataFrame:
        """The probability of each state at each time: a row for each time and state."""
        times = np.unique(np.asarray(times, float))
        if not (len(times) and times[0] >= 0 and np.isfinite(times[-1])):
            raise InputError("expected years, 0 or more", "times")
        states, chances, _ = self.evolve(times)
        table = self._as_table(np.tile(states, (len(times), 1)), chances.ravel())
        table.insert(0, "time", np.repeat(times, len(states)))
        return table
