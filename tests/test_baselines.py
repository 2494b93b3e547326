"""Seeded results of every built-in scenario and engine, so that no change alters one by accident.

When an algorithm is changed on purpose, renew them with `python tests/test_baselines.py`.
"""

import json
import warnings
from itertools import product
from pathlib import Path

import pytest

from fadeout.analysis import extinction, simulate
from fadeout.models import Unsupported
from fadeout.scenarios import built_in, load

STORED = Path(__file__).with_name("baselines.json")
SIMULATED = ("counts", "agents")
ENGINES = ("ode", "branching", "exact", "partnership_ode", "partnership_branching", *SIMULATED)
# Past the school's dated change, and small enough to be quick.
SMALLER = {
    "school": {"population": 200, "run.until": 11},
    "school-model-1": {"population": 200, "run.until": 11},
    "school-one-sex": {"population": 30},
    "omaha": {"population": 400},
    "young-adults": {"population": 600},
    "chlamydia-britain": {"population": 600, "run.burn_in": 2},
    "district": {"population": 960, "run.burn_in": 2},
    "campus": {"population": 600, "run.burn_in": 2},
    "core-group": {"population": 2000},
    "resistant-gonorrhoea": {"population": 3000},
    "condoms": {"risk.cells": 8, "population": 1000},
}
# These would take many seconds to solve or to decline.
FOR_EXACT = {
    "core-group": {"extinction.outbreak": 10, "run.until": 0.1, "run.every": 0.05},
    "omaha": {"population": 5, "extinction.until": 2},
    "school-model-1": {"population": 6, "run.until": 2},
}
# The scenarios and engines that have no result, by the cause that the refusal must name.
COUPLES = ("partnership_ode", "partnership_branching")
ADULTS = ("chlamydia-britain", "young-adults")
STUDENTS = ("campus", "district")
WELL_MIXED = (
    "condoms",
    "core-group",
    "omaha",
    "resistant-gonorrhoea",
    "school-model-1",
    "school-one-sex",
)
DECLINED = {
    pair: cause
    for cause, names, engines in [
        ("no well-mixed `rate`", ADULTS + STUDENTS, ("ode", "branching", "exact", "counts")),
        ("several partners at once", ADULTS, COUPLES),
        ("cohorts", STUDENTS, COUPLES),
        ("needs contacts.kind", WELL_MIXED, COUPLES),
        ("states that `exact` takes", ("condoms", "resistant-gonorrhoea", "school"), ("exact",)),
    ]
    for pair in product(names, engines)
}
SOLVED = [pair for pair in product(built_in(), ENGINES) if pair not in DECLINED]


def results(name, engine):
    scenario = load(name, {"run.until": 2, "run.every": 1} | SMALLER[name])
    if engine == "exact":
        scenario = scenario.set(FOR_EXACT.get(name, {}))
    values = {}
    chances = extinction(scenario, engines=[engine], runs=60).summary
    if engine in SIMULATED:
        for key, value in chances["engines"][engine].items():
            values[f"extinction {key}"] = value["estimate"] if isinstance(value, dict) else value
    else:
        values["r0" if "ode" in engine else "extinction"] = chances.get(engine, chances["r0"])
    if "branching" not in engine:
        result = simulate(scenario, engines=[engine], runs=4)
        last = result.table[result.table.time == scenario.times[-1]]
        values |= dict(zip(last.variable, last["mean"], strict=True))
        values["events"] = result.summary["engines"][engine]["events"] or 0
    return values


@pytest.mark.parametrize(("name", "engine"), DECLINED)
@pytest.mark.thorough
def test_an_engine_that_declines_names_the_cause(name, engine):
    with pytest.raises(Unsupported, match=DECLINED[name, engine]):
        results(name, engine)


@pytest.mark.parametrize(("name", "engine"), SOLVED)
def test_a_seeded_result_is_as_stored(name, engine):
    stored = json.loads(STORED.read_text(encoding="utf-8"))[f"{name}, {engine}"]
    # Whole counts must be equal. Solved values may differ in their last digits between machines.
    tolerance = 1e-13 if engine in SIMULATED else 1e-7
    expected = {
        key: value if value is None else pytest.approx(value, rel=tolerance, abs=1e-12)
        for key, value in stored.items()
    }
    assert results(name, engine) == expected


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    lines = [f'"{name}, {engine}": {json.dumps(results(name, engine))}' for name, engine in SOLVED]
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
