"""In an arm, a parameter that names itself, as in beta = "beta / 2", means the scenario's value."""

import re
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

from ...models.errors import located
from ...models.formula import Formula
from ...models.language.counts import Counts
from ...models.language.expressions import evaluate, names_in
from ...models.model import Model
from .paths import Data, given_at

WITHOUT_ARM = "_without_arm"  # ends the name under which an arm keeps a parameter's definition
_NAME = re.compile(r"\b[^\W\d]\w*\b(?!\s*\()")  # and not that of a function


def _replaced(amount: Any, texts: Mapping[str, str]) -> Any:
    if not isinstance(amount, str):
        return amount
    return _NAME.sub(lambda name: texts.get(name[0], name[0]), amount)


def _before_the_arm(amount: Any, parameters: Data, settings: Mapping[str, Any]) -> Any:
    """The amount, with each parameter that the arm affects replaced by a copy in `parameters`."""
    changed = {key.removeprefix("parameters.").partition(".")[0] for key in settings}
    copies = {}
    for name in dict.fromkeys(names_in(amount)):
        if name not in parameters:
            continue
        definition = parameters[name]
        if not isinstance(definition, Mapping):
            definition = {"value": definition}
        copied = dict(definition)
        if "value" in definition:
            copied["value"] = _before_the_arm(definition["value"], parameters, settings)
        if name in changed or copied != definition:
            copies[name] = name + WITHOUT_ARM
            parameters[copies[name]] = copied
    return _replaced(amount, copies)


def without_self_reference(scenario: Model, settings: Mapping[str, Any]) -> tuple[Data, Data]:
    """The scenario's data and an arm's settings, with no parameter left naming itself."""
    data, resolved = scenario.to_dict(), dict(settings)
    values = scenario.compiled.values
    known = ChainMap(values, Counts(scenario.layout))  # type: ignore[arg-type]
    for key, given in settings.items():
        match key.split("."):
            case [name] | ["parameters", name] if name in values and name in names_in(given):
                with located(key):
                    value = evaluate(given, known).value
                # What varies has no one value, so its definition stays under another name.
                if isinstance(value, Formula):
                    resolved[key] = _before_the_arm(given, data["parameters"], settings)
                else:
                    resolved[key] = float(value)
            case ["strata", _, "parameters", name, _] as path if name in names_in(given):
                for _, old in given_at(data, tuple(path)):
                    expanded = _replaced(given, {name: f"({old})"})
                    resolved[key] = _before_the_arm(expanded, data.get("parameters", {}), settings)
    return data, resolved
