"""A fit's tables, and warnings when its parameters cannot be told apart or it misses the data."""

from collections.abc import Iterator
from itertools import compress, product

import numpy as np
import pandas as pd
from scipy import stats

from ....models.errors import Caveat
from ....models.table import Array
from ...findings import Findings
from ...results.formatting import listed
from .maximum import Estimator, Mle
from .problem import DISPERSION
from .readings import TINY, Readings, questions_in

_CONFUSED = 0.98  # the correlation past which two estimates can hardly be told apart
_RARE = 0.01  # the p-value below which a fit is poor
_RARE_Z = 2.33  # the same, in standard errors on one side
_WILD_DISPERSION = 4  # below it, counts scatter by more than half their mean
_CURVE_POINTS, _CURVE_OVERHANG = 200, 1.05


def _parameters(estimator: Estimator, best: Mle, ends: Array) -> pd.DataFrame:
    """An interval that meets the range is `open`."""
    cube_edges = [[0], [1]]
    closed_ends = np.where(np.isnan(ends), cube_edges, ends)
    values = estimator.values(np.vstack([best.point, closed_ends])).to_numpy()
    table = pd.DataFrame(dict(zip(["estimate", "low", "high"], values, strict=True)))
    table.insert(0, "parameter", list(estimator.ranges))
    table["open"] = np.isnan(ends).any(axis=0)
    if estimator.problem.fits_dispersion:
        table.loc[len(table)] = DISPERSION, best.dispersion, np.nan, np.nan, False
    return table


def _confusion(estimator: Estimator, best: Mle, ends: Array) -> Iterator[Caveat]:
    names = list(estimator.ranges)
    for name, (open_below, open_above) in zip(names, np.isnan(ends).T, strict=True):
        if open_below or open_above:
            side = "below" if open_below else "above"
            if open_below and open_above:
                side = "either side"
            yield Caveat(
                "unbounded",
                f"The data do not bound {name} from {side}, so its interval stops at its range.",
                name,
            )
    covariance = best.covariance
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    np.fill_diagonal(correlation, 0)
    if confused := list(compress(names, abs(correlation).max(axis=0) > _CONFUSED)):
        yield Caveat(
            "confounded",
            f"The effects of {listed(confused)} can hardly be told apart; fix one from "
            "other evidence.",
        )


def _misfit(estimator: Estimator, best: Mle, rows: pd.DataFrame) -> Iterator[Caveat]:
    if estimator.spare < 1:
        yield Caveat(
            "unchecked-fit",
            "There are no more observations than parameters, so the fit cannot be checked.",
        )
        return
    chance = stats.chi2.sf((rows.residual**2).sum(), estimator.spare)
    if chance < _RARE and not estimator.problem.fits_dispersion:
        yield Caveat(
            "poor-fit",
            f"The fit is poor: the data stray further than sampling explains (p = {chance:.2g}), "
            "so the intervals are too narrow.",
        )
    if estimator.problem.fits_dispersion and best.dispersion < _WILD_DISPERSION:
        yield Caveat(
            "overdispersed",
            f"The fit is poor: counts scatter around it by {best.dispersion**-0.5:.0%} of their "
            "mean.",
        )
    # A test of the correlation between each miss and the one before it.
    series = [name for name in ("event", "group") if name in rows]
    misses = (
        rows[~estimator.problem.likelihood.is_censored].groupby([*series, "time"]).residual.mean()
    )
    lagged = (misses * misses.groupby(series).shift()).dropna()
    # Misses that are smaller than sampling alone would give do no harm, however they are ordered.
    large_enough = best.dispersion < estimator.problem.dispersions[1] / 2 or chance < 0.5
    if (
        len(lagged) > 3
        and lagged.mean() > (misses**2).mean() * _RARE_Z / np.sqrt(len(lagged))
        and large_enough
    ):
        yield Caveat(
            "patterned-residuals",
            "The fit is poor: it stays above or below the data for long stretches, so the "
            "intervals are too narrow.",
        )


def _observations(estimator: Estimator, best: Mle, rows: pd.DataFrame) -> pd.DataFrame:
    problem, expected = estimator.problem, estimator.expected(best.point[None])[0]
    rows = rows.drop(columns="gap").join(problem.likelihood.table[["observed", "low", "high"]])
    residuals = problem.law.residuals_near(expected, best.dispersion)(expected)
    return rows.assign(fitted=expected, residual=residuals)


def _curve(estimator: Estimator, best: Mle, rows: pd.DataFrame) -> pd.DataFrame:
    """Prevalence at all times; or each mean count, with the band in which 95% of counts fall."""
    problem = estimator.problem
    if "count" in rows:
        means, spread = rows.fitted.clip(lower=TINY), 1 / best.dispersion
        if problem.chance:  # as a squared coefficient of variation
            spread += 4 * np.diag(problem.chance.scatter) / means
        law = stats.nbinom(1 / spread, 1 / (1 + spread * means))
        curve = rows[["event", "group", "time", "fitted"]]
        return curve.assign(low=law.ppf(0.025), high=law.ppf(0.975))
    times = np.linspace(0, rows.time.max() * _CURVE_OVERHANG or 1, _CURVE_POINTS)
    curve = pd.DataFrame(product(rows.group.unique(), times), columns=["group", "time"])
    readings = Readings(problem.scenario, questions_in(problem.scenario, curve))
    records = problem.records(estimator.engine, estimator.values(best.point[None]), readings)
    cases, people = readings.read(records[0])
    return curve.assign(fitted=cases / np.maximum(people, TINY))


def findings(estimator: Estimator, best: Mle, ends: Array, data: pd.DataFrame) -> Findings:
    table = _parameters(estimator, best, ends)
    rows = _observations(estimator, best, data)
    summary = {
        "parameters": table.set_index("parameter").to_dict("index"),
        "likelihood": "negative binomial" if "count" in rows else "binomial",
        "log_likelihood": best.log_likelihood,
        "observations": len(rows),
        "posterior": None,
    }
    tables = {"parameters": table, "observations": rows, "curve": _curve(estimator, best, rows)}
    warnings = [*_confusion(estimator, best, ends), *_misfit(estimator, best, rows)]
    return Findings(summary, tables, warnings=warnings)
