"""The covariance of some weighted sums over a run, such as the figures or estimates of a fit.

This goes backwards along the path that `covariance.py` follows forwards. It needs no covariance
of the compartments, and so suits many compartments.
"""

from collections.abc import Sequence

import numpy as np

from ...models.compiled import Period
from ...models.infection_paths import typical_rates
from ...models.table import OUTSIDE, Array
from ..meanfield import flow_jacobian
from .jumps import moves_at
from .path import Resolution, path_through

_CHANGE = 0.5  # coarse, since the width of a fit's interval needs only two figures
_FEWEST_STEPS, _ENOUGH_STEPS = 100, 2000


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
            people = (path.after[step] + path.before[edge]) / 2
            half = flow_jacobian(table, people, time - years / 2) * years / 2
            implicit = np.eye(len(start)) - (table.effect @ half).T
            midway = np.linalg.solve(implicit, (effect + direct @ half).T).T
            firings = (path.opening[step] + path.closing[step]) * years / 2
            worth = midway @ table.change.T + direct
            worth[:, seconds - 1] += worth[:, seconds]
            worth[:, seconds] = 0
            covariance += (worth * firings) @ worth.T
            effect = 2 * midway - effect
    return covariance
