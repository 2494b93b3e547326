"""Declared events become the rows of a table, under one set of parameter values."""

from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .. import limits
from ..declaration import Declaration
from ..errors import InputError, located, require_known, shorten
from ..formula import Formula, split
from ..language.counts import Counts
from ..language.expressions import Kind, checked, measure
from ..language.spec import item_key
from ..schema.events import Event
from ..schema.parameters import Values, dates_of
from ..table import CONSTANT, OUTSIDE, Array, DatedMove, Row, Table

Shape = tuple[int, ...]  # of a grid of parameter values; empty for a single set


def _rate_of(event: Event, values: Values) -> Any:
    """The well-mixed rate, which is 0 for an event that acts only along partnerships."""
    if event.rate is not None:
        with located("rate"):
            return checked(event.rate, "rate", values).value
    if event.duration is None:
        return 0.0
    with located("duration"):
        years = checked(event.duration.mean, "duration", values).value
        if not isinstance(years, Formula) and np.min(years) < 1 / limits.RATE:
            raise InputError(f"a duration must be above 0; {shorten(event.duration.mean)} is not")
        return np.divide(1, years)


def _optional(event: Event, key: str, kind: Kind, values: Values) -> Any:
    with located(key):
        given = getattr(event, key)
        return np.nan if given is None else checked(given, kind, values).value


def _outcomes(event: Event, values: Values) -> list[tuple[Sequence[str], Any]]:
    """The compartments that each outcome puts someone in, with the outcome's chance."""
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


def _weights(event: Event, index: Mapping[str, int], values: Values, shape: Shape) -> Array:
    """How infectious each compartment is in a contact event; 0 for those that `by` leaves out."""
    weights = np.zeros((*shape, len(index)))
    with located("by"):
        given = [measure(amount, "number", values) for amount in event.by.values()]
        if shape:
            given = [np.broadcast_to(weight, shape) for weight in given]
        weights[..., _indices(list(event.by), index, "")] = np.stack(given, axis=-1)
    return weights


def _rows(
    events: Sequence[Event], index: Mapping[str, int], values: Values, shape: Shape
) -> Iterator[Row]:
    for position, event in enumerate(events):
        with located(item_key("events", position, event.name)):
            rate = _rate_of(event, values)
            per_partner = _optional(event, "per_partner", "rate", values)
            key = "per_act" if event.per_contact is None else "per_contact"
            per_act = _optional(event, key, "probability", values)
            weights = _weights(event, index, values, shape) if event.by else None
            outcomes = _outcomes(event, values)
            for source in _indices(event.source, index, "from") or [OUTSIDE]:
                # Outcomes compete, each at its share of the event's rate.
                for destination, chance in outcomes:
                    yield Row(
                        name=event.name,
                        source=source,
                        products=_indices(destination, index, "to"),
                        rate=rate * chance,
                        per_partner=per_partner * chance,
                        weights=weights,
                        replaces=event.replace,
                        per_act=per_act * chance,
                        event=position,
                    )


def build_table(
    model: Declaration,
    infected: Sequence[str],
    parameters: Values,
    first: Values,
    generated: Iterable[Row] = (),
) -> Table:
    """`generated` rows, which a family's formula gives, come before those of the events."""
    index = model.layout.index
    shape = np.broadcast_shapes(*(np.shape(quantity.value) for quantity in parameters.values()))
    values = ChainMap(parameters, Counts(model.layout))  # type: ignore[arg-type]
    rows = list(generated)
    for row in _rows(model.events, index, values, shape):
        rows.append(row)
        limits.within(len(rows), limits.EVENT_ROWS, "rows in the event table")
    moves = []
    for change in model.changes:
        if move := change.move:
            own = list(_rows([move.as_event()], index, values, shape))
            chances = np.stack([np.broadcast_to(row.rate, shape) for row in own], axis=-1)
            share = None if move.share is None else measure(move.share, "probability", values)
            people = None if move.people is None else measure(move.people, "number", values)
            places = len(rows) + np.arange(len(own))
            moves.append(DatedMove(places, chances, share, people, *dates_of(change, first)))
            rows += [row._replace(rate=0.0, event=OUTSIDE) for row in own]
    formulas: dict[Any, Formula] = {}

    def parted(amount: Any) -> tuple[Any, int]:
        constant, formula = split(amount)
        if formula is None:
            return constant, CONSTANT
        formulas.setdefault(formula.key, formula)
        return constant, list(formulas).index(formula.key)

    parts = [[parted(one) for one in (row.rate, row.per_partner, row.per_act)] for row in rows]
    along = [
        next((formula for constant, formula in own[1:] if not np.isnan(constant).all()), own[0][1])
        for own in parts
    ]
    contacts = [position for position, row in enumerate(rows) if row.weights is not None]
    most_products = max([1, *(len(row.products) for row in rows)])
    table = Table(
        layout=model.layout,
        formulas=tuple(formulas.values()),
        moves=tuple(moves),
        rate_formula=np.array([own[0][1] for own in parts], dtype=np.int64),
        partner_formula=np.array(along, dtype=np.int64),
        infected=np.isin(np.arange(len(index)), _indices(infected, index, "infected")),
        names=tuple(row.name for row in rows),
        source=np.array([row.source for row in rows], dtype=np.int64),
        products=np.full((len(rows), most_products), OUTSIDE),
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
        table.rate[..., position] = parts[position][0][0]
        table.per_partner[..., position] = parts[position][1][0]
        table.per_act[..., position] = parts[position][2][0]
    for place, position in enumerate(contacts):
        table.weights[..., place, :] = rows[position].weights
    return table
