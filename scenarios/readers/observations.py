"""Prevalence surveys and counts of diagnoses, read from a user's export as it stands."""

import re
import shlex
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import Caveat, InputError, located, require_known, shorten, unknown
from ...models.language.expressions import measure
from ...models.language.from_file import FromFile
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..data_file import Account, data_file
from ..tables.fiscal_years import FiscalYear
from ..tables.headers import Role
from ..tables.number_style import NumberStyle, number_style
from ..tables.periods import Times
from ..tables.sheet import Sheet
from ..tables.table import filtered, read_table, require_named
from ..tables.time_columns import PARTS, is_numeric, time_of
from .rates import RATE_HEADERS, counts_from_rates, population_unit, warn_of_annual_rates
from .row_times import TIME, TIME_UNITS, row_times, start_in_calendar, unit_of_times
from .timeline import on_timeline

TOTAL = re.compile(
    r"(grand )?totals?|both( sexes)?|persons|overall|everyone"
    r"|all( (persons|people|sexes|genders|ages|races|groups|areas|regions|counties|sites))?"
)
ALL = "all"
_ROLES = {
    "time": TIME,
    "day": Role([], ["day"]),
    "end": Role([]),
    "group": Role(["group", "sex"]),
    "positive": Role(["positive", "positives"]),
    "tested": Role(["tested", "tests"]),
    "count": Role(["count", "cases", "diagnoses"]),
    "rate": Role(["rate"], RATE_HEADERS),
    "population": Role(["population"]),
} | PARTS
_KINDS = (("positive", "tested"), ("count",), ("rate",))
_COUNTS = ("positive", "tested", "count")
_VALUES = (*_COUNTS, "rate", "population")


def without_repeats(rows: pd.DataFrame, sheet: Sheet, pool: bool) -> pd.DataFrame:
    """Rows with the same time and group may be a total and its parts, so none is taken on trust."""
    or_pool = ", or if they are separate surveys give --pool" if "tested" in rows else ""
    if not pool and (repeat := sheet.repeated_row()):
        raise InputError(f"{repeat}; delete one{or_pool}")
    cells = {sheet.heading(index): sheet.grid.columns[index].text for index in sheet.others()}
    texts = pd.DataFrame({name: text.tolist() for name, text in cells.items()}, index=rows.index)
    other = list(texts)
    totals = texts.map(lambda cell: bool(TOTAL.fullmatch(normal(cell)))).sum(axis=1)
    kept = totals == totals.groupby([rows.time, rows.group]).transform("max")
    if not kept.all():
        sheet.note(
            "parts-of-total",
            f"{(~kept).sum():,} row(s) are parts of a row marked as their total, and are left out.",
        )
    rows, texts = rows[kept], texts[kept]
    for _, same in rows[rows.duplicated(["time", "group"], keep=False)].groupby(["time", "group"]):
        size = same.get("tested", same.get("count"))
        lines = " and ".join(map(str, same.line[:2]))
        if len(same) > 2 and 2 * size.max() == size.sum():
            raise InputError(
                f"line {same.line[size.idxmax()]} is the total of other rows; keep it or its "
                "parts, with --where"
            )
        words = [name for name in other if texts[name][same.index].nunique() > 1]
        if "count" in rows or (words and not pool):
            by = f", and differ in {', '.join(words[:3])}" if words else ""
            raise InputError(
                f"lines {lines} have the same time and group{by}; choose rows with --where{or_pool}"
            )
    return rows


def each_person_once(
    rows: pd.DataFrame, members: Mapping[str, set[str]], notes: list[Caveat]
) -> pd.DataFrame:
    """At each time, a group is left out if smaller ones cover it; otherwise those are."""
    dropped = []
    members = {name: members[name] for name in rows.group.unique()}
    for _, same in rows.groupby("time"):
        present = set(same.group)
        for group in sorted(present, key=lambda name: (len(members[name]), name)):
            parts = {name for name in present - {group} if members[name] <= members[group]}
            if group in present and parts:
                covered = set().union(*(members[name] for name in parts)) == members[group]
                present -= {group} if covered else parts
        if sum(len(members[name]) for name in present) > len(
            set().union(*(members[name] for name in present))
        ):
            raise InputError(
                f"the groups {', '.join(sorted(present))} overlap; keep some of them, with --where"
            )
        dropped += list(same.index[~same.group.isin(present)])
    if dropped:
        groups = ", ".join(rows.group[dropped].unique())
        notes.append(
            Caveat(
                "overlapping-groups",
                f"{len(dropped):,} row(s) are left out so that no total is counted with its parts. "
                f"They are of: {groups}.",
            )
        )
    return rows.drop(dropped)


def overlap_warning(rows: pd.DataFrame) -> list[Caveat]:
    if "count" not in rows:
        return []
    for _, series in rows.sort_values("time").groupby("group"):
        early = np.diff(series.time) < 0.5 * series.gap.to_numpy()[:-1]
        if early.any():
            first, second = series.line.iloc[early.argmax() :][:2]
            return [
                Caveat(
                    "overlapping-periods",
                    f"Lines {first} and {second} are much closer in time than the period that a "
                    "count usually covers. Check their times, or give their ends with --column "
                    "end=HEADER.",
                )
            ]
    return []


@dataclass(frozen=True)
class DataOptions:
    """How to read the file. The fields are arguments of `fit`."""

    columns: Any = None
    ignore: Any = None
    where: Mapping[str, Any] = field(default_factory=dict)
    exclude: Mapping[str, Any] = field(default_factory=dict)
    groups: Mapping[str, str] = field(default_factory=dict)
    start: Any = None
    time: Any = None
    time_unit: str | None = None
    pool: bool = False
    encoding: str | None = None
    decimal: Any = None
    sheet: str | None = None
    time_format: Any = None
    population: Any = None
    per: Any = None
    year_begins: Any = None

    @property
    def options(self) -> FromFile:
        keys = [key for key in FromFile.model_fields if key != "file"]
        return FromFile(**{key: getattr(self, key) or None for key in keys})


def _plain_role(role: str) -> str:
    """A role such as "male.tested" reads one group from a wide table."""
    return role.rpartition(".")[2]


def _question_wide_counts(sheet: Sheet) -> None:
    """Headers such as Cases Male and Cases Female, which a header of two rows also gives."""
    headings = {}
    for heading in sheet.header or ():
        kind, _, group = normal(heading).partition(" ")
        if group and kind in _ROLES["count"].headers:
            headings[group] = heading
    if len(headings) > 1:
        each = " ".join(
            "--column " + shlex.quote(f"{group}.count={name}") for group, name in headings.items()
        )
        single = shlex.quote(f"count={next(iter(headings.values()))}")
        raise InputError(
            f"it has several columns of counts. If they are the scenario's groups, give {each}; "
            f"or choose one, as with --column {single}"
        )


def _sheet(source: Any, layout: DataOptions) -> Sheet:
    options = layout.options
    given = [role for role in options.columns or () if role]
    for role in given:
        require_known("role in `columns`", _plain_role(role), _ROLES)
    named = set(map(_plain_role, given))
    kinds = [kind for kind in _KINDS if named & set(kind)] or _KINDS
    wide = {_plain_role(role) for role in given if "." in role}
    timed = ["time"] if layout.time is None else []
    needed = [
        {role: _ROLES[role] for role in (*timed, *kind) if role not in wide} for kind in kinds
    ]
    optional = {
        role: _ROLES[role] for role in ("group", "population", *([*PARTS, "day"] if timed else ()))
    }
    sheet = read_table(source, options, needed, optional, any_role=True)
    require_named(sheet)
    present = set(map(_plain_role, sheet.roles))
    if not any(present >= {*timed, *kind} for kind in kinds):
        _question_wide_counts(sheet)
        raise InputError(
            "expected the columns time, positive and tested, or time and count, or time and rate. "
            f"The first row is {shorten(sheet.header or sheet.first_row, 200)}. Name others with "
            "--column ROLE=HEADER, and with no time column give --time"
        )
    if "tested" in present and "population" not in named:
        sheet.roles.pop("population", None)
    return sheet


def _values(sheet: Sheet, style: NumberStyle, role: str) -> Array:
    if line := sheet.first_among(sheet.grid.merged, role):
        raise InputError(
            f"line {line}: the {role} is merged with the cell above, so it would count twice"
        )
    return style.numbers(sheet, role, whole=_plain_role(role) in _COUNTS, required=False)


def _group(value: str, layout: DataOptions, known: Collection[str]) -> str:
    value = {normal(key): name for key, name in layout.groups.items()}.get(normal(value), value)
    names = {normal(name): name for name in known} | {name: name for name in known}
    if known_name := names.get(value, names.get(normal(value))):
        return known_name
    if TOTAL.fullmatch(normal(value)):
        return ALL
    # `known` may hold combinations of levels that it does not list.
    for name in (value, "_".join(value.split()), normal(value).replace(" ", "_")):
        if name in known:
            return name
    raise InputError(f"{unknown('group', value, known)} (map it with --group, or exclude its rows)")


def _rows(
    sheet: Sheet, layout: DataOptions, style: NumberStyle, known: Collection[str], group: str
) -> pd.DataFrame:
    """The line, group and values of each row. `group` is one of a wide table's, or blank."""
    labels = [group or ALL] * len(sheet)
    if "group" in sheet.roles and not group:
        labels = sheet.texts("group", required="" not in layout.groups)
    rows = pd.DataFrame({"line": sheet.grid.lines.astype(int)})
    names = {label: _group(label, layout, known) for label in dict.fromkeys(labels)}
    rows["group"] = [names[label] for label in labels]
    columns = {
        role: f"{group}.{role}" if f"{group}.{role}" in sheet.roles else role for role in _VALUES
    }
    for role, column in columns.items():
        if column in sheet.roles:
            rows[role] = _values(sheet, style, column)
    if "population" in rows:
        rows["population"] *= population_unit(sheet, columns["population"])
    if not any(set(kind) <= set(rows) for kind in _KINDS):
        raise InputError(f"the group {shorten(group)} needs positive and tested, a count or a rate")
    if layout.population is not None:
        with located("population"):
            if "population" in rows or "tested" in rows:
                raise InputError("this is for counts or rates that have no population column")
            rows["population"] = float(measure(layout.population, "number"))
    if "rate" in rows:
        rows = counts_from_rates(rows, sheet, columns["rate"], layout.per)
    elif layout.per is not None:
        raise InputError("this is for rates, and the file was not read as rates", "per")
    wrong = (rows[[role for role in _VALUES if role in rows]] < 0).any(axis=1)
    wrong |= rows.positive > rows.tested if "tested" in rows else False
    if wrong.any():
        raise InputError(
            f"line {rows.line[wrong].iloc[0]} has a negative number, or more positive than tested"
        )
    return rows


def _usable(rows: pd.DataFrame, notes: list[Caveat]) -> pd.DataFrame:
    usable = rows.notna().all(axis=1) & (rows.get("tested", rows.get("population", 1)) > 0)
    if not usable.all():
        notes.append(
            Caveat(
                "missing-rows",
                f"{(~usable).sum():,} row(s) are blank, suppressed or of nobody, and count as "
                "missing. Where only small counts are suppressed, that biases the fit upwards.",
            )
        )
    if not usable.any():
        raise InputError("no row has a usable value")
    return rows[usable]


def _style_of(sheet: Sheet) -> NumberStyle:
    def of(*roles: str) -> list[str]:
        return [role for role in sheet.roles if _plain_role(role) in roles]

    times = [role for role in of("time", "end") if is_numeric(sheet, role)]
    return number_style(sheet, [*of(*_VALUES), *times], of(*_COUNTS), of("population"))


def _times(
    sheet: Sheet, layout: DataOptions, style: NumberStyle, interval: float | None
) -> tuple[Times, str]:
    """With what plain numbers count."""
    if layout.time is None:
        surveys = "tested" in map(_plain_role, sheet.roles)
        return row_times(
            sheet, style, layout.time_unit, layout.year_begins, interval, counts=not surveys
        )
    with located("time"):
        given = layout.time
        if layout.year_begins is not None:
            given = FiscalYear.beginning(layout.year_begins).start(given)
        times = time_of(given, layout.time_format).take(np.zeros(len(sheet), int))
    return times, unit_of_times(sheet, layout.time_unit)


def read_observations(
    source: Any, layout: DataOptions, members: Mapping[str, set[str]], interval: float | None = None
) -> tuple[pd.DataFrame, Account]:
    """Rows of time in years, group, values, and the `gap` that each covers.

    `members` has each group's compartments. `interval` is the years that a count is said to cover.
    """
    source = source if isinstance(source, pd.DataFrame) else data_file(source)
    with located(file="the table" if isinstance(source, pd.DataFrame) else source.name):
        sheet = _sheet(source, layout)
        style = _style_of(sheet)
        sheet = filtered(sheet)
        if "time" in sheet.roles:
            sheet.leave_out_totals("time")
        times, unit = _times(sheet, layout, style, interval)
        start = start_in_calendar(sheet, layout.start, layout.year_begins)
        years, gaps = on_timeline(times, start, TIME_UNITS[unit], sheet.options.time_format)
        warn_of_annual_rates(sheet, gaps)
        parts = []
        for group in sorted({role.rpartition(".")[0] for role in sheet.roles} - {""}) or [""]:
            rows = _rows(sheet, layout, style, members, group).assign(gap=gaps)
            rows.insert(1, "time", years)
            parts.append(without_repeats(rows, sheet, layout.pool))
        rows = _usable(pd.concat(parts, ignore_index=True), sheet.notes)
        rows = each_person_once(rows, members, sheet.notes)
    sheet.warnings += overlap_warning(rows)
    sheet.note_unused()
    span = times.span() + (f", in {unit.removesuffix('s')}s" if times.kind == "times" else "")
    return rows.sort_values(["time", "line"]).reset_index(drop=True), sheet.account(
        span, style.text
    )
