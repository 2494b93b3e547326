"""Running totals, as the counts between one total and the next."""

import re

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.language.units import DAYS_PER_YEAR
from ...models.networks.column_roles import normal
from ..tables.periods import Times
from ..tables.sheet import Sheet
from .row_times import STARTING, TIME_UNITS

HEADERS = [
    f"{word} {what}" for word in ("cumulative", "cum") for what in ("cases", "count", "diagnoses")
]
_CUMULATIVE = r"\bcum(ul\w*)?\b|running|to date|\bytd\b|so far"
# Counts that rise for so many rows in a row, without one fall, are seldom counts of new cases.
_LONG_RISE, _RISE_IF_HINTED = 10, 2


def are_running_totals(rows: pd.DataFrame, sheet: Sheet, said: bool | None) -> bool:
    """As the user or the header says. If neither does and they look so, it asks."""
    if "count" not in rows:
        if said:
            raise InputError("this is for counts, and these data are surveys", "cumulative")
        return False
    if said is not None:
        return said
    headings = [
        normal(sheet.heading(index))
        for role, index in sheet.roles.items()
        if re.search(r"\b(count|rate)\b", role)
    ]
    declared = [bool(re.search(_CUMULATIVE, heading)) for heading in headings]
    if all(declared):
        return True
    hinted = re.search(_CUMULATIVE, normal(" ".join(sheet.captions)))
    hinted = hinted or any("total" in heading for heading in headings)
    plain = all(re.search(r"^count$|\bnew\b|incid|daily|weekly", heading) for heading in headings)
    steps = (
        rows.dropna(subset="count").sort_values("time").groupby(["group", "event"])["count"].diff()
    )
    fewest = _RISE_IF_HINTED if hinted else np.inf if plain else _LONG_RISE
    if any(declared) or ((steps > 0).sum() >= fewest and not (steps < 0).any()):
        raise InputError(
            "these counts may be running totals. If so, give --cumulative; if each is of new "
            "cases, give --not-cumulative"
        )
    return False


def differenced(
    rows: pd.DataFrame,
    sheet: Sheet,
    times: Times,
    unit: float,
    interval: float | None,
    calendar: bool,
) -> pd.DataFrame:
    """A series' first total only sets its level, since it may count cases from before time 0.

    With a `calendar`, a row's time begins its period, and otherwise ends it.
    """
    if interval is not None:
        raise InputError("running totals cover the time between rows; leave this out", "interval")
    rows = rows[rows["count"].notna() & rows.most.isna()].sort_values("time")
    ends = rows.time + rows.gap if calendar else rows.time
    heading = normal(sheet.heading(sheet.roles["time"])) if "time" in sheet.roles else ""
    begins_period = STARTING.search(heading) or (heading in TIME_UNITS and heading != "day")
    # A total includes its own day or numbered period, however far off the next row is.
    if times.ends is None and times.kind == "dates" and not begins_period:
        ends = rows.time + 1 / DAYS_PER_YEAR
    elif times.ends is None and times.kind == "times" and calendar:
        ends = rows.time + np.minimum(rows.gap, unit)
    series = rows.assign(end=ends).groupby(["group", "event"])
    counts, gaps = series["count"].diff(), series.end.diff()
    if (counts < 0).any():
        raise InputError(
            f"the running total falls on line {rows.line[counts < 0].iloc[0]}. Drop the rows that "
            "were corrected, with --where; or if these are not running totals, give "
            "--not-cumulative"
        )
    sheet.note("running-totals", f"The counts are the rises in the running totals of {sheet.name}.")
    rows = rows.assign(time=ends - gaps if calendar else ends, count=counts, gap=gaps)
    return rows[counts.notna()]
