"""A model's compartments, and the names by which any set of them can be picked out.

With strata, `I` stands for all its parts, `male` for everyone at that level, and `I_male` for both.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, located, unknown
from .formula import Array

Levels = Mapping[str, str]  # from the name of a factor, such as sex, to one of its levels


class Selection(NamedTuple):
    """A declared compartment, or any if None, at these levels and at any level of other factors."""

    base: str | None
    levels: Levels


def suffix(level: str) -> str:
    """What a level adds to a compartment's name: "15-19" adds "_15_19"."""
    return "_" + re.sub(r"\W+", "_", level).strip("_")


def read_levels(text: str, factors: Mapping[str, Sequence[str]]) -> Levels | None:
    """The levels, in any order, whose suffixes make up the whole text."""
    if not text:
        return {}
    for factor, levels in factors.items():
        for level in levels:
            if text.startswith(suffix(level)):
                others = {
                    name: its_levels for name, its_levels in factors.items() if name != factor
                }
                rest = read_levels(text.removeprefix(suffix(level)), others)
                if rest is not None:
                    return {factor: level, **rest}
    return None


@dataclass(frozen=True, eq=False)
class Layout:
    parts: Mapping[str, Selection]  # every compartment, in the order of the results
    factors: Mapping[str, Sequence[str]] = field(default_factory=dict)  # each with its levels
    declared_groups: Mapping[str, Sequence[str]] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    infections: Sequence[str] = ()  # those of the declared groups that are in [infections]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(self.parts)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.parts)}

    @cached_property
    def bases(self) -> tuple[str, ...]:
        """The compartments as they were declared, before any were split."""
        return tuple(dict.fromkeys(str(part.base) for part in self.parts.values()))

    @cached_property
    def levels(self) -> dict[str, str]:
        """Every level, with its factor."""
        return {level: factor for factor, levels in self.factors.items() for level in levels}

    @cached_property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The compartments in each declared group, and at each level."""
        named = {
            level: self._matching(Selection(None, {factor: level}))
            for level, factor in self.levels.items()
        }
        for name in self.declared_groups:
            with located(f"{'infections' if name in self.infections else 'groups'}.{name}"):
                named[name] = self._in_group(name)
        return {name: tuple(self.names[at] for at in indices) for name, indices in named.items()}

    @cached_property
    def _selections(self) -> list[Selection]:
        return list(self.parts.values())

    @cached_property
    def _indices(self) -> dict[tuple[str | None, frozenset[tuple[str, str]]], int]:
        return {
            (base, frozenset(levels.items())): at
            for at, (base, levels) in enumerate(self._selections)
        }

    @cached_property
    def _factors_of(self) -> dict[str | None, list[str]]:
        return {base: list(levels) for base, levels in self._selections}

    @cached_property
    def _having(self) -> dict[Any, set[int]]:
        """The parts of each declared compartment, and those at each (factor, level)."""
        having = defaultdict(set)
        for index, (base, levels) in enumerate(self._selections):
            for trait in (base, *levels.items()):
                having[trait].add(index)
        return dict(having)

    def part(self, compartment: int) -> Selection:
        return self._selections[compartment]

    def index_of(self, base: str | None, levels: Levels) -> int:
        """The reverse of `part`."""
        return self._indices[base, frozenset(levels.items())]

    def factors_of(self, base: str | None) -> list[str]:
        """Those that split a declared compartment."""
        return self._factors_of[base]

    def level_numbers(self, factor: str) -> Array:
        """Per compartment: its place among the factor's levels, or -1 if it has none."""
        number: dict[str | None, int] = {level: at for at, level in enumerate(self.factors[factor])}
        return np.array([number.get(part.levels.get(factor), -1) for part in self._selections])

    def destination(self, name: str, source: int = -1) -> Selection:
        """What `to` names, for someone from a compartment or, by default, from outside.

        A level alone is the person's own declared compartment at that level.
        """
        if (named := self.selection(name)) is None:
            self.members(name)
            raise InputError(f"{name!r} is a group; name the compartment that people go to")
        if named.base is None and source < 0:
            raise InputError(f"name a compartment too, such as {self.bases[0] + suffix(name)!r}")
        base = named.base or self.part(source).base
        for factor in named.levels:
            if factor not in self.factors_of(base):
                raise InputError(f"{base!r} is not split by {factor}, so it has no {name!r}")
        return Selection(base, named.levels)

    def moved(self, source: int, *names: str) -> int:
        """The compartment that the names together lead to from `source`. Other levels are kept."""
        wanted = {name: self.destination(name, source) for name in names}
        given = {name: to.base for name, to in wanted.items() if self._names_a_compartment(name)}
        base = next(iter(given.values()), self.part(source).base)
        named = {factor: level for to in wanted.values() for factor, level in to.levels.items()}
        agree = all(to.levels.items() <= named.items() for to in wanted.values())
        if len(set(given.values())) > 1 or not agree or named.keys() - self.factors_of(base):
            raise InputError(
                f"{self.names[source]!r} is sent to {' and to '.join(map(repr, sorted(wanted)))}; "
                "name the compartments more narrowly, so that the entries agree"
            )
        levels = {**self.part(source).levels, **named}
        for factor in self.factors_of(base):
            if factor not in levels:
                raise InputError(f"name the level of {factor} in {min(given)!r} too")
        return self.index_of(base, {factor: levels[factor] for factor in self.factors_of(base)})

    def _names_a_compartment(self, name: str) -> bool:
        selection = self.selection(name)
        return selection is not None and selection.base is not None

    def most_alike(self, compartment: int, others: Iterable[int]) -> list[int]:
        """Those of the others that have the fewest levels different from its own."""
        candidates = np.unique(np.fromiter(others, np.int64))
        its, theirs = self._level_table[:, [compartment]], self._level_table[:, candidates]
        differences = ((its != theirs) & (its >= 0) & (theirs >= 0)).sum(axis=0)
        return candidates[differences == differences.min(initial=len(self.factors))].tolist()

    @cached_property
    def _level_table(self) -> Array:
        """Factor by compartment: `level_numbers`."""
        rows = [self.level_numbers(factor) for factor in self.factors]
        return np.array(rows, np.int64).reshape(len(rows), len(self.names))

    def selection(self, name: str) -> Selection | None:
        """What a name says of the compartment and levels. A declared group is no selection."""
        if name in self.parts:
            return self.parts[name]
        if name in self._factors_of:
            return Selection(name, {})
        if name in self.levels:
            return Selection(None, {self.levels[name]: name})
        for base in self.bases if self.factors else ():
            if name.startswith(base) and (levels := read_levels(name[len(base) :], self.factors)):
                return Selection(base, levels)
        levels = read_levels(f"_{name}", self.factors)
        return Selection(None, levels) if levels else None

    def _matching(self, wanted: Selection | None) -> list[int]:
        if wanted is None:
            return []
        traits = [*wanted.levels.items(), *([wanted.base] if wanted.base else [])]
        return sorted(set.intersection(*(self._having.get(trait, set()) for trait in traits)))

    def _plainly_selected(self, name: str) -> list[int]:
        return [self.index[name]] if name in self.index else self._matching(self.selection(name))

    def group_at(self, name: str, groups: Iterable[str]) -> tuple[str, Levels] | None:
        """The one of these groups, and any levels, in a name such as `ct` or `pilot_female`."""
        for group in groups if self.selection(name) is None else ():
            if name.startswith(group):
                levels = read_levels(name.removeprefix(group), self.factors)
                if levels is not None:
                    return group, levels
        return None

    def selected(self, name: str, groups: Iterable[str]) -> list[int]:
        """The name may begin with any of these groups."""
        if not (named := self.group_at(name, groups)):
            return self._plainly_selected(name)
        group, levels = named
        members = sorted(self._in_group(group))
        return [member for member in members if levels.items() <= self.part(member).levels.items()]

    def sites(self, infection: str) -> dict[str | None, list[str]]:
        """The names that an infection lists, by the factor of which each is a level, if any is.

        Someone is infected at each such site apart.
        """
        sites = defaultdict(list)
        for name in self.declared_groups[infection]:
            sites[self.levels.get(name)].append(name)
        return {None: list(self.declared_groups[infection])} if None in sites else dict(sites)

    @cached_property
    def carried(self) -> Array:
        """Per compartment: how many of [infections] its people have, counting each site."""
        sites = [self.mask(site) for name in self.infections for site in self.sites(name).values()]
        return sum(sites, np.zeros(len(self.names), np.int64))

    @cached_property
    def courses(self) -> dict[str, list[str]]:
        """The factors whose levels are the states of an infection, with its infected levels."""
        courses = defaultdict(list)
        for infection in self.infections:
            for factor, levels in self.sites(infection).items():
                if factor is not None:
                    courses[factor] += levels
        return dict(courses)

    def _in_group(self, group: str) -> list[int]:
        indices: list[int] = []
        nested = () if group in self.infections else self.infections
        for name in self.declared_groups[group]:
            if not (selected := self.selected(name, nested)):
                raise InputError(unknown("compartment", name, self._choices()))
            indices += selected
        return list(dict.fromkeys(indices))

    def _choices(self) -> list[str]:
        return list(dict.fromkeys([*self.bases, *self.levels, *self.infections, *self.names]))

    def find(self, name: str) -> list[int]:
        """The compartments that a name stands for, or none if it is unknown."""
        if name in self.declared_groups and name not in self.index and name not in self.bases:
            return self._in_group(name)
        return self.selected(name, self.declared_groups)

    def members(self, name: str) -> list[int]:
        """As `find`, but an unknown name is an error."""
        indices = self.find(name)
        if not indices and name not in self.declared_groups:
            raise InputError(unknown("compartment", name, self._choices()))
        return indices

    def mask(self, names: Iterable[str]) -> Array:
        """Per compartment: whether any of the names stands for it."""
        chosen = np.zeros(len(self.names), bool)
        for name in names:
            chosen[self.members(name)] = True
        return chosen

    def label(self, name: str) -> str:
        """A compartment, level or group in words, or as it is written if it has no label."""
        if name in self.labels or (selected := self.selection(name)) is None:
            return self.labels.get(name) or name
        levels = [selected.levels[factor] for factor in self.factors if factor in selected.levels]
        words = ", ".join(self.labels.get(level, level) for level in levels)
        if selected.base is None:
            return words
        base = self.labels.get(selected.base, selected.base)
        if selected.base not in self.labels and not self.labels.keys() & set(levels):
            return name
        return f"{base} ({words})" if words else base

    def distinct_labels(self, names: Sequence[str]) -> dict[str, str]:
        """For a legend or a table. Names that share a label are given beside it."""
        labels = [self.label(name) for name in names]
        return {
            name: label if labels.count(label) == 1 else self.name_with_label(name)
            for name, label in zip(names, labels, strict=True)
        }

    def name_with_label(self, name: str) -> str:
        """For advice on what to write in a file, where the reader needs the name too."""
        label = self.label(name)
        return name if label == name else f"{name} ({label})"

    def cases_in_words(self, number: int, name: str) -> str:
        """As in "one infected male", "3 cases (infected male)" or, unlabelled, "1 case in Im"."""
        cases = "1 case" if number == 1 else f"{number:,} cases"
        label, selected = self.label(name), self.selection(name)
        if selected is None or selected.base is None:
            is_level = selected is not None and selected.levels
            return f"{cases} in {name}" if label == name and not is_level else f"{cases} ({label})"
        if name not in self.labels and selected.base not in self.labels:
            return f"{cases} in {label}"
        if number == 1:
            return f"one {label}"
        if name not in self.labels:  # its levels are already in brackets
            label = ", ".join(map(self.label, [selected.base, *selected.levels.values()]))
        return f"{cases} ({label})"
