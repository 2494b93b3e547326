"""The ODE's path through a model's periods, with running totals of events."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .compiled import Period
from .errors import Unsupported
from .linear import compact
from .table import Array, Table
from .theory.meanfield import flow_gradient, flows, solve_in_time

_MOST_STEPS = 2_000_000
_MOST_GROWTH = 1e12  # of the population
_LEAST_INFECTED = 1e-100  # people; below this the error is no longer relative


def _solve(table: Table, start: Array, times: Array, tolerance: float, tallies: Array) -> Array:
    count, width = len(table.compartments), start.shape[-1]
    # Running totals ride along, so that incidence is a count over an interval.
    effect = np.hstack([table.change, tallies])
    by_column = compact(effect.T)
    people = np.maximum(start[..., :count].sum(axis=-1, keepdims=True), 1.0)
    with_years = width > effect.shape[1]
    steps = iter(range(_MOST_STEPS))
    most = _MOST_GROWTH * people.sum()

    def slope(time: float, flat: Array) -> Array:
        # Rounding below 0 must not grow into a negative epidemic.
        state = np.maximum(flat.reshape(start.shape)[..., :count], 0)
        if not state.sum() < most:
            raise Unsupported(
                f"the population grows without bound, a trillionfold by year {time:.3g}; "
                "balance arrivals and departures, or shorten run.until"
            )
        if next(steps, None) is None:
            raise Unsupported(f"the ODE needs too many steps to pass year {time:.3g}")
        moving = flows(table, state)
        slopes = by_column @ moving if moving.ndim == 1 else moving @ effect
        return (np.concatenate([slopes, state], -1) if with_years else slopes).ravel()

    def gradient(_: float, state: Array) -> Array:
        # Each compartment's person-years grow at its count, which is the shifted diagonal.
        matrix = np.eye(width, k=-effect.shape[1])
        matrix[: effect.shape[1], :count] = by_column @ flow_gradient(table, state[:count])
        return matrix

    # Infection can sink very low and return after a change, so its error is kept relative.
    floor = np.repeat(1e-3 * tolerance * people, width, axis=-1)
    floor[..., np.flatnonzero(table.infected)] = _LEAST_INFECTED
    # The members of a batch do not interact, so its Jacobian is banded.
    stiffness: dict[str, Any] = {"jac": gradient}
    if start.ndim > 1:
        stiffness = dict.fromkeys(["lband", "uband"], width - 1)
    solution = solve_in_time(
        slope,
        (0, times[-1]),
        start.ravel(),
        t_eval=times,
        rtol=tolerance,
        atol=floor.ravel(),
        first_step=min(times[-1], 1e-9 / (1 + table.rate.max(initial=0))),
        **stiffness,
    )
    return solution.y.T.reshape(len(times), *start.shape)


def integrate(
    periods: Sequence[Period],
    start: Array,
    times: Array,
    tolerance: float = 1e-10,
    tallies: Array | None = None,
    with_years: bool = False,
) -> Array:
    """Any leading axes, then time by column: compartments, `Table.tallies`, and person-years."""
    tallies = periods[0].table.tallies if tallies is None else tallies
    years = start.shape[-1] if with_years else 0
    totals = np.zeros((*start.shape[:-1], tallies.shape[1] + years))
    state = np.concatenate([start, totals], axis=-1)
    path = np.repeat(state[None], len(times), axis=0)
    ends = [*(period.start for period in periods[1:]), np.inf]
    for period, end in zip(periods, np.minimum(ends, times[-1]), strict=True):
        if end > period.start:
            inside = (times > period.start) & (times <= end)
            # The period's end is solved for too, since the next starts from it.
            elapsed = np.array([*times[inside], end]) - period.start
            stops, where = np.unique(elapsed, return_inverse=True)
            solved = _solve(period.table, state, stops, tolerance, tallies)
            path[inside] = solved[where[:-1]]
            state = solved[-1]
    return np.maximum(np.moveaxis(path, 0, -2), 0)
