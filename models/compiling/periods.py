"""An event table for each stretch of time between dated changes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..compiled import Period
from ..declaration import Declaration
from ..errors import InputError, located
from ..language.counts import Counts
from ..language.expressions import Kind, measure
from ..partner_numbers import Pairing
from ..schema.contacts import Contacts
from ..schema.parameters import Values, schedule
from ..table import Array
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


def period_of(model: Declaration, start: float, values: Values, first: Values) -> Period:
    """`first` holds the parameters of time 0."""
    try:
        table, mixing = build_table(model, values, first)
        return Period(start, values, table, _pairing(model.contacts, values), mixing)
    except InputError as error:
        when = f" (after the change at {start:g} years)" if start else ""
        raise type(error)(error.problem + when, error.key) from None


def periods_of(model: Declaration, grid: Mapping[str, Any]) -> list[Period]:
    """From time 0. `grid` replaces some parameters by arrays, so the tables get leading axes."""
    by_date = schedule(model.parameters, model.changes, grid, Counts(model.layout), model.calendar)
    periods = [period_of(model, date, by_date[date], by_date[0]) for date in by_date if date >= 0]
    return starting_from(periods, starting_people(model, periods[0].values)) if grid else periods


def starting_from(periods: Sequence[Period], start: Array) -> list[Period]:
    """With tables that know which compartments are empty at time 0, all over any grid."""
    populated = start.reshape(-1, start.shape[-1]).any(axis=0)
    return [replace(one, table=replace(one.table, populated=populated)) for one in periods]
