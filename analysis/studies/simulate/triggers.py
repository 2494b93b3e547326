"""What `simulate` says of the changes that the state sets off."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ...engines.registry import ENGINES
from ...engines.variables import Trajectories
from ...findings import Findings
from ...results.formatting import number, with_interval
from ...results.parts import Section
from ...results.result import Result

KEY = "triggers"  # of both the summary and the table


def findings(solved: Mapping[str, Trajectories]) -> Findings:
    tables = {name: each.triggers for name, each in solved.items() if each.triggers is not None}
    if not tables:
        return Findings()
    table = pd.concat(tables, names=["engine"]).reset_index(level=0).reset_index(drop=True)
    return Findings({KEY: table.to_dict("records")}, {KEY: table})


def _mean(row: Mapping[Any, Any], name: str, origin: float = 0.0) -> str:
    if pd.isna(row[name]):
        return ""
    mean, error = f"{row[name] + origin:.2f}" if origin else number(row[name], 3), row[f"{name}_se"]
    return mean if pd.isna(error) else f"{mean} ± {number(error, 2)}"


def _how_likely(row: Mapping[Any, Any]) -> str:
    if pd.isna(row["low"]):
        return "yes" if row["set_off"] else "no"
    return with_interval(row["set_off"], row["low"], row["high"])


def sentence(result: Result, engine: str) -> str:
    """For the answer."""
    rows = [row for row in result.summary.get(KEY, ()) if row["engine"] == engine]
    sentences = []
    for row in rows:
        outcome = "is never set off"
        if row["set_off"]:
            date = result.studied.calendar.name(round(row["first"], 2))
            outcome = f"is first set off at {date}"
            if ENGINES[engine].is_random:
                outcome = f"is set off in {_how_likely(row)} of runs, first at {date} on average"
        elif ENGINES[engine].is_random:
            outcome = "is set off in no run"
        sentences.append(f"The change {row['change']!r} {outcome}.")
    return " ".join(sentences)


def sections(result: Result) -> list[Section]:
    if KEY not in result.tables:
        return []
    rows = [
        {
            "change": row["change"],
            "method": ENGINES[row["engine"]].label,
            "set off": _how_likely(row),
            "times": _mean(row, "times"),
            "first in year": _mean(row, "first", result.studied.run.start or 0.0),
            "years in force": _mean(row, "years_in_force"),
        }
        for row in result.tables[KEY].to_dict("records")
    ]
    text = (
        "Simulations give the share of runs, and means with their standard errors. The first date "
        "is a mean over the runs that have one. Nothing in a burn-in is counted."
    )
    return [Section("Changes that the state set off", [text], pd.DataFrame(rows))]
