"""The academic year, as one move on a date that takes everyone."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from .. import limits
from ..declaration import Declaration
from ..errors import InputError, located
from ..formula import Formula
from ..language.expressions import measure
from ..schema.calendar import Calendar
from ..schema.parameters import Values
from ..schema.strata import Cohorts, FactorValues
from ..table import Array, DatedMove
from .rows import Row, RowBuilder

_AT_TIME_0 = 1e-5  # years; a year that begins this soon after time 0 begins with it


def _first_and_every(cohorts: Cohorts, calendar: Calendar) -> tuple[float, float]:
    """The first date is after time 0, since [initial] has people in the year that is under way."""
    with located("every"):
        every = float(measure(cohorts.every, "duration"))
        if every < limits.SHORTEST_REPEAT:
            raise InputError("must be at least an hour")
    with located("starts"):
        first = calendar.years_to(cohorts.starts, {}, earliest=-math.inf) % every
    return (first if first > _AT_TIME_0 else every), every


def new_year(
    model: Declaration,
    infected: Array,
    factors: Mapping[str, FactorValues],
    values: Values,
    shape: tuple[int, ...],
) -> Iterator[tuple[DatedMove, list[Row]]]:
    """The move of any factor that has cohorts, with its rows counted from 0."""
    for name, factor in model.strata.items():
        if factor.cohorts is None:
            continue
        at_intake = {**factors, name: replace(factors[name], entry={factor.names[0]: 1.0})}
        builder = RowBuilder(model.layout, infected, at_intake, values, shape)
        with located(f"strata.{name}.cohorts"):
            first, every = _first_and_every(factor.cohorts, model.calendar)
            try:
                rows = [
                    row
                    for event in factor.cohorts.events(factor.names)
                    for row in builder.of(event)
                ]
            except InputError as error:
                raise InputError(error.problem, "intake") from None
            if any(isinstance(row.rate, Formula) for row in rows):
                raise InputError("these chances cannot vary with time or counts", "intake")
        chances = np.stack([np.broadcast_to(row.rate, shape) for row in rows], axis=-1)
        move = DatedMove(
            rows=np.arange(len(rows)),
            chances=chances,
            share=1.0,
            people=None,
            first=first,
            every=every,
            last=math.inf,
            cohorts=len(factor.names),
        )
        yield move, [row._replace(rate=0.0) for row in rows]
