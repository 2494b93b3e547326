"""Observations that would count the same people twice: repeats, totals and overlaps."""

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


def without_repeats(rows: pd.DataFrame, sheet: Sheet, pool: bool) -> pd.DataFrame:
    """Rows with the same time and group may be a total and its parts, so none is taken on trust."""
    or_pool = ", or if they are separate surveys give --pool" if "tested" in rows else ""
    if not pool and (repeat := sheet.repeated_row()):
        raise InputError(f"{repeat}; delete one{or_pool}")
    cells = {sheet.heading(place): sheet.grid.columns[place].text for place in sheet.others()}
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
    for _, own in rows.sort_values("time").groupby("group") if "count" in rows else ():
        early = np.diff(own.time) < 0.5 * own.gap.to_numpy()[:-1]
        if early.any():
            one, other = own.line.iloc[early.argmax() :][:2]
            return [
                Caveat(
                    "overlapping-periods",
                    f"Lines {one} and {other} are much closer in time than the period that a count "
                    "usually covers. Check their times, or give their ends with --column "
                    "end=HEADER.",
                )
            ]
    return []
