"""The sorts of single and of couple, which are the compartments of the table of couples."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ...models.compiled import ActivityLevels
from ...models.table import Array

SINGLE = -1  # in place of a kind of partnership


class PersonType(NamedTuple):
    compartment: int
    activity: int  # their class


class Unit(NamedTuple):
    """One single, or one couple."""

    people: tuple[PersonType, ...]  # sorted
    kind: int = SINGLE


def count_units(sides: Array, classes: int, kinds: int) -> int:
    sorts = np.bincount(sides) * classes
    couples = sorts.prod() if len(sorts) > 1 else sorts[0] * (sorts[0] + 1) // 2
    return int(sorts.sum() + kinds * couples)


@dataclass(frozen=True, eq=False)
class Units:
    """All of them, singles first. A state of the population counts units, not people."""

    compartments: Sequence[str]
    sides: Array  # per compartment
    levels: ActivityLevels
    kinds: Sequence[str]

    @cached_property
    def people(self) -> list[PersonType]:
        shape = len(self.compartments), len(self.levels.level)
        return [PersonType(*indices) for indices in np.ndindex(shape)]

    @cached_property
    def all(self) -> list[Unit]:
        matches = [
            (first, other)
            for first, other in combinations_with_replacement(self.people, 2)
            if self.sides[first.compartment] != self.sides[other.compartment]
            or not self.sides.any()
        ]
        singles = [Unit((person,)) for person in self.people]
        return singles + [Unit(two, kind) for kind in range(len(self.kinds)) for two in matches]

    @cached_property
    def _indices(self) -> dict[Unit, int]:
        return {unit: index for index, unit in enumerate(self.all)}

    def index_of(self, people: Sequence[PersonType], kind: int = SINGLE) -> int:
        return self._indices[Unit(tuple(sorted(people)), kind)]

    @cached_property
    def members(self) -> Array:
        """Unit by compartment by activity class: how many such people it holds."""
        held = np.zeros((len(self.all), len(self.compartments), len(self.levels.level)))
        for index, unit in enumerate(self.all):
            for person in unit.people:
                held[index, *person] += 1
        return held

    @cached_property
    def by_compartment(self) -> Array:
        """Unit by compartment. A state times this is the people in each compartment."""
        return self.members.sum(axis=-1)

    @cached_property
    def size(self) -> Array:
        """Per unit: 1 or 2."""
        return self.by_compartment.sum(axis=-1)

    def _name_of(self, person: PersonType) -> str:
        name = self.compartments[person.compartment]
        has_classes = len(self.levels.level) > 1
        return f"{name}[{self.levels.names[person.activity]}]" if has_classes else name

    @cached_property
    def names(self) -> list[str]:
        """Such as "I", "S+I", or with classes and kinds, "S[low]+I[high] (casual)"."""
        names = []
        for unit in self.all:
            name = "+".join(map(self._name_of, unit.people))
            says_kind = unit.kind != SINGLE and len(self.kinds) > 1
            names.append(f"{name} ({self.kinds[unit.kind]})" if says_kind else name)
        return names
