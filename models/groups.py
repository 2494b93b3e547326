"""The people whom a name stands for in results, and whom they are a share of.

Prevalence in `female` is a share of the females. Prevalence of the strain `R` is a share of
everyone, and that of `female_R` is a share of the females.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations, product
from typing import NamedTuple

import numpy as np

from .errors import InputError, unknown
from .infections import infection_of, prevalent_with
from .layout import Layout, Levels, suffix
from .table import Array, Table

MOST_LEVELS = 50  # of a factor whose levels are recorded
MOST_WITH_PAIRS = 100  # groups recorded; past this, no pair of levels is


class ResultGroup(NamedTuple):
    """Each array says, per compartment, whether it is included."""

    members: Array
    population: Array  # of which the members' cases are a share
    is_state: bool  # a strain or a compartment, unlike a sex, is part of a wider population
    cases: Array  # the members who count towards its prevalence

    @property
    def rivals(self) -> Array:
        """Those among whose cases the members' have their share."""
        return self.population if self.is_state else np.ones_like(self.members)

    def is_like(self, other: "ResultGroup") -> bool:
        return all(map(np.array_equal, self, other))


@dataclass(frozen=True, eq=False)
class Groups:
    table: Table
    prevalent: Array  # per compartment
    strains: Sequence[str]  # the factors that are declared as such

    @property
    def layout(self) -> Layout:
        return self.table.layout

    @property
    def infected(self) -> Array:
        return self.table.infected

    @cached_property
    def of_infection(self) -> list[str]:
        """The factors that divide infections, such as strain or symptoms, and not people."""
        factors = list(self.layout.courses)
        for factor in self.layout.factors:
            split = self.layout.level_numbers(factor) >= 0
            if factor in self.strains or (self.infected[split].all() and not split.all()):
                factors.append(factor)
        return factors

    @cached_property
    def _prevalent_with(self) -> dict[str, Array]:
        table = self.table
        return {name: prevalent_with(table, self.prevalent, name) for name in table.infections}

    def _group(self, members: Array, population: Array, is_state: bool) -> ResultGroup:
        """A stage of one infection does not count because of another that its people have."""
        infection = infection_of(self.table, members)
        prevalent = self.prevalent if infection is None else self._prevalent_with[infection]
        return ResultGroup(members, population, is_state, members & prevalent)

    def _read(self, name: str) -> tuple[bool, Levels]:
        """Whether a name has a compartment or an infection in it, and its levels."""
        if (selection := self.layout.selection(name)) is not None:
            return selection.base is not None, selection.levels
        named = self.layout.group_at(name, self.layout.infections)
        assert named is not None
        return True, named[1]

    def _selected(self, name: str) -> ResultGroup:
        layout = self.layout
        population = np.ones(len(layout.names), bool)
        is_state, levels = self._read(name)
        for factor, level in levels.items():
            if factor in self.of_infection:
                is_state = True
            else:
                population &= layout.level_numbers(factor) == layout.factors[factor].index(level)
        members = np.zeros_like(population)
        members[layout.selected(name, layout.infections)] = True
        return self._group(members, population, is_state)

    def named(self, name: str) -> ResultGroup:
        """A declared group is a population of its own, unless it lists only infections."""
        layout = self.layout
        if name not in layout.declared_groups or name in layout.infections:
            if not layout.find(name):
                raise InputError(unknown("group", name, [*layout.groups, *layout.bases]))
            group, _ = layout.group_at(name, layout.declared_groups) or ("", {})
            if not group or group in layout.infections:
                return self._selected(name)
            whole, levels = self.named(group), self._selected(name.removeprefix(f"{group}_"))
            members = whole.members & levels.members
            population = whole.population & levels.population
            return self._group(members, population, whole.is_state or levels.is_state)
        listed = layout.declared_groups[name]
        members = layout.mask(layout.groups[name])
        if listed and all(map(self._is_an_infection, listed)):
            population = np.any([self._selected(part).population for part in listed], axis=0)
            return self._group(members, population, True)
        return self._group(members, members, False)

    def _is_an_infection(self, name: str) -> bool:
        strains = set(self.of_infection) - self.layout.courses.keys()
        has_strain = any(factor in strains for factor in self._read(name)[1])
        members = self.layout.selected(name, self.layout.infections)
        return has_strain or bool(self.infected[members].all())

    @cached_property
    def factors(self) -> dict[str, Sequence[str]]:
        """Those with few enough levels to record, and that are not the course of an infection."""
        return {
            name: levels
            for name, levels in self.layout.factors.items()
            if len(levels) <= MOST_LEVELS and name not in self.layout.courses
        }

    @cached_property
    def infections(self) -> list[str]:
        """Each name in [infections], followed by its sites if it has several."""
        names = []
        for infection in self.layout.infections:
            sites = self.layout.sites(infection)
            names += [infection, *(chain(*sites.values()) if len(sites) > 1 else ())]
        return names

    @cached_property
    def main(self) -> list[str]:
        """The infections, the levels of those factors, and the declared groups."""
        levels = [level for members in self.factors.values() for level in members]
        return list(dict.fromkeys([*self.infections, *levels, *self.layout.declared_groups]))

    @cached_property
    def recorded(self) -> dict[str, ResultGroup]:
        """What is worked out within each run: `main`, compartments that are split, and pairs."""
        layout = self.layout
        bases = [base for base in layout.bases if self.factors and base not in layout.index]
        states = [level for factor in layout.courses for level in layout.factors[factor]]
        names = [*self.main, *bases, *states]
        bases += layout.infections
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
        for name in [*layout.bases, *layout.infections, *layout.levels]:
            members = layout.members(name)
            if len(members) > 1 and compartments[members].all() and left[members].any():
                names.append(name)
                left[members] = False
        return names + [layout.names[compartment] for compartment in np.flatnonzero(left)]
