"""A simulator's outputs as polynomials of its inputs, with the scatter that they leave."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.special import expit, log_expit

from ...models.table import Array

_DEGREES = (1, 2, 3)
_RUNS_A_TERM = 3  # at the least, for a degree above 1 to be tried
_RIDGE = 1e-8  # for each run; it matters only where inputs hardly vary apart
_MOST_LEVERAGE = 0.99
_LEAST_VARIANCE, _SLOPE_PRECISION, _ROUNDS = 1e-12, 0.5, 20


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


def _log_variances(terms: Array, misses: Array) -> Array:
    """Term by output: a gamma regression of the squared misses, by Fisher's scoring."""
    squares = misses**2 + _LEAST_VARIANCE
    coefficients = np.zeros((terms.shape[1], misses.shape[1]))
    coefficients[0] = np.log(squares.mean(axis=0))
    for _ in range(_ROUNDS):
        excess = squares / np.exp(terms @ coefficients) - 1
        step = _regressed(terms, excess)[0]
        coefficients += step / np.abs(terms @ step).max(axis=0, initial=1)
    return coefficients


@dataclass(frozen=True, eq=False)
class _Standardised:
    centre: Array
    scale: Array

    @classmethod
    def like(cls, inputs: Array) -> Self:
        return cls(inputs.mean(axis=0), inputs.std(axis=0) + np.finfo(float).eps)

    def terms(self, inputs: Array, degree: int) -> Array:
        return _terms((inputs - self.centre) / self.scale, degree)


@dataclass(frozen=True, eq=False)
class Emulator:
    """Each output has the degree that best predicts runs which were left out.

    A new run scatters around the prediction by chance, and by our error. The logarithm of each
    output's variance is linear in the inputs, and the correlations are constant.
    """

    inputs: _Standardised
    degree: int  # the highest
    coefficients: Array  # term by output
    log_variances: Array  # linear term by output
    variance_limits: Array  # the least and the most of those logarithms among the runs
    correlation: Array

    @classmethod
    def of(cls, inputs: Array, outputs: Array) -> Self:
        standard, fits = _Standardised.like(inputs), []
        for degree in _DEGREES:
            terms = standard.terms(inputs, degree)
            if degree == 1 or _RUNS_A_TERM * terms.shape[1] <= len(terms):
                fits.append(_regressed(terms, outputs))
        best = np.argmin([(misses**2).sum(axis=0) for _, misses in fits], axis=0)
        coefficients, misses = np.zeros_like(fits[-1][0]), np.zeros_like(outputs)
        for index, (fitted, its_misses) in enumerate(fits):
            coefficients[: len(fitted), best == index] = fitted[:, best == index]
            misses[:, best == index] = its_misses[:, best == index]
        linear = standard.terms(inputs, 1)
        log_variances = _log_variances(linear, misses)
        at_runs = linear @ log_variances
        misses /= np.exp(at_runs / 2)
        limits, correlation = np.quantile(at_runs, [0, 1], axis=0), misses.T @ misses / len(misses)
        return cls(standard, len(fits), coefficients, log_variances, limits, correlation)

    def mean(self, inputs: Array) -> Array:
        return self.inputs.terms(inputs, self.degree) @ self.coefficients

    def scatter(self, inputs: Array) -> Array:
        """Point by output by output."""
        log_variances = self.inputs.terms(inputs, 1) @ self.log_variances
        sd = np.exp(log_variances.clip(*self.variance_limits) / 2)
        return sd[:, :, None] * self.correlation * sd[:, None]


@dataclass(frozen=True, eq=False)
class ChanceEmulator:
    """The chance of some outcome of a run, by logistic regression on a quadratic."""

    inputs: _Standardised
    coefficients: Array

    @classmethod
    def of(cls, inputs: Array, happened: Array) -> Self:
        """`happened` is 0, 1 or a chance. Newton's method, with a weak prior on the slopes."""
        standard = _Standardised.like(inputs)
        terms = standard.terms(inputs, 2)
        prior = np.diag([_RIDGE, *[_SLOPE_PRECISION] * (terms.shape[1] - 1)])
        coefficients = np.zeros(terms.shape[1])
        for _ in range(_ROUNDS):
            chance = expit(terms @ coefficients)
            curvature = (terms.T * chance * (1 - chance)) @ terms + prior
            score = terms.T @ (happened - chance) - prior @ coefficients
            coefficients += np.linalg.solve(curvature, score)
        return cls(standard, coefficients)

    def log_chance(self, inputs: Array) -> Array:
        return log_expit(self.inputs.terms(inputs, 2) @ self.coefficients)
