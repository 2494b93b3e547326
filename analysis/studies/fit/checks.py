"""A fit's tables, and warnings when its parameters cannot be told apart or it misses the data."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
import pandas as pd
from scipy import stats

from ....models.errors import Caveat
from ....models.table import Array
from ...findings import Findings
from ...results.formatting import listed
from ...stats.intervals import Z95, wilson
from .likelihood import DISPERSION, Likelihood
from .maximum import Estimator, Mle, covariance_from, inward_steps

_CONFUSED = 0.98  # the correlation past which two estimates can hardly be told apart
_RARE = 0.01  # the p-value below which a fit is poor
_RARE_Z = 2.33  # the same, in standard errors on one side
_WILD_DISPERSION = 4  # below it, counts scatter by more than half their mean
_CURVE_POINTS, _CURVE_OVERHANG = 200, 1.05
# Factors by which chance widens an interval. At the first, a 95% interval covers 93% of the time;
# at the second, chance matters as much as sampling does, and it covers 83%.
_WORTH_A_NOTE, _WORTH_A_WARNING = 1.1, 2**0.5


def _parameters(estimator: Estimator, best: Mle, ends: Array) -> pd.DataFrame:
    """An interval that meets the range is `open`."""
    cube_edges = [[0], [1]]
    closed_ends = np.where(np.isnan(ends), cube_edges, ends)
    values = estimator.likelihood.values(np.vstack([best.point, closed_ends]))
    table = pd.DataFrame(dict(zip(["estimate", "low", "high"], values, strict=True)))
    table.insert(0, "parameter", list(estimator.likelihood.ranges))
    table["open"] = np.isnan(ends).any(axis=0)
    if estimator.fits_dispersion:
        table.loc[len(table)] = DISPERSION, best.dispersion, np.nan, np.nan, False
    return table


def _confusion(estimator: Estimator, best: Mle, ends: Array) -> Iterator[Caveat]:
    names = list(estimator.likelihood.ranges)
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
    if chance < _RARE and not estimator.fits_dispersion:
        yield Caveat(
            "poor-fit",
            f"The fit is poor: the data stray further than sampling explains (p = {chance:.2g}), "
            "so the intervals are too narrow.",
        )
    if estimator.fits_dispersion and best.dispersion < _WILD_DISPERSION:
        yield Caveat(
            "overdispersed",
            f"The fit is poor: counts scatter around it by {best.dispersion**-0.5:.0%} of their "
            "mean.",
        )
    # A test of the correlation between each miss and the one before it.
    misses = rows.groupby(["group", "time"]).residual.mean()
    lagged = (misses * misses.groupby("group").shift()).dropna()
    # Misses that are smaller than sampling alone would give do no harm, however they are ordered.
    large_enough = estimator.fits_dispersion or chance < 0.5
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


def widening_by_chance(likelihood: Likelihood, best: Mle) -> Array:
    """For each parameter, its standard error with chance in the epidemic over the stated one.

    Near the peak an estimate is a weighted sum of the observations, which gives both errors.
    """
    steps = inward_steps(best.point)
    expected = likelihood.expected(np.vstack([best.point, best.point + np.diag(steps)]))
    jacobian = (expected[1:] - expected[0]).T / steps
    variance = likelihood.sampling_variance(expected[0], best.dispersion)
    scores = jacobian / variance[:, None]
    weights = scores @ covariance_from(jacobian.T @ scores)
    stated = variance @ weights**2
    whole = likelihood.variance_with_chance(best.point, weights)
    return np.sqrt(np.divide(whole, stated, out=np.ones(len(steps)), where=stated > 0))


def _chance(likelihood: Likelihood, best: Mle) -> Findings:
    factors = dict(zip(likelihood.ranges, widening_by_chance(likelihood, best), strict=True))
    narrow = {name: factor for name, factor in factors.items() if factor > _WORTH_A_NOTE}
    if not narrow:
        return Findings()
    size = "this size"
    advice = ""
    if "population" not in likelihood.rows:
        size = f"{likelihood.at(best.point).compiled.start.sum():,.0f}"
        advice = " If the data come from more people than that, use --set population=N."
    wider = [f"{factor:,.1f} times as wide for {name}" for name, factor in narrow.items()]
    covered = 2 * stats.norm.cdf(Z95 / max(narrow.values())) - 1
    text = Caveat(
        "chance-left-out",
        "The intervals are too narrow: chance in the epidemic itself, in a population of "
        f"{size}, would make them about {listed(wider)}. As given, one may cover the truth only "
        f"{covered:.0%} of the time.{advice}",
    )
    if max(narrow.values()) > _WORTH_A_WARNING:
        return Findings(warnings=[text])
    return Findings(notes=[text])


def _observations(likelihood: Likelihood, best: Mle) -> pd.DataFrame:
    rows = likelihood.rows.copy()
    expected = likelihood.expected(best.point[None])[0]
    rows["observed"] = likelihood.observed / (1 if likelihood.counted else rows.tested)
    if not likelihood.counted:
        rows["low"], rows["high"] = wilson(rows.positive, rows.tested)
    return rows.assign(fitted=expected, residual=likelihood.residuals(expected, best.dispersion))


def _curve(likelihood: Likelihood, best: Mle, rows: pd.DataFrame) -> pd.DataFrame:
    """Prevalence at all times; or each mean count, with the band in which 95% of counts fall."""
    if likelihood.counted:
        law = stats.nbinom(best.dispersion, best.dispersion / (best.dispersion + rows.fitted))
        return rows[["group", "time", "fitted"]].assign(low=law.ppf(0.025), high=law.ppf(0.975))
    times = np.linspace(0, rows.time.max() * _CURVE_OVERHANG or 1, _CURVE_POINTS)
    firsts = rows.drop_duplicates("group")
    curve = firsts.loc[firsts.index.repeat(len(times)), ["group"]]
    curve = curve.assign(time=np.tile(times, len(firsts)))
    fitted = likelihood.expected(best.point[None], curve)[0]
    return curve.assign(fitted=fitted).reset_index(drop=True)


def findings(estimator: Estimator, best: Mle, ends: Array) -> Findings:
    likelihood = estimator.likelihood
    table = _parameters(estimator, best, ends)
    rows = _observations(likelihood, best)
    summary = {
        "parameters": table.set_index("parameter").to_dict("index"),
        "likelihood": "negative binomial" if likelihood.counted else "binomial",
        "log_likelihood": best.log_likelihood,
        "observations": len(rows),
    }
    tables = {"parameters": table, "observations": rows, "curve": _curve(likelihood, best, rows)}
    warnings = [*_confusion(estimator, best, ends), *_misfit(estimator, best, rows)]
    note = Caveat(
        "random-sample",
        "Those tested are taken as a random sample. Positivity among people who seek a test is "
        "not prevalence.",
    )
    findings = Findings(summary, tables, [] if likelihood.counted else [note])
    findings.warnings += warnings
    findings.add(_chance(likelihood, best))
    return findings
