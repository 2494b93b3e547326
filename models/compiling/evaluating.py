"""Working out the numbers in a declared table, under one set of parameter values."""

from collections.abc import Mapping
from functools import cache
from typing import Any, get_args, get_type_hints

import numpy as np

from ..errors import InputError, located
from ..language.expressions import Quantity, measure
from ..language.spec import Spec, item_key
from ..schema.calendar import Calendar
from ..schema.quantities import Measured
from ..schema.values import as_values


def _measure_in(annotation: Any) -> Measured | None:
    """The mark on a key's type, however deep it lies, as in `dict[str, Chance] | None`."""
    if isinstance(annotation, Measured):
        return annotation
    for part in get_args(annotation):
        if measured := _measure_in(part):
            return measured
    return None


@cache
def _measures(spec: type[Spec]) -> dict[str, Measured | None]:
    hints = get_type_hints(spec, include_extras=True)
    return {name: _measure_in(hints[name]) for name in spec.model_fields}


def evaluated(
    given: Any,
    values: Mapping[str, Quantity],
    first: Mapping[str, Quantity],
    calendar: Calendar,
    key: str = "",
    how: Measured | None = None,
) -> Any:
    """A declaration with numbers for its amounts. `first` holds the parameters of time 0.

    It walks through lists, dicts and tables, and each table becomes its class in `schema.values`.
    `key` names the place in an error, and `how` is the mark of the key that holds `given`.
    """
    if isinstance(given, list | tuple):
        return [
            evaluated(
                item, values, first, calendar, item_key(key, index, getattr(item, "name", "")), how
            )
            for index, item in enumerate(given)
        ]
    with located(key):
        if isinstance(given, Spec):
            numbers = {
                name: evaluated(getattr(given, name), values, first, calendar, name, measured)
                for name, measured in _measures(type(given)).items()
            }
            return as_values(given, numbers)
        if isinstance(given, Mapping):
            return {
                name: evaluated(item, values, first, calendar, name, how)
                for name, item in given.items()
            }
        if given is None or how is None:
            return given
        value = measure(given, how.kind, values)
        if value > how.most:
            raise InputError(f"must be at most {how.most:g}")
        if how.fixed and np.any(value != measure(given, how.kind, first)):
            raise InputError("this cannot change on a date")
        return calendar.years_to(given, values) if how.is_date else value
