"""Rows that would count people twice: repeats, totals beside their parts, and overlaps."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...models.errors import Caveat, InputError
from ...models.networks.column_roles import normal
from ..tables.sheet import Sheet

TOTAL = re.compile(
    r"(grand )?totals?|both( sexes)?|persons|overall|everyone"
    r"|all( (persons|people|sexes|genders|ages|races|groups|areas|regions|counties|sites))?"
)
_SAME = ["time", "group", "event"]


def without_repeats(rows: pd.DataFrame, sheet: Sheet, pool: bool) -> pd.DataFrame:
    """Rows with the same time and group may be a total and its parts, so none is taken on trust."""
    or_pool = ", or if they are separate surveys give --pool" if "tested" in rows else ""
    if not pool and (repeat := sheet.repeated_row()):
        raise InputError(f"{repeat}; delete one{or_pool}")
    cells = {sheet.heading(index): sheet.grid.columns[index].text for index in sheet.others()}
    texts = pd.DataFrame({name: text.tolist() for name, text in cells.items()}, index=rows.index)
    other = list(texts)
    totals = texts.map(lambda cell: bool(TOTAL.fullmatch(normal(cell)))).sum(axis=1)
    kept = totals == totals.groupby([rows.time, rows.group, rows.event]).transform("max")
    if not kept.all():
        sheet.note(
            "parts-of-total",
            f"{(~kept).sum():,} row(s) are parts of a row marked as their total, and are left out.",
        )
    rows, texts = rows[kept], texts[kept]
    for _, same in rows[rows.duplicated(_SAME, keep=False)].groupby(_SAME):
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
    for _, same in rows.groupby(["time", "event"]):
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


def require_apart(rows: pd.DataFrame, interval: float | None) -> None:
    """Counts over periods that overlap would share their cases."""
    for _, series in rows.sort_values("time").groupby(["group", "event"]):
        early = np.diff(series.time) < 0.5 * (interval or series.gap.to_numpy()[:-1])
        if early.any():
            first, second = series.line.iloc[early.argmax() :][:2]
            raise InputError(
                f"lines {first} and {second} are much closer in time than the period that a count "
                "covers. Correct their times, drop one with --where, or give the periods with "
                "--interval or --column end=HEADER"
            )
