"""Standard deviations around the ODE, and how near they bring cases to none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.compiled import Period
from ...models.errors import Unsupported
from ...models.table import Array, Table, shares
from ..meanfield import nobody
from .covariance import spread_along
from .path import Steps, path_through
from .scaling import Scaling, scaling_along

Z90 = 1.6448536269514722  # 90% of a normal law is within so many standard deviations of its mean
SAFE_DEVIATIONS = 4  # standard deviations between a number of cases and none
_CHANGE, _FEWEST_STEPS = 0.1, 50
_MOST_WORK = 5e8  # steps times the cube of the compartments, which is about a second
_LEAST_COSTLY_SIZE = 40  # with fewer compartments, a step takes about the same time
_SHARE_OF_PEAK = 0.1  # cases matter from this share of their peak, whatever the tolerance


@dataclass(frozen=True, eq=False)
class Course:
    """At every step of the path, and not only when it is reported. Rounding is left out."""

    times: Array
    people: Array
    prevalence: Array
    prevalence_sd: Array
    cases: Array  # time by set of cases: all of them, each strain's, and each compartment's
    cases_sd: Array

    def least_distance(self, tolerance: float) -> tuple[float, float]:
        """The fewest standard deviations between cases and none, and when that is.

        A set of cases is watched from when it is first common enough to matter until it last is.
        That takes in troughs, and the spread from a start with few cases lasts while they grow.
        The end of an epidemic is left out, since there the ODE too has next to no cases.
        """
        share = self.cases / np.where(self.people > 0, self.people, 1)[:, None]
        matters = share > min(tolerance, _SHARE_OF_PEAK * share.max())
        watched = np.maximum.accumulate(matters) & np.maximum.accumulate(matters[::-1])[::-1]
        watched &= self.cases_sd > 0
        distance = np.divide(
            self.cases, self.cases_sd, out=np.full(share.shape, np.inf), where=watched
        ).min(axis=1)
        return float(distance.min()), float(self.times[distance.argmin()])


@dataclass(frozen=True, eq=False)
class Deviations:
    """Standard deviations between runs, at each reporting time."""

    compartments: Array  # time by compartment
    prevalence: Array
    incidence: Array  # of the infections since the time before; NaN at the first
    course: Course
    scaling: Scaling


def _sets_of_cases(table: Table, reported: Array) -> Array:
    """Set by compartment."""
    strains = table.strains.of == np.unique(table.strains.of)[:, None]
    sets = np.vstack([np.ones(len(table.infected)), strains, reported.T]) * table.infected
    return np.unique(sets, axis=0)


def deviations(
    periods: Sequence[Period],
    start: Array,
    times: Array,
    prevalent: Array,
    rounding: Array | float = 0.0,
    reported: Array | None = None,
) -> Deviations:
    """`reported` is compartment by column, if several compartments are reported as one."""
    table, count = periods[0].table, len(start)
    most = _MOST_WORK / max(count, _LEAST_COSTLY_SIZE) ** 3
    path = path_through(periods, start, times, Steps(_CHANGE, _FEWEST_STEPS, most))
    reported = np.eye(count) if reported is None else reported
    sets = _sets_of_cases(table, reported)
    # A row for each thing measured. The last two are prevalence and incidence.
    weights = np.zeros((reported.shape[1] + len(sets) + 2, count + 1))
    weights[:-2, :count] = np.vstack([reported.T, sets])
    weights[-1, -1] = 1
    steps, states, by_chance, in_all = [], [], [], []
    with np.errstate(over="ignore", invalid="ignore"):
        for spread in spread_along(path, set(times.tolist()), rounding):
            if spread.time < 0:  # in a burn-in
                continue
            people = spread.people.sum()
            if people <= nobody(start):  # of whom there is no prevalence to vary
                people = np.inf
            weights[-2, :count] = (prevalent - spread.people @ prevalent / people) / people
            steps.append(spread.time)
            states.append(spread.people)
            by_chance.append((weights @ spread.by_chance * weights).sum(axis=1))
            if spread.is_reported:
                in_all.append(by_chance[-1] + (weights @ spread.by_rounding * weights).sum(axis=1))
    if not (np.isfinite(by_chance).all() and np.isfinite(in_all).all()):
        raise Unsupported("runs part from the ODE too fast for their spread to be followed")
    along, sd = np.sqrt(np.maximum(by_chance, 0)), np.sqrt(np.maximum(in_all, 0))
    states = np.array(states)
    states[states.sum(axis=1) <= nobody(start)] = 0
    sd[0, -1] = np.nan
    columns = reported.shape[1]
    course = Course(
        times=np.array(steps),
        people=states.sum(axis=1),
        prevalence=shares(states) @ prevalent,
        prevalence_sd=along[:, -2],
        cases=states @ sets.T,
        cases_sd=along[:, columns:-2],
    )
    return Deviations(sd[:, :columns], sd[:, -2], sd[:, -1], course, scaling_along(path))
