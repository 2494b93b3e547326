"""Prevalence surveys and counts of diagnoses, read from a user's export as it stands."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..models.errors import InputError, located, require_known, shorten, unknown
from ..models.expressions import UNITS
from ..models.spec import FromFile
from . import cells
from .tables import Sheet, normal, read_table, require_roles
from .text import DataFile, data_file

ALL = "all"
_TOTAL = re.compile(
    r"(grand )?totals?|both( sexes)?|persons|overall|everyone"
    r"|all( (persons|people|sexes|genders|ages|races|groups|areas|regions|counties|sites))?"
)
_HEADERS = {
    "time": ["time", "year", "date"],
    "group": ["group", "sex"],
    "positive": ["positive", "positives"],
    "tested": ["tested", "tests"],
    "count": ["count", "cases", "diagnoses"],
    "population": ["population"],
}
_VALUES = ("positive", "tested", "count", "population")


@dataclass(frozen=True)
class Layout:
    """How to read the file. The fields are arguments of `fit`."""

    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)
    exclude: Mapping[str, Any] = field(default_factory=dict)
    groups: Mapping[str, str] = field(default_factory=dict)
    start: Any = None
    time: Any = None
    time_unit: str = "years"
    pool: bool = False
    encoding: str | None = None
    decimal: Any = None
    sheet: str | None = None


def _sheet(file: DataFile, layout: Layout, columns: Mapping[str, str]) -> Sheet:
    options = FromFile(
        columns=dict(columns) or None,
        encoding=layout.encoding,
        decimal=layout.decimal,
        sheet=layout.sheet,
    )
    kinds = [["positive", "tested"], ["count"]]
    kinds = [kind for kind in kinds if set(kind) & set(columns)] or kinds
    timed = ["time"] * (layout.time is None)
    for kind in kinds:
        needed = {role: _HEADERS[role] for role in [*timed, *kind]}
        optional = {
            role: _HEADERS[role] for role in ["group", *["population"] * (kind == ["count"])]
        }
        sheet = read_table(file, options, needed, optional)
        if sheet.header is not None:
            return sheet
    first = sheet.lines[0][1]  # type: ignore[possibly-unbound]
    for name in columns.values():
        if normal(name) not in map(normal, first):
            raise InputError(unknown("column", name, first))
    raise InputError(
        "expected the columns time, positive and tested, or time and count. The first row is "
        f"{shorten(first, 200)}. Name others with --column ROLE=HEADER, and with no time column "
        "give --time"
    )


def _filtered(sheet: Sheet, layout: Layout) -> Sheet:
    for rules, keep in ((layout.where, True), (layout.exclude, False)):
        for column, given in rules.items():
            found = sheet.texts(column)
            values = [
                str(one) for one in (given if isinstance(given, list | tuple | range) else [given])
            ]
            for value in values:
                if normal(value) not in set(map(normal, found)):
                    raise InputError(
                        unknown(f"value of {column}", value, list(dict.fromkeys(found)))
                    )
            wanted = set(map(normal, values))
            lines = [
                line
                for line, cell in zip(sheet.lines, found, strict=True)
                if (normal(cell) in wanted) == keep
            ]
            sheet = replace(sheet, lines=lines)
    if not sheet.lines:
        raise InputError("the filters leave no rows")
    return sheet


def _years(sheet: Sheet, layout: Layout) -> Any:
    require_known("time unit", layout.time_unit.lower(), UNITS)
    times = (
        cells.times(sheet, "time")
        if layout.time is None
        else cells.time_of(layout.time).repeat(len(sheet.lines))
    )
    dated, unit = times.dtype.kind == "M", UNITS[layout.time_unit.lower()]
    if layout.start is None and (dated or times.min() * unit > 1500):
        raise InputError(
            "these times are calendar dates; say with --start which is the scenario's time 0"
        )
    start = times * 0 if layout.start is None else cells.time_of(layout.start)
    if start.dtype.kind != times.dtype.kind:
        raise InputError(
            f"expected {'a date, YYYY-MM-DD' if dated else 'a number'} as in the file; got "
            f"{shorten(layout.start)}",
            "start",
        )
    years = (times - start) / np.timedelta64(365, "D") if dated else (times - start) * unit
    if years.min() < 0:
        raise InputError("some rows come before time 0; give an earlier --start, or exclude them")
    return years


def _group(value: str, layout: Layout, known: Sequence[str]) -> str:
    value = {normal(key): name for key, name in layout.groups.items()}.get(normal(value), value)
    names = {normal(name): name for name in known} | {name: name for name in known}
    if found := names.get(value, names.get(normal(value))):
        return found
    if _TOTAL.fullmatch(normal(value)):
        return ALL
    raise InputError(f"{unknown('group', value, known)} (map it with --group, or exclude its rows)")


def _rows(sheet: Sheet, layout: Layout, known: Sequence[str], group: str) -> pd.DataFrame:
    labels = sheet.texts("group", required=True) if "group" in sheet.roles and not group else None
    rows = pd.DataFrame({"line": [line for line, _ in sheet.lines], "time": _years(sheet, layout)})
    rows["group"] = [_group(label, layout, known) for label in labels or [group or ALL] * len(rows)]
    for role in (role for role in _VALUES if role in sheet.roles):
        rows[role] = cells.numbers(sheet, role, whole=role != "population", required=False)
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
    other = [
        name
        for place, name in enumerate(sheet.header or [])
        if name and place not in sheet.roles.values()
    ]
    texts = pd.DataFrame({name: sheet.texts(name) for name in other}, index=rows.index)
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
            pool = ", or if they are separate surveys give --pool" * ("tested" in rows)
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


def _gaps(years: pd.Series, layout: Layout) -> Any:
    """The usual time to the next row, a year by default. Calendar months keep their lengths."""
    gaps: Any = np.diff(np.unique(years))
    usual = float(np.median(gaps[gaps < 1.15 * gaps.min()])) if len(gaps) else 1.0
    start = None if layout.start is None else cells.time_of(layout.start)
    if start is not None and start.dtype.kind == "M" and round(12 * usual):
        dates = pd.Timestamp(start[0]) + pd.to_timedelta(years * 365, "D").dt.round("s")
        if dates.dt.day.nunique() == 1:
            return (dates + pd.DateOffset(months=round(12 * usual)) - dates).dt.days / 365
    return usual


def read_observations(
    source: Any, layout: Layout, members: Mapping[str, set[str]]
) -> tuple[pd.DataFrame, list[str]]:
    """Rows of time in years, group, and values; and notes. `members` has each group's compartments.

    A role such as "male.tested" reads one group from a wide table.
    """
    if isinstance(source, pd.DataFrame):
        source = DataFile("the table", source.to_csv(index=False).encode())
        layout = replace(layout, decimal=".")
    file, notes, parts = data_file(source), [], []
    wide = {role.rpartition(".")[0] for role in layout.columns if "." in role}
    with located(file=file.name):
        for group in sorted(wide) or [""]:
            own = {role.removeprefix(f"{group}."): name for role, name in layout.columns.items()}
            sheet = _sheet(
                file, layout, {role: name for role, name in own.items() if "." not in role}
            )
            require_roles(sheet, {role: [] for role in own if "." not in role})
            sheet = _filtered(sheet, layout)
            parts.append(
                _without_repeats(_rows(sheet, layout, list(members), group), sheet, layout, notes)
            )
            notes += sheet.notes
        rows = pd.concat(parts, ignore_index=True)
        rows["gap"] = _gaps(rows.time, layout)
        usable = rows.notna().all(axis=1) & (rows.get("tested", rows.get("population", 1)) > 0)
        if not usable.all():
            notes.append(
                f"{(~usable).sum():,} row(s) are blank, suppressed or of nobody, and count as "
                "missing. Where only small counts are suppressed, that biases the fit upwards."
            )
        if not usable.any():
            raise InputError("no row has a usable value")
        rows = _each_person_once(rows[usable], members, notes)
    return rows.sort_values(["time", "line"]).reset_index(drop=True), notes
