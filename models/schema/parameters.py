"""Named parameters, which may be defined in terms of each other and change on given dates."""

import math
import re
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError, located, require_known, shorten
from ..formula import split
from ..language.expressions import (
    RESERVED,
    AmountKind,
    Quantity,
    checked,
    evaluate,
    measure,
    names_in,
)
from ..language.spec import Amount, Spec, item_key, parsed_by, to_amount
from .calendar import Calendar, is_under_way
from .curves import Interpolated
from .events import Change

Values = Mapping[str, Quantity]
_ROUNDING = 1e-9


class Parameter(Spec):
    """A value with a declared kind, which is checked whenever the value is set.

    >>> Parameter(value="25%", kind="probability", about="condom failure").kind
    'probability'
    """

    value: Amount
    kind: AmountKind = "number"
    about: str = ""


def _to_definition(value: Any) -> Parameter | Interpolated | float | str:
    if isinstance(value, Parameter | Interpolated):
        return value
    if not isinstance(value, Mapping):
        return to_amount(value)
    over_time = "value" not in value and {"times", "values", "file", "terms", "term"} & set(value)
    return Interpolated(**value) if over_time else Parameter(**value)


Definition = Annotated[Parameter | Interpolated | float | str, parsed_by(_to_definition)]


def check_name(name: str, what: str, reserved: set[str]) -> None:
    if not re.fullmatch(r"[^\W\d]\w{0,63}", name):
        raise InputError(
            f"{shorten(name)} cannot name a {what}; use up to 64 letters, digits and _, "
            "starting with a letter"
        )
    if name.lower() in reserved:
        raise InputError(f"{name!r} has a meaning of its own and cannot name a {what}")


def resolve(amounts: Mapping[str, Any], kinds: Mapping[str, AmountKind], known: Values) -> Values:
    """The values of names that may refer to each other, and to those already `known`."""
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
    scope = ChainMap(values, known)  # type: ignore[arg-type]
    for name in order:
        with located(name):
            if name in kinds:
                values[name] = checked(amounts[name], kinds[name], scope)
            else:
                values[name] = evaluate(amounts[name], scope)
    return values


class Dates(NamedTuple):
    """When a change is made, in years."""

    first: float
    every: float  # 0 if it is made once
    last: float


def dates_of(change: Change, values: Values, calendar: Calendar) -> Dates:
    """`values` are those of time 0. A change that the state sets off has no date."""
    if change.at is None:
        return Dates(math.inf, 0.0, 0.0)

    def years(key: str) -> float:
        with located(key):
            if key == "every":
                return float(measure(change.every, "duration", values))
            return calendar.years_to(getattr(change, key), values)

    if calendar.burn_in and change.every is None and change.move is None:
        with located("at"):
            date = split(evaluate(change.at, values).value)[0]
            if date < 0:  # in the burn-in, as when a user's rule sets something then
                first = max(-measure(f"-({change.at})", "duration", values), -calendar.burn_in)
                return Dates(first, 0.0, first)
    first = years("at")
    if change.every is None:
        return Dates(first, 0.0, first)
    dates = Dates(first, years("every"), math.inf if change.until is None else years("until"))
    if dates.every < limits.SHORTEST_REPEAT:
        raise InputError("must be at least an hour", "every")
    if dates.last < first:
        raise InputError("must not be before `at`", "until")
    return dates


Setting = tuple[float, int]  # a date on which parameters are set, and the change that sets them


def _settings(dates: Mapping[int, Dates]) -> list[Setting]:
    """From time 0 on, with any single change that is dated in the burn-in."""
    settings: list[Setting] = []
    for position, (first, every, last) in dates.items():
        repeats = math.floor((last - first) / every + _ROUNDING) if every else 0
        with located(item_key("changes", position)):
            limits.within(len(settings) + repeats + 1, limits.CHANGES, "dated changes")
        settings += [(first + every * repeat, position) for repeat in range(repeats + 1)]
    return settings


class _Changing(NamedTuple):
    """Parameters as they are declared, and the changes that set them."""

    amounts: Mapping[str, Any]
    kinds: Mapping[str, AmountKind]
    counts: Values
    values: Values
    changes: Sequence[Change]

    def after(self, position: int) -> "_Changing":
        amounts = dict(self.amounts)
        before = ChainMap(self.values, self.counts)  # type: ignore[arg-type]
        with located(item_key("changes", position) + ".set"):
            for name, amount in self.changes[position].set.items():
                require_known("parameter", name, amounts)
                with located(name):
                    is_relative = name in names_in(amount)
                    amounts[name] = evaluate(amount, before) if is_relative else amount
            return self._replace(amounts=amounts, values=resolve(amounts, self.kinds, self.counts))

    def after_each(self, settings: Iterable[Setting]) -> Iterator[tuple[Setting, "_Changing"]]:
        changed = self
        for date, position in sorted(settings):
            changed = changed.after(position)
            yield (date, position), changed

    def relative(self, position: int) -> list[str]:
        """The parameters that a change sets in terms of their own values."""
        given = self.changes[position].set
        return [name for name, amount in given.items() if name in names_in(amount)]


def is_same(first: Quantity, second: Quantity) -> bool:
    (constant, formula), (other_constant, other_formula) = split(first.value), split(second.value)
    keys = {None if part is None else part.key for part in (formula, other_formula)}
    return len(keys) == 1 and np.allclose(constant, other_constant, rtol=_ROUNDING, atol=0)


def _trends(changing: _Changing, settings: Iterable[Setting]) -> set[int]:
    """The changes that build on themselves: beta = "0.9 * beta" does, unless another undoes it."""
    results = defaultdict(list)
    for (_, position), changed in changing.after_each(settings):
        results[position].append(changed.values)
    return {
        position
        for position, values in results.items()
        for name in changing.relative(position)
        if len(values) < 2 or not is_same(values[-2][name], values[-1][name])
    }


def _earlier_repeats(
    changing: _Changing, dates: Mapping[int, Dates], calendar: Calendar
) -> list[Setting]:
    """Those in the burn-in. A trend has none, as a trend in a formula has no past."""
    under_way = {index: when for index, when in dates.items() if is_under_way(*when[:2])}
    trends = _trends(changing, _settings(under_way))
    settings: list[Setting] = []
    for position, (first, every, _) in under_way.items():
        if position in trends:
            continue
        repeats = round((first - calendar.earliest(first, every)) / every)
        if changing.relative(position):  # whole cycles, since one change undoes another
            repeats = math.ceil(calendar.burn_in / every - _ROUNDING)
        with located("run.burn_in"):
            limits.within(len(settings) + repeats, limits.CHANGES, "dated changes", "shorten it")
        settings += [(first - every * repeat, position) for repeat in range(1, repeats + 1)]
    return settings


def schedule(
    parameters: Mapping[str, Definition],
    changes: Sequence[Change],
    grid: Mapping[str, Any],
    counts: Values,
    calendar: Calendar,
    in_force: Sequence[int] = (),
) -> dict[float, Values]:
    """The start of each period, with the values that hold in it. One always starts at time 0.

    `grid` replaces starting values by arrays. Changes on the same date apply in the order given.
    `counts` are the compartments and groups that a parameter may refer to. The changes at the
    positions `in_force` have been set off, and apply on top of the dated ones throughout.
    """
    amounts: dict[str, Any] = {}
    kinds: dict[str, AmountKind] = {}
    with located("parameters"):
        for name, given in parameters.items():
            check_name(name, "parameter", RESERVED)
            amounts[name] = given.value if isinstance(given, Parameter) else given
            if isinstance(given, Interpolated):
                with located(name):
                    amounts[name] = given.quantity()
            if isinstance(given, Parameter | Interpolated) and "kind" in given.model_fields_set:
                kinds[name] = given.kind
        for name in grid:
            require_known("parameter", name, amounts)
        amounts |= grid
        values = resolve(amounts, kinds, counts)
    changing, dates = _Changing(amounts, kinds, counts, values, changes), {}
    for position, change in enumerate(changes):
        with located(item_key("changes", position)):
            when = dates_of(change, values, calendar)
        if change.when is None and (change.move is None or change.set):
            dates[position] = when if change.set else when._replace(every=0.0)
    settings = _settings(dates)
    if calendar.burn_in:
        settings += _earlier_repeats(changing, dates, calendar)
    begins = 0.0 - calendar.burn_in
    dated = {begins: changing}
    for (date, _), changed in changing.after_each(settings):
        dated[max(date, begins)] = changed
    periods = {date: reduce(_Changing.after, in_force, dated[date]).values for date in dated}
    periods[0.0] = periods[max(date for date in periods if date <= 0)]
    return dict(sorted(periods.items()))
