"""The linear equations of a chain, A x = b, and how nearly an x satisfies them.

A has each state's rate of leaving on its diagonal, and minus the rates between states off it.
Its inverse holds the expected time in each state from each, so it has no negative entry. That
turns a residual into a bound on an answer's error, however x was found.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, tril, triu
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, splu

from ...models.table import Array
from .budget import Allowance

# Complete factors are dense across a cut through the states. With one or two free counts that is
# a point or a line. With more, they are quicker than iterating only while the cut is this small.
_WIDEST_CUT = 250
_MOST_RESTARTS = 8
_MOST_ITERATIONS = 1_000  # between restarts
_MOST_GAIN = 1e-11  # that one round of iterations is asked for
_MARGIN = 0.1  # since the iterations measure the residual in their own way
_COST_OF_A_STATE, _COST_OF_A_SOLVE = 10, 20_000  # in rates
_ROUNDINGS_IN_A_RATE = 8


def _factors(matrix: csr_array, ordering: str, **options: int) -> SuperLU:
    """The diagonal dominates, so it needs no pivoting, which would spoil the ordering."""
    return splu(matrix.tocsc(), ordering, 0, options={"SymmetricMode": True}, **options)


class Equations:
    def __init__(self, rates: csr_array, leaving: Array, free_counts: int) -> None:
        self._rates, self._leaving = rates, leaving
        cut = len(leaving) ** (1 - 1 / max(free_counts, 1))
        self._is_direct = free_counts <= 2 or cut <= _WIDEST_CUT
        self._cost = rates.nnz + _COST_OF_A_STATE * len(leaving) + _COST_OF_A_SOLVE

    @cached_property
    def _complete(self) -> SuperLU:
        return _factors(diags_array(self._leaving) - self._rates, "MMD_AT_PLUS_A")

    @cached_property
    def _triangles(self) -> list[SuperLU]:
        """Of A with each row divided by its diagonal. Solving with one is a Gauss-Seidel sweep."""
        jumps = diags_array(1 / self._leaving) @ self._rates
        halves = tril(jumps, -1, "csr"), triu(jumps, 1, "csr")
        identity = eye_array(len(self._leaving))
        return [_factors(identity - half, "NATURAL", relax=1, panel_size=1) for half in halves]

    @cached_property
    def _rounding(self) -> float:
        """The most relative error in a term of a residual, from its rate and from the sums."""
        most_out, most_in = np.diff(self._rates.indptr), np.bincount(self._rates.indices, None, 1)
        terms = max(most_out.max(), most_in.max()) + _ROUNDINGS_IN_A_RATE
        return float(terms * np.finfo(float).eps)

    def residual(self, x: Array, b: Array, transposed: bool = False) -> tuple[Array, Array]:
        """b − A x, and the most by which rounding can have changed each entry of that."""
        rates = self._rates.T if transposed else self._rates
        sizes = np.abs(b) + self._leaving * np.abs(x) + rates @ np.abs(x)
        return b - self._leaving * x + rates @ x, self._rounding * sizes

    def _iterated(self, b: Array, transposed: bool, gain: float, allowance: Allowance) -> Array:
        """BiCGSTAB, preconditioned by symmetric Gauss-Seidel, to cut the residual by `gain`."""
        lower, upper = self._triangles
        first, second, way = (upper, lower, "T") if transposed else (lower, upper, "N")

        def preconditioned(vector: Array) -> Array:
            # The scaled A is lower + upper − I, so the two sweeps give the product with it too.
            allowance.spend(self._cost)
            swept = second.solve(vector, way)
            return swept + first.solve(vector - swept, way)

        wanted = first.solve(b if transposed else b / self._leaving, way)
        scale = np.abs(wanted).max()  # SciPy's test for a breakdown expects numbers near 1
        operator = LinearOperator(self._rates.shape, preconditioned, dtype=float)  # pyright: ignore[reportCallIssue]
        solution, _ = bicgstab(operator, wanted / scale, rtol=gain, maxiter=_MOST_ITERATIONS)
        solution = scale * second.solve(solution, way)
        return solution / self._leaving if transposed else solution

    def _correction(self, b: Array, transposed: bool, gain: float, allowance: Allowance) -> Array:
        allowance.spend(self._cost)
        if not self._is_direct:
            return self._iterated(b, transposed, max(gain, _MOST_GAIN), allowance)
        try:
            return self._complete.solve(b, "T" if transposed else "N")
        except RuntimeError:  # singular to working precision, as the residual will show
            return 0 * b

    def solve(
        self,
        b: Array,
        aim: float,
        allowance: Allowance,
        *,
        transposed: bool = False,
        guess: Array | None = None,
    ) -> tuple[Array, float]:
        """An x, and the most that its residual can be: within `aim`, unless that is out of reach.

        The residual is measured by its largest entry, or if `transposed` by the sum of them all.
        """
        size: Callable[[Array], float] = np.sum if transposed else np.max
        x = np.zeros(len(b)) if guess is None else guess
        residual, rounding = (b, 0 * b) if guess is None else self.residual(x, b, transposed)
        with np.errstate(all="ignore"):  # iterations that diverge leave a residual that says so
            for _ in range(_MOST_RESTARTS):
                left = size(np.abs(residual))
                if not left > max(aim, size(rounding)):
                    break
                x = x + self._correction(residual, transposed, _MARGIN * aim / left, allowance)
                residual, rounding = self.residual(x, b, transposed)
            return x, float(size(np.abs(residual) + rounding))
