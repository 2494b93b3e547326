"""The states that an infection passes through before it ends, and the chain over them."""

import math
from collections import defaultdict
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import breadth_first_order

from ...models.errors import Unsupported
from ...models.table import Array, Table
from .budget import FULL, Allowance
from .chains import AIM, Bounded, Chain, chain, require_accuracy
from .equations import Equations
from .rates import rates_between, require_rates
from .states import free_counts

RARE = 5e-6  # the chance of the outbreaks that `rules_out` passes over
_TILTS = (0, 4, 16, 64)  # tried in turn, for Chernoff's bound
_NEGLIGIBLE = 1e-13  # the chance that is still to be accounted for
_UNREACHED, MOST_MEAN = 1e-9, 10  # their product bounds the error of ignoring the count
_FEW_INFECTIONS = 60  # which are counted without first asking whether they can be reached
_SLACK = 1e-6  # for each event, so that a solution with a small residual is still too large
_SHARE_FOR_ASKING = 0.2  # of the work allowed


def is_bounded(
    quiet: Chain,
    steps: dict[int, csr_array],
    start: Array,
    allowance: Allowance,
    *,
    per_infection: float,
    per_year: float = 0.0,
) -> bool:
    """Whether exp(per_infection × infections + per_year × years) is small, on average, at the end.

    The mean is over the outbreaks that die out, and gives Chernoff's bound on those that are large
    or late. Any positive x with A x above the rates of dying is above that mean, in every state.
    """
    leaving = quiet.rates.sum(axis=1) + quiet.dying + quiet.escaping - per_year
    if leaving.min() <= 0:
        return False
    tilted = (step * math.exp(per_infection * size) for size, step in steps.items())
    equations = Equations(csr_array(quiet.rates + sum(tilted)), leaving, quiet.free_counts)
    # Where the mean is infinite the iterations may get nowhere, so they have only a share.
    share = Allowance(FULL._replace(work=_SHARE_FOR_ASKING * allowance.left))
    with suppress(Unsupported):
        slack = _SLACK * leaving
        means, _ = equations.solve(quiet.dying + slack, slack.min() / 2, share)
        short, rounding = equations.residual(means, quiet.dying)
        is_above = np.all(means > 0) and np.all(short + rounding < 0)
        return bool(is_above and start @ means < MOST_MEAN)
    return False


def dying_within(
    chain: Chain,
    quiet: Chain,
    steps: dict[int, csr_array],
    start: Array,
    infections: int,
    allowance: Allowance,
) -> Bounded:
    """The chance that `chain` ends with fewer new infections than this.

    `quiet` is the same chain until the next infection, which counts as an escape from it. `steps`
    has the rates that make one infection, and any that make two or more at once.

    Counting infections would multiply the states. The count only ever rises, so the chain is
    instead solved once for each value of it, with the same factors every time.
    """
    tilt = -math.log(_UNREACHED) / infections
    if infections > _FEW_INFECTIONS and is_bounded(
        quiet, steps, start, allowance, per_infection=tilt
    ):
        chance, error = chain.dies_out(start, allowance)
        return Bounded(chance, (error or 0) + _UNREACHED * MOST_MEAN)
    # For each count still to come, the chance of reaching it in each state.
    arriving: dict[int, Array] = defaultdict(lambda: np.zeros(len(start)), {0: start})
    chance = error = 0.0
    for count in range(infections):
        waiting = sum(float(np.abs(chances).sum()) for chances in arriving.values())
        if waiting < _NEGLIGIBLE:
            error += waiting
            break
        entering = arriving.pop(count, 0 * start)
        years, bound = quiet.occupation(entering, min(AIM, waiting / 2), allowance)
        chance += float(years @ quiet.dying)
        error += bound
        for size, step in steps.items():
            arriving[count + size] += years @ step
    require_accuracy(error)
    return Bounded(float(np.clip(chance, 0, start.sum())), error)


def _reached(rates: csr_array, sources: Array) -> Array:
    """Which states can be reached from any of the sources."""
    size = len(sources)
    # The search starts from one more state, which leads to every source.
    graph = csr_array(vstack([rates, csr_array(sources[None].astype(float))], "csr"))
    graph.resize((size + 1, size + 1))
    reached = np.zeros(size + 1, bool)
    reached[breadth_first_order(graph, size, return_predecessors=False)] = True
    return reached[:size]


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
        require_rates(table, listed[(reached & ongoing)[:-1]])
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
