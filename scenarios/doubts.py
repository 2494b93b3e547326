"""Keys that are used, but perhaps not as their author meant."""

from collections.abc import Iterator, Sequence

from ..models.compiled import Period
from ..models.formula import Curve, Formula
from ..models.language.counts import EVERYONE
from ..models.language.expressions import names_in
from ..models.schema.curves import Interpolated
from ..models.schema.parameters import Parameter
from ..models.table import OUTSIDE
from .scenario import Scenario

_ROUNDING = 1e-9
_WAVES = {"sin", "cos"}


def _follows(period: Period, curve: Curve) -> bool:
    nodes = (node for formula in period.table.formulas for node in formula.nodes())
    return any(isinstance(node, Curve) and node.key == curve.key for node in nodes)


def _short_curves(scenario: Scenario) -> Iterator[str]:
    end = max(scenario.settings.until, scenario.settings.horizon)
    last_period = [period for period in scenario.compiled.periods if period.start < end][-1]
    for name, declared in scenario.parameters.items():
        if not isinstance(declared, Interpolated) or declared.every is not None:
            continue
        curve = declared.quantity().value
        first, last = curve.times[0], curve.times[-1]
        if first >= end:
            yield (
                f"The first time of {name!r} is at {first:.4g} years, so it is constant until the "
                f"run ends at {end:.4g}. Check its `start` and `time_unit`."
            )
        elif last < end * (1 - _ROUNDING) and _follows(last_period, curve):
            yield (
                f"The run goes on to {end:.4g} years, but the last time of {name!r} is at "
                f"{last:.4g}, after which it stays at its last value. Add a later time, or repeat "
                "the values with `every`."
            )


def _names_in_rates(scenario: Scenario) -> set[str]:
    """Directly, or through parameters."""
    waiting = [
        name
        for event in scenario.events
        for amount in (event.rate, event.per_partner, event.per_act, event.duration)
        for name in names_in(getattr(amount, "mean", amount))
    ]
    amounts = {
        name: [given.value if isinstance(given, Parameter) else given]
        for name, given in scenario.parameters.items()
    }
    for factor in scenario.strata.values():
        amounts |= {name: list(by_level.values()) for name, by_level in factor.parameters.items()}
    found = set()
    while waiting:
        found.add(name := waiting.pop())
        waiting += [other for amount in amounts.pop(name, []) for other in names_in(amount)]
    return found


def _is_everyone(scenario: Scenario, name: str) -> bool:
    """Whether a parameter is the size of a population that stays the same."""
    table = scenario.compiled.table
    change = (table.products != OUTSIDE).sum(axis=1) - (table.source != OUTSIDE)
    return not change.any() and scenario.values()[name] == scenario.compiled.start.sum()


def _hidden_names(scenario: Scenario) -> Iterator[str]:
    """Where every rate is a constant and there are no strata, such names are surely meant."""
    used = _names_in_rates(scenario)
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
        yield (
            f"In rates, {name!r} is the parameter of that name, and not {hidden}. Rename the "
            "parameter to say which is meant."
        )


def _flattened(scenario: Scenario, varied: Sequence[str]) -> Iterator[str]:
    values = scenario.compiled.values
    for name in dict.fromkeys(key.removeprefix("parameters.") for key in varied):
        if name in values and isinstance(values[name].value, Formula):
            yield (
                f"{name!r} varies with time or counts, and each number that it is given here takes "
                "the place of all that. To scale it, multiply it by a new parameter and vary that."
            )


def doubts(scenario: Scenario, varied: Sequence[str] = ()) -> list[str]:
    """`varied` names what a study gives numbers to."""
    return [*_short_curves(scenario), *_hidden_names(scenario), *_flattened(scenario, varied)]
