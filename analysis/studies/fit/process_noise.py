"""How much chance moves a path away from the ODE's, by the linear noise approximation."""

from collections.abc import Sequence

import numpy as np

from ....models.compiled import Period
from ....models.table import OUTSIDE, Array
from ....models.theory.meanfield import flow_gradient, flows
from ....models.trajectory import integrate

_FEWEST_STEPS, _MOST_STEPS = 100, 2000
_TOLERANCE = 1e-6  # of the ODE


def variance_by_chance(
    periods: Sequence[Period], start: Array, times: Array, on_people: Array, on_firings: Array
) -> Array:
    """The variance between runs of several weighted sums over rising `times`.

    The weights are time by sum by compartment, and time by sum by row of the table; the second
    are on each row's firings so far. Going back in time, `effect` is what one more person in each
    compartment would add to each sum. Every firing adds the square of its own effect to the
    variance. The implicit midpoint rule keeps that stable however fast some events are.
    """
    tables = [period.table for period in periods]
    fastest = max(table.rate[table.source != OUTSIDE].max(initial=0) for table in tables)
    steps = int(np.clip(2 * fastest * times[-1], _FEWEST_STEPS, _MOST_STEPS))
    dates = np.array([period.start for period in periods])
    edges = np.unique([*np.linspace(0, times[-1], steps + 1), *times, *dates[dates < times[-1]]])
    middles = (edges[1:] + edges[:-1]) / 2
    count = len(start)
    variance = np.zeros(on_people.shape[1])
    if not len(middles):
        return variance
    states = integrate(periods, start, middles, _TOLERANCE)[:, :count]
    place_of = {time: place for place, time in enumerate(times)}
    effect = np.zeros(on_people.shape[1:])
    direct = np.zeros(on_firings.shape[1:])  # what a firing adds by being counted itself
    for step in reversed(range(len(middles))):
        if (place := place_of.get(edges[step + 1])) is not None:
            effect = effect + on_people[place]
            direct = direct + on_firings[place]
        table = tables[np.searchsorted(dates, middles[step], "right") - 1]
        years = edges[step + 1] - edges[step]
        half = flow_gradient(table, states[step]) * years / 2
        midway = np.linalg.solve(
            np.eye(count) - half.T @ table.change, (effect + direct @ half).T
        ).T
        variance += (midway @ table.change.T + direct) ** 2 @ flows(table, states[step]) * years
        effect = 2 * midway - effect
    return variance
