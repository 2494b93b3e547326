"""Where an event takes a person when there are strata: which levels are kept, and which drawn."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

from ..errors import InputError
from ..layout import Layout, Levels
from ..schema.strata import FactorValues
from ..table import OUTSIDE


class Destinations:
    def __init__(self, layout: Layout, factors: Mapping[str, FactorValues]) -> None:
        self._layout, self._factors = layout, factors
        self._has_entry = any(factor.entry for factor in factors.values())

    def _choices(self, name: str, held: Levels, newcomer: bool) -> Mapping[str, Any]:
        """The levels of one factor that the person may end up at, with their chances."""
        factor = self._factors.get(name)
        if factor and factor.entry and (newcomer or name not in held):
            return factor.entry
        if name in held:
            return {held[name]: 1.0}
        if factor is None:
            raise InputError(f"name the level of {name} too")
        return factor.shares

    def _of_one(
        self, to: str, source: int, caught: Levels, newcomer: bool
    ) -> list[tuple[int, Any]]:
        base, named = self._layout.destination(to, source)
        held = {} if source == OUTSIDE else self._layout.part(source).levels
        given = {**caught, **named}
        factors = self._layout.factors_of(base)
        if not given and not (newcomer and self._has_entry) and list(held) == factors:
            return [(self._layout.place(base, held), 1.0)]  # the usual case: every level is kept
        choices = [
            {given[name]: 1.0} if name in given else self._choices(name, held, newcomer)
            for name in factors
        ]
        return [
            (
                self._layout.place(base, dict(zip(factors, levels, strict=True))),
                math.prod(own[level] for own, level in zip(choices, levels, strict=True)),
            )
            for levels in product(*choices)
        ]

    def of(
        self, to: Sequence[str], source: int, caught: Levels, replaces: bool
    ) -> Iterator[tuple[list[int], Any]]:
        """Each list of compartments that `to` can come to, with its chance.

        `caught` is the infector's strain. The names after the first are births.
        """
        if len(to) == 1:
            ways = self._of_one(to[0], source, caught, replaces)
            return (([place], chance) for place, chance in ways)
        each = [
            self._of_one(name, source, caught, newcomer=replaces or place > 0)
            for place, name in enumerate(to)
        ]
        return (
            ([place for place, _ in outcome], math.prod(chance for _, chance in outcome))
            for outcome in product(*each)
        )
