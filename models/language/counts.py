"""Compartments, groups and N, as the names of counts in an expression."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import InputError
from ..formula import Count
from ..layout import Layout
from .expressions import BUILT_IN, Quantity
from .units import UNITS

EVERYONE = "N"


class Counts(Mapping[str, Quantity]):
    """It goes behind the parameters in a `ChainMap`, so a parameter of the same name wins."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def __getitem__(self, name: str) -> Quantity:
        members = [] if name.lower() in UNITS else self._layout.find(name)
        if members and name in (EVERYONE, *BUILT_IN):
            raise InputError(
                f"{name!r} has a meaning of its own in a rate, but also names a compartment or a "
                "group here; rename that"
            )
        if not members and name != EVERYONE:
            raise KeyError(name)
        weights = np.zeros(len(self._layout.names))
        weights[members or slice(None)] = 1
        return Quantity(Count(weights), 0)

    def __iter__(self) -> Iterator[str]:
        """The plainest names, which are offered in place of a misspelt one."""
        layout = self._layout
        return iter({EVERYONE, *layout.bases, *layout.levels, *layout.declared_groups})

    def __len__(self) -> int:
        return sum(1 for _ in self)
