"""The rates that cases meet, as polynomials in time that machine code can evaluate.

Linearising a table is slow, and its segments are solved many times over. So each is halved until a
Chebyshev series matches its rates to the solver's error, and that series stands in for them.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from ...models.formula import Curve
from ...models.table import Array
from ...ode.compiled.equations import TOLERANCE
from ...ode.compiled.tape import Legs, Tape
from ...ode.next_generation import BranchingProcess, linearised
from ...ode.turning_times import corners
from ...ode.without_infection import SolvedSegment

# Some of a process's matrices, each with a row for each type.
Matrices = Callable[[BranchingProcess], tuple[Array, Array]]

_DEGREE = 16
_ORDERS = np.arange(_DEGREE + 1)
_NODES = np.cos(np.pi * _ORDERS / _DEGREE)  # with both ends, where any peak or trough is
_TO_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TERMS_TO_POWERS = np.column_stack(
    [np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, _DEGREE - n)) for n in range(_DEGREE + 1)]
)
_TO_MEAN = 1 / (1 - _ORDERS[::2] ** 2) @ _TO_TERMS[::2]
_LAST_TERMS = 3  # of a series, which show its error
_NEGLIGIBLE = 1e-11  # events per case, in one piece
_FEW_CORNERS = 8  # in a segment; if more pieces fail than this, what they show is rounding
_MOST_NUMBERS = 4_000_000  # in the matrices that are worked out at once
_SAME_SHAPE = 10  # decimal places


def _processes(
    segments: Sequence[SolvedSegment], starts: Array, ends: Array, points: tuple[int, ...]
) -> BranchingProcess:
    """Piece by node, and then any axis of points."""
    table, dates = segments[0].table, starts[:, None] + np.outer(ends - starts, (1 + _NODES) / 2)
    people = np.empty((*dates.shape, *points, len(table.compartments)))
    owners = np.searchsorted([segment.end for segment in segments], ends)
    for owner in np.unique(owners):
        people[owners == owner] = segments[owner].people(dates[owners == owner])
    return linearised(table, people, dates.reshape(*dates.shape, *[1] * len(points)))


def _first_edges(segments: Sequence[SolvedSegment]) -> Array:
    start, end, parts = segments[0].start, segments[-1].end, segments[0].table.together.parts
    bends = [corners(part, start, end) for part, _ in parts if isinstance(part, Curve)]
    return np.unique(np.concatenate([[start], [segment.end for segment in segments], *bends]))


def _fits(values: Array, lengths: Array, slack: float) -> Array:
    """Per piece, from piece by node by point by entry."""
    values = values.reshape(*values.shape[:2], -1)
    error = np.abs(_TO_TERMS[-_LAST_TERMS:] @ values).max(axis=1) / slack
    allowed = np.maximum(TOLERANCE * np.abs(values).max(axis=1), _NEGLIGIBLE / lengths[:, None])
    return np.asarray(np.all(error <= allowed, axis=1))


def _shapes(values: Array) -> tuple[Array, Array, Array]:
    """From time by point by entry: the distinct shapes, and each entry's shape and sizes.

    Entries that are multiples of each other, at each point, have one shape.
    """
    sizes = np.take_along_axis(values, np.abs(values).argmax(axis=0)[None], 0)[0]
    shapes = np.abs(values / np.where(sizes, sizes, 1))
    logs = np.log(shapes + np.finfo(float).tiny).reshape(math.prod(values.shape[:2]), -1)
    unrelated = 1 + np.sqrt(2 + np.arange(len(logs))) * np.pi % 1
    marks = np.round(unrelated @ logs, _SAME_SHAPE)
    _, examples, shape_of = np.unique(marks, return_index=True, return_inverse=True)
    return shapes[..., examples], shape_of, sizes


class Series:
    """Two `matrices` side by side, over segments that follow each other under one table.

    Only the entries that are ever other than 0 are kept, and `rows` and `columns` say where they
    are. The second matrix has the columns from `split` on. The people may be of a batch.
    """

    def __init__(self, segments: Sequence[SolvedSegment], matrices: Matrices) -> None:
        first = segments[0]
        self.process = linearised(first.table, first.people(first.start), first.start)
        self.split, width = (matrix.shape[-1] for matrix in matrices(self.process))
        self._shape = len(self.process.types), self.split + width
        self.points = self.process.move_rate.shape[:-2]
        starts, entries, values = self._pieces(segments, matrices)
        self.edges = np.append(starts, segments[-1].end)
        self.rows, self.columns = np.divmod(entries, self._shape[1])
        weights = np.outer(np.diff(self.edges) / np.ptp(self.edges), _TO_MEAN)
        self._means = np.tensordot(weights, values).reshape(*self.points, len(entries))
        shapes, self._shape_of, sizes = _shapes(np.concatenate(values))
        self._sizes = sizes.reshape(self._means.shape)
        terms = _TO_TERMS @ shapes.reshape(len(starts), len(_NODES), -1)
        powers = (_TERMS_TO_POWERS @ terms).swapaxes(1, 2)
        self._powers = powers.reshape(len(starts), *self.points, -1)
        self.input_count = 2 + self._powers.shape[-1]

    def _pieces(
        self, segments: Sequence[SolvedSegment], matrices: Matrices
    ) -> tuple[Array, Array, Array]:
        """Their starts, the entries in use, and piece by node by point by entry."""
        edges, points = _first_edges(segments), math.prod(self.points)
        spans, most_corners = np.column_stack([edges[:-1], edges[1:]]), _FEW_CORNERS * len(edges)
        at_once = max(_MOST_NUMBERS // (len(_NODES) * points * math.prod(self._shape) or 1), 1)
        kept = []
        while len(spans):
            slack, failed = max(len(spans) / most_corners, 1) ** 2, []
            for first in range(0, len(spans), at_once):
                starts, ends = spans[first : first + at_once].T
                processes = _processes(segments, starts, ends, self.points)
                sampled = np.concatenate(matrices(processes), -1)
                sampled = sampled.reshape(len(starts), len(_NODES), points, -1)
                entries = np.flatnonzero(sampled.any(axis=(0, 1, 2)))
                values, middles = sampled[..., entries], (starts + ends) / 2
                fits = _fits(values, ends - starts, slack) | (middles <= starts) | (middles >= ends)
                kept.append((starts[fits], entries, values[fits]))
                failed += np.c_[starts, middles][~fits], np.c_[middles, ends][~fits]
            spans = np.concatenate(failed)
        starts = np.concatenate([starts for starts, _, _ in kept])
        in_use = np.unique(np.concatenate([entries for _, entries, _ in kept]))
        whole, first = np.zeros((len(starts), len(_NODES), points, len(in_use))), 0
        for _, entries, values in kept:
            whole[first : first + len(values), ..., np.searchsorted(in_use, entries)] = values
            first += len(values)
        order, is_seen = np.argsort(starts), whole.any(axis=(0, 1, 2))
        return starts[order], in_use[is_seen], whole[order][..., is_seen]

    @property
    def means(self) -> list[Array]:
        """The two matrices, each at its mean over time."""
        both = np.zeros((*self.points, *self._shape))
        both[..., self.rows, self.columns] = self._means
        return np.split(both, [self.split], axis=-1)

    @property
    def fastest(self) -> float:
        return np.abs(self._means).max(initial=0)

    def on(self, tape: Tape) -> Array:
        """The register of each entry. The tape's inputs are those of `back_through`."""
        powers = tape.total(tape.inputs[:2], np.append(tape.one, tape.time))
        while len(powers) < _DEGREE:
            powers = np.append(powers, tape.apply("multiply", powers, powers[-1:]))
        count = self._powers.shape[-1] // len(_ORDERS)
        which, orders = np.divmod(np.arange(self._powers.shape[-1]), len(_ORDERS))
        coefficients = tape.inputs[2:]
        shapes = tape.sums(count, which, coefficients, np.append(tape.one, powers)[orders])
        shapes = tape.apply("maximum", shapes, tape.zero)
        return tape.apply("multiply", shapes[self._shape_of], tape.constants(self._sizes))

    def back_through(self, later: float, earlier: float) -> tuple[Legs, Array]:
        """A leg for each piece between two dates, from the last; and the dates where they meet."""
        inside = self.edges[(self.edges > earlier) & (self.edges < later)]
        dates = np.concatenate([[later], inside[::-1], [earlier]])
        pieces = np.searchsorted(self.edges[1:-1], dates[:-1])
        starts, ends = self.edges[pieces], self.edges[pieces + 1]
        pace = 2 / (ends - starts)
        inputs = np.empty((len(pieces), *self.points, self.input_count))
        # The polynomials are in a time that runs from -1 to 1 in each piece.
        inputs.T[0], inputs.T[1] = (dates[:-1] - starts) * pace - 1, -pace
        inputs[..., 2:] = self._powers[pieces]
        return Legs(-np.diff(dates), inputs, np.arange(len(pieces))), dates
