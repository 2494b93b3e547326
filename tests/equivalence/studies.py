"""Every study, as figures that can be set against those of another scenario, study or engine.

Times are counted in reporting intervals and parameters as multiples of their declared values, so
that the figures have no unit.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import fadeout

RUNS = 1200
FINITE = {"exact", "counts", "agents"}


class Figure(NamedTuple):
    name: str  # its first word is the quantity, which a rewriting may say that it alters
    value: float
    error: float = 0.0  # the standard error
    engine: str = ""
    leaves_out: str = ""
    tolerance: float = 1e-5  # of the numerical method, as a share of the value or of 1

    @property
    def quantity(self):
        return self.name.split()[0]

    @property
    def meaning(self):
        """Figures that have the same meaning must agree."""
        return self.name, self.engine in FINITE, self.leaves_out


STUDIES: dict[str, Callable] = {}


def study(function):
    STUDIES[function.__name__] = function
    return function


def words(left_out):
    return left_out if isinstance(left_out, str) else ", ".join(left_out)


def error_of(low, high):
    """From a 95% interval, if there is one."""
    return 0.0 if pd.isna(low) or pd.isna(high) else (high - low) / 3.92


def chances(result):
    for row in result.tables["extinction"].query("method != '1/R0'").itertuples():
        error = error_of(row.low, row.high) if row.method != "exact" else 0.0
        yield Figure("chance", row.estimate, error, row.method, row.leaves_out)


def paths(result):
    last = result.scenario.times[-1]
    table = result.tables["trajectories"].set_index(["engine", "time", "variable"]).sort_index()
    for engine, about in result.summary["engines"].items():
        rows = {
            "prevalence": table.loc[engine, last, "prevalence"],
            "extinct": table.loc[engine, last, "extinct"],
            "caught in the last interval": table.loc[engine, last, "infection events"],
            "early extinct": table.loc[engine, 0, "extinct"],
        }
        if "I" in result.scenario.compartments:
            rows["people in I"] = table.loc[engine, last, "I"]
        for name, row in rows.items():
            # What is rare may have happened in no run at all.
            error = math.hypot(row.se, 1 / about["runs"]) if about["runs"] else 0.0
            yield Figure(name, row["mean"], error, engine, words(about["leaves_out"]))


@study
def extinction(scenario):
    result = fadeout.extinction(scenario, runs=RUNS)
    yield from chances(result)
    yield Figure("epidemic size", result.summary["outbreak_infections"] or 0)


@study
def simulate(scenario):
    yield from paths(fadeout.simulate(scenario, runs=RUNS))


@study
def run(scenario):
    result = fadeout.run(scenario, engines=["agents"], runs=RUNS // 3)
    yield from chances(result.extinction)
    yield from paths(result.simulation)


@study
def equilibria(scenario):
    result = fadeout.equilibria(scenario)
    about = {"engine": "ode", "leaves_out": words(result.leaves_out)}
    yield Figure("r0", result.r0, **about)
    yield Figure("r0 as a growth rate", result.growth_rate * scenario.times[1], **about)
    cases = sum(n for name, n in (result.endemic or {}).items() if name.split("_")[0] == "I")
    yield Figure("endemic cases", cases, **about)


@study
def compare(scenario):
    results = [fadeout.compare(scenario, runs=RUNS // 8)]
    if results[0].summary["engine"] == "counts":
        results.append(fadeout.compare(scenario, engines=["ode"]))
    for result in results:
        engine = result.summary["engine"]
        row = result.table.set_index("measure").loc["infections averted"]
        yield Figure("averted", row.estimate, error_of(row.low, row.high), engine)
        ends = result.tables["prevalence"].groupby("arm", sort=False).tail(1).itertuples()
        for name, row in zip(["prevalence", "prevalence in the arm"], ends, strict=True):
            error = math.hypot(error_of(row.low, row.high), 1e-3) if engine in FINITE else 0.0
            yield Figure(name, row.prevalence, error, engine)


@study
def sweep(scenario):
    beta = scenario.values()["beta"]
    table = fadeout.sweep(scenario, {"beta": [beta, 0.7 * beta]}, runs=RUNS // 2).table
    columns = {"chance": "extinction", "prevalence": "final_prevalence", "infections": "infections"}
    for _, row in table.iterrows():
        where = "" if row.beta == beta else " with less spread"
        for name, column in columns.items():
            if pd.notna(row[column]) and (name, row.engine) != ("chance", "ode"):
                error = error_of(row[f"{column}_low"], row[f"{column}_high"])
                if row.engine in FINITE:
                    error = math.hypot(error, 1 / RUNS)
                yield Figure(name + where, row[column], error, row.engine, row.leaves_out)


@study
def threshold(scenario):
    declared = scenario.values()["recovery"]
    between = (declared / 20, 6 * declared)
    summary = fadeout.threshold(scenario, "recovery", between, target=0.85, runs=RUNS // 12).summary
    if summary["estimate"] is not None:
        value, error = summary["estimate"], error_of(summary["low"], summary["high"])
        if summary["engine"] not in FINITE or error:
            yield Figure(
                "threshold", value / declared, error / declared, summary["engine"], "", 1e-3
            )


@study
def uncertainty(scenario):
    beta, samples, runs = scenario.values()["beta"], 5, RUNS // 10
    result = fadeout.uncertainty(scenario, {"beta": (0.7 * beta, beta)}, samples=samples, runs=runs)
    outcomes, summary = result.table.set_index("outcome"), result.summary
    for name, outcome, engine in [
        ("chance", "extinction", summary["extinction_engine"]),
        ("prevalence", "final_prevalence", summary["engine"]),
    ]:
        # The draws are the same, and no share varies between runs by more than this.
        error = 0.5 / math.sqrt(samples * runs) if engine in FINITE else 0.0
        yield Figure(f"{name} over draws", outcomes.loc[outcome, "mean"], error, engine)


@study
def persistence(scenario):
    if scenario.contacts.kind == "network":
        return  # it has one size
    result = fadeout.persistence(scenario, [20], runs=RUNS // 2)
    left_out = result.table.set_index("engine").leaves_out
    for engine, curve in result.tables["survival"].groupby("engine"):
        row = curve[curve.time <= 2.1 * scenario.times[1]].iloc[-1]
        if engine != "exact":  # its curve has times of its own
            error = error_of(row.low, row.high)
            yield Figure("survival", row.survival, error, engine, left_out[engine])


@study
def fit(scenario):
    beta = scenario.values()["beta"]
    surveys = pd.DataFrame({"time": scenario.times[-4:-2], "positive": [30, 25], "tested": 100})
    engine = "partnership_ode" if scenario.contacts.kind == "partnerships" else "ode"
    about = fadeout.simulate(scenario, engines=[engine]).summary["engines"][engine]
    # A fit by the agents would take too long.
    result = fadeout.fit(scenario, surveys, {"beta": (beta / 2, beta)}, engines=[engine])
    likelihood = result.summary["log_likelihood"]
    yield Figure("fitted likelihood", likelihood, 0.0, engine, words(about["leaves_out"]), 1e-3)


@study
def survey(scenario):
    table = fadeout.survey(scenario, runs=RUNS // 15).table.query("group == 'all' and age == 'all'")
    names = {"prevalence": "prevalence", "partners": "partners in a year"}
    for row in table[table.figure.isin(names)].itertuples():
        error = math.hypot(error_of(row.low, row.high), 15 / RUNS)
        yield Figure(names[row.figure], row.estimate, error, "agents")


@study
def trace(scenario):
    """A few runs say little, so each is also held to the same run of `simulate`."""
    simulated = fadeout.simulate(scenario, engines=["agents"], runs=3).tables["paths"]
    for number in range(3):
        infections = fadeout.trace(scenario, run=number).tables["infections"]
        caught = infections.query("event == 'infection' and time > 0")
        counted = simulated[simulated.run == number]["infection events"].sum()
        yield Figure("untraced infections", counted - len(caught))
    yield Figure("untraced infections", 0)


@study
def partnerships(scenario):
    if scenario.contacts.kind != "partnerships":
        return
    rows = fadeout.partnerships(scenario, runs=100).table.set_index("measure")
    row = rows.loc["partners at once"]
    if pd.notna(row.wanted):  # there is none if parting depends on who the partner is
        yield Figure("partners wanted", row.wanted)
    yield Figure("partners at once", row.realised, error_of(row.low, row.high), "agents")


@study
def describe(scenario):
    result = fadeout.describe(scenario)
    values = result.table.set_index("parameter").value
    yield Figure("described beta", values["beta"] * scenario.times[1])
    rates = result.tables["events"].query("event == 'recovery'").rate
    yield Figure("described recovery", np.mean(rates) * scenario.times[1])
