"""The cases that arise early in introductions by `agents`, and whom each went on to infect.

They have runs of their own. A run that stops on taking off would cut short the very cases that
infect most, and would never show the longest infections.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from ....abm.agents.graph.lineage import CASES_PER_RUN, INTRODUCED
from ....abm.ensemble import Ensemble
from ....abm.kernel.indexed_sets import NONE
from ....models.index_cases import TakeOff
from ....models.table import Array
from ...execution.job import Job, TaskResult
from ...introductions.runs import LEAST_BLOCKS
from ...stats.renewal import Cohort

# With more than these, an interval would be narrower than the biases that remain.
MOST_RUNS = 10_000
MOST_CASES = 30_000
_GROUPS = 32  # of blocks of runs, for the jackknife
_LEAST_OF_A_TYPE = 30
_TRAITS = ("compartment", "kind", "stratum")
_TRAIT_BITS = 20


def _traits(cases: Array) -> Array:
    """One number for each combination. The first trait has the highest bits."""
    code = np.zeros(len(cases), np.int64)
    for trait in _TRAITS:
        code = (code << _TRAIT_BITS) + cases[trait] - NONE
    return code


def _follow_up(ensemble: Ensemble) -> Ensemble:
    """The same introductions at the values of time 0, until their early cases have all ended."""
    first, *later = ensemble.spec.periods
    periods = [first, *(replace(period, start=math.inf) for period in later)]
    periods = [
        replace(period, table=period.table.without_changes(), triggers=()) for period in periods
    ]
    spec = replace(ensemble.spec, periods=periods, outbreak=TakeOff(infections=CASES_PER_RUN))
    return replace(ensemble, spec=spec, early_only=True, _idle=[])


def _weights(ensemble: Ensemble, cases: Array, first_case: Array) -> Array:
    """How many cases each stands for, had no susceptibles been used up."""
    people = ensemble.spec.start.sum()
    # Contacts at random have an exact weight. A partner is taken to be as likely as anyone to have
    # been infected by a third person, unless the infection is only going back where it came from.
    by_others = np.clip(cases["used"] - 2, 0, max(people - 1, 0)) / max(people, 1)
    infector = first_case + np.maximum(cases["infector"], 0)
    by_others[cases["person"][infector[infector]] == cases["person"]] = 0
    return np.where(cases["kind"] == NONE, cases["depletion"], 1 / (1 - by_others))


def _traced_batch(ensemble: Ensemble, first: int, count: int) -> TaskResult:
    endings, cases = ensemble.trace(first, count)
    traced = endings["traced"]
    run = np.repeat(np.arange(count), traced)
    first_case = (np.cumsum(traced) - traced)[run]
    last_began = cases["began"][first_case + traced[run] - 1]
    stopped = np.where(traced[run] == CASES_PER_RUN, last_began, endings["time"][run])
    followed, weight = cases["early"], _weights(ensemble, cases, first_case)
    children = np.flatnonzero(cases["infector"] >= 0)
    parents = first_case[children] + cases["infector"][children]
    order = np.argsort(parents, kind="stable")
    order = order[followed[parents[order]]]
    children, parents, traits = children[order], parents[order], _traits(cases)
    return {
        "run": first + run[followed],
        "block": first + (run - run % ensemble.block)[followed],
        "is_index": cases["infector"][followed] == INTRODUCED,
        "traits": traits[followed],
        "last_age": (np.minimum(cases["ended"], stopped) - cases["began"])[followed],
        "censored": np.isinf(cases["ended"][followed]),
        "offspring": np.bincount(parents, minlength=len(cases))[followed],
        "parent_age": cases["began"][children] - cases["began"][parents],
        "child_traits": traits[children],
        "weight": weight[children],
        "unexplained": np.array([np.sum(cases["infector"] == NONE)]),
    }


def _types(followed: Array, children: Array, most: int) -> tuple[Array, Array]:
    """Number the combinations of traits. Those that are rare lose one trait at a time.

    Any that are still too few join the commonest type.
    """
    least = max(_LEAST_OF_A_TYPE, len(followed) / most)
    codes, code_of = np.unique(np.concatenate([followed, children]), return_inverse=True)
    cases = np.bincount(code_of[: len(followed)], minlength=len(codes))
    types = np.full(len(codes), NONE)
    for traits in range(len(_TRAITS), -1, -1):
        shorter = codes % (1 << traits * _TRAIT_BITS)
        for code in np.unique(shorter[types == NONE]):
            alike = (shorter == code) & (types == NONE)
            if cases[alike].sum() >= least:
                types[alike] = types.max() + 1
    typed = types != NONE
    types[~typed] = np.bincount(types[typed], cases[typed], minlength=1).argmax()
    return types[code_of[: len(followed)]], types[code_of[len(followed) :]]


@dataclass
class EarlyCases:
    """Gathers batches in order, until it has enough."""

    by_task: list[TaskResult] = field(default_factory=list)
    blocks: set[int] = field(default_factory=set)
    later_cases: int = 0  # those followed, other than index cases

    @classmethod
    def traced(cls, job: Job, ensemble: Ensemble, batches: Sequence[tuple[int, int]]) -> Self:
        """From these batches of the ensemble's runs, made again to follow their early cases."""
        early, follow_up = cls(), _follow_up(ensemble)
        tasks = [
            partial(_traced_batch, follow_up, *part) for part in batches if part[0] < MOST_RUNS
        ]
        for arrays in job.map("early cases", tasks, len(tasks)):
            early.by_task.append(arrays)
            early.blocks.update(arrays["block"].tolist())
            early.later_cases += int(np.sum(~arrays["is_index"]))
            if early.later_cases >= MOST_CASES and len(early.blocks) >= LEAST_BLOCKS:
                break
        return early

    def __bool__(self) -> bool:
        return bool(self.by_task)

    def _all(self, name: str) -> Array:
        return np.concatenate([arrays[name] for arrays in self.by_task])

    @property
    def unexplained(self) -> int:
        """New cases that no case infected or gave birth to."""
        return int(self._all("unexplained").sum())

    @property
    def index_runs(self) -> Array:
        """The run of each index case."""
        return self._all("run")[self._all("is_index")]

    def cohorts(self, most_types: int) -> Sequence[Cohort]:
        """The index cases, then the later ones. All offspring have the types of the later ones."""
        is_index, traits, offspring = map(self._all, ("is_index", "traits", "offspring"))
        of_index = np.repeat(is_index, offspring)
        index_types, _ = _types(traits[is_index], traits[:0], most_types)
        later_types, child_types = _types(traits[~is_index], self._all("child_traits"), most_types)
        # There are few blocks only where their runs are hardly alike.
        independent = self._all("block" if len(self.blocks) >= LEAST_BLOCKS else "run")
        group = np.unique(independent, return_inverse=True)[1] % _GROUPS
        return [
            Cohort(
                type=types,
                group=group[cases],
                last_age=self._all("last_age")[cases],
                censored=self._all("censored")[cases],
                parent=np.repeat(np.arange(len(types)), offspring[cases]),
                parent_age=self._all("parent_age")[children],
                child_type=child_types[children],
                weight=self._all("weight")[children],
            )
            for types, cases, children in (
                (index_types, is_index, of_index),
                (later_types, ~is_index, ~of_index),
            )
        ]
