"""Each of several infections: its R0, whether it can invade the others, and where it settles."""

from contextlib import suppress

import numpy as np
import pandas as pd

from ....branching.early_theory import EarlyTheory
from ....models.errors import Unsupported
from ....scenarios.scenario import Scenario
from ...engines.branching import BRANCHING
from ...engines.protocols import Engine
from ...findings import Findings
from ...results.formatting import listed, number, percent, reproduction_text, with_interval
from ...results.parts import Section
from ...results.result import Result
from ...results.words import provided
from ...theory.equilibria import Equilibria
from .by_level import final_prevalence

KEY = "infections"


def _reproduction_number(scenario: Scenario, name: str, resident: list[str]) -> float:
    """NaN where there is none, as when the residents cannot persist."""
    question = {"introduce": {name: 1}, "start": "steady", "resident": resident}
    with suppress(Unsupported):
        asked = scenario.model_copy(update={"extinction": type(scenario.extinction)(**question)})
        return float(EarlyTheory(asked, {name: 1}).r0)
    return np.nan


def findings(scenario: Scenario, steady: Equilibria) -> Findings:
    names = list(scenario.infections)
    if len(names) < 2:
        return Findings()
    people = np.array([*(steady.endemic or steady.infection_free).values()])
    is_settled = not (steady.unsettled or scenario.compiled.table.depends_on_date)
    by_name = {}
    for name in names:
        others = [other for other in names if other != name]
        cases = people @ scenario.result_groups.named(name).cases
        by_name[name] = {
            "r0": _reproduction_number(scenario, name, []),
            "invasion_number": _reproduction_number(scenario, name, others),
            "endemic_prevalence": cases / people.sum() if is_settled and people.any() else np.nan,
        }
    table = pd.DataFrame.from_dict(by_name, orient="index").reset_index(names="infection")
    if parts := BRANCHING.leaves_out(scenario):
        table = table.assign(leaves_out=", ".join(parts))
    return Findings({KEY: by_name}, {KEY: table})


def at_the_end(result: Result, engine: Engine) -> str:
    """A sentence to follow the share who have any infection; empty if there is only one."""
    scenario = result.studied
    if len(scenario.infections) < 2:
        return ""
    shares = [
        f"{with_interval(*final_prevalence(result, engine.name, name))} have {label}"
        for name, label in scenario.layout.distinct_labels(list(scenario.infections)).items()
    ]
    return f" That is for any infection: {listed(shares)}."


def thresholds(result: Result) -> str:
    """The clause that takes the place of one R0."""
    label = result.studied.layout.label
    numbers = [
        f"{reproduction_text(row.r0)} for {label(str(row.infection))}"
        for row in result.tables[KEY].dropna(subset="r0").itertuples()
    ]
    return f"R₀ is {listed(numbers)}, each with the others absent." if numbers else ""


def sections(result: Result) -> list[Section]:
    if KEY not in result.tables:
        return []
    scenario, table = result.studied, result.tables[KEY]
    shown = pd.DataFrame(
        {
            "infection": table.infection.map(scenario.layout.label),
            "R₀": table.r0.map(number),
            "invasion number": table.invasion_number.map(number),
            "settles at": table.endemic_prevalence.map(percent),
        }
    )
    text = (
        "these are for a large population, under the values of time 0. R₀ is with the other "
        "infections absent, and the invasion number with them at their endemic level, if any of "
        "them has one."
    )
    return [Section("Each infection", [provided(BRANCHING.leaves_out(scenario), text)], shown)]
