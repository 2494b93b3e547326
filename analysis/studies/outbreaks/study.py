"""`outbreaks`: R and the dispersion, from the sizes of observed outbreaks."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ....models import limits
from ....models.errors import InputError, shorten
from ....models.language.spec import whole_number
from ....scenarios.readers.outbreak_sizes import merged, read_outbreaks
from ...caveats.scenario import findings_from
from ...execution.job import Job, Options
from ...findings import Findings
from ...results.formatting import counted
from .estimates import DISPERSION, ProfileInterval, Profiles, R, SizeLikelihood, twin_above_one
from .figures import likelihood_table, sizes_table
from .result import Outbreaks

_LARGEST_CENSORED = 10_000  # the chance of reaching a size is a sum over all smaller sizes
_LARGE_OUTBREAK = 100  # cases, from which one outbreak that outweighs the rest is questioned
_LEAST_DISPERSION = 1e-6


def _fixed(dispersion: Any) -> float | None:
    if dispersion is None:
        return None
    try:
        value = float(dispersion)
    except (TypeError, ValueError):
        value = math.nan
    if not value >= _LEAST_DISPERSION:
        raise InputError(
            f"expected a number from {_LEAST_DISPERSION:f} up, or inf; got {shorten(dispersion)}",
            "dispersion",
        )
    return value


def _as_analysed(
    rows: pd.DataFrame, smallest: int, censor_at: int | None, findings: Findings
) -> pd.DataFrame:
    """The rows, truncated and censored as asked."""
    small = rows["size"] < smallest
    if small.all():
        raise InputError(f"no outbreak has {smallest:,} or more cases", "smallest")
    if smallest > 1:
        findings.note(
            "unseen-outbreaks",
            f"Outbreaks of fewer than {smallest:,} cases are taken to go unseen. The data have "
            f"{counted(int(rows['count'][small].sum()), 'such outbreak')}, and none is used.",
        )
    rows = rows[~small].copy()
    if (rows.censored & (rows["size"] < (censor_at or math.inf))).any():
        findings.warn(
            "censored-outbreaks",
            "Some outbreaks may be larger than counted. If counting stopped on a date, R is "
            "overestimated and its interval too narrow; use only outbreaks old enough to have "
            "ended. If it stopped at a size chosen beforehand, give that as --censor-at.",
        )
    if censor_at is not None:
        large = rows["size"] >= censor_at
        rows.loc[large, "censored"] = True
        rows.loc[large, "size"] = np.maximum(censor_at, rows.index_cases[large])
        findings.note(
            "censored-at", f"Outbreaks of {censor_at:,} or more cases count as at least that size."
        )
    if rows.censored.any():
        largest = rows["size"][rows.censored].to_numpy().max()
        limits.within(largest, _LARGEST_CENSORED, "cases in a censored outbreak", "set `censor_at`")
    return merged(rows)


def _caveats(
    rows: pd.DataFrame, smallest: int, r: ProfileInterval, dispersion: ProfileInterval
) -> Findings:
    findings = Findings({"twin_r": None})
    ended, cases = rows[~rows.censored], rows["size"] @ rows["count"]
    if not (0 < r.estimate < math.inf and dispersion.estimate > 0):
        findings.warn(
            "no-peak",
            "No one R and dispersion fit best, so report the intervals and not the estimates. "
            "More outbreaks, or a fixed --dispersion, may help.",
        )
    elif not rows.censored.any() and r.estimate < 1:
        findings.summary["twin_r"] = twin_above_one(r.estimate, dispersion.estimate)
    largest = int(ended["size"].to_numpy().max(initial=0))
    if largest >= _LARGE_OUTBREAK and largest > cases / 2:
        findings.warn(
            "one-large-outbreak",
            f"One outbreak, of {largest:,}, has most of the cases. If control or a lack of "
            "susceptible people ended it, R is underestimated; --censor-at allows for that.",
        )
    least_seen = np.maximum(rows.index_cases, smallest)
    if len(ended) and (rows["size"] > least_seen).all():
        findings.warn(
            "no-smallest-size",
            "No outbreak has the smallest size that could be seen. If small ones went unrecorded, "
            "set --smallest, or R is overestimated.",
        )
    return findings


def _findings(rows: pd.DataFrame, smallest: int, fixed: float | None) -> Findings:
    likelihood = SizeLikelihood(rows, smallest)
    profiles = Profiles(likelihood, fixed)
    estimates = {
        R: profiles.estimate(R),
        DISPERSION: ProfileInterval(fixed, math.nan, math.nan)
        if fixed
        else profiles.estimate(DISPERSION),
    }
    parameters = {
        name: estimate._asdict()
        | {
            "fixed": name == DISPERSION and fixed is not None,
            # JSON has no infinity, so these say what a null stands for.
            "infinite": estimate.estimate == math.inf,
            "open_below": estimate.low == 0,
            "open_above": estimate.high == math.inf,
        }
        for name, estimate in estimates.items()
    }
    summary = {
        "parameters": parameters,
        "log_likelihood": profiles.maximum,
        "outbreaks": rows["count"].sum(),
        "cases": rows["size"] @ rows["count"],
        "censored": rows["count"][rows.censored].sum(),
    }
    tables = {
        "parameters": pd.DataFrame([{"parameter": name} | row for name, row in parameters.items()]),
        "observations": rows,
        "sizes": sizes_table(rows, likelihood, profiles),
        "likelihood": likelihood_table(profiles),
    }
    findings = Findings(summary, tables)
    findings.add(_caveats(rows, smallest, estimates[R], estimates[DISPERSION]))
    return findings


def outbreaks(
    data: Any,
    *,
    smallest: int = 1,
    censor_at: int | None = None,
    dispersion: float | None = None,
    layout: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Outbreaks:
    """Estimate R and the dispersion from the sizes of outbreaks, index cases included.

    `data` is a list of sizes, a mapping from size to number of outbreaks, a DataFrame or a file.
    A table has `size`, and may have `count`, `index_cases` and `censored`; `layout` says how to
    read others. A size such as "20+" is censored: the outbreak has at least that many cases.
    Outbreaks below `smallest` go unseen, and those from `censor_at` up count as at least that
    size. A `dispersion` is held fixed: 1 is geometric offspring, and infinity is Poisson.

    >>> result = outbreaks({1: 30, 2: 6, 3: 2, 12: 1})
    >>> round(result.summary["parameters"]["R"]["estimate"], 3)
    0.35
    >>> round(result.law.containment(10), 2)
    0.99
    """
    smallest = whole_number(smallest, "smallest", 1, _LARGEST_CENSORED)
    if censor_at is not None:
        censor_at = whole_number(censor_at, "censor_at", smallest + 1, _LARGEST_CENSORED)
    fixed = _fixed(dispersion)
    rows, account = read_outbreaks(data, layout or {})
    findings = findings_from(account)
    rows = _as_analysed(rows, smallest, censor_at, findings)
    settings = {
        "data": hashlib.sha256(rows.to_csv().encode()).hexdigest(),
        "smallest": smallest,
        "censor_at": censor_at,
        "dispersion": "inf" if fixed == math.inf else fixed,
    }
    with Job(Outbreaks.kind, None, settings, [data], **options) as job:
        findings.add(_findings(rows, smallest, fixed))
        return job.finish(Outbreaks.of(None, findings))
