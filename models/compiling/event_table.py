"""A model's events, strata and dated moves become one table, under one set of parameter values."""

from collections import ChainMap
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..declaration import Declaration
from ..errors import InputError, located
from ..formula import Formula, split
from ..language.counts import Counts
from ..language.expressions import measure
from ..language.spec import item_key
from ..layout import Layout
from ..mixing import PartnerPools
from ..schema.parameters import Values, dates_of
from ..table import CONSTANT, OUTSIDE, Array, DatedMove, Strains, Table, Timer
from .cohorts import new_year
from .coinfection import with_infections
from .denominators import apart_from_partners, keeps_sizes, mixed
from .factors import check_values, factor_values, mixing_of, strains_of, with_uninfected_newcomers
from .partner_levels import choosing_factors, opposite_sides
from .rows import Row, RowBuilder
from .starting import starting_people

GridShape = tuple[int, ...]  # of a grid of parameter values; empty for a single set


def _listed(rows: Iterable[Row], before: int = 0) -> list[Row]:
    """Too many are refused as they are made, since there may be no end of them."""
    listed = []
    for row in rows:
        listed.append(row)
        limits.within(before + len(listed), limits.EVENT_ROWS, "rows in the event table")
    return listed


def _family_rows(model: Declaration, infected: Array, values: Values) -> list[Row]:
    family, layout = model.family, model.layout
    if family is None:
        return []
    with located(family.key):
        if family.people(values) != model.generated_people:
            raise InputError("the sizes of the classes cannot change on a date")
        factors, events = {family.key: family.factor(values)}, family.events(layout, values)
    builder = RowBuilder(layout, infected, factors, {}, ())
    rows = [row for event in events for row in builder.of(event)]
    # A family's contact matrix is for the sizes that it declares, whatever else is added.
    people = np.array([model.generated_people.get(name, 0) for name in layout.names])
    return list(mixed(rows, mixing_of(layout, factors), people))


def _event_rows(model: Declaration, builder: RowBuilder) -> Iterator[Row]:
    for position, event in enumerate(model.events):
        with located(item_key("events", position, event.name)):
            yield from builder.of(event, position)
    for name, factor in model.strata.items():
        with located(f"strata.{name}.ageing"):
            for event in factor.ageing_events():
                yield from builder.of(event)
        if factor.redraw is not None:
            with located(f"strata.{name}.redraw"):
                # To draw one's own level again changes nothing, so it needs no row.
                rows = builder.of(factor.redraw_event(name))
                yield from (row for row in rows if row.products != [row.source])


def _moves(
    model: Declaration, builder: RowBuilder, first: Values, shape: GridShape
) -> Iterator[tuple[DatedMove, list[Row]]]:
    """Each move, with its rows counted from 0."""
    values = builder.values_at({})
    for position, change in enumerate(model.changes):
        if (move := change.move) is None:
            continue
        with located(item_key("changes", position) + ".move"):
            rows = _listed(builder.of(move.as_event()))
            if any(isinstance(row.rate, Formula) for row in rows):
                raise InputError("the chances of a move cannot vary with time or counts", "to")
            with located("share"):
                share = None if move.share is None else measure(move.share, "probability", values)
            with located("people"):
                people = None if move.people is None else measure(move.people, "number", values)
                limits.within(np.max(people if people is not None else 0), limits.PEOPLE, "people")
            if not rows:
                raise InputError("this group is empty", "from")
        chances = np.stack([np.broadcast_to(row.rate, shape) for row in rows], axis=-1)
        dates = dates_of(change, first, model.calendar)
        dated = DatedMove(np.arange(len(rows)), chances, share, people, *dates)
        yield dated, [row._replace(rate=0.0) for row in rows]


def _timers(model: Declaration, table: Table, values: Values, shape: GridShape) -> Iterator[Timer]:
    for position, event in enumerate(model.events):
        duration = event.duration
        if duration and event.timed and len(rows := np.flatnonzero(table.event == position)):
            with located(item_key("events", position, event.name) + ".duration"):
                mean = measure(duration.mean, "duration", values)
                with located("cv"):
                    cv = measure(duration.cv or 0, "number", values)
            mean, cv = (np.full(shape, amount, float) for amount in (mean, cv))
            yield Timer(event.name, rows, duration.distribution, mean, cv)


def _as_table(
    layout: Layout,
    infected: Array,
    strains: Strains,
    rows: Sequence[Row],
    moves: Sequence[DatedMove],
    shape: GridShape,
) -> Table:
    contacts = [position for position, row in enumerate(rows) if row.weights is not None]
    products = np.full((len(rows), max([1, *(len(row.products) for row in rows)])), OUTSIDE)
    chance, rate, per_partner, per_act = np.zeros((4, *shape, len(rows)))
    rate_formula, partner_formula = np.full((2, len(rows)), CONSTANT)
    formulas: dict[Hashable, tuple[int, Formula]] = {}  # the distinct ones, each with its index

    def constant_and_index(amount: Any) -> tuple[Any, int]:
        constant, formula = split(np.nan if amount is None else amount)
        if formula is None:
            return constant, CONSTANT
        return constant, formulas.setdefault(formula.key, (len(formulas), formula))[0]

    for at, row in enumerate(rows):
        products[at, : len(row.products)] = row.products
        chance[..., at] = np.nan if isinstance(row.chance, Formula) else row.chance
        rate[..., at], rate_formula[at] = constant_and_index(row.rate)
        per_partner[..., at], of_hazard = constant_and_index(row.per_partner)
        per_act[..., at], of_chance = constant_and_index(row.per_act)
        if row.per_partner is not None:
            partner_formula[at] = of_hazard
        else:
            partner_formula[at] = rate_formula[at] if row.per_act is None else of_chance
    weights = np.zeros((*shape, len(contacts), len(layout.names)))
    for index, position in enumerate(contacts):
        weights[..., index, :] = rows[position].weights
    return Table(
        layout=layout,
        infected=infected,
        strains=strains,
        names=tuple(row.name for row in rows),
        source=np.array([row.source for row in rows], dtype=np.int64),
        products=products,
        replaces=np.array([row.replaces for row in rows], dtype=bool),
        rate=rate,
        per_partner=per_partner,
        per_act=per_act,
        event=np.array([row.event for row in rows], dtype=np.int64),
        rate_formula=rate_formula,
        partner_formula=partner_formula,
        contacts=np.array(contacts, dtype=np.int64),
        weights=weights,
        formulas=tuple(formula for _, formula in formulas.values()),
        moves=tuple(moves),
        chance=chance,
    )


def build_table(
    model: Declaration, parameters: Values, first: Values
) -> tuple[Table, PartnerPools | None]:
    """The table, and the mixing of its strata. `first` holds the parameters of time 0."""
    layout = model.layout
    shape = np.broadcast_shapes(*(np.shape(quantity.value) for quantity in parameters.values()))
    values = ChainMap(parameters, Counts(layout))  # type: ignore[arg-type]
    with located("infected"):
        infected = layout.mask(model.all_infected)
    factors = with_uninfected_newcomers(factor_values(model.strata, values), layout)
    check_values(factors, values)
    builder, mixing = (
        RowBuilder(layout, infected, factors, values, shape),
        mixing_of(layout, factors),
    )
    generated = _family_rows(model, infected, parameters)
    declared = _listed(_event_rows(model, builder), len(generated))
    # The year begins before any other move of that date, which therefore reaches the intake.
    moves = list(new_year(model, infected, factors, values, shape))
    moves += _moves(model, builder, first, shape)
    people = None
    if mixing and not model.contacts.given:
        moved = [row for _, rows in moves for row in rows]
        people = starting_people(model, first) if keeps_sizes(declared + moved, mixing) else None
    if mixing and choosing_factors(model):
        declared = list(apart_from_partners(declared, model.events, opposite_sides(model)))
    rows = generated + _listed(mixed(declared, mixing, people), len(generated))
    dated = []
    for move, move_rows in moves:
        dated.append(replace(move, rows=move.rows + len(rows)))
        rows += _listed(move_rows, len(rows))
    table = _as_table(layout, infected, strains_of(layout, factors), rows, dated, shape)
    table = with_infections(table, [row.infectors for row in rows])
    timers = tuple(_timers(model, table, parameters, shape))
    return replace(table, timers=timers), mixing
