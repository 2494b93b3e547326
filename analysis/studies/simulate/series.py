"""One variable's rows, from whichever of a result's tables can give them."""

import pandas as pd

from ....models.errors import InputError, Unsupported, require_known
from ....models.groups import ResultGroup
from ...engines.variables import GROUP_VARIABLES, PERCENTILES, group_states
from ...outputs.strata import ALL
from ...results.figures.paths import rows_of
from ...results.result import Result

_STATISTICS = ("mean", "sd", "se", *PERCENTILES)


def _from_means(result: Result, variable: str, group: ResultGroup) -> pd.DataFrame:
    scenario = result.studied
    tables = []
    for engine, rows in result.table.groupby("engine", sort=False):
        counts = rows.pivot(index="time", columns="variable", values="mean")
        states = group_states(scenario, [group], counts[list(scenario.compartments)].to_numpy())
        mean = states[:, GROUP_VARIABLES.index(variable), 0]
        tables.append(pd.DataFrame({"engine": engine, "time": counts.index, "mean": mean}))
    return pd.concat(tables)


def _rows_of_group(result: Result, variable: str, statistic: str, name: str) -> pd.DataFrame:
    require_known("variable of a group", variable, GROUP_VARIABLES)
    scenario = result.studied
    group = scenario.result_groups.named(name)
    if (table := result.tables.get("by_group")) is not None:
        for recorded_name, recorded in scenario.result_groups.recorded.items():
            if group.is_like(recorded):
                return table.loc[(table.group == recorded_name) & (table.variable == variable)]
    if variable == "people" and name in scenario.compartments:
        return rows_of(result.table, name)
    # The mean of a sum is the sum of the means. A share's mean needs each run, unless there is one.
    is_certain = all(summary["sd"] is None for summary in result.summary["engines"].values())
    if statistic == "mean" and (variable == "people" or (is_certain and variable != "incidence")):
        return _from_means(result, variable, group)
    remedy = f'declare it under [groups], as in chosen = ["{name}"], and run again'
    if name in scenario.result_groups.recorded:
        remedy = "run the study again, since this result is from an earlier version"
    raise Unsupported(
        f"the {statistic} of {variable} was not recorded for {name!r}, and does not follow from "
        f"the compartments' means; {remedy}"
    )


def rows_for(result: Result, variable: str, statistic: str, group: str | None) -> pd.DataFrame:
    """Rows with the columns `engine`, `time` and the statistic."""
    layout = result.studied.layout
    if statistic not in (*_STATISTICS, "defined") and layout.find(statistic):
        raise InputError(f"{statistic!r} is no statistic; write group={statistic!r}")
    if group is not None and (group != ALL or layout.find(group)):
        require_known("statistic", statistic, (*_STATISTICS, "defined"))
        return _rows_of_group(result, variable, statistic, group)
    require_known("statistic", statistic, _STATISTICS)
    if layout.find(variable) and not (result.table.variable == variable).any():
        return _rows_of_group(result, "people", statistic, variable)
    return rows_of(result.table, variable)
