"""The `exact` solver: the master equation of a small, well-mixed population."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, diags_array, vstack
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import expm_multiply

from ..models import limits
from ..models.errors import InputError, Unsupported
from ..models.model import Model
from ..models.spec import whole_number
from ..models.table import Array, Table
from ..models.theory.equilibria import infection_free, without_importation
from ..models.theory.index_cases import Introduce, introduced, require_room
from ..models.theory.meanfield import flows
from .chains import Chain, chain
from .counted import dying_within
from .states import INSTEAD, all_states, positions, rates_between, start_states

_MOST_WORK = 2e9


def _reached(rates: csr_array, sources: Array) -> Array:
    return np.isfinite(
        dijkstra(rates, indices=np.flatnonzero(sources), unweighted=True, min_only=True)
    )


class _Transient(NamedTuple):
    states: Array
    start: Array
    gone: float  # the chance of starting with no infection
    chain: Chain | None


class MasterEquation:
    """Exact answers for a small population, with no sampling error. Times are in years.

    It starts from [initial], or from `introduce` in the infection-free steady state. Only
    `distribution` follows dated changes and importation; the rest use the parameters of time 0.
    A method raises `Unsupported` if there are too many states or it would lose its accuracy.

    >>> from fadeout.models import Event, Model
    >>> sis = Model(infected=["I"], initial={"S": 99, "I": 1}, events=[
    ...     Event(name="infection", source="S", to="I", rate=1.5, by=["I"]),
    ...     Event(name="recovery", source="I", to="S", rate=1)])
    >>> exact = MasterEquation(sis)
    >>> round(exact.extinction(outbreak=20), 6), round(exact.mean_time(), 4)
    (0.68995, 737.0896)
    """

    def __init__(self, model: Model, introduce: Introduce | None = None) -> None:
        self._model, table = model, model.compiled.require_well_mixed()[0].table
        self._table = without_importation(table)
        cases = [] if introduce is None else introduced(table, introduce)
        state = (
            model.compiled.start
            if introduce is None
            else infection_free(table, model.compiled.start)
        )
        require_room(cases, state)
        self._start = start_states(state, cases)

    @classmethod
    def from_state(cls, model: Model, state: Array) -> "MasterEquation":
        equation = cls(model)
        equation._start = start_states(state, [])
        return equation

    def _listed(self, tables: list[Table], below: float) -> tuple[Array, Array]:
        """The states, and the chance of starting in each or, last, in none of them."""
        change = np.concatenate([table.change[table.rate > 0] for table in tables])
        states = all_states(change, self._table.infected, self._start, below)
        places = positions(states, np.array(list(self._start)))
        return states, np.bincount(places, list(self._start.values()), len(states) + 1)

    def _transient(self, below: float) -> _Transient:
        states, start = self._listed([self._table], below)
        cases = np.append(states @ self._table.infected, below)
        rates = csr_array(diags_array(1.0 * (cases > 0)) @ rates_between(self._table, states))
        rates.eliminate_zeros()
        # States from which extinction is out of reach count as escapes, like an outbreak.
        kept = _reached(rates, start > 0) & _reached(rates.T, cases == 0) & (cases > 0)
        order = np.flatnonzero(kept)[np.argsort(cases[kept], kind="stable")]
        rows, gone = rates[order], float(start @ (cases == 0))
        ways_out = rows @ (cases == 0), rows @ (~kept & (cases > 0))
        solver = chain(rows[:, order], *ways_out) if len(order) else None
        return _Transient(states[order], start[order], gone, solver)

    def extinction(self, outbreak: int, *, infections: int | None = None) -> float:
        """The chance of dying out before `outbreak` people are infected at once.

        With `infections`, it must also die out before there have been that many new ones.
        """
        found = self._transient(whole_number(outbreak, "outbreak", 1))
        if found.chain is None:
            return found.gone
        if infections is None:
            return found.gone + float(found.start @ found.chain.dies_out())
        most = whole_number(infections, "infections", 1)
        return found.gone + dying_within(self._table, found.states, found.chain, found.start, most)

    @cached_property
    def _whole(self) -> _Transient:
        return self._transient(np.inf)

    def _log_start(self, quasi_stationary: bool) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self._settled if quasi_stationary else self._whole.start)

    @property
    def _endless(self) -> bool:
        found = self._whole
        stuck = found.chain is not None and bool(found.chain.escaping.any())
        return stuck or found.gone + found.start.sum() < 1 - 1e-9

    @cached_property
    def _settled(self) -> Array:
        if self._whole.chain is None or self._endless:
            raise Unsupported("quasi-stationarity needs an infection that is certain to end")
        return self._whole.chain.quasi_stationary(self._log_start(False))

    def log10_mean_time(self, *, quasi_stationary: bool = False) -> float:
        """The logarithm of `mean_time`, which stays finite past 1e308 years."""
        start = self._log_start(quasi_stationary)
        if self._endless or self._whole.chain is None:
            return math.inf if self._endless else -math.inf
        return float(np.logaddexp.reduce(self._whole.chain.log_occupation(start))) / math.log(10)

    def mean_time(self, *, quasi_stationary: bool = False) -> float:
        """The mean time to extinction, from the start or from quasi-stationarity."""
        power = self.log10_mean_time(quasi_stationary=quasi_stationary)
        if 308 < power < math.inf:
            raise Unsupported(f"the mean time is 10^{power:.3f} years; use log10_mean_time")
        return 10**power

    def _as_table(self, states: Array, chances: Array) -> pd.DataFrame:
        return pd.DataFrame(states, columns=self._model.compartments).assign(probability=chances)

    def quasi_stationary(self) -> pd.DataFrame:
        """The probability of each state in the long run, given that infection is still there."""
        return self._as_table(self._whole.states, self._settled)

    def evolve(self, times: Array) -> tuple[Array, Array, Array]:
        """The states; time by state, their chances; time by row, the expected firings so far."""
        periods = [period for period in self._model.compiled.periods if period.start <= times[-1]]
        states, chance = self._listed([period.table for period in periods], np.inf)
        limits.within(len(states) * len(times), limits.OUTPUT_VALUES, "probabilities", INSTEAD)
        size = len(chance)
        vector = np.append(chance, np.zeros(len(self._table.names)))
        found, work = np.tile(vector, (len(times), 1)), 0.0
        for period, end in zip(periods, [*(p.start for p in periods[1:]), times[-1]], strict=True):
            rates = rates_between(period.table, states)
            firing = np.vstack([flows(period.table, states.astype(float)), 0 * period.table.rate])
            matrix = vstack([rates.T - diags_array(rates.sum(axis=1)), csr_array(firing.T)], "csr")
            matrix.resize((len(vector),) * 2)
            work += (matrix.nnz + 5000) * firing.sum(axis=1).max() * (end - period.start)
            limits.within(round(work), _MOST_WORK, "rates times events for `exact`", INSTEAD)
            now = period.start
            for stop in np.unique([*times[(times > now) & (times < end)], end]):
                vector, now = expm_multiply(matrix * (stop - now), vector), stop
                found[times == stop] = vector
        return states, np.maximum(found[:, : size - 1], 0), found[:, size:]

    def distribution(self, times: ArrayLike) -> pd.DataFrame:
        """The probability of each state at each time: a row for each time and state."""
        times = np.unique(np.asarray(times, float))
        if not (len(times) and times[0] >= 0 and np.isfinite(times[-1])):
            raise InputError("expected years, 0 or more", "times")
        states, chances, _ = self.evolve(times)
        table = self._as_table(np.tile(states, (len(times), 1)), chances.ravel())
        table.insert(0, "time", np.repeat(times, len(states)))
        return table
