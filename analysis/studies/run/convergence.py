"""The chance of extinction in populations of several sizes, by `exact`, `counts` and `branching`.

It is a small part of the main job, so its sizes and runs are held to a fraction of a second.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....branching.master.budget import INSTEAD, Budget
from ....models.errors import Caveat, InputError, Unsupported
from ....models.index_cases import require_room
from ....scenarios.scenario import Scenario
from ...engines.branching import BRANCHING
from ...engines.counts import COUNTS
from ...engines.exact import EXACT, bound_text, chance_within
from ...execution.job import Job, TaskResult
from ...findings import Findings
from ...introductions.runs import Tally, introductions, tally_batch
from ...results.figures.style import Axes, as_percent, legend_above, logarithmic
from ...results.formatting import percent, with_interval
from ...results.parts import Chart, Section
from ...results.words import provided
from ...theory.early_spread import EarlySpread

TABLE = "convergence"
_SIZES = (10, 15, 20, 50, 200)
_APART = 1.3  # as a factor, from the scenario's own size
_PEOPLE_PER_CASE = 2  # at the least, who could be each one that is introduced
_MOST_COMPARTMENTS = 16
_EXACT_BUDGET = Budget((15_000,), 3e8, INSTEAD)  # at each size
_MOST_RUNS, _LEAST_RUNS, _TRIAL_RUNS = 5_000, 200, 32
_EVENTS = 5_000_000  # at each size
_SLOWER_WITHOUT_LANES = 5
_RUNS_APART = 10**10  # so that no two sizes, nor the scenario's own, share random numbers
_SAME = 1e-6


def _require_sense(spread: EarlySpread) -> None:
    scenario = spread.scenario
    if scenario.extinction.outbreak:
        raise Unsupported("extinction.outbreak would be out of reach in a small population")
    if not scenario.compiled.has_rates:
        raise Unsupported("the model has no rates for random mixing")
    if spread.table.formulas:
        raise Unsupported("some rates vary with time or with counts")
    if any(event.timed for event in scenario.events):
        raise Unsupported("the exact solution takes only exponential durations")
    if scenario.extinction.resident:
        raise Unsupported("a resident infection would not last in a small population")
    if not spread.r0 > 1:
        raise Unsupported("R₀ is not above 1, so every outbreak ends at any size")
    if len(spread.state) > _MOST_COMPARTMENTS:
        raise Unsupported(f"the exact solution is slow with over {_MOST_COMPARTMENTS} compartments")
    if not spread.state.sum() > 0:
        raise Unsupported("the model has no population to resize")


def _resized(scenario: Scenario, people: int) -> Scenario:
    try:
        return scenario.set({"population": people, "extinction.precision": None})
    except InputError:
        raise Unsupported("this population cannot be resized") from None


def _smaller(spread: EarlySpread) -> list[EarlySpread]:
    _require_sense(spread)
    people, spreads = spread.state.sum(), []
    for size in _SIZES:
        try:
            require_room(spread.cases, spread.state * size / people / _PEOPLE_PER_CASE)
        except Unsupported:
            continue
        if not 1 / _APART < size / people < _APART:
            spreads.append(EarlySpread(_resized(spread.scenario, size)))
    if not spreads:
        raise Unsupported("a small population has no room for the cases that are introduced")
    smallest = spreads[0]
    has_that_size = math.isclose(smallest.state.sum(), smallest.scenario.compiled.start.sum())
    if not (has_that_size and math.isclose(smallest.r0, spread.r0, rel_tol=_SAME)):
        raise Unsupported("the model's rates set its size, or depend on it")
    return spreads


def _solved(scenarios: Sequence[Scenario]) -> TaskResult:
    """From the smallest size up, until one is too costly."""
    chances, bounds = np.full((2, len(scenarios)), np.nan)
    with suppress(Unsupported):
        for index, spread in enumerate(map(EarlySpread, scenarios)):
            chances[index] = chance_within(spread, _EXACT_BUDGET)
            bounds[index] = spread.master.error_bounds["extinction"] or np.nan
    return {"chances": chances, "bounds": bounds}


def _simulated(scenario: Scenario, first: int) -> TaskResult:
    """A few trial runs show how many can be afforded. They are left out, lest they bias it."""
    ensemble = introductions(scenario, COUNTS)
    trials, _ = ensemble.run(first, _TRIAL_RUNS)
    cost = max(trials["events"].mean(), 1) * (1 if ensemble.in_lanes else _SLOWER_WITHOUT_LANES)
    runs = int(np.clip(round(_EVENTS / cost, -2), _LEAST_RUNS, _MOST_RUNS))
    return tally_batch(ensemble, first + _TRIAL_RUNS, runs)


def _people(spread: EarlySpread) -> int:
    return round(spread.state.sum())


def _row(spread: EarlySpread, counts: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "population": _people(spread),
        "outbreak": spread.scenario.extinction.outbreak,
        "outbreak_infections": spread.epidemic,
        COUNTS.name: counts["estimate"],
    } | {key: counts[key] for key in ("low", "high", "runs", "undecided")}


def findings(job: Job, declared: EarlySpread, summary: Mapping[str, Any]) -> Findings:
    """`summary` is that of `extinction`, which has the figures for the scenario's own size."""
    declared_counts = summary["engines"].get(COUNTS.name)
    if declared_counts is None:  # its runs are what the sizes are compared by
        return Findings()
    try:
        smaller = _smaller(declared)
    except Unsupported as error:
        text = f"Sizes of population are not compared: {error}."
        return Findings(notes=[Caveat("sizes-not-compared", text)])
    tasks = [partial(_solved, [spread.scenario for spread in smaller])]
    tasks += [
        partial(_simulated, resized.scenario, _people(resized) * _RUNS_APART) for resized in smaller
    ]
    solved, *simulated = job.map("other population sizes", tasks, len(tasks))
    rows = [
        _row(spread, Tally.of([arrays]).summary())
        | {EXACT.name: chance, "exact_error_bound": bound}
        for spread, arrays, chance, bound in zip(
            smaller, simulated, solved["chances"], solved["bounds"], strict=True
        )
    ]
    row = _row(declared, declared_counts)
    rows.append(row | {key: summary[key] for key in (EXACT.name, "exact_error_bound")})
    types = dict.fromkeys([EXACT.name, "exact_error_bound"], "float64")
    table = pd.DataFrame(rows).astype(
        types | dict.fromkeys(["outbreak", "outbreak_infections"], "Int64")
    )
    table[BRANCHING.name] = summary[BRANCHING.name]
    return Findings(tables={TABLE: table.sort_values("population", ignore_index=True)})


def _chart(table: pd.DataFrame) -> Chart:
    def draw(ax: Axes) -> None:
        ax.axhline(table.branching[0], color=BRANCHING.colour, label=BRANCHING.label)
        solved = table.dropna(subset="exact")
        if len(solved):
            look = {"color": EXACT.colour, "markersize": 11, "markerfacecolor": "none"}
            ax.plot(solved.population, solved.exact, "s-", label=EXACT.label, **look)
        arms = [(table.counts - table.low).clip(lower=0), (table.high - table.counts).clip(lower=0)]
        look = {"color": COUNTS.colour, "fmt": "o", "capsize": 4}
        ax.errorbar(table.population, table.counts, arms, label=COUNTS.label, **look)
        ax.set(xlabel="People", ylabel="Chance of dying out")
        logarithmic(ax)
        as_percent(ax.yaxis)
        legend_above(ax)

    caption = "The chance of dying out as the population grows, with 95% intervals."
    return Chart("convergence", caption, draw)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in table.to_dict("records"):
        limits = {"at once": row["outbreak"], "in all": row["outbreak_infections"]}
        rule = " or ".join(f"{cases:,} {how}" for how, cases in limits.items() if pd.notna(cases))
        rows.append(
            {
                "people": f"{row['population']:,}",
                "an epidemic is": rule,
                EXACT.label: percent(row["exact"]),
                COUNTS.label: with_interval(row["counts"], row["low"], row["high"]),
                "runs": f"{row['runs']:,}",
            }
        )
    shown = pd.DataFrame(rows)
    return shown.loc[:, shown.astype(bool).any()]


def section(scenario: Scenario, table: pd.DataFrame) -> Section:
    smallest, *_, largest = table.itertuples()
    statement = (
        f"the chance of dying out is {percent(smallest.counts)} among {smallest.population:,} "
        f"people and {percent(largest.counts)} among {largest.population:,}, and tends to "
        f"{percent(largest.branching)} as the population grows."
    )
    reasons = (
        "In a small population the first cases use up those whom they could infect, and an "
        "infection that has settled at a few cases can still be lost by chance. The exact solution "
        "is given where it is quick, and differs from the simulation only by the error of the runs."
    )
    if table.exact_error_bound.notna().any():
        reasons += f" Its numerical error is at most {bound_text(table.exact_error_bound.max())}."
    text = [provided(COUNTS.leaves_out(scenario), statement), reasons]
    return Section("Does the size of the population matter?", text, _shown(table), [_chart(table)])
