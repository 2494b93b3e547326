"""A simulator's outputs as polynomials of its inputs, with the scatter that they leave."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ...models.table import Array

_DEGREES = (1, 2, 3)
_RUNS_A_TERM = 3  # at the least, for a degree above 1 to be tried
_RIDGE = 1e-8  # for each run; it matters only where inputs hardly vary apart
_MOST_LEVERAGE = 0.99


def _terms(inputs: Array, degree: int) -> Array:
    """Run by term, those of a lower degree first."""
    columns: dict[tuple[int, ...], Array] = {(): np.ones(len(inputs))}
    for power in range(1, degree + 1):
        for axes in combinations_with_replacement(range(inputs.shape[1]), power):
            columns[axes] = columns[axes[:-1]] * inputs[:, axes[-1]]
    return np.column_stack(list(columns.values()))


def _regressed(terms: Array, outputs: Array) -> tuple[Array, Array]:
    """The coefficients, and each run's miss if it had been left out."""
    inverse = np.linalg.inv(terms.T @ terms + _RIDGE * len(terms) * np.eye(terms.shape[1]))
    coefficients = inverse @ terms.T @ outputs
    leverage = np.minimum((terms @ inverse * terms).sum(axis=1), _MOST_LEVERAGE)
    return coefficients, (outputs - terms @ coefficients) / (1 - leverage[:, None])


@dataclass(frozen=True, eq=False)
class Emulator:
    """Each output has the degree that best predicts runs which were left out."""

    centre: Array
    scale: Array
    degree: int  # the highest
    coefficients: Array  # term by output
    scatter: Array  # the covariance of a new run around the prediction: chance, and our error

    @classmethod
    def of(cls, inputs: Array, outputs: Array) -> Self:
        centre, scale = inputs.mean(axis=0), inputs.std(axis=0) + np.finfo(float).tiny
        fits = []
        for degree in _DEGREES:
            terms = _terms((inputs - centre) / scale, degree)
            if degree == 1 or _RUNS_A_TERM * terms.shape[1] <= len(terms):
                fits.append(_regressed(terms, outputs))
        best = np.argmin([(misses**2).sum(axis=0) for _, misses in fits], axis=0)
        coefficients, misses = np.zeros_like(fits[-1][0]), np.zeros_like(outputs)
        for index, (fitted, its_misses) in enumerate(fits):
            coefficients[: len(fitted), best == index] = fitted[:, best == index]
            misses[:, best == index] = its_misses[:, best == index]
        return cls(centre, scale, len(fits), coefficients, misses.T @ misses / len(misses))

    def mean(self, inputs: Array) -> Array:
        return _terms((inputs - self.centre) / self.scale, self.degree) @ self.coefficients
