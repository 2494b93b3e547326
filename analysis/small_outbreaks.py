"""The outbreaks that die out: how soon, how large, and how that depends on the date of arrival."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..branching.sizes import sizes_by_type, sizes_for
from ..branching.timing import extinction_by, lasting, outbreak_risk
from ..models.errors import Unsupported
from ..models.expressions import measure
from ..models.steady import uninfected
from ..models.table import Array
from .figures.curves import Axis, lines
from .introductions import LARGEST_SIZE, Tally
from .result import Findings, Result, Section
from .theory import Theory
from .wording import counted, number, percent


def _gone_by(theory: Theory, times: Array) -> Array:
    return theory.for_cases(1 - lasting(theory.process, times))


def telling_times(theory: Theory) -> Array:
    """Times that span nearly all the extinctions, and end before the horizon."""
    trial = theory.scenario._horizon * np.geomspace(1e-4, 1, 60)
    if not theory.scenario._has_rates:
        return np.linspace(0, trial[-1], 201)[:-1]
    gone = _gone_by(theory, trial)
    return np.linspace(0, trial[np.argmax(gone >= 0.995 * gone[-1])], 81)[:-1]


def _by_arrival(theory: Theory) -> Findings:
    scenario, found = theory.scenario, Findings({"outbreak_risk": None})
    question, start = scenario.extinction, uninfected(theory.table, scenario._start)
    if question.importation is not None:
        found.summary["outbreak_risk"] = outbreak_risk(
            scenario, question.importation, scenario._horizon, question.introduce
        )
    if not scenario._has_rates:
        return found
    if len(scenario._periods) > 1 or np.abs(start - theory.state).sum() > 0.05 * start.sum():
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


def findings(theory: Theory, times: Array, tallies: Mapping[str, Tally]) -> Findings:
    chances = sizes_for(
        theory.table, theory.state, theory.cases, sizes_by_type(theory.process, LARGEST_SIZE)
    )
    by_time = {"branching": {"probability": _gone_by(theory, times)}}
    by_size = {"branching": {"probability": chances}}
    if not theory.scenario._has_rates:
        by_time, by_size = {}, {}
    for engine, tally in tallies.items():
        by_time[engine], by_size[engine] = (
            tally.shares(tally.by_time[:-1]),
            tally.shares(tally.by_size),
        )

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
    summary, scenario, text = result.summary, result._scenario, []
    times, sizes = (
        result.tables[f"extinction_by_{key}"].query("method == 'branching'")
        for key in ("time", "size")
    )
    most = 0.9 * (summary["branching"] or 0)
    soon, small = (
        times.time[times.probability >= most],
        sizes.cases[sizes.probability.cumsum() >= most],
    )
    if most and len(soon) and len(small):
        text.append(
            "In a large, well-mixed population, 90% of the outbreaks that die out are over within "
            f"{number(soon.min(), 2)} years, and 90% have at most {counted(small.min(), 'case')}."
        )
    if summary["outbreak_risk"] is not None:
        rate = measure(scenario.extinction.importation, "rate", scenario._periods[0].values)
        text.append(
            f"With {rate:.3g} introductions a year, and following any dated changes, the chance "
            f"that one within {scenario._horizon:g} years starts a major outbreak is "
            f"{percent(summary['outbreak_risk'])}."
        )
    return text


def section(result: Result) -> Section:
    tables, since = result.tables, Axis("time", "Time since introduction (years)")
    gone = Axis("probability", "Chance of having died out", percent=True)
    sizes = tables["extinction_by_size"].query("probability > 1e-5")
    charts = [
        lines(
            "extinction-time",
            "Extinction by time, with 95% bands where simulated.",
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
        caption = "The chance of dying out after exactly this many cases."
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
