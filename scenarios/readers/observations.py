"""Prevalence surveys and counts of diagnoses, read from a user's export as it stands."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError, located, require_known, shorten, unknown
from ...models.expressions import UNITS, measure
from ...models.networks.column_roles import normal
from ...models.spec import FromFile
from ...models.table import Array
from ..account import Account
from ..tables.grid import matches
from ..tables.headers import Role
from ..tables.number_style import NumberStyle, number_style
from ..tables.periods import DAY, Times
from ..tables.table import TOTAL_ROW, Sheet, filtered, read_table, require_named
from ..tables.time_columns import PARTS, YEAR_HEADERS, is_numeric, read_times, time_of
from ..text import data_file
from .timeline import on_timeline

ALL = "all"
_TOTAL = re.compile(
    r"(grand )?totals?|both( sexes)?|persons|overall|everyone"
    r"|all( (persons|people|sexes|genders|ages|races|groups|areas|regions|counties|sites))?"
)
_RATE_BASES = ("100", "1000", "1,000", "10000", "10,000", "100000", "100,000", "100 000", "100k")
_RATES = [
    f"{word} per {base}{people}"
    for word in ("rate", "cases", "incidence")
    for base in _RATE_BASES
    for people in ("", " population")
]
_PERIODS = [
    "period",
    "financial year",
    "fiscal year",
    "week ending",
    "week starting",
    "week beginning",
]
_ROLES = {
    "time": Role(
        ["time", "date"],
        [*YEAR_HEADERS, *_PERIODS, *(name for part in PARTS.values() for name in part.otherwise)],
    ),
    "end": Role([]),
    "group": Role(["group", "sex"]),
    "positive": Role(["positive", "positives"]),
    "tested": Role(["tested", "tests"]),
    "count": Role(["count", "cases", "diagnoses"]),
    "rate": Role(["rate"], _RATES),
    "population": Role(["population"]),
} | PARTS
_KINDS = (("positive", "tested"), ("count",), ("rate",))
_COUNTS = ("positive", "tested", "count")
_VALUES = (*_COUNTS, "rate", "population")
_USUAL_BASE = 100_000
_LAST_YEAR = 9999
_UNITS = UNITS | {"quarter": 0.25, "quarters": 0.25}


@dataclass(frozen=True)
class Layout:
    """How to read the file. The fields are arguments of `fit`."""

    columns: Any = None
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

    @property
    def options(self) -> FromFile:
        keys = [key for key in FromFile.model_fields if key != "file"]
        return FromFile(**{key: getattr(self, key) or None for key in keys})


def _plain_role(role: str) -> str:
    """A role such as "male.tested" reads one group from a wide table."""
    return role.rpartition(".")[2]


def _sheet(source: Any, layout: Layout) -> Sheet:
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
    optional = {role: _ROLES[role] for role in ("group", "population", *(PARTS if timed else ()))}
    sheet = read_table(source, options, needed, optional, any_role=True)
    require_named(sheet)
    found = set(map(_plain_role, sheet.roles))
    if not any(found >= {*timed, *kind} for kind in kinds):
        raise InputError(
            "expected the columns time, positive and tested, or time and count, or time and rate. "
            f"The first row is {shorten(sheet.header or sheet.first_row, 200)}. Name others with "
            "--column ROLE=HEADER, and with no time column give --time"
        )
    if "tested" in found and "population" not in named:
        sheet.roles.pop("population", None)
    return sheet


def _choose_part(sheet: Sheet) -> None:
    """A column of weeks, months or quarters joins the time only if that is a year."""
    parts = {name: sheet.roles.pop(name) for name in PARTS if name in sheet.roles}
    years = r"(?i)^(fy ?)?(19|20)\d\d([-/–]\d+)?$"
    if not parts or not matches(sheet.column("time").text, years).all():
        return
    for name, place in parts.items():
        column = sheet.grid.columns[place]
        whole_years = column.blank | matches(column.text, rf"{TOTAL_ROW}|^(all|annual)$")
        if not whole_years.all():
            sheet.roles[name] = place
            sheet.leave_out(whole_years, f"have no {name}, and are left out as totals")
            return


def _time_unit(sheet: Sheet, layout: Layout) -> str:
    heading = normal(sheet.heading(sheet.roles["time"])) if "time" in sheet.roles else ""
    words = [word for word in heading.replace("wk", "week").split() if word in _UNITS]
    implied = words[0] if len(words) == 1 and not set(PARTS) & set(sheet.roles) else "years"
    unit = (layout.time_unit or implied).lower()
    require_known("time unit", unit, _UNITS)
    return unit


def _times(sheet: Sheet, layout: Layout, style: NumberStyle, unit: str) -> Times:
    if layout.time is not None:
        with located("time"):
            return time_of(layout.time, layout.time_format).take(np.zeros(len(sheet), int))
    times = read_times(sheet, "time", style, unit)
    too_late = not times.dated and times.starts.min() * _UNITS[unit] > _LAST_YEAR
    if too_late and layout.time_format != "number":
        raise InputError(
            f"{times.starts[0]:.10g} is not a year; it may be a code, or a spreadsheet's number "
            "for a date. Write dates as YYYY-MM-DD, give --time-unit, or set `time_format` to "
            '"number"'
        )
    if "end" not in sheet.roles:
        return times
    last = read_times(sheet, "end", style, unit)
    if last.dated != times.dated:
        raise InputError("the times and the ends must both be dates, or both be numbers")
    ends = last.starts if last.ends is None else last.ends
    # A date is its period's last day, unless other periods start on it.
    if last.kind == "dates" and not np.isin(ends[ends > times.starts], times.starts).any():
        ends = ends + DAY
    return replace(times, ends=ends)


def _values(sheet: Sheet, style: NumberStyle, role: str) -> Array:
    if line := sheet.first_among(sheet.grid.merged, role):
        raise InputError(
            f"line {line}: the {role} is merged with the cell above, so it would count twice"
        )
    return style.numbers(sheet, role, whole=_plain_role(role) in _COUNTS, required=False)


def _rate_base(sheet: Sheet, role: str, layout: Layout) -> float:
    if layout.per is not None:
        with located("per"):
            if (base := float(measure(layout.per, "number"))) == 0:
                raise InputError("must be above 0")
        return base
    heading = normal(sheet.heading(sheet.roles[role]))
    said = re.search(r"(?:per|/) ?(10*(?:[,. ]000)*)(k?)\b", heading)
    if said:
        return float(re.sub(r"\D", "", said[1])) * (1000 if said[2] else 1)
    if "%" in heading or "percent" in heading or matches(sheet.column(role).text, "%").any():
        raise InputError(
            "these rates are percentages; give --per 1 if they have a % sign, or else --per 100"
        )
    return _USUAL_BASE


def _counts_from_rates(rows: pd.DataFrame, base: float, notes: list[str]) -> pd.DataFrame:
    if "population" not in rows:
        raise InputError(
            "rates need the number of people that they came from: a `population` column, or "
            "--population"
        )
    notes.append(
        f"Each rate is taken as cases per {base:,.0f} people over its row's period, and is turned "
        "into a whole count. Give --per for another base."
    )
    return rows.assign(count=(rows.rate * rows.population / base).round()).drop(columns="rate")


def _group(value: str, layout: Layout, known: Sequence[str]) -> str:
    value = {normal(key): name for key, name in layout.groups.items()}.get(normal(value), value)
    names = {normal(name): name for name in known} | {name: name for name in known}
    if found := names.get(value, names.get(normal(value))):
        return found
    if _TOTAL.fullmatch(normal(value)):
        return ALL
    raise InputError(f"{unknown('group', value, known)} (map it with --group, or exclude its rows)")


def _rows(
    sheet: Sheet, layout: Layout, style: NumberStyle, known: Sequence[str], group: str
) -> pd.DataFrame:
    """The line, group and values of each row. `group` is one of a wide table's, or blank."""
    labels = [group or ALL] * len(sheet)
    if "group" in sheet.roles and not group:
        labels = sheet.texts("group", required="" not in layout.groups)
    rows = pd.DataFrame({"line": sheet.grid.lines.astype(int)})
    rows["group"] = [_group(label, layout, known) for label in labels]
    own = {
        role: f"{group}.{role}" if f"{group}.{role}" in sheet.roles else role for role in _VALUES
    }
    for role, column in own.items():
        if column in sheet.roles:
            rows[role] = _values(sheet, style, column)
    if not any(set(kind) <= set(rows) for kind in _KINDS):
        raise InputError(f"the group {shorten(group)} needs positive and tested, a count or a rate")
    if layout.population is not None:
        with located("population"):
            if "population" in rows or "tested" in rows:
                raise InputError("this is for counts or rates that have no population column")
            rows["population"] = float(measure(layout.population, "number"))
    if "rate" in rows:
        rows = _counts_from_rates(rows, _rate_base(sheet, own["rate"], layout), sheet.notes)
    elif layout.per is not None:
        raise InputError("this is for rates, and the file was not read as rates", "per")
    wrong = (rows[[role for role in _VALUES if role in rows]] < 0).any(axis=1)
    wrong |= rows.positive > rows.tested if "tested" in rows else False
    if wrong.any():
        raise InputError(
            f"line {rows.line[wrong].iloc[0]} has a negative number, or more positive than tested"
        )
    return rows


def _without_repeats(
    rows: pd.DataFrame, sheet: Sheet, layout: Layout, notes: list[str]
) -> pd.DataFrame:
    """Rows with the same time and group may be a total and its parts, so none is taken on trust."""
    if not layout.pool and (repeat := sheet.repeated_row()):
        pool = ", or if they are separate surveys give --pool" if "tested" in rows else ""
        raise InputError(f"{repeat}; delete one{pool}")
    cells = {sheet.heading(place): sheet.grid.columns[place].text for place in sheet.others()}
    texts = pd.DataFrame({name: text.to_pylist() for name, text in cells.items()}, index=rows.index)
    other = list(texts)
    totals = texts.map(lambda cell: bool(_TOTAL.fullmatch(normal(cell)))).sum(axis=1)
    kept = totals == totals.groupby([rows.time, rows.group]).transform("max")
    if not kept.all():
        notes.append(
            f"{(~kept).sum():,} row(s) are parts of a row marked as their total, and are left out."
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
        if "count" in rows or (words and not layout.pool):
            by = f", and differ in {', '.join(words[:3])}" if words else ""
            pool = ", or if they are separate surveys give --pool" if "tested" in rows else ""
            raise InputError(
                f"lines {lines} have the same time and group{by}; choose rows with --where{pool}"
            )
    return rows


def _each_person_once(
    rows: pd.DataFrame, members: Mapping[str, set[str]], notes: list[str]
) -> pd.DataFrame:
    """At each time, a group is left out if smaller ones cover it; otherwise those are."""
    dropped = []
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
        notes.append(
            f"{len(dropped):,} row(s) are left out so that no total is counted with its parts."
        )
    return rows.drop(dropped)


def _overlap_warning(rows: pd.DataFrame) -> list[str]:
    for _, own in rows.sort_values("time").groupby("group") if "count" in rows else ():
        early = np.diff(own.time) < 0.5 * own.gap.to_numpy()[:-1]
        if early.any():
            one, other = own.line.iloc[early.argmax() :][:2]
            return [
                f"Lines {one} and {other} are much closer in time than the period that a count "
                "usually covers. Check their times, or give their ends with --column end=HEADER."
            ]
    return []


def _usable(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    usable = rows.notna().all(axis=1) & (rows.get("tested", rows.get("population", 1)) > 0)
    if not usable.all():
        notes.append(
            f"{(~usable).sum():,} row(s) are blank, suppressed or of nobody, and count as "
            "missing. Where only small counts are suppressed, that biases the fit upwards."
        )
    if not usable.any():
        raise InputError("no row has a usable value")
    return rows[usable]


def _style_of(sheet: Sheet) -> NumberStyle:
    def of(*roles: str) -> list[str]:
        return [role for role in sheet.roles if _plain_role(role) in roles]

    times = [role for role in of("time", "end") if is_numeric(sheet, role)]
    return number_style(sheet, [*of(*_VALUES), *times], of(*_COUNTS), of("population"))


def read_observations(
    source: Any, layout: Layout, members: Mapping[str, set[str]]
) -> tuple[pd.DataFrame, Account]:
    """Rows of time in years, group, values, and the `gap` that each covers.

    `members` has each group's compartments.
    """
    source = source if isinstance(source, pd.DataFrame) else data_file(source)
    with located(file="the table" if isinstance(source, pd.DataFrame) else source.name):
        sheet = _sheet(source, layout)
        style = _style_of(sheet)
        sheet = filtered(sheet)
        if "time" in sheet.roles:
            sheet.leave_out_totals("time")
        _choose_part(sheet)
        unit = _time_unit(sheet, layout)
        times = _times(sheet, layout, style, unit)
        ending = "time" in sheet.roles and "ending" in normal(sheet.heading(sheet.roles["time"]))
        years, gaps = on_timeline(
            times, layout.start, _UNITS[unit], layout.time_format, ending=ending
        )
        parts = []
        for group in sorted({role.rpartition(".")[0] for role in sheet.roles} - {""}) or [""]:
            rows = _rows(sheet, layout, style, list(members), group).assign(gap=gaps)
            rows.insert(1, "time", years)
            parts.append(_without_repeats(rows, sheet, layout, sheet.notes))
        rows = _usable(pd.concat(parts, ignore_index=True), sheet.notes)
        rows = _each_person_once(rows, members, sheet.notes)
    sheet.warnings += _overlap_warning(rows)
    sheet.note_unused()
    span = times.span() + (f", in {unit.removesuffix('s')}s" if times.kind == "times" else "")
    return rows.sort_values(["time", "line"]).reset_index(drop=True), sheet.account(
        span, style.text
    )
