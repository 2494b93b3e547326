"""An event table for each stretch of time between dated changes, and for any burn-in."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..compiled import CompiledModel, Period, Stretches, from_date
from ..declaration import Declaration
from ..errors import InputError, located
from ..formula import Formula
from ..formulas.long_term import with_a_past
from ..language.counts import Counts
from ..language.expressions import AmountKind, checked, measure
from ..partner_numbers import Pairing
from ..schema.calendar import Calendar
from ..schema.parameters import Values, schedule
from ..schema.programmes import PROGRAMME_KEYS, Programme
from ..schema.values import Features, ProgrammeValues
from ..table import INSTANT, SAME_DATE, Array
from .agent_inputs import agent_inputs
from .conditions import triggers_of
from .event_table import build_table
from .partner_levels import factors_in
from .programme_rows import dates_of_programmes, with_programmes
from .starting import starting_people

_MOST_SETTING = (
    6  # changes that the state sets off and that set parameters; each doubles the tables
)


def _pairing(model: Declaration, values: Values) -> Pairing:
    contacts = model.contacts

    def number(key: str, kind: AmountKind) -> float:
        amount = getattr(contacts, key) or 0
        if kind == "rate" and factors_in(model, amount):
            return math.nan  # see `kinds_by_level`
        with located(f"contacts.{key}"):
            if kind == "rate" and isinstance(checked(amount, kind, values).value, Formula):
                return math.nan  # see `Features.curves`
            return measure(amount, kind, values)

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
        return Period(start, values, table, _pairing(model, values), mixing)
    except InputError as error:
        when = f" (after the change at {start:g} years)" if start else ""
        raise type(error)(error.problem + when, error.key) from None


def periods_of(model: Declaration, grid: Mapping[str, Any]) -> list[Period]:
    """From time 0. `grid` replaces some parameters by arrays, so the tables get leading axes."""
    by_date = schedule(model.parameters, model.changes, grid, Counts(model.layout), model.calendar)
    periods = [period_of(model, date, by_date[date], by_date[0]) for date in by_date if date >= 0]
    return starting_from(periods, starting_people(model, periods[0].values)) if grid else periods


def with_programmes_in(
    model: Declaration, compiled: CompiledModel, periods: Sequence[Period]
) -> list[Period]:
    """Those of `periods_of`, cut again wherever a programme that they follow starts or ends."""
    dates = {period.start for period in periods} | dates_of_programmes(model, compiled)
    cut = [with_programmes(model, compiled, from_date(periods, date)[0]) for date in sorted(dates)]
    if INSTANT in dates and np.array_equal(cut[0].table.rate, cut[1].table.rate):
        del cut[1]  # it moves nobody where there is no infection
    return cut


def starting_from(periods: Sequence[Period], start: Array) -> list[Period]:
    """With tables that know which compartments are empty at time 0, all over any grid."""
    populated = start.reshape(-1, start.shape[-1]).any(axis=0)
    return [replace(period, table=replace(period.table, populated=populated)) for period in periods]


def _with_earlier_moves(period: Period, calendar: Calendar) -> Period:
    moves = [
        replace(move, first=calendar.earliest(move.first, move.every))
        if move.has_a_past and not move.cohorts
        else move
        for move in period.table.moves
        if not (move.cohorts and move.first < SAME_DATE)  # a past that it was given already
    ]
    if new_year := period.table.new_year:
        past = new_year.in_the_past(calendar.burn_in)
        moves += [past] if past.first <= past.last else []
    return replace(period, table=replace(period.table, moves=tuple(moves)))


def with_burn_in(
    model: Declaration, compiled: CompiledModel, periods: Sequence[Period], grid: Mapping[str, Any]
) -> list[Period]:
    """`periods` are those from time 0, for this grid."""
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
            period = with_programmes(model, compiled, replace(period, start=start))
            table = with_a_past(period.table, keeps_curves=True)
            table = replace(table, populated=first.table.populated)
            past.append(replace(period, table=table))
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
    return _begun_earlier(model, [*earlier, *compiled.agents.features])


def _begun_earlier(model: Declaration, by_period: Sequence[Features]) -> list[Features]:
    """With the programmes under way in the burn-in."""

    def begun(declared: Sequence[Programme], programmes: Sequence[Any]) -> list[Any]:
        pairs = zip(declared, programmes, strict=True)
        return [replace(pair[1], start=_start(*pair, model.calendar)) for pair in pairs]

    return [
        replace(
            features,
            **{key: begun(getattr(model, key), getattr(features, key)) for key in PROGRAMME_KEYS},
        )
        for features in by_period
    ]


def _in_mode(
    model: Declaration, compiled: CompiledModel, dated: Sequence[Period], in_force: Sequence[int]
) -> list[Period]:
    """The periods of a whole run, while the changes at these positions are in force."""
    first = next(period for period in dated if period.start == 0)
    counts = Counts(model.layout)
    by_date = schedule(model.parameters, model.changes, {}, counts, model.calendar, in_force)
    periods = []
    for period in dated:
        if in_force:
            values = by_date[max(date for date in by_date if date <= period.start)]
            period = period_of(model, period.start, values, first.values)
            period = with_programmes(model, compiled, period)
            table = period.table
            table = with_a_past(table, keeps_curves=True) if period.start < 0 else table
            period = replace(period, table=replace(table, populated=first.table.populated))
        periods.append(period)
    return periods


def with_triggers(model: Declaration, compiled: CompiledModel) -> CompiledModel:
    """With the periods of every mode, if the state sets off any change."""
    triggered = [index for index, change in enumerate(model.changes) if change.when is not None]
    if not triggered:
        return compiled
    setting = [index for index in triggered if model.changes[index].set]
    past = [
        period for period in with_burn_in(model, compiled, compiled.periods, {}) if period.start < 0
    ]
    dated, periods = [*past, *compiled.periods], []
    with located("changes"):
        limits.within(len(setting), _MOST_SETTING, "changes with both `when` and `set`")
        remedy = "each change with `when` and `set` doubles those of the dated changes"
        limits.within(len(dated) << len(setting), 2 * limits.CHANGES, "periods", remedy)
    for mode in range(1 << len(setting)):
        in_force = [index for bit, index in enumerate(setting) if mode >> bit & 1]
        periods += _in_mode(model, compiled, dated, in_force)
    periods = [
        replace(each, triggers=tuple(triggers_of(model, compiled, each))) for each in periods
    ]
    features = agent_inputs(model, [compiled.periods[0], *periods], None).features[1:]
    later = [index for index, period in enumerate(periods) if period.start >= 0]
    from_0 = Stretches([periods[index] for index in later], [features[index] for index in later])
    if not past:
        return replace(compiled, triggered=(from_0, from_0))
    periods = [_with_earlier_moves(period, model.calendar) for period in periods]
    whole_run = Stretches(periods, _begun_earlier(model, features))
    return replace(compiled, triggered=(from_0, whole_run))
