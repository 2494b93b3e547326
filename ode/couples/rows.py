"""Rows whose sources and products are singles and couples, and the `Table` that they make."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.formula import Count, Formula, Operation
from ...models.layout import Layout, Selection
from ...models.table import CONSTANT, OUTSIDE, Array, DatedMove, Strains, Table
from .units import Units


class UnitRow(NamedTuple):
    name: str
    source: int
    products: tuple[int, ...]
    rate: float
    formula: Formula | None = None
    # Per unit. If given, the rate is also multiplied by this weighted share of all units.
    weights: Array | None = None
    fired: tuple[int, ...] = ()  # as in `UnitOutcome`
    care: tuple[str, ...] = ()
    is_second_half: bool = False  # of an event with two sources


def every_unit(units: Units) -> Count:
    return Count(np.ones(len(units.all)))


def per_person(units: Units) -> Formula:
    """The factor that turns a share of all units into a share of all people."""
    return Operation("divide_or_zero", (every_unit(units), Count(units.size)))


def table_of(
    rows: Sequence[UnitRow], units: Units, infected: Array, moves: Sequence[DatedMove] = ()
) -> Table:
    """`infected` is per unit. Its rates are all well mixed, so any solver of tables can take it."""
    formulas = {row.formula.key: row.formula for row in rows if row.formula is not None}
    index_of = {key: index for index, key in enumerate(formulas)}
    rate_formula = [CONSTANT if row.formula is None else index_of[row.formula.key] for row in rows]
    products = np.full((len(rows), max([1, *(len(row.products) for row in rows)])), OUTSIDE)
    for index, row in enumerate(rows):
        products[index, : len(row.products)] = row.products
    contacts = [index for index, row in enumerate(rows) if row.weights is not None]
    count, not_given = len(units.all), np.full(len(rows), np.nan)
    return Table(
        layout=Layout({name: Selection(name, {}) for name in units.names}),
        infected=infected,
        strains=Strains(np.zeros(count, int), np.ones(count)),
        names=tuple(row.name for row in rows),
        source=np.array([row.source for row in rows], int),
        products=products,
        replaces=np.zeros(len(rows), bool),
        rate=np.array([row.rate for row in rows], float),
        per_partner=not_given,
        per_act=not_given,
        event=np.full(len(rows), OUTSIDE),
        rate_formula=np.array(rate_formula, int),
        partner_formula=np.full(len(rows), CONSTANT),
        contacts=np.array(contacts, int),
        weights=np.array([rows[index].weights for index in contacts]).reshape(-1, count),
        formulas=tuple(formulas.values()),
        moves=tuple(moves),
        of_people=False,
    )
