"""The `when` and `revert_when` of changes become formulas."""

import re
from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce

import numpy as np

from ..compiled import CompiledModel, Period, by_mode
from ..declaration import Declaration
from ..errors import InputError, Unsupported, located, shorten
from ..formula import Formula
from ..language.counts import Counts
from ..language.expressions import Quantity, evaluate, measure, names_in
from ..language.spec import item_key
from ..limits import SHORTEST_REPEAT
from ..schema.events import AND, SIGN
from ..schema.parameters import Values, is_same
from ..table import Array, Table
from ..triggers import Trigger, Window, windows_in

_OR = re.compile(r"\bor\b")
# Sides that differ only by rounding are equal, as are 3 and 0.1 * 30.
_ROUNDING, _NEAR_ZERO = 1e-13, 1e-300

Counters = Mapping[str, tuple[str, Array]]  # by name in a condition: what, and its weight by row


def _word(name: str) -> str:
    return re.sub(r"\W+", "_", name)


def _counters(model: Declaration, table: Table, of_programmes: Iterable[str]) -> Counters:
    """Where agents are not followed, the only tests are those that the table's rows make."""
    diagnoses = np.array([index >= 0 and model.events[index].diagnosis for index in table.event])
    counters = {
        _word(name): (name, table.care.get(name, np.zeros(len(table.names))))
        for name in of_programmes
    }
    for name, fired in zip(table.event_names, table.tallies.T[1:], strict=True):
        counters[_word(name)] = counters[_word(f"{name} events")] = f"{name} events", fired
    totals = {"infections": table.new_infections, "tests": diagnoses, "diagnoses": diagnoses}
    return counters | {
        name: (name, table.care.get(name, weights)) for name, weights in totals.items()
    }


def _side(text: str, values: Values, counters: Counters, years: float | None) -> Quantity:
    recent = {}
    for name in counters.keys() & names_in(text):
        events, weights = counters[name]
        if name not in values:
            if years is None:
                raise InputError(
                    f'{name!r} counts events; say within what time, as over = "1 year"'
                )
            recent[name] = Quantity(Window(events, years, weights.astype(float)), 0)
        elif years is not None:
            remedy = (
                f"write {name}_events for those" if f"{name}_events" in counters else "rename it"
            )
            raise InputError(f"{name!r} names both events and something else; {remedy}")
    offered = dict.fromkeys(counters, Quantity(0.0, None))  # in place of a misspelling
    return evaluate(text, ChainMap(recent, values, offered))  # type: ignore[arg-type]


def _comparison(text: str, values: Values, counters: Counters, years: float | None) -> Formula:
    parts = SIGN.split(text)
    if len(parts) != 3 or _OR.search(text):
        raise InputError(
            f"cannot read {shorten(text.strip())} as a comparison; write one with <, <=, > or >=, "
            'such as "I >= 100", or join several with `and`'
        )
    left, right = (_side(side, values, counters, years).value for side in parts[::2])
    larger, smaller = (left, right) if parts[1] in (">", ">=", "≥") else (right, left)
    gap = larger - smaller
    if not isinstance(gap, Formula):
        raise InputError(f"{shorten(text.strip())} names no count and no event")
    if gap.uses_time:
        raise InputError("a condition cannot vary with time; change a parameter in it on a date")
    slack = _ROUNDING * np.maximum(right, -right) + _NEAR_ZERO
    return gap - slack if parts[1] in ("<", ">") else gap + slack


def triggers_of(model: Declaration, compiled: CompiledModel, period: Period) -> Iterator[Trigger]:
    """Under the parameters of one period."""
    values = ChainMap(period.values, Counts(model.layout))  # type: ignore[arg-type]
    counters = _counters(model, period.table, compiled.programme_counts)
    first, names, mode = compiled.values, set(), 1
    moves = int(period.table.new_year is not None)  # that of cohorts comes first

    def condition(key: str, text: str, years: float | None) -> Formula:
        with located(key):
            parts = [_comparison(part, values, counters, years) for part in AND.split(text)]
        return reduce(np.minimum, parts)  # type: ignore[arg-type]

    for position, change in enumerate(model.changes):
        moves += change.move is not None
        if change.when is None:
            continue
        with located(item_key("changes", position)):
            with located("over"):
                years = None if change.over is None else measure(change.over, "duration", first)
                if years is not None and years < SHORTEST_REPEAT:
                    raise InputError("must be at least an hour")
            name = change.name or change.when
            trigger = Trigger(
                name=f"{name} (change {position + 1})" if name in names else name,
                when=condition("when", change.when, years),
                revert_when=(
                    None
                    if change.revert_when is None
                    else condition("revert_when", change.revert_when, years)
                ),
                mode=mode if change.set else 0,
                move=None if change.move is None else moves - 1,
            )
            if years is not None and not windows_in([trigger]):
                raise InputError(
                    "this is a time in which to count events, but none is named", "over"
                )
        names.add(name)
        mode += trigger.mode
        yield trigger


def require_untriggered(compiled: CompiledModel, names: Iterable[str], what: str) -> None:
    """For amounts that are applied after a run, which go by the date alone."""
    usual, *others = by_mode(compiled.in_every_mode.periods)
    for name in sorted(compiled.values.keys() & names):
        pairs = (pair for periods in others for pair in zip(usual, periods, strict=True))
        if not all(is_same(first.values[name], second.values[name]) for first, second in pairs):
            raise Unsupported(f"{what} cannot name {name!r}, which a change with `when` alters")
