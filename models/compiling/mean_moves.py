"""Moves that follow the end of an infection, as rows of a table, for the size of an epidemic.

A vaccine at diagnosis uses up transmission, as immunity does.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..programmes import CARE_OF_ACTION, NOWHERE, aimed_at, destinations
from ..schema.events import Event
from ..schema.values import Features, ProgrammeValues
from ..table import CONSTANT, OUTSIDE, Array, Table

_PER_ROW = (
    "source", "products", "replaces", "rate", "per_partner", "per_act", "event", "rate_formula",
    "partner_formula", "chance",
)  # fmt: skip


def _with_copies(table: Table, rows: Array) -> Table:
    """The copies come last."""
    order = np.append(np.arange(len(table.names)), rows)
    columns = {name: getattr(table, name) for name in _PER_ROW}
    return replace(
        table,
        names=tuple(table.names[row] for row in order),
        **{name: column[order] for name, column in columns.items() if column is not None},
    )


def _rows_followed(table: Table, events: Sequence[Event], programme: ProgrammeValues) -> Array:
    is_followed = np.isin(table.names, programme.on)
    if set(programme.on) & set(CARE_OF_ACTION["test"]):
        is_followed |= [
            name == "screening" if event == OUTSIDE else events[event].diagnosis
            for name, event in zip(table.names, table.event, strict=True)
        ]
    stays = ~table.leaves & ~table.is_contact
    return is_followed & table.from_infected & stays & ~table.is_case(table.products[:, 0])


def _with_move(table: Table, events: Sequence[Event], programme: ProgrammeValues) -> Table:
    moved_to, cured = destinations(table.layout, programme), table.products[:, 0]
    can_move = (moved_to != NOWHERE) & aimed_at(table.layout, programme)
    rows = np.flatnonzero(_rows_followed(table, events, programme) & can_move[cured])
    copies = len(table.names) + np.arange(len(rows))
    timers = tuple(
        replace(timer, rows=np.append(timer.rows, copies[np.isin(rows, timer.rows)]))
        for timer in table.timers
    )
    table = replace(_with_copies(table, rows), timers=timers)
    moved = programme.coverage * programme.takes
    table.rate[rows] *= 1 - moved
    table.rate[copies] *= moved
    table.products[copies, 0] = moved_to[cured[rows]]
    if programme.lasts is None:
        return table
    # One way back from each compartment that people are moved to.
    held, first = np.unique(moved_to[cured[rows]], return_index=True)
    back = len(table.names) + np.arange(len(held))
    table = _with_copies(table, rows[first])
    table.source[back], table.products[back, 1:] = held, OUTSIDE
    table.rate[back] = 1 / max(programme.lasts.mean, 1e-9)
    table.rate_formula[back], table.event[back] = CONSTANT, OUTSIDE
    return table


def with_mean_moves(table: Table, events: Sequence[Event], features: Features) -> Table:
    """For a table from `with_mean_treatment`. Delays and capacities are left out."""
    for programme in features.programmes:
        if programme.move and programme.on and not programme.partners and programme.start <= 0:
            table = _with_move(table, events, programme)
    return table
