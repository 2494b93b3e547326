"""The covariance between runs, followed along the ODE's path.

It obeys C' = J C + C Jᵀ + B. J is the ODE's Jacobian, and B adds up each row's flow times the
square of the change that it makes. Each half of a step holds J and B at those of its nearer edge,
and is then solved whole, so events that are fast but steady need no short steps.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ...models.table import Array, Table
from ..meanfield import flow_jacobian
from .jumps import moves_at
from .path import SteppedPath

_SHORT = 0.1  # a rate times a length of time, up to which one implicit midpoint step will do
_NUMBERS_AT_ONCE = 100_000  # in a stack of matrices


class Covariances(NamedTuple):
    """Covariances are over the compartments, and then the infections since the last report."""

    time: float
    people: Array  # in the ODE
    by_chance: Array  # this grows in proportion to the population
    by_rounding: Array  # from fractions of people, and does not
    is_reported: bool  # whether this is what a reporting time shows


def _held(jacobian: Array, noise: Array, years: Array) -> tuple[Array, Array]:
    """For stacks of constant J and B: the matrix that carries a deviation, and the noise added.

    One short implicit midpoint step is doubled until it is long enough.
    """
    fastest = (np.abs(jacobian).sum(axis=1).max(axis=1) * years).max()
    doublings = int(np.ceil(np.log2(max(fastest / _SHORT, 1))))
    short = years[:, None, None] / 2**doublings
    identity = np.eye(jacobian.shape[-1])
    to_middle = np.linalg.inv(identity - jacobian * short / 2)
    carry = 2 * to_middle - identity
    added = to_middle @ (noise * short) @ to_middle.swapaxes(1, 2)
    for _ in range(doublings):
        added = added + carry @ added @ carry.swapaxes(1, 2)
        carry = carry @ carry
    return carry, added


def _effects(table: Table) -> Array:
    """Row by compartment, and then infections: what a firing changes."""
    return np.column_stack([table.change, table.new_infections])


def _half_steps(path: SteppedPath, steps: range) -> tuple[Array, Array]:
    size = path.after.shape[1] + 1
    jacobian, noise = np.zeros((2, len(steps), 2, size, size))
    for table in set(path.tables[steps.start : steps.stop]):
        indices = np.flatnonzero([path.tables[step] is table for step in steps])
        its, effects = steps.start + indices, _effects(table)
        opening = path.edges[its], path.after[its], path.opening[its]
        closing = path.edges[its + 1], path.before[its + 1], path.closing[its]
        for half, (times, people, flows) in enumerate([opening, closing]):
            jacobian[indices, half, :, :-1] = effects.T @ flow_jacobian(table, people, times)
            noise[indices, half] = (effects.T * flows[:, None]) @ effects
    # An absent strain does not vary, however fast it would grow; following it would overflow.
    is_present = (path.after[:-1][steps] > 0) | (path.before[1:][steps] > 0)
    jacobian[..., :-1] *= is_present[:, None, None]
    years = np.repeat(np.diff(path.edges)[steps] / 2, 2)
    return _held(jacobian.reshape(-1, size, size), noise.reshape(-1, size, size), years)


def _whole_steps(path: SteppedPath, size: int) -> Iterator[tuple[Array, Array]]:
    steps, at_once = range(len(path.edges) - 1), max(_NUMBERS_AT_ONCE // size**2, 1)
    for first in steps[::at_once]:
        carry, added = _half_steps(path, steps[first : first + at_once])
        second = carry[1::2]
        both = added[1::2] + second @ added[::2] @ second.swapaxes(1, 2)
        yield from zip(second @ carry[::2], both, strict=True)


def _through_moves(path: SteppedPath, edge: int, covariance: Array) -> Array:
    for move in moves_at(path, edge):
        effects = _effects(path.tables[edge])[move.rows]
        carry = np.eye(effects.shape[1])
        carry[:, :-1] += effects.T @ move.jacobian
        added = effects.T @ np.stack([move.by_chance, move.by_rounding]) @ effects
        covariance = carry @ covariance @ carry.T + added
    return covariance


def _uncounted(covariance: Array) -> Array:
    """With the count of infections begun again."""
    covariance = covariance.copy()
    covariance[:, -1] = covariance[:, :, -1] = 0
    return covariance


def covariances_along(
    path: SteppedPath, reports: Collection[float] = (), rounding: Array | float = 0.0
) -> Iterator[Covariances]:
    """At each edge, and on both sides of a move. `rounding` is the covariance at time 0."""
    size = path.after.shape[1] + 1
    covariance = np.zeros((2, size, size))  # by chance, and by rounding
    covariance[1, :-1, :-1] = rounding
    steps = _whole_steps(path, size)
    for edge, time in enumerate(path.edges.tolist()):
        if edge:
            carry, added = next(steps)
            covariance = carry @ covariance @ carry.T
            covariance[0] += added
        people, is_reported = path.before[edge], time in reports
        if time in path.moves:
            # Time 0 is reported before its moves, and any other date after them.
            yield Covariances(time, people, covariance[0], covariance[1], is_reported and not time)
            covariance = _through_moves(path, edge, covariance if time else _uncounted(covariance))
            people, is_reported = path.after[edge], is_reported and time > 0
        yield Covariances(time, people, covariance[0], covariance[1], is_reported)
        if is_reported:
            covariance = _uncounted(covariance)
