"""The event table as numbers: what every solver reads."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .linear import Matrix, compact

Array = NDArray[Any]
# In place of a compartment: not in the population. As an index it picks an array's last entry,
# so code often appends one more entry that stands for the outside.
OUTSIDE = -1


class Row(NamedTuple):
    """One source and outcome of an event, with compartments as indices."""

    name: str
    source: int
    products: list[int]
    rate: Any  # a number, or an array over a grid of parameter values; so too the other amounts
    per_partner: Any = np.nan
    weights: Array | None = None
    replaces: bool = False
    per_act: Any = np.nan
    event: int = OUTSIDE


@dataclass(frozen=True, eq=False)
class Table:
    """One row for each source and outcome of each event, under one set of parameter values.

    The rates, chances and `weights` gain leading axes when the parameters are arrays.
    """

    compartments: tuple[str, ...]
    infected: Array  # per compartment
    names: tuple[str, ...]  # per row, as are the next seven
    source: Array  # OUTSIDE for an arrival
    products: Array  # the person's own destination, then any births; padded with OUTSIDE
    replaces: Array  # whether the person leaves, and the first product is a newcomer
    rate: Array  # per year
    per_partner: Array  # NaN where not given
    per_act: Array  # or per timed contact; NaN where not given
    event: Array  # its place among the declared events, or OUTSIDE
    contacts: Array  # the rows that are contact events
    weights: Array  # contact row by compartment: how infectious a contact with it is

    @cached_property
    def from_matrix(self) -> Array:
        """Row by compartment: 1 at the row's source."""
        return (self.source[:, None] == np.arange(len(self.compartments))).astype(float)

    @cached_property
    def to_matrix(self) -> Array:
        """Row by compartment: how many people the row puts there."""
        made = np.zeros((len(self.names), len(self.compartments) + 1))
        np.add.at(made, (np.arange(len(self.names))[:, None], self.products), 1)
        return made[:, :-1]  # the last column took the padding

    @cached_property
    def change(self) -> Array:
        """Row by compartment: the net change when the row fires."""
        return self.to_matrix - self.from_matrix

    @cached_property
    def effect(self) -> Matrix:
        """Compartment by row: `change`, in the form that is quickest to multiply by."""
        return compact(self.change.T)

    @cached_property
    def resizes(self) -> bool:
        """Whether any row changes the number of people."""
        return bool(self.change.sum(axis=1).any())

    @cached_property
    def is_contact(self) -> Array:
        """Per row: whether its rate is multiplied by a weighted share of the population."""
        return np.isin(np.arange(len(self.names)), self.contacts)

    @cached_property
    def leaves(self) -> Array:
        """Per row: whether it is turnover, in which a person departs or is replaced.

        A departure that needs a contact is not, since it has no steady rate of its own.
        """
        return (self.replaces | (self.products[:, 0] == OUTSIDE)) & ~self.is_contact

    @cached_property
    def from_infected(self) -> Array:
        """Per row: whether it happens to an infected person."""
        return self.from_matrix @ self.infected > 0

    @cached_property
    def new_infections(self) -> Array:
        """How many cases each row creates. An infected person who stays infected is not new."""
        stays = self.from_infected & ~self.replaces
        return np.maximum(self.to_matrix @ self.infected - stays, 0).astype(np.int64)

    @cached_property
    def event_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.names))

    @cached_property
    def tallies(self) -> Array:
        """Row by counter: new infections, then the firings of each named event."""
        named = np.array(self.names, dtype=object)[:, None] == np.array(self.event_names, object)
        return np.column_stack([self.new_infections, named.astype(np.int64)])
