"""Rates and moves that repeat: the threshold over a cycle, and extinction by season of arrival."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....branching.in_time.course import Course
from ....branching.multitype import dying_out
from ....models.errors import Unsupported
from ....models.formulas.long_term import has_trend
from ....models.table import OUTSIDE
from ...engines.branching import BRANCHING
from ...findings import Findings
from ...introductions.question import NOTICEABLE
from ...results.figures.curves import Axis, lines
from ...results.formatting import number, percent, reproduction_text
from ...results.parts import Section
from ...results.result import Result
from ...theory.early_spread import EarlySpread

_SEASONS = 120  # dates in a cycle; for a year, ten to the month
_AFTER_A_MOVE = 1e-6  # years
_WITHOUT_CHANGES, _WITH_CHANGES = "no dated changes", "with changes"
_IMPORTS_ADD_PEOPLE = (
    "extinction leaves out the infection of imported cases, but they still arrive, and since "
    'nobody leaves, the population grows for ever. Give that move a `from`, as in from = "S", '
    "so that residents bring the infection home"
)


def why_no_long_run(spread: EarlySpread, error: Unsupported) -> str:
    """The error's own words, unless cases arrive for ever in a population that nobody leaves."""
    table = spread.table
    imports = (table.source == OUTSIDE) & (table.new_infections > 0)
    for_ever = any(move.last == math.inf and imports[move.rows].any() for move in table.moves)
    grows = for_ever and not (table.change.sum(axis=1) < 0).any()
    return _IMPORTS_ADD_PEOPLE if grows else str(error)


def _by_season(spread: EarlySpread, course: Course, setting: str) -> pd.DataFrame | None:
    """For arrivals once the cycle has settled. Seasons count from time 0, in whole periods."""
    cycle = course.cycle
    if cycle is None or not cycle.period:
        return None
    # Cases that come on the date of a move meet it, so the jump is shown from both sides.
    moves = [move.dates(cycle.date + cycle.period) for move in cycle.table.moves]
    moved = np.round(np.concatenate([np.zeros(0), *moves]), 9) % cycle.period
    seasons = np.linspace(0, cycle.period, _SEASONS + 1)
    seasons = np.unique(np.round([*seasons, *moved, *moved + _AFTER_A_MOVE], 10))
    chances = [float(dying_out(spread.table, spread.cases, *cycle.at(at))) for at in seasons]
    return pd.DataFrame({"setting": setting, "season": seasons, "probability": chances})


def _with_changes(spread: EarlySpread, course: Course) -> dict[str, float | None]:
    """The long run under moves that never end. Figures that it does not have are None."""
    figures = dict.fromkeys(["r0", "growth_rate", "period"])
    if threshold := course.threshold(spread.first):
        figures = threshold._asdict()
    chance = dying_out(spread.table, spread.cases, *course.for_ever()(0.0))
    return figures | {"ever": float(chance)}


def findings(spread: EarlySpread, summary: Mapping[str, Any]) -> Findings:
    """Under moves that never end, `branching` gains its long-run figures in `with_changes`."""
    with_changes = summary["with_changes"]
    period = spread.long_run.period if spread.long_run else None
    findings = Findings({"period": period or None})
    tables = [_by_season(spread, spread.course, _WITHOUT_CHANGES)] if period else []
    if spread.has_endless_moves and with_changes and with_changes.get(BRANCHING.name):
        try:
            course = spread.changing_course
            figures = with_changes[BRANCHING.name] | _with_changes(spread, course)
            findings.summary["with_changes"] = {**with_changes, BRANCHING.name: figures}
            tables.append(_by_season(spread, course, _WITH_CHANGES))
        except Unsupported as error:
            reason = why_no_long_run(spread, error)
            text = f"The long run with the repeated moves is left out: {reason}."
            findings.note("no-long-run", text)
    if tables := [table for table in tables if table is not None]:
        findings.tables["extinction_by_season"] = pd.concat(tables, ignore_index=True)
    return findings


def _years(period: float) -> str:
    return "year" if math.isclose(period, 1) else f"{period:.4g} years"


def _range(rows: pd.DataFrame) -> str:
    chances, seasons = rows.probability.to_numpy(), rows.season.to_numpy().round(4)
    least, most = percent(chances.min()), percent(chances.max())
    if least == most:
        return f"The chance of dying out is {least}, whatever the season of arrival."
    best, worst = chances.argmin(), chances.argmax()
    if seasons[best] % seasons[-1] == seasons[worst] % seasons[-1]:
        return f"The chance of dying out ranges from {least} to {most}, on either side of a move."
    return (
        f"The chance of dying out ranges from {least}, for cases that arrive "
        f"{number(seasons[best], 2)} years into the cycle, to {most} at "
        f"{number(seasons[worst], 2)} years."
    )


def _threshold(figures: Mapping[str, Any], name: str) -> str:
    r0, growth = figures["r0"], figures.get("growth_rate")
    text = f"{name} over a whole cycle is {reproduction_text(math.inf if r0 is None else r0)}"
    if growth is None or not math.isfinite(growth):
        return text
    return f"{text}, and the growth rate is {number(growth, 3)} a year"


def sections(result: Result) -> list[Section]:
    """None unless something repeats."""
    summary = result.summary
    table = result.tables.get("extinction_by_season")
    name = "the invasion number" if result.studied.extinction.resident else "R₀"
    text = []
    if table is not None and len(rows := table[table.setting == _WITHOUT_CHANGES]):
        opening = "In the end the" if has_trend(result.studied.compiled.table) else "The"
        text.append(
            f"{opening} rates repeat every {_years(summary['period'])}. In a large "
            f"population {_threshold(summary, name)}. {_range(rows)}"
        )
    moves = (summary.get("with_changes") or {}).get(BRANCHING.name, {})
    if "ever" in moves:
        sentence = (
            "With the dated changes, and their moves repeated for ever, cases introduced at time 0 "
            f"die out {percent(moves['ever'])} of the time."
        )
        if moves["ever"] - moves["estimate"] > NOTICEABLE:
            sentence += " That counts outbreaks that end only after growing large or lasting long."
        if table is not None and len(rows := table[table.setting == _WITH_CHANGES]):
            sentence += (
                f" The population settles into a cycle that repeats every {_years(moves['period'])}"
                f", in which {_threshold(moves, name)}. {_range(rows)}"
            )
        text.append(sentence)
    charts = []
    if table is not None:
        caption = "Extinction by season of arrival, once the cycle has settled."
        axes = (
            Axis("season", "Arrival (years into the cycle, which begins at time 0)"),
            Axis("probability", "Chance that it dies out", True),
        )
        charts.append(lines("extinction-season", caption, table, *axes, "setting"))
    return [Section("Does the season matter?", text, charts=charts)] if text else []
