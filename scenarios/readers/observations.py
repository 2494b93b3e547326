"""Prevalence surveys and counts of diagnoses, read from a user's export as it stands."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import Caveat, InputError, located, shorten, unknown
from ...models.language.expressions import measure
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..data_file import Account, data_file
from ..tables.fiscal_years import FiscalYear
from ..tables.grid import matches
from ..tables.number_style import NumberStyle, number_style
from ..tables.periods import Times
from ..tables.sheet import Sheet, to_ignore
from ..tables.table import filtered
from ..tables.time_columns import is_numeric, time_of
from . import line_lists, running_totals
from .censoring import question_marks, stand_ins, with_stand_ins
from .observation_columns import (
    COUNTS,
    KINDS,
    VALUES,
    DataOptions,
    Series,
    plain_role,
    question_melted,
    series_in,
    sheet_with_roles,
)
from .rates import counts_from_rates, population_unit, years_per_rate
from .repeats import TOTAL, each_person_once, require_apart, without_repeats
from .row_times import TIME_UNITS, row_times, start_in_calendar, unit_of_times
from .timeline import on_timeline

ALL = "all"


def _of_people(sheet: Sheet) -> bool:
    """Whether each row is one case or one respondent."""
    return not {"tested", "count", "rate"} & set(map(plain_role, sheet.roles))


def _drop_idle_roles(sheet: Sheet, layout: DataOptions, known: Collection[str]) -> None:
    """Columns that have a role's header, but were not named and cannot have its meaning."""
    present = set(map(plain_role, sheet.roles))
    idle = {"population", "event"} if "positive" in present else set()
    if "population" in sheet.roles and not matches(sheet.column("population").text, r"^\d").any():
        idle.add("population")
    if "group" in sheet.roles and _of_people(sheet) and not layout.groups:
        # People of several kinds, none of which the scenario knows, are counted together.
        labels = set(sheet.texts("group")) - {""}
        if len(labels) > 1 and not any(_known_group(label, known) for label in labels):
            idle.add("group")
    for role in idle - set(sheet.options.columns or ()):
        sheet.roles.pop(role, None)


def _values(
    sheet: Sheet, layout: DataOptions, style: NumberStyle, role: str, skipped: Array | None
) -> Array:
    if line := sheet.first_among(sheet.grid.merged, role):
        raise InputError(
            f"line {line}: the {role} is merged with the cell above, so it would count twice"
        )
    plain = plain_role(role)
    whole = plain in ("positive", "tested")
    values = style.numbers(sheet, role, whole=whole, required=False, skipped=skipped)
    if plain == "count" and not layout.estimates and (values % 1 > 0).any():
        row = int((values % 1 > 0).argmax())
        as_rates = "--across rate" if sheet.is_melted else "--column rate=HEADER"
        raise InputError(
            f"line {sheet.line(row)}: the {role} {shorten(sheet.column(role).cell(row))} is not a "
            f"whole number. If the counts are estimates, give --estimates; if rates, {as_rates}"
        )
    return values


def _known_group(value: str, known: Collection[str]) -> str | None:
    names = {normal(name): name for name in known} | {name: name for name in known}
    if known_name := names.get(value, names.get(normal(value))):
        return known_name
    if TOTAL.fullmatch(normal(value)):
        return ALL
    # `known` may hold combinations of levels that it does not list.
    spellings = (value, "_".join(value.split()), normal(value).replace(" ", "_"))
    return next((name for name in spellings if name in known), None)


def _group(value: str, layout: DataOptions, known: Collection[str]) -> str:
    value = {normal(key): name for key, name in layout.groups.items()}.get(normal(value), value)
    if name := _known_group(value, known):
        return name
    raise InputError(
        f"{unknown('group', value, known)} (map it with --group, exclude its rows, or leave the "
        "column out with --ignore)"
    )


def _labels(
    sheet: Sheet, layout: DataOptions, known: Collection[str], series: Series
) -> pd.DataFrame:
    """The line, group and event of each row."""
    labels = [series.group or ALL] * len(sheet)
    if "group" in sheet.roles and not series.group:
        labels = sheet.texts("group")
        if "" in labels and "" not in layout.groups:
            raise InputError(
                f"line {sheet.line(labels.index(''))} has no group; name one with --group =GROUP, "
                f"or {to_ignore(sheet.heading(sheet.roles['group']))}"
            )
    rows = pd.DataFrame({"line": sheet.grid.lines.astype(int)})
    names = {label: _group(label, layout, known) for label in dict.fromkeys(labels)}
    rows["group"] = [names[label] for label in labels]
    has_events = "event" in sheet.roles and not series.event
    return rows.assign(event=sheet.texts("event", required=True) if has_events else series.event)


def _with_population(rows: pd.DataFrame, population: Any) -> pd.DataFrame:
    if population is None:
        return rows
    with located("population"):
        if "population" in rows or "tested" in rows:
            raise InputError("this is for counts or rates that have no population column")
        return rows.assign(population=float(measure(population, "number")))


def _with_values(
    rows: pd.DataFrame, sheet: Sheet, layout: DataOptions, style: NumberStyle, series: Series
) -> pd.DataFrame:
    columns = {plain: series.role(plain, sheet) for plain in VALUES}
    columns = {plain: role for plain, role in columns.items() if role in sheet.roles}
    if not any(set(kind) <= set(columns) for kind in KINDS):
        name = shorten(series.group or series.event)
        raise InputError(f"the group {name} needs positive and tested, a count or a rate")
    counted = next(columns[plain] for plain in ("rate", "positive", "count") if plain in columns)
    cells = stand_ins(sheet, counted, layout.blank, of_rates="rate" in columns)
    for plain, role in columns.items():
        rows[plain] = _values(
            sheet, layout, style, role, cells.settled if role == counted else None
        )
    if "population" in rows:
        rows["population"] *= population_unit(sheet, columns["population"])
    rows = _with_population(rows, layout.population)
    if "rate" in rows:
        rows["rate"] *= years_per_rate(sheet, counted, rows.gap.to_numpy(), layout.rates_over)
        rows = counts_from_rates(rows, sheet, counted, layout.per, layout.estimates)
    elif layout.per is not None or layout.rates_over:
        key = "rates_over" if layout.per is None else "per"
        raise InputError("this is for rates, and the file was not read as rates", key)
    rows = with_stand_ins(rows, cells, sheet, counted)
    wrong = (rows[[role for role in VALUES if role in rows]] < 0).any(axis=1)
    wrong |= rows.positive > rows.tested if "tested" in rows else False
    if wrong.any():
        raise InputError(
            f"line {rows.line[wrong].iloc[0]} has a negative number, or more positive than tested"
        )
    return rows


def _usable(rows: pd.DataFrame, notes: list[Caveat]) -> pd.DataFrame:
    usable = rows[[role for role in VALUES if role in rows]].notna().all(axis=1)
    usable &= rows.get("tested", rows.get("population", 1)) > 0
    if not usable.all():
        notes.append(
            Caveat("missing-rows", f"{(~usable).sum():,} row(s) are missing, or are of nobody.")
        )
    if not usable.any():
        raise InputError("no row has a usable value")
    return rows[usable]


def _style_of(sheet: Sheet, estimates: bool) -> NumberStyle:
    def of(*roles: str) -> list[str]:
        return [role for role in sheet.roles if plain_role(role) in roles]

    times = [role for role in of("time", "end") if is_numeric(sheet, role)]
    whole = of("positive", "tested") if estimates else of(*COUNTS)
    return number_style(sheet, [*of(*VALUES), *times], whole, of("population"))


def _times(
    sheet: Sheet, layout: DataOptions, style: NumberStyle, interval: float | None
) -> tuple[Times, str]:
    """With what plain numbers count."""
    if layout.time is None:
        surveys = "positive" in map(plain_role, sheet.roles)
        return row_times(
            sheet, style, layout.time_unit, layout.year_begins, interval, counts=not surveys
        )
    with located("time"):
        given = layout.time
        if layout.year_begins is not None:
            given = FiscalYear.beginning(layout.year_begins).start(given)
        times = time_of(given, layout.time_format).take(np.zeros(len(sheet), int))
    return times, unit_of_times(sheet, layout.time_unit)


def _counted_up(
    rows: pd.DataFrame,
    sheet: Sheet,
    layout: DataOptions,
    times: Times,
    unit: float,
    interval: float | None,
) -> pd.DataFrame:
    """From a row for each person."""
    line_lists.require_each_once(sheet)
    if "positive" in sheet.roles:
        rows = rows.assign(positive=line_lists.results(sheet), tested=1.0)
        return line_lists.surveys_of(
            _usable(_with_population(rows, layout.population), sheet.notes)
        )
    if "time" not in sheet.roles:
        raise InputError("a list of cases needs a column of times", "time")
    rows = _with_population(rows.assign(count=1.0), layout.population)
    calendar = layout.start is not None
    return line_lists.counts_of(rows, sheet, times, unit, interval, layout.covers, calendar)


def _tidied(rows: pd.DataFrame) -> pd.DataFrame:
    """In order, and with `event` and `most` only if they say something."""
    rows = rows.assign(most=rows.get("most", np.nan)).sort_values(["time", "line"])
    names = ["line", "time", "group", *(role for role in VALUES if role in rows), "gap"]
    if (rows.event != "").any():
        names.append("event")
    if rows.most.notna().any():
        names.append("most")
    return rows[names].reset_index(drop=True)


def read_observations(
    source: Any, layout: DataOptions, members: Mapping[str, set[str]], interval: float | None = None
) -> tuple[pd.DataFrame, Account]:
    """Rows of time in years, group, values, and the `gap` that each covers.

    `members` has each group's compartments. `interval` is the years that a count is said to cover.
    There may also be an `event`, which says what a count is of, and `most`. Where that is not NaN,
    the row is censored: the truth lies from its `count` or `positive` to `most`, inclusive.
    """
    source = source if isinstance(source, pd.DataFrame) else data_file(source)
    with located(file="the table" if isinstance(source, pd.DataFrame) else source.name):
        sheet = sheet_with_roles(source, layout)
        whole_file = replace(sheet)
        sheet = filtered(sheet)
        question_melted(sheet, layout)
        _drop_idle_roles(sheet, layout, members)
        style = _style_of(whole_file, layout.estimates)
        if "time" in sheet.roles:
            sheet.leave_out_totals("time")
        times, unit = _times(sheet, layout, style, interval)
        start = start_in_calendar(sheet, layout.start, layout.year_begins)
        years, gaps = on_timeline(times, start, TIME_UNITS[unit], sheet.options.time_format)
        parts = []
        for series in series_in(sheet):
            rows = _labels(sheet, layout, members, series).assign(time=years, gap=gaps)
            if _of_people(sheet):
                parts.append(_counted_up(rows, sheet, layout, times, TIME_UNITS[unit], interval))
            else:
                rows = _with_values(rows, sheet, layout, style, series)
                parts.append(without_repeats(rows, sheet, layout.pool))
        rows = pd.concat(parts, ignore_index=True)
        if not _of_people(sheet):
            if running_totals.are_running_totals(rows, sheet, layout.cumulative):
                rows = running_totals.differenced(
                    rows, sheet, times, TIME_UNITS[unit], interval, start is not None
                )
            question_marks(rows)
        usable = _usable(rows, sheet.notes)
        rows = each_person_once(usable, members, sheet.notes)
        if _of_people(sheet) and len(rows) < len(usable):
            raise InputError("its people are of groups that overlap; --ignore their column")
        if "count" in rows:
            require_apart(rows, interval)
    sheet.note_unused()
    span = times.span() + (f", in {unit.removesuffix('s')}s" if times.kind == "times" else "")
    return _tidied(rows), sheet.account(span, style.text)
