"""Linear algebra for matrices of rates, kept quick for models with thousands of compartments.

A Metzler matrix has no negative entry off its diagonal. It describes people who move and multiply
independently, as cases do while they are rare.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import SuperLU, splu

from .formula import Array

# Past this many rows, finding every eigenvalue or multiplying by every zero is too slow.
LARGE = 250
_SPARSE_SHARE = 0.05
_MOST_SHIFTS = 500

Matrix = Any  # a NumPy array or a SciPy sparse array


def compact(matrix: Array) -> Matrix:
    """The matrix itself, or its sparse form if it is large and mostly zeros."""
    if len(matrix) > LARGE and np.count_nonzero(matrix) < _SPARSE_SHARE * matrix.size:
        return sparse.csc_array(matrix)
    return matrix


def factorised(matrix: Matrix) -> SuperLU:
    """Pivots stay on the diagonal, since swapping in a force of infection's row would fill it."""
    return splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 1e-6, options={"SymmetricMode": True})


def solve_shifted(matrix: Matrix, shift: float, wanted: Array) -> Array:
    """The x for which (shift · I − matrix) x is `wanted`; NaN if there is none."""
    try:
        if sparse.issparse(matrix):
            return factorised(shift * sparse.eye_array(len(wanted)) - matrix).solve(wanted)
        return np.linalg.solve(shift * np.eye(len(wanted)) - matrix, wanted)
    except (RuntimeError, np.linalg.LinAlgError):
        return np.full(wanted.shape, np.nan)


def _grows_slower_than(metzler: Matrix, rate: float) -> bool:
    """Time spent in each state, discounted at `rate`, is positive only if growth is slower."""
    return bool(np.all(solve_shifted(metzler, rate, np.ones(metzler.shape[0])) > 0))


def _by_shifted_solves(metzler: Array) -> float:
    """Noda's iteration: each solve gives a lower shift that is still above the growth rate."""
    matrix = compact(metzler)
    vector = np.ones(len(metzler))
    precision = 1e-14 * np.abs(metzler).max(initial=0)
    shift = metzler.sum(axis=1).max() + precision  # no eigenvalue is above the largest row sum
    for _ in range(_MOST_SHIFTS):
        solved = solve_shifted(matrix, shift, vector)
        if not np.all((solved > 0) & np.isfinite(solved)):  # the shift is on the eigenvalue
            return float(shift)
        fall = np.min(vector / solved)
        if fall <= precision:
            # Rounding in a tiny entry of the vector can stall the iteration early.
            if not _grows_slower_than(matrix, shift - 1e4 * precision):
                return float(shift - fall)
            break
        shift -= fall
        vector = np.maximum(solved / solved.max(), 1e-200)
    return float(np.linalg.eigvals(metzler).real.max())


def leading_eigenvalue(metzler: Array) -> Any:
    """The growth rate of a Metzler matrix, over any leading axes."""
    if metzler.ndim == 2 and len(metzler) > LARGE:
        return np.float64(_by_shifted_solves(metzler))
    return np.linalg.eigvals(metzler).real.max(axis=-1, initial=-np.inf)


def leading_mix(metzler: Array) -> Array:
    """The shares that the states come to hold, from an even start."""
    matrix = compact(metzler)
    mix = np.ones(len(metzler))
    # Inverse iteration. With a shift this close, each solve all but removes every other mode.
    shift = leading_eigenvalue(metzler) + 1e-7 * (np.abs(metzler).max() or 1)
    for _ in range(3):
        mix = np.abs(solve_shifted(matrix, shift, mix))
        mix /= mix.sum()
    return mix


def can_grow(metzler: Array) -> bool:
    """Whether the growth rate is above 0, by more than rounding."""
    if not metzler.any():
        return False
    return not _grows_slower_than(compact(metzler), 1e-12 * np.abs(metzler).max())


def reaching(steps: Array, goal: Array) -> Array:
    """Which states can get to one in `goal`, when steps[i, j] says that i leads to j."""
    if steps.ndim == 2 and len(steps) > LARGE and goal.any():
        backwards = sparse.csr_array(steps.T)
        return np.isfinite(dijkstra(backwards, indices=np.flatnonzero(goal), min_only=True))
    while not np.array_equal(wider := goal | (steps & goal[..., None, :]).any(axis=-1), goal):
        goal = wider
    return goal


def in_any(values: Array, axes: int) -> Array:
    """Whether each is above 0 anywhere in a batch, whose axes come before the last `axes`."""
    return np.asarray((values > 0).any(axis=tuple(range(values.ndim - axes))))


def closure(steps: Array) -> Array:
    """Which states lead to which in any number of steps, none included, over any leading axes."""
    paths = steps | np.eye(steps.shape[-1], dtype=bool)
    # Each squaring doubles the number of steps, and is quickest in floating point.
    while not np.array_equal(longer := paths.astype(np.float32) @ paths > 0, paths):
        paths = longer
    return paths
