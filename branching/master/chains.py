"""Absorption in a finite Markov chain. Times are given as logarithms, since they can be vast."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...models.errors import Unsupported
from ...models.table import Array
from .budget import INSTEAD, Allowance
from .equations import Equations

AIM = 1e-9  # the error at which iterations stop
WIDEST_BOUND = 1e-4  # on the error of a chance, or on the relative error of a mean time
_TINY = 1e-300  # in place of 0, under a logarithm
# Inverse iteration gets at least this many rounds, and more in a small chain, where they are cheap.
_LEAST_ROUNDS = 200
_GAIN_IN_A_ROUND = 0.1
_SETTLED = 1e-12  # the change in a round, for each square root of a state


class Bounded(NamedTuple):
    value: float
    error: float | None  # the most that it can be; None for a formula, which only rounding affects


def require_accuracy(bound: float) -> None:
    if not bound <= WIDEST_BOUND:
        raise Unsupported(
            f"`exact` loses its accuracy here, and cannot bound its error by {WIDEST_BOUND:g}, as "
            f"when the infection lasts for billions of events; {INSTEAD}"
        )


class Chain:
    """Transient states with rates between them, into extinction, and out in any other way."""

    def __init__(self, rates: csr_array, dying: Array, escaping: Array, free_counts: int) -> None:
        self.rates = rates
        self.dying = dying
        self.escaping = escaping
        self.free_counts = free_counts
        self._lasting: tuple[Array, float] | None = None  # from each state, and its bound

    @cached_property
    def _equations(self) -> Equations:
        leaving = self.rates.sum(axis=1) + self.dying + self.escaping
        return Equations(self.rates, leaving, self.free_counts)

    def occupation(
        self, start: Array, aim: float, allowance: Allowance, guess: Array | None = None
    ) -> tuple[Array, float]:
        """The expected time in each state, and a bound on the error of any chance drawn from it.

        The times are exact for a start that differs from this one by the residual. No chance is
        above 1, so none can be out by more than the sum of those differences.
        """
        years, bound = self._equations.solve(start, aim, allowance, transposed=True, guess=guess)
        require_accuracy(bound)
        return years, bound

    def dies_out(self, start: Array, allowance: Allowance) -> Bounded:
        """The chance of extinction before any escape."""
        if not self.escaping.any():
            return Bounded(float(start.sum()), None)
        years, bound = self.occupation(start, AIM, allowance)
        return Bounded(float(np.clip(years @ self.dying, 0, start.sum())), bound)

    def log_mean_time(self, log_start: Array, allowance: Allowance) -> Bounded:
        """Its error is relative to the time itself.

        The times found are exact for a clock that runs at 1 less the residual in each state.
        """
        if self._lasting is None:
            self._lasting = self._equations.solve(np.ones(len(log_start)), AIM, allowance)
        years, bound = self._lasting
        require_accuracy(bound)
        return Bounded(math.log(np.exp(log_start) @ years), bound)

    def log_occupation(self, log_start: Array, log_guess: Array, allowance: Allowance) -> Array:
        """`log_guess` is the same from the last round's start."""
        start, guess = np.exp(log_start), np.exp(log_guess)
        # While the rounds are far from settling, a rough answer does as well as a fine one.
        off = np.abs(self._equations.residual(guess, start, transposed=True)[0]).sum()
        aim = max(min(_GAIN_IN_A_ROUND * off, WIDEST_BOUND / 2), _SETTLED)
        years, _ = self.occupation(start, aim, allowance, guess)
        return np.log(np.maximum(years, _TINY))

    def quasi_stationary(self, log_start: Array, allowance: Allowance) -> Array:
        """The long-run distribution given survival, by inverse iteration.

        It is the one start from which the time spent in each state is in proportion to the start.
        """
        log_chance, log_years = log_start, log_start
        before = np.exp(log_start)
        affordable = 100 * (20_000 // len(log_start))
        for _ in range(max(_LEAST_ROUNDS, affordable)):
            log_years = self.log_occupation(log_chance, log_years, allowance)
            log_chance = log_years - np.logaddexp.reduce(log_years)
            chance = np.exp(log_chance)
            if np.abs(chance - before).sum() < _SETTLED * max(len(chance), 100) ** 0.5:
                return chance / chance.sum()
            before = chance
        raise Unsupported("the quasi-stationary distribution does not settle; there may be none")


class BirthDeathChain(Chain):
    """A birth-death chain. Its sums have only positive terms, so they are accurate at any size."""

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        """The rates down, and each state's weight under detailed balance."""
        down = np.log(np.append(self.dying[0], self.rates.diagonal(-1)))
        up = np.log(np.maximum(self.rates.diagonal(1), _TINY))
        return down, np.append(0, np.cumsum(up - down[1:]))

    def dies_out(self, start: Array, allowance: Allowance) -> Bounded:
        if self.escaping[-1] == 0:
            return super().dies_out(start, allowance)
        down, weight = self._logs
        # The gambler's ruin. As in a chain of resistors, the chance of reaching the bottom first is
        # the share of the whole resistance that lies above. A step's is 1 / (weight · rate).
        resistance = -np.append(down + weight, np.log(self.escaping[-1]) + weight[-1])
        above = np.logaddexp.accumulate(resistance[::-1])[::-1]
        return Bounded(float(start @ np.exp(above[1:] - above[0])), None)

    def log_mean_time(self, log_start: Array, allowance: Allowance) -> Bounded:
        log_years = self.log_occupation(log_start, log_start, allowance)
        return Bounded(float(np.logaddexp.reduce(log_years)), None)

    def log_occupation(self, log_start: Array, log_guess: Array, allowance: Allowance) -> Array:
        down, weight = self._logs
        # Each step is crossed downwards once more than upwards by those who start above it:
        # time[n] · down[n] = time[n - 1] · up[n - 1] + passing[n]. This sums that recursion.
        passing = np.logaddexp.accumulate(log_start[::-1])[::-1]
        return weight + np.logaddexp.accumulate(passing - down - weight)


def chain(rates: csr_array, dying: Array, escaping: Array, free_counts: int) -> Chain:
    """A `BirthDeathChain` where the states form one, and otherwise the general solver."""
    if dying[0] > 0 and not dying[1:].any() and not escaping[:-1].any():
        steps = rates.tocoo()
        if np.all(np.abs(steps.row - steps.col) == 1) and np.all(rates.diagonal(-1) > 0):
            return BirthDeathChain(rates, dying, escaping, 1)
    return Chain(rates, dying, escaping, free_counts)
