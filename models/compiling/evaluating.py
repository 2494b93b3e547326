"""Working out the numbers in a declared table, under one set of parameter values."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np

from ..errors import InputError, located
from ..language.expressions import measure
from ..language.spec import Spec, item_key
from ..schema.calendar import Calendar
from ..schema.parameters import Values
from ..schema.quantities import Measured
from ..schema.values import VALUES_OF
from ..varying import followed


def _measure_in(annotation: Any) -> Measured | None:
    """The mark on a key's type, however deep it lies, as in `dict[str, Chance] | None`."""
    if isinstance(annotation, Measured):
        return annotation
    for part in get_args(annotation):
        if measured := _measure_in(part):
            return measured
    return None


@cache
def _counterpart(spec: type[Spec]) -> tuple[type, dict[str, Measured | None]]:
    """A table's class of values, and the mark on each key that it has."""
    kind = next(VALUES_OF[base] for base in spec.__mro__ if base in VALUES_OF)
    hints = get_type_hints(spec, include_extras=True)
    return kind, {field.name: _measure_in(hints[field.name]) for field in fields(kind)}


def evaluated(
    declared: Any, values: Values, first: Values, calendar: Calendar, start: float = 0.0
) -> Any:
    """A declaration with numbers for its amounts. `first` holds the parameters of time 0.

    It walks through lists, dicts and tables, and each table becomes its class in `schema.values`.
    `start` is when these values come into force.
    """

    def number(amount: Any, mark: Measured) -> Any:
        if mark.varies:
            return followed(amount, mark.kind, values, start)
        value = measure(amount, mark.kind, values)
        if value > mark.most:
            raise InputError(f"must be at most {mark.most:g}")
        if mark.fixed and np.any(value != measure(amount, mark.kind, first)):
            raise InputError("this cannot change on a date")
        return calendar.years_to(amount, values) if mark.is_date else value

    def walk(given: Any, key: str, mark: Measured | None) -> Any:
        if isinstance(given, list | tuple):
            return [
                walk(item, item_key(key, index, getattr(item, "name", "")), mark)
                for index, item in enumerate(given)
            ]
        with located(key):
            if isinstance(given, Spec):
                kind, marks = _counterpart(type(given))
                return kind(
                    **{name: walk(getattr(given, name), name, marks[name]) for name in marks}
                )
            if isinstance(given, Mapping):
                return {name: walk(item, name, mark) for name, item in given.items()}
            return given if given is None or mark is None else number(given, mark)

    return walk(declared, "", None)
