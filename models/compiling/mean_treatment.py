"""Screening, and moves that repeat, as events at their mean rates, for the size of an epidemic."""

from dataclasses import replace

import numpy as np

from ..care import chances_positive, cures_of, failures, infection_names
from ..programmes import aimed_at
from ..schema.values import Features
from ..table import CONSTANT, OUTSIDE, Array, Table


def _cure_rates(table: Table, features: Features) -> Array:
    """Infection by compartment, by the regular programmes under way, as if at every age."""
    names = infection_names(table)
    treated = np.zeros((len(names), len(table.compartments)))
    for programme in features.all_programmes:
        if programme.action in ("test", "treat") and programme.start <= (programme.every or 0):
            offers = 1 / programme.every if programme.every else programme.rate or 0
            reached = offers * programme.coverage * aimed_at(table.layout, programme)
            if programme.action == "test":
                treated += reached * chances_positive(table, features, programme)
            else:
                treated[np.isin(names, programme.treats or names)] += reached
    has_it = [table.infections.get(name, table.infected) for name in names]
    return treated * has_it * (1 - np.array(failures(table, features)))[:, None]


def with_mean_treatment(table: Table, declared: Table, features: Features) -> Table:
    """`declared` is the table in which any resident strain still counts as infected."""
    rate = table.rate.copy()
    for move in table.moves:
        if move.share is not None and move.first <= move.every:
            is_of_cases = table.from_infected[move.rows]
            rate[move.rows] = is_of_cases * move.share * move.chances / (move.every or np.inf)
    if not (features.screening or features.programmes):
        return replace(table, rate=rate)
    (by_infection,) = cures_of(declared, features, [table])
    rows = [
        (case, destination, cure_rates[case] * chance)
        for cure_rates, cures in zip(_cure_rates(declared, features), by_infection, strict=True)
        for case in np.flatnonzero(table.infected & (cure_rates > 0))
        for destination, chance in cures[case].items()
        if chance
    ]
    if not rows:
        return replace(table, rate=rate)
    cases, destinations, rates = map(np.array, zip(*rows, strict=True))
    products = np.full((len(cases), table.products.shape[1]), OUTSIDE)
    products[:, 0] = destinations

    def extended(column: Array, value: float) -> Array:
        return np.append(column, np.full(len(cases), value, column.dtype))

    return replace(
        table,
        names=table.names + ("screening",) * len(cases),
        source=np.append(table.source, cases),
        products=np.vstack([table.products, products]),
        rate=np.append(rate, rates),
        chance=None if table.chance is None else extended(table.chance, 1),
        replaces=extended(table.replaces, False),
        per_partner=extended(table.per_partner, np.nan),
        per_act=extended(table.per_act, np.nan),
        event=extended(table.event, OUTSIDE),
        rate_formula=extended(table.rate_formula, CONSTANT),
        partner_formula=extended(table.partner_formula, CONSTANT),
    )
