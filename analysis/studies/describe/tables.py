"""A scenario's parameters with their units and sources, and its event table."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....models.formula import Count, Curve, Formula, Operation, Time
from ....models.schema.parameters import Parameter
from ....models.table import CONSTANT, OUTSIDE, Array
from ....scenarios.scenario import Scenario

NO_SOURCE, ILLUSTRATIVE = "none given", "illustrative"
_UNITS = {"rate": "per year", "duration": "years", "probability": "probability"}
_BY_POWER = {-1: "per year", 1: "years"}
_CITATION = re.compile(r" ?\[([^\]]+)\]")
_OTHERS = "others"  # in [sources]: for every parameter that cites nothing
_MOST_WEIGHTS = 200_000
_SIGNS = {"add": "+", "subtract": "-", "multiply": "×", "divide": "/", "power": "^"}


def _source(scenario: Scenario, name: str, about: str) -> str:
    """A value that replaced a built-in one does not have that one's source."""
    given = {key[2:] for key in scenario.origin.given if key[:2] == ("parameters", name)}
    if name in scenario.draws:
        return "fitted"
    if given and ("about",) not in given and about:
        return NO_SOURCE
    cited = [scenario.sources[key] for key in _CITATION.findall(about) if key in scenario.sources]
    if cited:
        return " ".join(cited)
    if ILLUSTRATIVE in about:
        return ILLUSTRATIVE
    if given and ("sources", _OTHERS) not in scenario.origin.given:
        return NO_SOURCE
    return scenario.sources.get(_OTHERS, NO_SOURCE)


def _meaning(scenario: Scenario, about: str) -> str:
    """Without what the column of sources says."""
    about = _CITATION.sub(lambda key: "" if key[1] in scenario.sources else key[0], about)
    return about.removesuffix(" (illustrative)").removesuffix(" (fitted)")


def parameter_table(scenario: Scenario) -> pd.DataFrame:
    rows, at_time_0 = [], scenario.values()
    for name, given in scenario.parameters.items():
        value, power = scenario.compiled.values[name]
        written = given.value if isinstance(given, Parameter) else given
        about, draws = getattr(given, "about", ""), scenario.draws.get(name)
        low, high = np.quantile(draws, [0.025, 0.975]) if draws else (np.nan, np.nan)
        rows.append(
            {
                "parameter": name,
                "meaning": _meaning(scenario, about),
                "as_written": written if isinstance(written, str) else "",
                "value": at_time_0[name],
                "varies": isinstance(value, Formula)
                or any(name in change.set for change in scenario.changes),
                "unit": _UNITS.get(getattr(given, "kind", ""), _BY_POWER.get(int(power or 0), "")),
                "low": low,
                "high": high,
                "source": _source(scenario, name, about),
            }
        )
    columns = [
        "parameter",
        "meaning",
        "as_written",
        "value",
        "varies",
        "unit",
        "low",
        "high",
        "source",
    ]
    return pd.DataFrame(rows, columns=columns)


def _weighted_sum(weights: Array, names: Sequence[str]) -> str:
    return (
        " + ".join(f"{weights[at]:.10g} × {names[at]}" for at in np.flatnonzero(weights).tolist())
        or "0"
    )


def _written(amount: Any, names: Sequence[str]) -> str:
    match amount:
        case Time():
            return "t"
        case Count():
            is_everyone = (amount.weights == 1).all() and "N" not in names
            return "N" if is_everyone else f"({_weighted_sum(amount.weights, names)})"
        case Curve():
            time = f"mod(t, {amount.every:.10g})" if amount.every else "t"
            return f"interp({time}, {amount.times.tolist()}, {amount.values.tolist()})"
        case Operation():
            operands = [_written(operand, names) for operand in amount.operands]
            if amount.name in _SIGNS:
                return "(" + f" {_SIGNS[amount.name]} ".join(operands) + ")"
            return f"{amount.name}({', '.join(operands)})"
    return f"{float(amount):.10g}" if amount >= 0 else f"({float(amount):.10g})"


def _formula_name(index: int) -> str:
    return "" if index == CONSTANT else f"f{index + 1}"


def formula_table(scenario: Scenario) -> pd.DataFrame:
    """The part of each rate that varies with time or the counts, such as a pool of partners."""
    table = scenario.compiled.table
    rows = [
        (_formula_name(index), _written(table.formulas[index], table.compartments))
        for index in np.setdiff1d(table.rate_formula, [CONSTANT])
    ]
    return pd.DataFrame(rows, columns=["formula", "expression"])


def event_table(scenario: Scenario) -> pd.DataFrame:
    """Each row as the engines read it. Its `rate`, at time 0, is `constant` times `formula`."""
    table = scenario.compiled.table
    names = np.array([*table.compartments, ""], object)  # the last is for outside
    by = np.full(len(table.names), "", object)
    shows_weights = np.count_nonzero(table.weights) <= _MOST_WEIGHTS
    for row, weights in zip(table.contacts, table.weights, strict=True):
        by[row] = (
            _weighted_sum(weights, table.compartments) if shows_weights else "too many to list"
        )
    return pd.DataFrame(
        {
            "event": table.names,
            "from": names[table.source],
            "to": [", ".join(names[made[made != OUTSIDE]]) for made in table.products],
            "rate": table.rates_at(0.0, scenario.compiled.start),
            "by": by,
            "replace": table.replaces,
            "constant": table.rate,
            "formula": [_formula_name(index) for index in table.rate_formula],
        }
    )
