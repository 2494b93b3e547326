"""An event table for each stretch of time between dated changes, and for any burn-in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..compiled import CompiledModel, Period
from ..declaration import Declaration
from ..errors import InputError, located
from ..formulas.long_term import with_a_past
from ..language.counts import Counts
from ..language.expressions import AmountKind, measure
from ..partner_numbers import Pairing
from ..schema.calendar import Calendar
from ..schema.contacts import Contacts
from ..schema.parameters import Values, schedule
from ..schema.programmes import PROGRAMME_KEYS, Programme
from ..schema.values import Features, ProgrammeValues
from ..table import Array
from .agent_inputs import agent_inputs
from .event_table import build_table
from .starting import starting_people


def _pairing(contacts: Contacts, values: Values) -> Pairing:
    def number(key: str, kind: AmountKind) -> float:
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
    return [replace(period, table=replace(period.table, populated=populated)) for period in periods]


def _with_earlier_moves(period: Period, calendar: Calendar) -> Period:
    moves = tuple(
        replace(move, first=calendar.earliest(move.first, move.every))
        for move in period.table.moves
    )
    return replace(period, table=replace(period.table, moves=moves))


def with_burn_in(
    model: Declaration, periods: Sequence[Period], grid: Mapping[str, Any]
) -> list[Period]:
    """`periods` are those from time 0, as `periods_of` gives them for this grid."""
    calendar, first = model.calendar, periods[0]
    if not calendar.burn_in:
        return list(periods)
    by_date = schedule(model.parameters, model.changes, grid, Counts(model.layout), calendar)
    past = []
    for start, values in by_date.items():
        if start < 0:
            period = (
                first if values is by_date[0] else period_of(model, start, values, first.values)
            )
            table = with_a_past(period.table, keeps_curves=True)
            table = replace(table, populated=first.table.populated)
            past.append(replace(period, start=start, table=table))
    return [_with_earlier_moves(period, calendar) for period in (*past, *periods)]


def _start(declared: Programme, programme: ProgrammeValues, calendar: Calendar) -> float:
    # 0 is the default, so the only reason to write it is that the programme begins then.
    if programme.at or (programme.start == 0 and "start" in declared.model_fields_set):
        return programme.start
    if programme.every:
        return calendar.earliest(programme.start, programme.every)
    return programme.start or -calendar.burn_in


def features_with_burn_in(
    model: Declaration, compiled: CompiledModel, periods: Sequence[Period]
) -> Sequence[Features]:
    """For each of the periods of `with_burn_in`."""
    past = [period for period in periods if period.start < 0]
    if not past:
        return compiled.agents.features
    earlier = agent_inputs(model, [compiled.periods[0], *past], None).features[1:]

    def begun(declared: Sequence[Programme], programmes: Sequence[Any]) -> list[Any]:
        pairs = zip(declared, programmes, strict=True)
        return [replace(pair[1], start=_start(*pair, model.calendar)) for pair in pairs]

    return [
        replace(
            features,
            **{key: begun(getattr(model, key), getattr(features, key)) for key in PROGRAMME_KEYS},
        )
        for features in (*earlier, *compiled.agents.features)
    ]
