"""The outbreaks that die out: how soon, how large, and how that depends on the date of arrival."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ....branching.sizes import minor_outbreak_sizes
from ....branching.timing import extinction_by, outbreak_risk
from ....models.errors import Unsupported
from ....models.formulas.long_term import has_trend
from ....models.language.expressions import measure
from ....models.table import Array
from ....ode.equilibria import uninfected
from ....ode.introduction import invaded
from ...engines.branching import BRANCHING
from ...engines.protocols import THEORY
from ...findings import Findings
from ...introductions.runs import LARGEST_SIZE, Tally
from ...results.figures.curves import Axis, lines
from ...results.formatting import counted, percent
from ...results.parts import Section
from ...results.result import Result
from ...results.words import provided, span_text
from ...theory.early_spread import EarlySpread
from ...theory.early_stopping import outgrows_theory
from . import seasons

_TIMES = 81  # in a curve that theory has fitted to the extinctions, or that follows changes
_FINE_TIMES = 201  # in one that has to span the whole run
_FEW, _JUST_BEFORE = 0.001, 1 - 1e-9
_NEARLY_ALL = 0.995
_FAR_FROM_STEADY = 0.05  # of the population; the date of arrival then matters
_SIZES_SHOWN = 20


def _by_size(spread: EarlySpread) -> Array:
    first_change = np.array([spread.scenario.first_change * _JUST_BEFORE])
    # A change is of no account if nearly all the outbreaks that die out are over by then.
    is_steady = spread.is_steady or (
        spread.starts_steady
        and max(spread.extinction, spread.theta) - spread.gone_by(first_change)[0] < _FEW
    )
    if not is_steady:
        raise Unsupported("its theory of sizes needs rates and a population that do not change")
    return minor_outbreak_sizes(spread, LARGEST_SIZE)


def telling_times(spread: EarlySpread, has_theory: bool) -> Array:
    """Times that span nearly all the extinctions."""
    horizon = spread.scenario.settings.horizon
    if not has_theory:
        return np.linspace(0, horizon, _FINE_TIMES)
    if spread.scenario.meets_changes:
        return np.linspace(0, horizon, _TIMES)
    trial = horizon * np.geomspace(1e-8, 1, 120)
    if not spread.is_steady:  # each time then needs equations of its own
        trial = horizon * np.geomspace(1e-4, 1, 25)
    gone = spread.gone_by(trial)
    return np.linspace(0, trial[np.argmax(gone >= _NEARLY_ALL * gone[-1])], _TIMES)


def _by_arrival(spread: EarlySpread) -> Findings:
    scenario = spread.scenario
    question = scenario.extinction
    start = uninfected(invaded(scenario).table, invaded(scenario).start)
    findings = Findings({"outbreak_risk": None})
    if question.importation is not None:
        try:
            if outgrows_theory(spread):
                raise Unsupported("a later change can end an outbreak that has already grown large")
            findings.summary["outbreak_risk"] = outbreak_risk(
                scenario, question.importation, scenario.settings.horizon, question.introduce
            )
        except Unsupported as error:
            text = f"The risk of a major outbreak is left out: {error}."
            findings.warn("no-outbreak-risk", text)
    if not scenario.compiled.has_rates:
        return findings
    is_unsteady = np.abs(start - spread.people).sum() > _FAR_FROM_STEADY * start.sum()
    is_unsteady |= not (spread.starts_steady or spread.follows_time)
    if scenario.first_change < np.inf or has_trend(spread.table) or is_unsteady:
        dates = np.linspace(0, scenario.times[-1], _FINE_TIMES)
        try:
            gone = extinction_by(
                scenario, np.inf, question.introduce, arrival=dates, start="initial"
            )
            findings.tables["extinction_by_arrival"] = pd.DataFrame(
                {"arrival": dates, "probability": gone}
            )
        except Unsupported as error:
            reason = seasons.why_no_long_run(spread, error)
            text = f"Extinction by date of arrival is left out: {reason}."
            findings.note("no-chance-by-arrival", text)
    return findings


def findings(
    spread: EarlySpread, times: Array, tallies: Mapping[str, Tally], has_theory: bool
) -> Findings:
    by_time, by_size, sizes = {}, {}, np.arange(LARGEST_SIZE + 1)
    findings = _by_arrival(spread)
    if has_theory:
        by_time[BRANCHING.name] = {"probability": spread.gone_by(times)}
        try:
            by_size[BRANCHING.name] = {"probability": _by_size(spread)}
        except Unsupported as error:
            text = f"By size, the branching theory is left out: {error}."
            findings.note("no-sizes", text, BRANCHING.name)
    for engine, tally in tallies.items():
        # None is gone as it arrives, or has fewer cases than were introduced.
        by_time[engine] = tally.shares(tally.by_time[:-1], tally.spread_by_time[:, :-1], times == 0)
        too_few = sizes < spread.scenario.extinction.cases
        by_size[engine] = tally.shares(tally.by_size, tally.spread_by_size, too_few)

    def tidy(key: str, values: Array, methods: Mapping[str, Mapping[str, Array]]) -> pd.DataFrame:
        parts = [
            pd.DataFrame({"method": name, key: values, **columns})
            for name, columns in methods.items()
        ]
        if not parts:
            return pd.DataFrame({"method": pd.Series(dtype=str), key: [], "probability": []})
        return pd.concat(parts, ignore_index=True)

    findings.tables["extinction_by_time"] = tidy("time", times, by_time)
    findings.tables["extinction_by_size"] = tidy("cases", sizes, by_size)
    return findings


def _by_branching(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.query("method == 'branching'")


def _reading(result: Result) -> list[str]:
    summary, scenario = result.summary, result.studied
    times = _by_branching(result.tables["extinction_by_time"])
    sizes = _by_branching(result.tables["extinction_by_size"])
    left_out = THEORY.leaves_out(scenario)  # over time, `branching` has the same stages
    text = []
    most = 0.9 * (summary["branching"] or 0)
    small = sizes.cases[sizes.probability.cumsum() >= most]
    if most and len(small) and times.probability.max() >= most:
        soon = span_text(np.interp(most, times.probability, times.time))
        text.append(
            f"in a large population, 90% of the outbreaks that die out are over within {soon}, "
            f"and 90% have at most {counted(small.min(), 'case')}."
        )
    if summary["outbreak_risk"] is not None:
        rate = measure(scenario.extinction.importation, "rate", scenario.compiled.values)
        text.append(
            f"with {rate:.3g} introductions a year into a large population, the chance "
            f"that one within {scenario.settings.horizon:g} years starts an outbreak that lasts is "
            f"{percent(summary['outbreak_risk'])}."
        )
    return [provided(left_out, statement) for statement in text]


def _arrival_caption(result: Result) -> str:
    at_start = result.tables["extinction_by_arrival"].probability.iloc[0]
    return (
        "The chance of dying out in a large, well-mixed population, by the date on which the case "
        f"arrives. At time 0, among the starting population, it is {percent(at_start)}. It moves "
        "as those people change, and ahead of any dated change."
    )


def section(result: Result) -> Section:
    tables = result.tables
    since = Axis("time", "Time since introduction (years)")
    gone = Axis("probability", "Chance of having died out", percent=True)
    sizes = tables["extinction_by_size"].query("probability > 1e-5")
    following = ""
    if result.studied.compiled.stages.inexact and result.studied.compiled.has_rates:
        following = ", with approximate stages for durations except in the simulation of people"
    charts = []
    if len(times := tables["extinction_by_time"]):
        caption = (
            f"The chance that an introduction has died out by each time{following}, with 95% "
            "bands where simulated."
        )
        charts.append(lines("extinction-time", caption, times, since, gone, "method"))
    if len(sizes):
        axes = (
            Axis("cases", "Cases in all, with those introduced"),
            Axis("probability", "Chance", True, log=True),
        )
        caption = "The chance of dying out after exactly this many cases."
        sizes = sizes.query(f"cases < {sizes.cases.min() + _SIZES_SHOWN}")
        charts.append(
            lines("extinction-size", caption, sizes, *axes, "method", marker="o", markersize=4)
        )
    if "extinction_by_arrival" in tables:
        axes = (
            Axis("arrival", "Date of arrival (years)"),
            Axis("probability", "Chance that it dies out", True),
        )
        rows = tables["extinction_by_arrival"].assign(method=BRANCHING.name)
        charts.append(lines("extinction-arrival", _arrival_caption(result), rows, *axes, "method"))
    return Section("How soon, and how large?", _reading(result), charts=charts)
