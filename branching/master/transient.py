"""The states that an infection passes through before it ends, and the chain over them."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import breadth_first_order

from ...models.table import Array, Table
from ...ode.meanfield import bad_rate
from .budget import Allowance
from .chains import Bounded, Chain, chain
from .counted import MOST_MEAN, dying_within, is_bounded
from .rates import faults_in, in_parts, rates_between
from .states import free_counts

RARE = 5e-6  # the chance of the outbreaks that `rules_out` passes over
_TILTS = (0, 4, 16, 64)  # tried in turn, for Chernoff's bound


def _reached(rates: csr_array, sources: Array) -> Array:
    """Which states can be reached from any of the sources."""
    size = len(sources)
    # The search starts from one more state, which leads to every source.
    graph = csr_array(vstack([rates, csr_array(sources[None].astype(float))], "csr"))
    graph.resize((size + 1, size + 1))
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]


class Transient:
    """From `listed` states and the chance of starting in each or, last, in none of them."""

    def __init__(self, table: Table, listed: Array, start: Array) -> None:
        self._table, self._listed = table, listed
        cases = np.append(listed @ table.infected, np.inf)
        extinct, ongoing = cases == 0, cases > 0
        rates = rates_between(table, listed, table.changes_counts)
        # Whatever happens after extinction is of no interest, so those states lose their rates.
        rates.data[np.repeat(extinct, np.diff(rates.indptr))] = 0
        rates.eliminate_zeros()
        reached = _reached(rates, start > 0)
        if table.formulas:
            for met in in_parts(table, listed[(reached & ongoing)[:-1]]):
                for state, row in np.argwhere(faults_in(table, met))[:1]:
                    raise bad_rate(table, row, 0.0, met[state])
        # States from which extinction is out of reach count as escapes, like an outbreak.
        kept = reached & _reached(csr_array(rates.T), extinct) & ongoing
        self._extinct, self._escaped = extinct, ~kept & ongoing
        # In order of cases, so that a birth-death chain can be recognised.
        self._order = np.flatnonzero(kept)[np.argsort(cases[kept], kind="stable")]
        self._free_counts = free_counts(table.change[table.rate > 0])
        self.states, self.start = listed[self._order], start[self._order]
        self.gone = float(start @ extinct)  # the chance of starting with no infection
        self.chain = chain(*self._split(rates), self._free_counts) if kept.any() else None

    def _split(self, rates: csr_array) -> tuple[csr_array, Array, Array]:
        """The rates from transient states: to each other, into extinction, and out."""
        rows = rates[self._order]
        return rows[:, self._order], rows @ self._extinct, rows @ self._escaped

    def _through(self, rows: Array) -> tuple[csr_array, Array, Array]:
        return self._split(rates_between(self._table, self._listed, rows))

    def dies_out(self, infections: int | None, allowance: Allowance) -> Bounded:
        """The chance of that, and if `infections` is given, before so many new ones."""
        if self.chain is None:
            return Bounded(self.gone, None)
        if infections is None:
            chance, error = self.chain.dies_out(self.start, allowance)
            return Bounded(self.gone + chance, error)
        chance, error = dying_within(self.chain, *self._counted, self.start, infections, allowance)
        return Bounded(self.gone + chance, error)

    @cached_property
    def _counted(self) -> tuple[Chain, dict[int, csr_array]]:
        """The chain until the next infection, and the rates that make each number of them."""
        made, moves = self._table.new_infections, self._table.changes_counts
        between, dying, escaping = self._through((made == 0) & moves)
        steps = {}
        for size in np.unique(made[made > 0]).tolist():
            steps[size], _, out = self._through(made == size)
            escaping = escaping + out + steps[size].sum(axis=1)
        return Chain(between, dying, escaping, self._free_counts), steps

    def rules_out(
        self, infections: int, years: float, allowance: Allowance, *, is_late: bool
    ) -> bool:
        """Whether it is `RARE` to end late with fewer infections, or else in time with more."""
        if self.chain is None:
            return True
        margin = math.log(MOST_MEAN / RARE)
        for tilt in _TILTS:
            on_size, on_time = (-tilt, tilt + margin) if is_late else (tilt + margin, -tilt)
            tilts = {"per_infection": on_size / infections, "per_year": on_time / years}
            if is_bounded(*self._counted, self.start, allowance, **tilts):
                return True
        return False
