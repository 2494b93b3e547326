"""The event table as numbers: what every solver reads."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import limits
from .errors import InputError, located, require_known, shorten
from .expressions import Kind, measure
from .linear import Matrix, compact
from .schema.events import Event
from .schema.parameters import Values
from .spec import item_key

Array = NDArray[Any]
OUTSIDE = -1


class Row(NamedTuple):
    """One source and outcome of an event, with compartments as indices."""

    name: str
    source: int
    products: list[int]
    rate: Any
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
    replaces: Array
    rate: Array  # per year
    per_partner: Array  # NaN where not given
    per_act: Array  # or per timed contact; NaN where not given
    event: Array  # its place among the declared events, or OUTSIDE
    contacts: Array  # the rows that are contact events
    weights: Array  # contact row by compartment

    @cached_property
    def from_matrix(self) -> Array:
        """Row by compartment: 1 at the row's source."""
        return (self.source[:, None] == np.arange(len(self.compartments))).astype(float)

    @cached_property
    def to_matrix(self) -> Array:
        """Row by compartment: how many people the row puts there."""
        made = np.zeros((len(self.names), len(self.compartments) + 1))
        np.add.at(made, (np.arange(len(self.names))[:, None], self.products), 1)
        return made[:, :-1]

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
        return np.isin(np.arange(len(self.names)), self.contacts)

    @cached_property
    def from_infected(self) -> Array:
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


def _rate_of(event: Event, values: Values) -> Any:
    if event.rate is not None:
        with located("rate"):
            return measure(event.rate, "rate", values)
    if event.duration is None:
        return 0.0
    with located("duration"):
        years = measure(event.duration.mean, "duration", values)
        if np.min(years) < 1 / limits.RATE:
            raise InputError(f"a duration must be above 0; {shorten(event.duration.mean)} is not")
        return 1 / years


def _optional(event: Event, key: str, kind: Kind, values: Values) -> Any:
    with located(key):
        return np.nan if getattr(event, key) is None else measure(getattr(event, key), kind, values)


def _outcomes(event: Event, values: Values) -> list[tuple[Sequence[str], Any]]:
    if not isinstance(event.to, Mapping):
        return [(event.to, 1.0)]
    chances = {}
    for name, amount in event.to.items():
        with located(f"to.{name}"):
            chances[name] = measure(amount, "probability", values)
    total = np.ravel(sum(chances.values()))
    if np.any(wrong := np.abs(total - 1) > 1e-9):
        raise InputError(f"the probabilities add up to {total[wrong][0]:g}, not 1", "to")
    return [([name], chance) for name, chance in chances.items()]


def _indices(names: Sequence[str], index: Mapping[str, int], key: str) -> list[int]:
    with located(key):
        for name in names:
            require_known("compartment", name, index)
    return [index[name] for name in names]


def _weights(event: Event, index: Mapping[str, int], values: Values, shape: Any) -> Array:
    weights = np.zeros((*shape, len(index)))
    with located("by"):
        weights[..., _indices(list(event.by), index, "")] = np.stack(
            [
                np.broadcast_to(measure(given, "number", values), shape)
                for given in event.by.values()
            ]
            if shape
            else [measure(given, "number", values) for given in event.by.values()],
            axis=-1,
        )
    return weights


def _rows(
    events: Sequence[Event], index: Mapping[str, int], values: Values, shape: Any
) -> Iterator[Row]:
    for position, event in enumerate(events):
        with located(item_key("events", position, event.name)):
            rate = _rate_of(event, values)
            hazard = _optional(event, "per_partner", "rate", values)
            key = "per_act" if event.per_contact is None else "per_contact"
            per_act = _optional(event, key, "probability", values)
            weights = _weights(event, index, values, shape) if event.by else None
            outcomes = _outcomes(event, values)
            for source in _indices(event.source, index, "from") or [OUTSIDE]:
                for destination, chance in outcomes:
                    made = _indices(destination, index, "to")
                    rates = rate * chance, hazard * chance
                    yield Row(
                        event.name,
                        source,
                        made,
                        *rates,
                        weights,
                        event.replace,
                        per_act * chance,
                        position,
                    )


def build_table(
    compartments: Sequence[str],
    infected: Sequence[str],
    events: Sequence[Event],
    values: Values,
    generated: Iterable[Row] = (),
) -> Table:
    index = {name: position for position, name in enumerate(compartments)}
    shape = np.broadcast_shapes(*(np.shape(quantity.value) for quantity in values.values()))
    rows = list(generated)
    for row in _rows(events, index, values, shape):
        rows.append(row)
        limits.within(len(rows), limits.EVENT_ROWS, "rows in the event table")
    contacts = [position for position, row in enumerate(rows) if row.weights is not None]
    table = Table(
        compartments=tuple(compartments),
        infected=np.isin(np.arange(len(index)), _indices(infected, index, "infected")),
        names=tuple(row.name for row in rows),
        source=np.array([row.source for row in rows], dtype=np.int64),
        products=np.full((len(rows), max([1, *(len(row.products) for row in rows)])), OUTSIDE),
        replaces=np.array([row.replaces for row in rows], dtype=bool),
        rate=np.zeros((*shape, len(rows))),
        per_partner=np.zeros((*shape, len(rows))),
        per_act=np.zeros((*shape, len(rows))),
        event=np.array([row.event for row in rows], dtype=np.int64),
        contacts=np.array(contacts, dtype=np.int64),
        weights=np.zeros((*shape, len(contacts), len(index))),
    )
    for position, row in enumerate(rows):
        table.products[position, : len(row.products)] = row.products
        table.rate[..., position], table.per_partner[..., position] = row.rate, row.per_partner
        table.per_act[..., position] = row.per_act
    for place, position in enumerate(contacts):
        table.weights[..., place, :] = rows[position].weights
    return table
