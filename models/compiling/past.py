"""A run from the beginning of its burn-in, with all that was already under way before time 0."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..compiled import CompiledModel, Period
from ..declaration import Declaration
from ..formulas.long_term import with_a_past
from ..language.counts import Counts
from ..schema.calendar import Calendar
from ..schema.parameters import schedule
from ..schema.programmes import Programme
from ..schema.values import Features, ProgrammeValues
from .agent_inputs import agent_inputs
from .periods import period_of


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
            screening=begun(model.screening, features.screening),
            education=begun(model.education, features.education),
        )
        for features in (*earlier, *compiled.agents.features)
    ]
