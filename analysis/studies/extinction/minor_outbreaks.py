"""The outbreaks that die out: how soon, how large, and how that depends on the date of arrival."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ....branching.sizes import sizes_by_type, sizes_for
from ....branching.timing import extinction_by, lasting, outbreak_risk
from ....models.errors import Unsupported
from ....models.expressions import measure
from ....models.table import Array
from ....models.theory.equilibria import uninfected
from ...results.figures.curves import Axis, lines
from ...results.formatting import counted, listed, number, percent
from ...results.parts import Findings, Section
from ...results.result import Result
from ...solvers.extinction_runs import LARGEST_SIZE, Tally, first_change
from ...solvers.extinction_theory import Theory
from ...solvers.omissions import left_out_by

NOTICEABLE = 0.002  # a change in a chance, for the dated changes to be worth a second figure


def _gone_by(theory: Theory, times: Array) -> Array:
    return theory.for_cases(1 - lasting(theory.process, times))


def _is_changing(theory: Theory) -> bool:
    return (
        theory.scenario.compiled.has_rates
        and first_change(theory.scenario) < theory.scenario.settings.horizon
    )


def through_changes(theory: Theory) -> float | None:
    """The chance of being gone by the horizon with the dated changes, if they alter it."""
    if not _is_changing(theory):
        return None
    horizon = theory.scenario.settings.horizon
    changed = extinction_by(theory.scenario, horizon)
    unchanged = _gone_by(theory, np.array([horizon]))[0]
    return changed if abs(changed - unchanged) > NOTICEABLE else None


def telling_times(theory: Theory, to_the_end: bool) -> Array:
    """Times that span nearly all the extinctions."""
    horizon = theory.scenario.settings.horizon
    if to_the_end or not theory.scenario.compiled.has_rates:
        return np.linspace(0, horizon, 81 if to_the_end else 201)
    trial = horizon * np.geomspace(1e-8, 1, 120)
    gone = _gone_by(theory, trial)
    return np.linspace(0, trial[np.argmax(gone >= 0.995 * gone[-1])], 81)


def _by_arrival(theory: Theory) -> Findings:
    scenario, found = theory.scenario, Findings({"outbreak_risk": None})
    question, start = scenario.extinction, uninfected(theory.table, scenario.compiled.start)
    if question.importation is not None:
        found.summary["outbreak_risk"] = outbreak_risk(
            scenario, question.importation, scenario.settings.horizon, question.introduce
        )
    if not scenario.compiled.has_rates:
        return found
    if (
        len(scenario.compiled.periods) > 1
        or np.abs(start - theory.state).sum() > 0.05 * start.sum()
    ):
        dates = np.linspace(0, scenario.times[-1], 201)
        try:
            gone = extinction_by(
                scenario, np.inf, question.introduce, arrival=dates, start="initial"
            )
            found.tables["extinction_by_arrival"] = pd.DataFrame(
                {"arrival": dates, "probability": gone}
            )
        except Unsupported as error:
            found.notes.append(f"Extinction by date of arrival is left out: {error}.")
    return found


def findings(
    theory: Theory, times: Array, tallies: Mapping[str, Tally], changed: Mapping[str, Tally]
) -> Findings:
    """By time, every method follows the dated changes. By size, none does."""
    by_time, by_size = {}, {}
    if theory.scenario.compiled.has_rates:
        follows = _is_changing(theory) and first_change(theory.scenario) < times[-1]
        gone = extinction_by(theory.scenario, times) if follows else _gone_by(theory, times)
        by_type = sizes_by_type(theory.process, LARGEST_SIZE)
        by_time["branching"] = {"probability": gone}
        by_size["branching"] = {
            "probability": sizes_for(theory.table, theory.state, theory.cases, by_type)
        }
    for engine, tally in tallies.items():
        by_time[engine] = changed[engine].shares(changed[engine].by_time[:-1])
        by_size[engine] = tally.shares(tally.by_size)

    def tidy(key: str, values: Array, methods: Mapping[str, Mapping[str, Array]]) -> pd.DataFrame:
        parts = [
            pd.DataFrame({"method": name, key: values, **columns})
            for name, columns in methods.items()
        ]
        return pd.concat(parts, ignore_index=True)

    found = _by_arrival(theory)
    found.tables["extinction_by_time"] = tidy("time", times, by_time)
    found.tables["extinction_by_size"] = tidy("cases", np.arange(LARGEST_SIZE + 1), by_size)
    return found


def _reading(result: Result) -> list[str]:
    summary, scenario, text = result.summary, result.studied, []
    times, sizes = (
        result.tables[f"extinction_by_{key}"].query("method == 'branching'")
        for key in ("time", "size")
    )
    most, parts = 0.9 * (summary["branching"] or 0), left_out_by("branching", scenario)
    setting = "In a large, well-mixed population"
    if parts:
        setting = f"Leaving out {listed(parts)}"
    small = sizes.cases[sizes.probability.cumsum() >= most]
    if most and len(small) and times.probability.max() >= most and not summary.get("with_changes"):
        soon = np.interp(most, times.probability, times.time)
        text.append(
            f"{setting}, 90% of the outbreaks that die out are over within {number(soon, 2)} "
            f"years, and 90% have at most {counted(small.min(), 'case')}."
        )
    if summary["outbreak_risk"] is not None:
        rate = measure(scenario.extinction.importation, "rate", scenario.compiled.values)
        text.append(
            f"{setting}, with {rate:.3g} introductions a year and any dated changes, the chance "
            f"that one within {scenario.settings.horizon:g} years starts a major outbreak is "
            f"{percent(summary['outbreak_risk'])}."
        )
    return text


def section(result: Result) -> Section:
    tables, since = result.tables, Axis("time", "Time since introduction (years)")
    gone = Axis("probability", "Chance of having died out", percent=True)
    sizes = tables["extinction_by_size"].query("probability > 1e-5")
    changing = bool(result.summary.get("with_changes"))
    following = ", following the dated changes" if changing else ""
    charts = [
        lines(
            "extinction-time",
            f"Extinction by time{following}, with 95% bands where simulated.",
            tables["extinction_by_time"],
            since,
            gone,
            "method",
        )
    ]
    if len(sizes):
        axes = (
            Axis("cases", "Cases in all, with those introduced"),
            Axis("probability", "Chance", True, log=True),
        )
        caption = "The chance of dying out after exactly this many cases"
        caption += ", under the parameters of time 0." if changing else "."
        sizes = sizes.query(f"cases < {sizes.cases.min() + 20}")
        charts.append(
            lines("extinction-size", caption, sizes, *axes, "method", marker="o", markersize=4)
        )
    if "extinction_by_arrival" in tables:
        caption = "Extinction by date of arrival, starting from [initial], through any changes."
        axes = (
            Axis("arrival", "Date of arrival (years)"),
            Axis("probability", "Chance that it dies out", True),
        )
        rows = tables["extinction_by_arrival"].assign(method="branching")
        charts.append(lines("extinction-arrival", caption, rows, *axes, "method"))
    return Section("How soon, and how large?", _reading(result), charts=charts)
