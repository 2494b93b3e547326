"""`outbreaks`: R and the dispersion, from the sizes of observed outbreaks."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ....models import limits
from ....models.errors import InputError, located, shorten
from ....models.language.expressions import measure
from ....models.language.spec import whole_number
from ....scenarios.readers.outbreak_sizes import merged, read_outbreaks
from ...caveats.scenario import findings_from
from ...execution.job import Job, Options
from ...findings import Findings
from ...results.formatting import counted
from .estimates import DISPERSION, ProfileInterval, Profiles, R, twin_above_one
from .figures import likelihood_table, sizes_table
from .likelihood import SizeLikelihood, most_true_size
from .result import Outbreaks

_LARGEST_CENSORED = 10_000  # the chance of reaching a size is a sum over all smaller sizes
_LARGE_OUTBREAK = 100  # cases, from which one outbreak that outweighs the rest is questioned
_LEAST_DISPERSION = 1e-6
_LEAST_REPORTING = 0.005
_MOST_TRUE_SIZE = 20_000  # where cases are missed, since each true size is a term of a sum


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


def _share_found(reporting: Any) -> float:
    with located("reporting"):
        share = float(measure(reporting, "probability"))
        if share < _LEAST_REPORTING:
            raise InputError(f"expected a share from {_LEAST_REPORTING:.1%} up; got {share:g}")
    return share


def _fewest_found(rows: pd.DataFrame, reporting: float) -> Any:
    """Index cases are sure to be counted only if every case is."""
    return rows.index_cases if reporting == 1 else 1


def _as_analysed(
    rows: pd.DataFrame, smallest: int, censor_at: int | None, reporting: float, findings: Findings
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
        rows.loc[large, "size"] = np.maximum(censor_at, _fewest_found(rows[large], reporting))
        findings.note(
            "censored-at", f"Outbreaks of {censor_at:,} or more cases count as at least that size."
        )
    if rows.censored.any():
        largest = rows["size"][rows.censored].to_numpy().max()
        limits.within(largest, _LARGEST_CENSORED, "cases in a censored outbreak", "set `censor_at`")
    if reporting < 1:
        most = most_true_size(rows["size"].to_numpy().max(), reporting) + rows.index_cases.max()
        limits.within(
            int(most),
            _MOST_TRUE_SIZE,
            "cases, found or not, that an outbreak may have",
            "set a lower `censor_at`",
        )
    return merged(rows)


def _caveats(
    rows: pd.DataFrame, likelihood: SizeLikelihood, r: ProfileInterval, dispersion: ProfileInterval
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
    least_seen = np.maximum(_fewest_found(rows, likelihood.reporting), likelihood.smallest)
    if len(ended) and (rows["size"] > least_seen).all():
        findings.warn(
            "no-smallest-size",
            "No outbreak has the smallest size that could be seen. If small ones went unrecorded, "
            "set --smallest, or R is overestimated.",
        )
    return findings


def _findings(rows: pd.DataFrame, likelihood: SizeLikelihood, fixed: float | None) -> Findings:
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
        "reporting": likelihood.reporting,
    }
    tables = {
        "parameters": pd.DataFrame([{"parameter": name} | row for name, row in parameters.items()]),
        "observations": rows,
        "sizes": sizes_table(rows, likelihood, profiles),
        "likelihood": likelihood_table(profiles),
    }
    findings = Findings(summary, tables)
    findings.add(_caveats(rows, likelihood, estimates[R], estimates[DISPERSION]))
    return findings


def outbreaks(
    data: Any,
    *,
    smallest: int = 1,
    censor_at: int | None = None,
    dispersion: float | None = None,
    reporting: float | str = 1.0,
    layout: Mapping[str, Any] | None = None,
    **options: Unpack[Options],
) -> Outbreaks:
    """Estimate R and the dispersion from the sizes of outbreaks, index cases included.

    `data` is a list of sizes, a mapping from size to number of outbreaks, a DataFrame or a file.
    A table has `size`, and may have `count`, `index_cases` and `censored`; `layout` says how to
    read others. A size such as "20+" is censored: the outbreak has at least that many cases.
    Outbreaks below `smallest` go unseen, and those from `censor_at` up count as at least that
    size. A `dispersion` is held fixed: 1 is geometric offspring, and infinity is Poisson.

    Each case is found with the chance `reporting`. Sizes count the cases that were found, and
    `index_cases` counts all who started an outbreak, found or not.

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
    reporting = _share_found(reporting)
    rows, account = read_outbreaks(data, layout or {}, all_found=reporting == 1)
    findings = findings_from(account)
    rows = _as_analysed(rows, smallest, censor_at, reporting, findings)
    settings = {
        "data": hashlib.sha256(rows.to_csv().encode()).hexdigest(),
        "smallest": smallest,
        "censor_at": censor_at,
        "dispersion": "inf" if fixed == math.inf else fixed,
    }
    if reporting < 1:
        settings["reporting"] = reporting
    with Job(Outbreaks.kind, None, settings, [data], **options) as job:
        findings.add(_findings(rows, SizeLikelihood(rows, smallest, reporting), fixed))
        return job.finish(Outbreaks.of(None, findings))
