"""The renewal equation, estimated from cases who were each followed until they ended or were lost.

A case's offspring are the cases that it infects, and its age is the time since it was infected.
Whom to follow must have been settled when each case began, without regard to what became of it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...models.table import Array
from .intervals import student

_LARGEST_EXPONENT = 300  # so that sums of exponentials stay finite
_MOST_DOUBLINGS = 12  # of the range in which a growth rate is sought
_LENDERS_DRAWN = 32
_DERIVATIVE_STEP = 1e-4  # in growth per generation


class IntervalEstimate(NamedTuple):
    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan


def jackknife_margin(replicates: Array) -> float:
    """Half a 95% interval, from the estimates with each group of cases left out in turn."""
    groups = len(replicates)
    return student(groups) * float(np.std(replicates)) * math.sqrt(groups - 1)


def _dominant(matrices: Array) -> Array:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


@dataclass(frozen=True, eq=False)
class Cohort:
    """Types and groups are numbered from 0. Different groups are independent."""

    # For each case that was followed.
    type: Array
    group: Array
    last_age: Array
    censored: Array  # whether it was still infected then
    # For each of their offspring, in order of parent and then of age.
    parent: Array
    parent_age: Array
    child_type: Array
    weight: Array  # how many it counts for

    @cached_property
    def by_age(self) -> list[Array]:
        """For each type, its cases in order of last age. At a tie, the censored come last."""
        order = np.lexsort((self.censored, self.last_age))
        return [order[self.type[order] == kind] for kind in range(self.type.max() + 1)]

    @cached_property
    def _first_child(self) -> Array:
        return np.searchsorted(self.parent, np.arange(len(self.type) + 1))

    def _offspring_by(self, cases: Array, ages: Array) -> Array:
        """How many offspring each of these cases had had by each of these ages."""
        births = self.parent + 1j * self.parent_age  # complex numbers sort by real part first
        return np.searchsorted(births, cases + 1j * ages, "right") - self._first_child[cases]

    def with_groups_apart(self) -> "Cohort":
        """Each group's cases are types of their own, so that none borrows from another group."""
        pairs = self.type * (self.group.max() + 1) + self.group
        return replace(self, type=np.unique(pairs, return_inverse=True)[1])

    def completed(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Pairs of a case and a child, with the unseen offspring of the censored filled in.

        A censored case borrows the later offspring of a case of its type that was followed to a
        greater age. If that one was censored too, it borrows again. Of several drawn at random, the
        lender is the nearest in offspring so far, since a case can run out of partners to infect.
        """
        cases, children = [self.parent], [np.arange(len(self.parent))]
        offspring = np.diff(self._first_child)
        so_far = offspring.copy()
        for members in self.by_age:
            ages, waiting = self.last_age[members], members[self.censored[members]]
            reached = self.last_age[waiting]
            while (can_borrow := reached < ages[-1]).any():
                waiting, reached = waiting[can_borrow], reached[can_borrow]
                older = np.searchsorted(ages, reached, "right")
                drawn = members[rng.integers(older, len(ages), (_LENDERS_DRAWN, len(waiting)))]
                earlier = self._offspring_by(drawn, reached)
                nearest = np.abs(earlier - so_far[waiting]).argmin(axis=0), np.arange(len(waiting))
                lender, earlier = drawn[nearest], earlier[nearest]
                lent = offspring[lender] - earlier
                index_in_loan = np.arange(lent.sum()) - np.repeat(np.cumsum(lent) - lent, lent)
                cases.append(np.repeat(waiting, lent))
                children.append(
                    np.repeat(self._first_child[lender] + earlier, lent) + index_in_loan
                )
                so_far[waiting] += lent
                goes_on = self.censored[lender]
                waiting, reached = waiting[goes_on], self.last_age[lender[goes_on]]
        return np.concatenate(cases), np.concatenate(children)


class _OneType:
    """Each child's part in the mean offspring of one type of case.

    A child seen at some age also stands for those of the cases that were censored before that age,
    by the Kaplan-Meier estimate. Row 0 has all the cases, and row g + 1 leaves out group g.
    """

    def __init__(self, cohort: Cohort, members: Array, groups: int) -> None:
        left_out = np.arange(-1, groups)[:, None]
        kept, censored = cohort.group[members] != left_out, cohort.censored[members]
        at_risk = np.cumsum(kept[:, ::-1], axis=1, dtype=np.int32)[:, ::-1]
        others = at_risk[:, censored] - 1
        steps = 1 + (kept[:, censored] & (others > 0)) / np.maximum(others, 1)
        share = np.cumprod(np.column_stack([1 / np.maximum(at_risk[:, 0], 1), steps]), axis=1)
        are_theirs = cohort.type[cohort.parent] == cohort.type[members[0]]
        self.ages, self.child_type = cohort.parent_age[are_theirs], cohort.child_type[are_theirs]
        censored_before = np.searchsorted(cohort.last_age[members[censored]], self.ages)
        is_kept = cohort.group[cohort.parent[are_theirs]] != left_out
        self.parts = share[:, censored_before] * is_kept * cohort.weight[are_theirs]
        self.cases, self.oldest = len(members), float(cohort.last_age[members[-1]])
        self.outliving = float(share[0, -1]) if censored[-1] else 0.0  # the share, at that age

    def mean_offspring(self, row: int, discount: Array, types: int) -> Array:
        return np.bincount(self.child_type, self.parts[row] * discount, types)


def _discount(rate: float, ages: Array | float) -> Array:
    return np.exp(np.minimum(-rate * np.asarray(ages), _LARGEST_EXPONENT))


class Renewal:
    """The next-generation matrix of a cohort, with each child discounted by e^(-rate × age)."""

    def __init__(self, cohort: Cohort) -> None:
        self._groups = int(cohort.group.max()) + 1
        self._types = [_OneType(cohort, members, self._groups) for members in cohort.by_age]
        self._mean_age = float(cohort.parent_age.mean()) if len(cohort.parent) else 0.0

    def _eigenvalues(self, rate: float, rows: int = 1) -> Array:
        size = len(self._types)
        matrices = np.zeros((rows, size, size))
        for index, of_type in enumerate(self._types):
            discount = _discount(rate, of_type.ages)
            for row in range(rows):
                matrices[row, index] = of_type.mean_offspring(row, discount, size)
        return _dominant(matrices)

    def _excess(self, rate: float) -> float:
        return float(self._eigenvalues(rate)[0]) - 1

    def unseen(self, rate: float = 0.0) -> float:
        """The share of cases that outlive the oldest age seen, discounted from that age.

        What they go on to do is unknown. It would be this share of all offspring if age made no
        difference, so the upper end of each interval is raised by as much.
        """
        shares = [of_type.outliving * _discount(rate, of_type.oldest) for of_type in self._types]
        return min(
            float(np.average(shares, weights=[of_type.cases for of_type in self._types])), 1.0
        )

    def generation_ratio(self) -> IntervalEstimate:
        """The dominant eigenvalue. Its interval is symmetric on the log scale."""
        ratio, *replicates = self._eigenvalues(0.0, self._groups + 1).tolist()
        if ratio == 0:
            return IntervalEstimate()
        factor, seen = math.exp(jackknife_margin(np.array(replicates)) / ratio), 1 - self.unseen()
        return IntervalEstimate(ratio, ratio / factor, ratio * factor / seen if seen else math.inf)

    def growth_rate(self) -> IntervalEstimate:
        """The rate at which the eigenvalue is 1: the root of the Euler-Lotka equation."""
        if not self._mean_age:
            return IntervalEstimate()
        at_zero = self._excess(0.0)
        ends = math.copysign(1 / self._mean_age, at_zero) * 2.0 ** np.arange(_MOST_DOUBLINGS)
        end = next((end for end in ends if self._excess(end) * at_zero <= 0), None)
        if end is None:
            return IntervalEstimate()
        rate = float(brentq(self._excess, 0.0, end))  # type: ignore[arg-type]
        step = _DERIVATIVE_STEP / self._mean_age
        derivative = -self._excess(rate + step) / step
        margin = jackknife_margin(self._eigenvalues(rate, self._groups + 1)[1:]) / derivative
        return IntervalEstimate(rate, rate - margin, rate + margin + self.unseen(rate) / derivative)
