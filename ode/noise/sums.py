"""The covariance of some weighted sums over a run, such as the figures or estimates of a fit.

This goes backwards along the path that `covariance.py` follows forwards. It needs no covariance
of the compartments, and so suits many compartments.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ...models.compiled import Period
from ...models.infection_paths import typical_rates
from ...models.table import OUTSIDE, Array
from ..meanfield import flow_jacobian
from .jumps import moves_at
from .path import Resolution, SteppedPath, path_through

_CHANGE = 0.5  # coarse, since the width of a fit's interval needs only two figures
_FEWEST_STEPS, _ENOUGH_STEPS = 100, 2000
_COSTLY = 32  # compartments, from which one Jacobian serves several steps
_DRIFT = 0.25  # the most by which the logarithm of a count or a rate may change in those
_FEW = 1e-6  # of the population, or of the largest that a formula gets


def _spans(path: SteppedPath) -> list[range]:
    """Per step: the steps that share its Jacobian."""
    count = len(path.edges) - 1
    if path.after.shape[1] < _COSTLY:
        return [range(step, step + 1) for step in range(count)]
    floor = _FEW * path.after.sum(axis=1).max() + np.finfo(float).tiny
    drifts = np.abs(np.log((path.before[1:] + floor) / (path.after[:-1] + floor))).max(axis=1)
    for table in (table for table in set(path.tables[:-1]) if table.formulas):
        values = np.abs(np.nan_to_num(table.multipliers(path.edges, path.after), posinf=0))
        logs = np.log(values + _FEW * values.max(axis=0) + np.finfo(float).tiny)
        changes = np.abs(np.diff(np.broadcast_to(logs, (count + 1, logs.shape[-1])), axis=0))
        applies = np.array([current is table for current in path.tables[:-1]])
        drifts = np.maximum(drifts, applies * changes.max(axis=1))
    spans: list[range] = []
    for step in range(1, count + 1):
        first = len(spans)
        is_new = path.tables[step] is not path.tables[first] or path.edges[step] in path.moves
        if step == count or is_new or drifts[first : step + 1].sum() > _DRIFT:
            spans += [range(first, step)] * (step - first)
    return spans


class _Linearised:
    """The flows' Jacobian in the middle of some steps."""

    def __init__(self, path: SteppedPath, steps: range) -> None:
        self.steps, table = steps, path.tables[steps.start]
        people = (path.after[steps.start] + path.before[steps.stop]) / 2
        time = (path.edges[steps.start] + path.edges[steps.stop]) / 2
        self._of_flows = flow_jacobian(table, people, time)
        self._of_people = table.effect @ self._of_flows
        self._years, self._factors = math.nan, None

    def midway(self, effect: Array, direct: Array, years: float) -> Array:
        """The effect half a step earlier."""
        if not math.isclose(years, self._years):
            implicit = np.eye(len(self._of_people)) - self._of_people.T * (years / 2)
            self._years, self._factors = years, lu_factor(implicit, check_finite=False)
        if direct.any():
            effect = effect + direct @ self._of_flows * (years / 2)
        return lu_solve(self._factors, effect.T, check_finite=False).T


def covariance_by_chance(
    periods: Sequence[Period],
    start: Array,
    times: Array,
    on_people: Array,
    on_firings: Array,
    joined: Sequence[int] = (),
) -> Array:
    """The covariance between runs of several weighted sums over rising `times`.

    The weights are time by sum by compartment, and time by sum by row of the table; the second
    are on each row's firings so far. Going back in time, `effect` is what one more person in each
    compartment would add to each sum. Every firing adds the square of its own effect to the
    variance. The implicit midpoint rule keeps that stable however fast some events are.
    Each of the rows in `joined` fires together with the row before it, as one event.
    """
    fastest = max(
        typical_rates(period.table, start)[period.table.source != OUTSIDE].max(initial=0)
        for period in periods
    )
    fewest = int(np.clip(2 * fastest * times[-1], _FEWEST_STEPS, _ENOUGH_STEPS))
    path = path_through(periods, start, times, Resolution(_CHANGE, fewest))
    report_at = {time: index for index, time in enumerate(times)}
    seconds = np.array(joined, int)
    covariance = np.zeros((on_people.shape[1],) * 2)
    effect = np.zeros(on_people.shape[1:])
    direct = np.zeros(on_firings.shape[1:])  # what a firing adds by being counted itself
    spans = _spans(path)
    held = None
    for edge in reversed(range(len(path.edges))):
        time = path.edges[edge]
        if time and time in report_at:
            effect = effect + on_people[report_at[time]]
            direct = direct + on_firings[report_at[time]]
        for move in reversed(moves_at(path, edge)):
            worth = effect @ path.tables[edge].change[move.rows].T + direct[:, move.rows]
            covariance += worth @ move.by_chance @ worth.T
            effect = effect + worth @ move.jacobian
        if not time and time in report_at:  # time 0 is reported before its moves
            effect = effect + on_people[report_at[time]]
        if not time:  # nothing in a burn-in is counted
            direct = np.zeros_like(direct)
        if edge:
            step = edge - 1
            table, years = path.tables[step], time - path.edges[step]
            if held is None or step not in held.steps:
                held = _Linearised(path, spans[step])
            midway = held.midway(effect, direct, years)
            firings = (path.opening[step] + path.closing[step]) * years / 2
            worth = (table.effect.T @ midway.T).T + direct
            worth[:, seconds - 1] += worth[:, seconds]
            worth[:, seconds] = 0
            covariance += (worth * firings) @ worth.T
            effect = 2 * midway - effect
    return covariance
