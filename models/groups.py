"""The people whom a name stands for in results, and whom they are a share of.

Prevalence in `female` is a share of the females. Prevalence of the strain `R` is a share of
everyone, and that of `female_R` is a share of the females.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .errors import InputError, unknown
from .layout import Layout, suffix
from .table import Array

MOST_LEVELS = 50  # of a factor whose levels are recorded
MOST_WITH_PAIRS = 100  # groups recorded; past this, no pair of levels is


class ResultGroup(NamedTuple):
    """Each array says, per compartment, whether it is included."""

    members: Array
    population: Array  # of which the members' cases are a share
    is_state: bool  # a strain or a compartment, unlike a sex, is part of a wider population

    @property
    def rivals(self) -> Array:
        """Those among whose cases the members' have their share."""
        return self.population if self.is_state else np.ones_like(self.members)

    def is_like(self, other: "ResultGroup") -> bool:
        return all(map(np.array_equal, self, other))


@dataclass(frozen=True, eq=False)
class Groups:
    layout: Layout
    infected: Array  # per compartment
    strains: Sequence[str]  # the factors that are declared as such

    @cached_property
    def of_infection(self) -> list[str]:
        """The factors that divide infections, such as strain or symptoms, and not people."""
        factors = []
        for factor in self.layout.factors:
            split = self.layout.level_numbers(factor) >= 0
            if factor in self.strains or (self.infected[split].all() and not split.all()):
                factors.append(factor)
        return factors

    def _selected(self, name: str) -> ResultGroup:
        layout = self.layout
        selection = layout.selection(name)
        assert selection is not None
        population = np.ones(len(layout.names), bool)
        is_state = selection.base is not None
        for factor, level in selection.levels.items():
            if factor in self.of_infection:
                is_state = True
            else:
                population &= layout.level_numbers(factor) == layout.factors[factor].index(level)
        members = np.zeros_like(population)
        members[layout.selected(name)] = True
        return ResultGroup(members, population, is_state)

    def named(self, name: str) -> ResultGroup:
        """A declared group is a population of its own, unless it lists only infections."""
        layout = self.layout
        if name not in layout.declared_groups:
            if not layout.find(name):
                raise InputError(unknown("group", name, [*layout.groups, *layout.bases]))
            return self._selected(name)
        listed = layout.declared_groups[name]
        members = layout.mask(layout.groups[name])
        if listed and all(map(self._is_an_infection, listed)):
            population = np.any([self._selected(part).population for part in listed], axis=0)
            return ResultGroup(members, population, True)
        return ResultGroup(members, members, False)

    def _is_an_infection(self, name: str) -> bool:
        selection = self.layout.selection(name)
        assert selection is not None
        has_strain = any(factor in self.of_infection for factor in selection.levels)
        return has_strain or bool(self.infected[self.layout.selected(name)].all())

    @cached_property
    def factors(self) -> dict[str, Sequence[str]]:
        """Those with few enough levels to record."""
        factors = self.layout.factors
        return {name: levels for name, levels in factors.items() if len(levels) <= MOST_LEVELS}

    @cached_property
    def main(self) -> list[str]:
        """The levels of those factors, and the declared groups."""
        levels = [level for members in self.factors.values() for level in members]
        return list(dict.fromkeys([*levels, *self.layout.declared_groups]))

    @cached_property
    def recorded(self) -> dict[str, ResultGroup]:
        """What is worked out within each run: `main`, compartments that are split, and pairs."""
        layout = self.layout
        bases = [base for base in layout.bases if self.factors and base not in layout.index]
        names = [*self.main, *bases]
        pairs = []
        for ones, others in combinations([bases, *self.factors.values()], 2):
            for first, other in product(ones, others):
                pairs.append((first if ones is bases else suffix(first)[1:]) + suffix(other))
        if len(names) + len(pairs) <= MOST_WITH_PAIRS:
            names += filter(layout.find, pairs)
        return {name: self.named(name) for name in names}

    def folded(self, compartments: Array) -> list[str]:
        """Few names that together stand for just these compartments, given as a mask."""
        layout, left, names = self.layout, compartments.copy(), []
        for name in [*layout.bases, *layout.levels] if self.factors else []:
            members = layout.members(name)
            if len(members) > 1 and compartments[members].all() and left[members].any():
                names.append(name)
                left[members] = False
        return names + [layout.names[compartment] for compartment in np.flatnonzero(left)]
