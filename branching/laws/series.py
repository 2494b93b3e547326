"""The sizes of outbreaks under any law, as power series.

Let H_i(z) be the generating function of the number of cases in the line of one case of type i,
and G_i that of its children. Then H_i = z G_i(H), so order n + 1 of H is order n of G_i(H), which
needs only the orders of H up to n. Every term is positive, so tiny chances keep their precision.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ...models import limits
from ...models.errors import Unsupported
from ...models.table import Array

# Given H up to order n, as order by type, this gives order n of G(H). It is called for n = 0, 1, …
NextOrder = Callable[[Array], float]

_MOST_TERMS = 4e10
_MOST_STORED = 5e7
_LEAST_LOG = -700  # of a float with all its digits


class NegativeBinomialSeries:
    """G(H) for gamma-mixed Poisson children, by Panjer's recursion."""

    def __init__(self, mean: Array, dispersion: float, largest: int) -> None:
        self.mean, self.dispersion = mean, dispersion
        self.lines = np.zeros(largest)  # the series of mean · H
        self.series = np.zeros(largest)
        log_of_none = -dispersion * np.log1p(mean.sum() / dispersion)
        if log_of_none < _LEAST_LOG and len(mean) > 1:
            raise Unsupported(
                f"with {mean.sum():g} children to a case, the chance of none is too small to "
                "work out sizes from; use `simulate`"
            )
        self.series[0] = np.exp(log_of_none)

    def __call__(self, known: Array) -> float:
        order = len(known) - 1
        if order:
            self.lines[order] = known[order] @ self.mean
            lower = np.arange(order)
            weights = (lower + self.dispersion * (order - lower)) * self.lines[order:0:-1]
            scale = order * (self.dispersion + self.mean.sum())
            self.series[order] = weights @ self.series[:order] / scale
        return self.series[order]


class PolynomialSeries:
    """G(H) for a table. Each outcome's series is that of one with one child fewer, times H."""

    def __init__(self, outcomes: Array, weights: Array, largest: int) -> None:
        fits = outcomes.sum(axis=1) < largest
        chances = dict(zip(map(tuple, outcomes[fits].tolist()), weights[fits], strict=True))
        steps = self._steps(list(chances), outcomes.shape[1])
        remedy = "ask for smaller outbreaks"
        limits.within(len(steps) * largest**2, _MOST_TERMS, "terms in the series of sizes", remedy)
        limits.within(len(steps) * largest, _MOST_STORED, "numbers in the series of sizes", remedy)
        rows = {outcome: row for row, outcome in enumerate([(0,) * outcomes.shape[1], *steps])}
        self.smaller = np.array([rows[smaller] for smaller, _ in steps.values()], int)
        self.added = np.array([kind for _, kind in steps.values()], int)
        self.weights = np.array([chances.get(outcome, 0.0) for outcome in rows])
        self.series = np.zeros((largest, len(rows)))
        self.series[0, 0] = 1

    @staticmethod
    def _steps(outcomes: list[tuple[int, ...]], types: int) -> dict[tuple, tuple[tuple, int]]:
        """From each outcome on the way to these, to a smaller one and the type of child added."""
        steps = {}
        for outcome in outcomes:
            while any(outcome) and outcome not in steps:
                kind = next(kind for kind in range(types) if outcome[kind])
                smaller = (*outcome[:kind], outcome[kind] - 1, *outcome[kind + 1 :])
                steps[outcome] = (smaller, kind)
                outcome = smaller
        return steps

    def __call__(self, known: Array) -> float:
        order = len(known) - 1
        if order:
            products = np.ascontiguousarray(known[:0:-1].T) @ self.series[:order]
            self.series[order, 1:] = products[self.added, self.smaller]
        return self.series[order] @ self.weights


def sizes_by_type(laws: Sequence[NextOrder], largest: int, later: Array | None = None) -> Array:
    """Size by type: the chance that one case's line ends after exactly that many cases.

    `later` gives those chances for its children's lines, if they follow another law.
    """
    sizes = np.zeros((largest + 1, len(laws)))
    children = sizes if later is None else later
    for order in range(largest):
        sizes[order + 1] = [law(children[: order + 1]) for law in laws]
    return sizes


def added_up(by_type: Array, cases: Array) -> Array:
    """The sizes of the independent lines of so many cases of each type, taken together."""
    length = len(by_type)
    total = np.zeros(length)
    total[0] = 1
    for doubled, count in zip(by_type.T, cases.tolist(), strict=True):
        while count:
            count, odd = divmod(count, 2)
            if odd:
                total = np.convolve(total, doubled)[:length]
            if count:
                doubled = np.convolve(doubled, doubled)[:length]
    return total
