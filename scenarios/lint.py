"""Keys that are used, but perhaps not as their author meant."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..models.compiled import Period
from ..models.errors import Caveat
from ..models.formula import Count, Curve, Formula, Operation
from ..models.language.counts import EVERYONE
from ..models.language.expressions import measure
from ..models.linear import reaching
from ..models.schema.curves import Interpolated
from ..models.schema.parameters import Parameter
from ..models.table import CONSTANT, OUTSIDE, Array, Table
from .keys.paths import Key
from .keys.self_reference import WITHOUT_ARM
from .scenario import Scenario

_PERCENTAGE = re.compile(r"[\d. ]+%\s*")
_SHOWN = 6  # entries of [initial]
_FEWEST_PEOPLE = 2  # in what could be meant as a population
_FASTEST_CROWDING = 10  # per year; deaths from crowding that are slower than this are plausible
_ROUNDING = 1e-9
_WAVES = {"sin", "cos"}


def _follows(period: Period, curve: Curve) -> bool:
    nodes = (node for formula in period.table.formulas for node in formula.nodes())
    return any(isinstance(node, Curve) and node.key == curve.key for node in nodes)


def _short_curves(scenario: Scenario) -> Iterator[Caveat]:
    end = max(scenario.settings.until, scenario.settings.horizon)
    last_period = [period for period in scenario.compiled.periods if period.start < end][-1]
    for key, declared in scenario.parameters.items():
        if not isinstance(declared, Interpolated) or declared.every is not None or declared.terms:
            continue
        name = key.removesuffix(WITHOUT_ARM)
        curve = declared.quantity().value
        first, last = curve.times[0], curve.times[-1]
        if first >= end:
            yield Caveat(
                "late-curve",
                f"The first time of {name!r} is at {first:.4g} years, so it is constant until the "
                f"run ends at {end:.4g}. Check its `start` and `time_unit`.",
                name,
            )
        elif last < end * (1 - _ROUNDING) and _follows(last_period, curve):
            yield Caveat(
                "short-curve",
                f"The run goes on to {end:.4g} years, but the last time of {name!r} is at "
                f"{last:.4g}, after which it stays at its last value. Add a later time, or repeat "
                "the values with `every`.",
                name,
            )


def _is_a_rate(key: Key) -> bool:
    match key:
        case ("events", _, "rate" | "per_partner" | "per_act" | "duration"):
            return True
    return key[0] == "events" and key[2:] == ("duration", "mean")


def _is_everyone(scenario: Scenario, name: str) -> bool:
    """Whether a parameter is the size of a population that stays the same."""
    table = scenario.compiled.table
    change = (table.products != OUTSIDE).sum(axis=1) - (table.source != OUTSIDE)
    return not change.any() and scenario.values()[name] == scenario.compiled.start.sum()


def _hidden_names(scenario: Scenario, used: set[str]) -> Iterator[Caveat]:
    """Where every rate is a constant and there are no strata, such names are surely meant."""
    varies = any(period.table.formulas for period in scenario.compiled.periods)
    if not (varies or scenario.strata or used & _WAVES - scenario.parameters.keys()):
        return
    for name in scenario.parameters:
        if name not in used:
            continue
        if name == "t":
            hidden = "the time"
        elif name == EVERYONE and not _is_everyone(scenario, name):
            hidden = "the number of people alive"
        elif scenario.layout.find(name):
            hidden = f"the number of people in {name}"
        else:
            continue
        yield Caveat(
            "hidden-name",
            f"In rates, {name!r} is the parameter of that name, and not {hidden}. Rename the "
            "parameter to say which is meant.",
            name,
        )


def _flattened(scenario: Scenario, varied: Sequence[str]) -> Iterator[Caveat]:
    values = scenario.compiled.values
    for name in dict.fromkeys(key.removeprefix("parameters.") for key in varied):
        if name in values and isinstance(values[name].value, Formula):
            yield Caveat(
                "flattened-parameter",
                f"{name!r} varies with time or counts, and each number that it is given here takes "
                "the place of all that. To scale it, multiply it by a new parameter and vary that.",
                name,
            )


def _is_percentage(scenario: Scenario, amount: Any) -> bool:
    if isinstance(amount, str):
        amount = scenario.parameters.get(amount, amount)
    amount = amount.value if isinstance(amount, Parameter) else amount
    return isinstance(amount, str) and bool(_PERCENTAGE.fullmatch(amount))


def _percentages_of_nothing(scenario: Scenario) -> Iterator[Caveat]:
    """In [initial], "1%" is the number 0.01, and `population` scales every entry alike."""
    initial, compiled = scenario.initial, scenario.compiled
    shares = [name for name, amount in initial.items() if _is_percentage(scenario, amount)]
    if not shares or compiled.agents.network:
        return
    amounts = {name: measure(amount, "number", compiled.values) for name, amount in initial.items()}
    if not any(amounts[name] for name in shares):
        return
    people = {name: compiled.start[scenario.layout.members(name)].sum() for name in initial}
    result = ", ".join(
        f"{name} = {people[name]:,.{0 if people[name] >= 100 else 2}f}"
        for name in list(people)[:_SHOWN]
    )
    counts = [name for name in initial if name not in shares and amounts[name] >= 1]
    if counts:
        yield Caveat(
            "percentages-with-people",
            f"[initial] mixes a percentage ({shares[0]}) with a number of people ({counts[0]}). "
            f"1% counts as 0.01 of a person, so the run starts with {result}. Give numbers "
            "throughout, or percentages throughout and a `population`.",
            "initial",
        )
    elif scenario.population is None and compiled.start.sum() < _FEWEST_PEOPLE:
        yield Caveat(
            "no-population",
            f"[initial] is in percentages, but there is no `population`, so N is "
            f"{compiled.start.sum():.3g} and the run starts with {result}. Add one, such as "
            "population = 10000, above any [table].",
            "initial",
        )


def _factors(formula: Any) -> tuple[list[Array], list[Array]]:
    """The compartments of each count that multiplies a whole formula, and of each that divides."""
    if isinstance(formula, Count):
        return [formula.weights > 0], []
    if not isinstance(formula, Operation) or formula.name not in ("multiply", "divide"):
        return [], []
    (above, below), (right_above, right_below) = map(_factors, formula.operands)
    if formula.name == "divide":
        return above + right_below, below + right_above
    return above + right_above, below + right_below


def _factors_by_row(table: Table) -> dict[int, tuple[list[Array], list[Array]]]:
    factors = [_factors(formula) for formula in table.formulas]
    rows = np.flatnonzero((table.rate_formula != CONSTANT) & (table.source != OUTSIDE))
    return {row: factors[table.rate_formula[row]] for row in rows.tolist()}


def _are_cases(table: Table, members: Array) -> bool:
    return bool(table.infected[members].all())


def _is_crowding(scenario: Scenario, row: int) -> bool:
    """A departure at a rate such as r * S / K, which stays modest with everyone in its source."""
    table = scenario.compiled.table
    crowded = table.from_matrix[row] * scenario.compiled.start.sum()
    return bool(table.leaves[row] and table.rates_at(0.0, crowded)[row] < _FASTEST_CROWDING)


def _counted_twice(scenario: Scenario, used: set[str]) -> Iterator[Caveat]:
    """Textbook flows given as rates per person. `used` has the names that rates mention."""
    table, layout = scenario.compiled.table, scenario.layout
    counts = sorted(name for name in used - scenario.parameters.keys() if layout.find(name))
    named = {layout.mask([name]).astype(bool).tobytes(): name for name in counts}
    bases = np.array([str(layout.parts[name].base) for name in layout.names])
    contacts = dict(zip(table.contacts.tolist(), table.weights, strict=True))
    for row, (above, below) in _factors_by_row(table).items():
        event, source = table.names[row], table.source[row]
        for members in above:
            if not (name := named.get(members.tobytes())):
                continue
            is_source = members[source] and np.all(bases[members] == bases[source])
            if row in contacts and _are_cases(table, members) and contacts[row][members].any():
                yield Caveat(
                    "cases-counted-twice",
                    f"The rate of {event!r} is multiplied by {name}, and `by` multiplies it by the "
                    "infectious share again, so cases count twice. Keep `by` with a rate such as "
                    f'"beta", or drop `by` and write "beta * {name} / N".',
                    event,
                )
            elif is_source and len(above) > len(below) and not _is_crowding(scenario, row):
                yield Caveat(
                    "source-counted-twice",
                    f"The rate of {event!r} is multiplied by {name}, but a rate is already per "
                    f"person in `from`, so the flow goes with {name} squared. Unless that is "
                    f"meant, take {name} out of the rate.",
                    event,
                )


def _uncounted_stages(scenario: Scenario) -> Iterator[Caveat]:
    """Cases send people to a compartment that is not `infected`, and from there they become so."""
    table, layout = scenario.compiled.table, scenario.layout
    by_cases = np.zeros(len(table.names), bool)
    by_cases[table.contacts] = table.weights[:, table.infected].any(axis=1)
    for row, (above, _) in _factors_by_row(table).items():
        by_cases[row] |= any(_are_cases(table, members) for members in above)
    source, to = table.source, table.products[:, 0]
    moves = (source != OUTSIDE) & (to != OUTSIDE) & ~table.from_infected & ~table.replaces
    exposures = moves & by_cases & ~table.infected[to]
    if not exposures.any():
        return
    onwards = moves & ~by_cases & ~table.is_contact & ~np.isin(source, source[exposures])
    comes_from = np.zeros((len(layout.names),) * 2, bool)
    comes_from[to[onwards], source[onwards]] = True
    exposed = np.isin(np.arange(len(layout.names)), to[exposures])
    stages = reaching(comes_from, exposed) & reaching(comes_from.T, table.infected)
    stages &= ~table.infected
    for name in scenario.extinction.resident:
        stages[layout.find(name)] = False
    parts = (layout.parts[layout.names[index]] for index in np.flatnonzero(stages))
    if names := ", ".join(dict.fromkeys(str(part.base) for part in parts)):
        yield Caveat(
            "uncounted-stage",
            f"Cases send people to {names}, and from there they become infected, but `infected` "
            f"leaves out {names}. R0 and the chance of extinction therefore miss that route, and "
            f"take it for infection from outside. Add {names} to `infected`; `by` says who is "
            "infectious, and `prevalent` who counts towards prevalence.",
            "infected",
        )


def lint_warnings(scenario: Scenario, varied: Sequence[str] = ()) -> list[Caveat]:
    """`varied` names what a study gives numbers to."""
    in_rates = scenario.references.behind(_is_a_rate)
    return [
        *_percentages_of_nothing(scenario),
        *_uncounted_stages(scenario),
        *dict.fromkeys(_counted_twice(scenario, in_rates)),
        *_short_curves(scenario),
        *_hidden_names(scenario, in_rates),
        *_flattened(scenario, varied),
    ]
