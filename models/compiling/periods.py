"""An event table for each stretch of time between dated changes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..compiled import Period
from ..declaration import Declaration
from ..errors import InputError, located
from ..language.counts import Counts
from ..language.expressions import Kind, measure
from ..schema.contacts import Contacts
from ..schema.parameters import Values, schedule
from ..table import Array
from ..theory.partner_numbers import Pairing
from .event_table import build_table
from .starting import starting_people


def _pairing(contacts: Contacts, values: Values) -> Pairing:
    def number(key: str, kind: Kind) -> float:
        with located(f"contacts.{key}"):
            return measure(getattr(contacts, key) or 0, kind, values)

    # Worked out for every kind of contacts, so that a bad amount is always refused.
    given = Pairing(
        number("form", "rate"), number("separate", "rate"), number("casual", "probability")
    )
    if contacts.kind == "mixed":
        return Pairing(form=0.0, separate=0.0, casual=1.0)
    return given


def periods_of(model: Declaration, grid: Mapping[str, Any]) -> list[Period]:
    """`grid` replaces some parameters by arrays, which gives the tables leading axes."""
    periods = []
    counts = Counts(model.layout)
    for start, values in schedule(model.parameters, model.changes, grid, counts, model.calendar):
        try:
            table, mixing = build_table(model, values, periods[0].values if periods else values)
            periods.append(Period(start, values, table, _pairing(model.contacts, values), mixing))
        except InputError as error:
            when = f" (after the change at {start:g} years)" if start else ""
            raise type(error)(error.problem + when, error.key) from None
    return starting_from(periods, starting_people(model, periods[0].values)) if grid else periods


def starting_from(periods: Sequence[Period], start: Array) -> list[Period]:
    """With tables that know which compartments are empty at time 0, all over any grid."""
    populated = start.reshape(-1, start.shape[-1]).any(axis=0)
    return [replace(one, table=replace(one.table, populated=populated)) for one in periods]
