"""How many people each early case infected, and the chance of extinction that follows from that."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ....branching.laws.offspring import Offspring
from ....models.table import Array
from ...stats.intervals import wilson, with_width
from ...stats.renewal import Cohort, Estimate, jackknife_margin


class Families(NamedTuple):
    children: Array  # parent by type of child
    group: Array  # of each parent

    @classmethod
    def of(cls, cohort: Cohort, types: int, rng: np.random.Generator) -> "Families":
        cases, children = cohort.completed(rng)
        cells = cases * types + cohort.child_type[children]
        counts = np.bincount(cells, minlength=len(cohort.type) * types)
        return cls(counts.reshape(-1, types), cohort.group)

    def only(self, parents: Array) -> "Families":
        return Families(self.children[parents], self.group[parents])

    def by_run(self, run: Array) -> "Families":
        """With the parents of each run, who are next to each other, taken as one."""
        firsts = np.unique(run, return_index=True)[1]
        return Families(np.add.reduceat(self.children, firsts), self.group[firsts])


def _by_group(outcome: Array, group: Array, groups: int) -> Array:
    """Group by outcome: how many parents."""
    outcomes = outcome.max() + 1
    return np.bincount(group * outcomes + outcome, minlength=groups * outcomes).reshape(groups, -1)


def distribution(cohort: Cohort, families: Families, rng: np.random.Generator) -> pd.DataFrame:
    """The chance of each number of offspring.

    The intervals are Wilson's for the cases that were followed to the end, or for fewer if groups
    differ by more than chance. To show that, each group fills in its own censored cases.
    """
    sizes = families.children.sum(axis=1)
    chance = np.bincount(sizes) / len(sizes)
    apart = np.bincount(cohort.with_groups_apart().completed(rng)[0], minlength=len(sizes))
    counts = _by_group(np.minimum(apart, sizes.max()), cohort.group, cohort.group.max() + 1)
    groups, own_chance = len(counts), counts.sum(axis=0) / len(sizes)
    deviations = counts - np.outer(counts.sum(axis=1), own_chance)
    between = (deviations**2).sum(axis=0) * groups / max(groups - 1, 1)
    within = len(sizes) * own_chance * (1 - own_chance)
    design_effect = np.ones(len(chance))
    np.divide(between, within, out=design_effect[: len(within)], where=within > 0)
    # Larger families rest on fewer cases followed for long, so the effect can only grow.
    design_effect = np.maximum.accumulate(np.maximum(design_effect, 1))
    worth = max(np.sum(~cohort.censored), 1) / design_effect
    low, high = wilson(chance * worth, worth)
    offspring = np.arange(len(chance))
    return pd.DataFrame({"offspring": offspring, "probability": chance, "low": low, "high": high})


def chance_of_extinction(introductions: Families, later: Families, later_type: Array) -> Estimate:
    """In a Galton-Watson process whose first type is a whole introduction, and never arises again.

    It takes the families to be independent, which those of partners are not.
    """
    types, groups = later.children.shape[1], int(introductions.group.max()) + 1
    tables = []
    for families in (introductions, *(later.only(later_type == kind) for kind in range(types))):
        outcome = pd.DataFrame(families.children).groupby(list(range(types))).ngroup().to_numpy()
        examples = families.children[np.unique(outcome, return_index=True)[1]]
        outcomes = [(0, *family) for family in examples.tolist()]
        tables.append((outcomes, _by_group(outcome, families.group, groups)))

    def chance(left_out: int | None) -> float:
        laws = []
        for outcomes, counts in tables:
            kept = counts.sum(axis=0)
            if left_out is not None and counts[left_out].sum() < kept.sum():
                kept = kept - counts[left_out]
            laws.append(dict(zip(outcomes, (kept / kept.sum()).tolist(), strict=True)))
        return Offspring.table(laws).extinction([1] + [0] * types)

    estimate = chance(None)
    margin = jackknife_margin(np.array([chance(group) for group in range(groups)]))
    low, high = with_width(max(estimate - margin, 0.0), min(estimate + margin, 1.0))
    return Estimate(estimate, float(low), float(high))
