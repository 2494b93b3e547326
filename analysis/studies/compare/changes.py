"""What an arm changes, in words."""

from collections.abc import Mapping
from typing import Any

from ....models.formula import Formula
from ....scenarios.overrides import ADD, REPLACE, flattened
from ....scenarios.scenario import Scenario
from ...results.formatting import listed, plain_words
from ...results.words import amount_text, kind_of, setting_name
from .arms import dates_of


def _given(value: Any) -> str:
    """A programme goes by its name, if it has one."""
    if isinstance(value, Mapping):
        parts = (f"{plain_words(key)} {_given(item)}" for key, item in value.items())
        return str(value.get("name") or ", ".join(parts))
    if isinstance(value, list | tuple):
        return listed([_given(item) for item in value]) or "none"
    if isinstance(value, bool) or value is None:
        return "on" if value else "off"
    return str(value)


def _level(scenario: Scenario, name: str) -> float | None:
    """A parameter's value, if it has only one."""
    quantities = [period.values.get(name) for period in scenario.compiled.periods]
    if any(item is None or isinstance(item.value, Formula) for item in quantities):
        return None
    levels = {float(item.value) for item in quantities if item}
    return levels.pop() if len(levels) == 1 else None


def _settings(scenario: Scenario, index: int) -> dict[str, Any]:
    settings = flattened(scenario.arms[index].set, scenario.parameters.keys())
    return {key.removeprefix("parameters."): value for key, value in settings.items()}


def changes(scenario: Scenario, index: int, has_draws: bool) -> str:
    """Against the first arm, whose settings the others do not inherit."""
    first, variant = (scenario.in_arm(scenario.arms[at]) for at in (0, index))
    before, after = _settings(scenario, 0), _settings(scenario, index)
    parts = []
    for key in after | before:
        if key in before and key in after and before[key] == after[key]:
            continue
        steps = key.split(".")
        name = setting_name(scenario, ".".join(s for s in steps if s not in (ADD, REPLACE)))
        old, new = _level(first, key), _level(variant, key)
        is_drawn = has_draws and (scenario.draws or key in scenario.uncertainty)
        if old is not None and new is not None and not is_drawn:
            kind = kind_of(scenario, key)
            bare = "number" if kind in ("rate", "duration") else kind
            parts.append(f"{name} {amount_text(old, bare)} → {amount_text(new, kind)}")
        elif key in after:
            parts.append(f"{'adds ' * (ADD in steps)}{name}: {_given(after[key])}")
        else:
            parts.append(f"not the first arm's {name}")
    if not parts:
        return "nothing in the model"
    date = (dates_of(scenario) or [0.0] * (index + 1))[index]
    return (f"from {scenario.calendar.name(date)}, " if date else "") + "; ".join(parts)
