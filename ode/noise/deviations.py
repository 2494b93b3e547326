"""Standard deviations around the ODE, and how near they bring cases to none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...models.compiled import Period
from ...models.errors import Unsupported
from ...models.infection_paths import without_importation
from ...models.table import OUTSIDE, Array, Table, shares
from ..meanfield import flows, nobody
from .covariance import covariances_along
from .path import Resolution, SteppedPath, path_through

Z90 = 1.6448536269514722  # 90% of a normal law is within so many standard deviations of its mean
SAFE_DEVIATIONS = 4  # standard deviations between a number of cases and none
_CHANGE, _FEWEST_STEPS = 0.1, 50
_MOST_WORK = 5e8  # steps times the cube of the compartments, which is about a second
_LEAST_COSTLY_SIZE = 40  # with fewer compartments, a step takes about the same time
_SHARE_OF_PEAK = 0.1  # cases matter from this share of their peak, whatever the tolerance
_OTHER_SIZES = (1e-3, 1e3)  # factors on the population
_YEARS_FOLLOWED = 5  # where rates depend on time
_RESOLUTION = Resolution(change=0.5, fewest=100)  # coarse, since a warning needs only two figures


class Scaling(NamedTuple):
    """Whether more people, in the same shares, have the same ODE: the events that prevent it."""

    fixed: list[str]  # arrivals and moves of so many people, which could be multiplied too
    by_counts: list[str]  # rates such as 1 / (1 + I / 200)


def _is_alike(first: Array, other: Array) -> Array:
    return np.all(np.isclose(first, other, rtol=1e-6, atol=1e-9), axis=0)


def scaling_along(path: SteppedPath) -> Scaling:
    first = path.tables[0]
    fixed, by_counts = np.zeros((2, len(first.names)), bool)
    for table in dict.fromkeys(path.tables):
        edges = np.array([current is table for current in path.tables])
        people, times = path.before[edges], path.edges[edges]
        usual = flows(table, people, times)
        for factor in _OTHER_SIZES:
            other = flows(table, factor * people, times)
            out_of_proportion = ~_is_alike(other / factor, usual)
            is_steady_arrival = _is_alike(other, usual) & (table.source == OUTSIDE)
            fixed |= out_of_proportion & is_steady_arrival
            by_counts |= out_of_proportion & ~is_steady_arrival
    for move in chain.from_iterable(path.moves.values()):
        fixed[move.rows] |= bool(move.share is None and move.people > 0)
    names = np.array(first.names, object)
    return Scaling(*(list(dict.fromkeys(names[rows])) for rows in (fixed, by_counts)))


@dataclass(frozen=True, eq=False)
class NoiseAlongPath:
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
    course: NoiseAlongPath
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
    path = path_through(periods, start, times, Resolution(_CHANGE, _FEWEST_STEPS, most))
    reported = np.eye(count) if reported is None else reported
    sets = _sets_of_cases(table, reported)
    # A row for each thing measured. The last two are prevalence and incidence.
    weights = np.zeros((reported.shape[1] + len(sets) + 2, count + 1))
    weights[:-2, :count] = np.vstack([reported.T, sets])
    weights[-1, -1] = 1
    steps, states, by_chance, in_all = [], [], [], []
    with np.errstate(over="ignore", invalid="ignore"):
        for covariances in covariances_along(path, set(times.tolist()), rounding):
            if covariances.time < 0:  # in a burn-in
                continue
            people = covariances.people.sum()
            if people <= nobody(start):  # of whom there is no prevalence to vary
                people = np.inf
            weights[-2, :count] = (prevalent - covariances.people @ prevalent / people) / people
            steps.append(covariances.time)
            states.append(covariances.people)
            by_chance.append((weights @ covariances.by_chance * weights).sum(axis=1))
            if covariances.is_reported:
                in_all.append(
                    by_chance[-1] + (weights @ covariances.by_rounding * weights).sum(axis=1)
                )
    if not (np.isfinite(by_chance).all() and np.isfinite(in_all).all()):
        raise Unsupported("runs part from the ODE too fast for their spread to be followed")
    along, sd = np.sqrt(np.maximum(by_chance, 0)), np.sqrt(np.maximum(in_all, 0))
    states = np.array(states)
    states[states.sum(axis=1) <= nobody(start)] = 0
    sd[0, -1] = np.nan
    columns = reported.shape[1]
    course = NoiseAlongPath(
        times=np.array(steps),
        people=states.sum(axis=1),
        prevalence=shares(states) @ prevalent,
        prevalence_sd=along[:, -2],
        cases=states @ sets.T,
        cases_sd=along[:, columns:-2],
    )
    return Deviations(sd[:, :columns], sd[:, -2], sd[:, -1], course, scaling_along(path))


def least_safe_level(
    period: Period, resident: Array, state: Array, years: float
) -> tuple[float, float]:
    """The resident's mean and standard deviation in a run, when they are nearest to each other.

    `period` is the invader's. The resident is alone, and no moves are made.
    """
    table = without_importation(period.table)
    of_invader = table.from_infected | (table.new_cases > 0)
    table = replace(table, rate=table.rate * ~of_invader, moves=())
    state = state * ~table.infected
    if table.uses_time:
        times = np.array([min(years, _YEARS_FOLLOWED)])
        path = path_through([replace(period, table=table)], state, times, _RESOLUTION)
    else:
        path = SteppedPath.at_rest(table, state, years)
    counted = np.append(resident, False)  # and not the infections
    levels = [
        (
            float(covariances.people @ resident),
            math.sqrt(abs(counted @ covariances.by_chance @ counted)),
        )
        for covariances in covariances_along(path)
    ]
    return min(levels, key=lambda level: math.atan2(*level))
