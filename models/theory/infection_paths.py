"""How infection runs through a table: which rows make cases, from whom, and which import them."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..table import OUTSIDE, Array, Table


def transmissions(table: Table) -> Array:
    """The rows in which an uninfected person catches the infection through contact."""
    return np.flatnonzero(table.is_contact & ~table.from_infected & (table.new_infections > 0))


def entries(table: Table) -> tuple[Array, Array]:
    """For each of the `transmissions`, the compartment it leaves and the infected one it enters."""
    rows = transmissions(table)
    caught = (table.to_matrix[rows] * table.infected > 0).argmax(axis=1) if len(rows) else rows
    return table.source[rows], caught


def origins(table: Table) -> dict[int, list[int]]:
    """For each infected compartment, the nearest uninfected ones that lead to it.

    In SEIR both E and I have the origin S. The search goes outwards from the compartments that new
    cases enter, one stage of infection at a time, and each stage inherits from the one before.
    """
    found: dict[int, list[int]] = {}
    sources, targets = entries(table)
    for source, caught in dict.fromkeys(zip(sources.tolist(), targets.tolist(), strict=True)):
        found.setdefault(caught, []).append(source)
    onwards = defaultdict(list)
    for row in np.flatnonzero(table.from_infected & ~table.replaces):
        for product in table.products[row].tolist():
            if product != OUTSIDE and table.infected[product]:
                onwards[int(table.source[row])].append((row, product))
    latest = found
    while latest:
        # In the table's order, since the first origin is the one that a cure leads back to.
        steps = sorted((row, source, to) for source in latest for row, to in onwards[source])
        latest = {}
        for _, source, to in steps:
            if to not in found:
                latest[to] = list(dict.fromkeys(latest.get(to, []) + found[source]))
        found |= latest
    return found


def cure_of(table: Table) -> Array:
    """Where each compartment's people would be had they never been infected; OUTSIDE last."""
    target = np.append(np.where(table.infected, OUTSIDE, np.arange(len(table.infected))), OUTSIDE)
    for compartment, sources in origins(table).items():
        target[compartment] = sources[0]
    return target


def _imported(table: Table) -> Array:
    """Per row: whether it makes a case that has no infector, such as an infected newcomer."""
    outside_cause = ~table.from_infected | table.replaces
    return (table.new_infections > 0) & outside_cause & ~table.is_contact


def without_importation(table: Table) -> Table:
    """The table in which every case has an infector: those who would come in infected do not."""
    products = np.where(_imported(table)[:, None], cure_of(table)[table.products], table.products)
    # A weight on an uninfected compartment is a reservoir, which infects with no case present.
    transmitting = np.isin(table.contacts, transmissions(table))
    weights = np.where(transmitting[:, None] & ~table.infected, 0.0, table.weights)
    # A resident who would have been infected from outside stays where they are.
    void = _imported(table) & ~table.replaces & (table.source != OUTSIDE)
    void &= table.infected[table.products[:, 0]]
    products[void, 0] = table.source[void]
    return replace(table, products=products, weights=weights)


def imports_infection(table: Table) -> bool:
    """Whether cases arise with no infector: by importation, or by contact with a reservoir."""
    reservoir = table.weights[..., np.isin(table.contacts, transmissions(table)), :]
    return bool(table.rate[..., _imported(table)].any() or reservoir[..., ~table.infected].any())


def contact_strength(table: Table) -> Array:
    """Each row's well-mixed rate, or without one, what it has along a partnership."""
    along = np.nan_to_num(np.fmax(table.per_partner, table.per_act))
    return np.where(table.rate > 0, table.rate, along)
