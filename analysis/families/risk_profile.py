"""Endemic prevalence by risk, for a scenario with a [risk] table."""

import numpy as np
import pandas as pd

from ...scenarios.scenario import Scenario
from ..findings import Findings
from ..results.figures.curves import PREVALENCE, Axis, lines
from ..results.formatting import number, percent
from ..results.parts import Section
from ..results.result import Result
from ..theory.equilibria import endemic_once_seeded

RISK = Axis("risk", "Risk r (partners a year)", log=True)


def mean_condom_use(scenario: Scenario) -> float:
    """The share of acts in which a person wants a condom, averaged over people."""
    assert scenario.risk is not None
    classes = scenario.risk.risk_classes(scenario.compiled.values)
    return float(classes.share @ classes.use)


def findings(scenario: Scenario) -> Findings:
    assert scenario.risk is not None
    period = scenario.compiled.periods[0]
    classes = scenario.risk.risk_classes(period.values)
    count = len(classes.risk)
    steady = endemic_once_seeded(scenario)
    people = scenario.compiled.start[: 2 * count].reshape(-1, 2).sum(axis=1)
    table = pd.DataFrame(
        {
            "class": np.arange(1, count + 1),
            "risk": classes.risk,
            "people": people,
            "condom_use": classes.use,
            "partners": scenario.risk.partnerships(period.values).sum(axis=1) / classes.share,
            "prevalence": steady[1 : 2 * count : 2] / people,
        }
    )
    rises = scenario.risk.condom_use == "RCU"
    summary = {
        "classes": count,
        "classes_below_one_person": int(np.sum(people < 1)),
        "partners_wanted": classes.share @ classes.risk,
        "partners_realised": classes.share @ table.partners,
        "mean_condom_use": mean_condom_use(scenario),
        "most_use": scenario.risk.top_use(period.values) if rises else None,
    }
    return Findings({"risk": summary}, {"risk": table})


def sections(scenario: Scenario, result: Result) -> list[Section]:
    summary, table = result.summary["risk"], result.tables["risk"]
    text = (
        f"Risk is cut into {summary['classes']} classes. People want "
        f"{number(summary['partners_wanted'], 3)} partners a year and realise "
        f"{number(summary['partners_realised'], 3)}. On average they want condoms in "
        f"{percent(summary['mean_condom_use'])} of acts"
    )
    text += "." if summary["most_use"] is None else f" (α = {number(summary['most_use'])})."
    by = "condom_use" if table.risk.duplicated().any() else None
    if scenario.risk is not None and not scenario.risk.users_mix:
        text += " Users pair only with users, and non-users with non-users."
    chart = lines("risk", "Endemic prevalence by risk.", table, RISK, PREVALENCE, by)
    return [Section("Prevalence by risk", [text], charts=[chart])]
