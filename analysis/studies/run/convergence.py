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
from ...results.formatting import interval, listed, percent
from ...results.parts import Chart, Section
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
        raise Unsupported("`exact` takes only exponential durations")
    if scenario.extinction.resident:
        raise Unsupported("a resident infection would not last in a small population")
    if not spread.r0 > 1:
        raise Unsupported("R0 is not above 1, so every outbreak ends at any size")
    if len(spread.state) > _MOST_COMPARTMENTS:
        raise Unsupported(f"`exact` is slow with over {_MOST_COMPARTMENTS} compartments")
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
        ax.axhline(table.branching[0], color=BRANCHING.colour, label="branching")
        solved = table.dropna(subset="exact")
        if len(solved):
            look = {"color": EXACT.colour, "markersize": 11, "markerfacecolor": "none"}
            ax.plot(solved.population, solved.exact, "s-", label="exact", **look)
        arms = [(table.counts - table.low).clip(lower=0), (table.high - table.counts).clip(lower=0)]
        look = {"color": COUNTS.colour, "fmt": "o", "capsize": 4}
        ax.errorbar(table.population, table.counts, arms, label="counts", **look)
        ax.set(xlabel="Population N", ylabel="Chance of dying out")
        logarithmic(ax)
        as_percent(ax.yaxis)
        legend_above(ax)

    caption = "The chance of dying out as the population grows, with 95% intervals for `counts`."
    return Chart("convergence", caption, draw)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in table.to_dict("records"):
        limits = {"at once": row["outbreak"], "in all": row["outbreak_infections"]}
        rule = " or ".join(f"{cases:,} {how}" for how, cases in limits.items() if pd.notna(cases))
        rows.append(
            {
                "N": f"{row['population']:,}",
                "an epidemic is": rule,
                "exact": percent(row["exact"]),
                "counts": percent(row["counts"]),
                "95% interval": interval(row["low"], row["high"]),
                "runs": f"{row['runs']:,}",
                "branching": percent(row["branching"]),
            }
        )
    shown = pd.DataFrame(rows)
    return shown.loc[:, shown.astype(bool).any()]


def _at(row: Mapping[Any, Any]) -> str:
    """The chance at one size: by `exact` if that is given, and otherwise by `counts`."""
    chance = percent(row["exact"])
    if pd.isna(row["exact"]):
        chance = f"{percent(row['counts'])} ({interval(row['low'], row['high'])})"
    return f"{chance} among {row['population']:,} people"


def _sentence(table: pd.DataFrame) -> str:
    smallest, *_, largest = table.to_dict("records")
    return (
        f"Under random mixing the chance of dying out is {_at(smallest)} and {_at(largest)}; as "
        f"the population grows it tends to the {percent(table.branching[0])} of `branching`."
    )


def _against_counts(table: pd.DataFrame) -> str:
    solved = table.dropna(subset="exact")
    if solved.empty:
        return "`exact` could not be solved quickly at any of these sizes."
    within = solved.exact.between(solved.low, solved.high).sum()
    text = (
        "`exact` and `counts` answer the same question, so they differ only by chance: `exact` is "
        f"within the 95% interval at {within} of the {len(solved)} sizes where it is given."
    )
    if solved.exact_error_bound.notna().any():
        text += f" Its numerical error is at most {bound_text(solved.exact_error_bound.max())}."
    if len(solved) < len(table):
        text += " At the other sizes it would be slow, or is out of reach."
    return text


def sections(scenario: Scenario, table: pd.DataFrame) -> list[Section]:
    """The screen has one sentence. The report adds the figure, the table and the reasons."""
    reasons = (
        "In a small population the first cases use up those whom they could infect, and an "
        "infection that has settled at a few cases can still be lost by chance."
    )
    if parts := COUNTS.leaves_out(scenario):
        reasons += f" Every figure leaves out {listed(parts)}."
    details = [_against_counts(table), reasons]
    return [
        Section(
            "Does the size of the population matter?", [_sentence(table)], None, [_chart(table)]
        ),
        Section("The chance at each size", details, _shown(table), on_screen=False),
    ]
