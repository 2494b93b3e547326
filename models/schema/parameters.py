"""Named parameters, which may be defined in terms of each other and change on given dates."""

import re
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any

from ..errors import InputError, located, require_known, shorten
from ..language.expressions import RESERVED, Kind, Quantity, checked, evaluate, measure, names_in
from ..language.spec import Amount, Spec, item_key, parsed_by, to_amount
from .events import Change

Values = Mapping[str, Quantity]


class Parameter(Spec):
    """A value with a declared kind, which is checked whenever the value is set.

    >>> Parameter(value="25%", kind="probability", about="condom failure").kind
    'probability'
    """

    value: Amount
    kind: Kind = "number"
    about: str = ""


def _to_definition(value: Any) -> Parameter | float | str:
    if isinstance(value, Parameter):
        return value
    return Parameter(**value) if isinstance(value, Mapping) else to_amount(value)


Definition = Annotated[Parameter | float | str, parsed_by(_to_definition)]


def check_name(name: str, what: str, reserved: set[str]) -> None:
    if not re.fullmatch(r"[^\W\d]\w{0,63}", name):
        raise InputError(
            f"{shorten(name)} cannot name a {what}; use up to 64 letters, digits and _, "
            "starting with a letter"
        )
    if name.lower() in reserved:
        raise InputError(f"{name!r} has a meaning of its own and cannot name a {what}")


def _resolve(amounts: Mapping[str, Any], kinds: Mapping[str, Kind]) -> Values:
    needs = {}
    for name, amount in amounts.items():
        with located(name):
            needs[name] = [other for other in names_in(amount) if other in amounts]
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        raise InputError(f"defined in a circle: {' -> '.join(error.args[1])}") from None
    # Every name is present from the start, so that a misspelling is offered the right one.
    values = dict.fromkeys(amounts, Quantity(0.0, None))
    for name in order:
        with located(name):
            if name in kinds:
                values[name] = checked(amounts[name], kinds[name], values)
            else:
                values[name] = evaluate(amounts[name], values)
    return values


def schedule(
    parameters: Mapping[str, Definition], changes: Sequence[Change], grid: Mapping[str, Any]
) -> list[tuple[float, Values]]:
    """The start of each period, from 0 on, with the values that hold in it.

    `grid` replaces starting values by arrays. Changes on the same date apply in the order given.
    """
    amounts: dict[str, Any] = {}
    kinds: dict[str, Kind] = {}
    with located("parameters"):
        for name, given in parameters.items():
            check_name(name, "parameter", RESERVED)
            amounts[name] = given.value if isinstance(given, Parameter) else given
            if isinstance(given, Parameter) and "kind" in given.model_fields_set:
                kinds[name] = given.kind
        for name in grid:
            require_known("parameter", name, amounts)
        amounts |= grid
        values = _resolve(amounts, kinds)
    dates = []
    for position, change in enumerate(changes):
        with located(item_key("changes", position) + ".at"):
            dates.append(float(measure(change.at, "duration", values)))
    periods = {0.0: values}
    for date, position in sorted(zip(dates, range(len(dates)), strict=True)):
        with located(item_key("changes", position) + ".set"):
            for name, amount in changes[position].set.items():
                require_known("parameter", name, amounts)
                with located(name):
                    amounts[name] = evaluate(amount, values) if name in names_in(amount) else amount
            periods[date] = values = _resolve(amounts, kinds)
    return list(periods.items())
