"""What a posterior comes to: its tables, the figures that it misses, and what it leaves open."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ....models.errors import Caveat
from ....models.table import Array
from ...findings import Findings
from ...grids.draws import SHARES
from ...results.formatting import listed
from .posterior import Posterior
from .problem import DISPERSION, Problem

_FALSE_ALARMS = 0.025  # to each side, over all the figures together
_OPPOSING = 0.25  # of a missed figure's own pull on the parameters
_LOOSE = 0.7  # of the prior, which an interval spans if the data hardly narrowed it
_AT_THE_END, _PILED_UP = 0.02, 0.02  # of the prior; and the share of draws that may lie there
_TRADED = 0.8  # the correlation past which two parameters are known only together
_FEW_DISTINCT = 0.4
_MOST_NAMED = 6
_RUNS_A_FIGURE = 8


def central(posterior: Posterior) -> int:
    """Of the draws that fit best, the nearest to the medians, which on a ridge may not fit."""
    points, log_likelihoods = posterior.particles
    distance = (((points - np.median(points, axis=0)) / (points.std(axis=0) + 1e-12)) ** 2).sum(
        axis=1
    )
    return int(np.where(log_likelihoods >= np.median(log_likelihoods), distance, np.inf).argmin())


def _parameters(problem: Problem, posterior: Posterior, draws: pd.DataFrame) -> pd.DataFrame:
    shares = ndtr(posterior.particles.points)
    low, high = np.quantile(shares, [SHARES["low"], SHARES["high"]], axis=0)
    at_an_end = np.maximum(
        (shares < _AT_THE_END).mean(axis=0), (shares > 1 - _AT_THE_END).mean(axis=0)
    )
    ends = {key: draws.quantile(SHARES[key]).to_numpy() for key in ("low", "high")}
    return pd.DataFrame(
        {"parameter": problem.priors.names, "estimate": draws.iloc[central(posterior)].to_numpy()}
        | ends
        | {"open": at_an_end > _PILED_UP, "median": draws.median().to_numpy()}
        | {"share_of_prior": (high - low) / (SHARES["high"] - SHARES["low"])}
    )


def _observations(problem: Problem, posterior: Posterior, dispersion: float) -> pd.DataFrame:
    """`miss` is in standard deviations of the data and of the model's runs together.

    Runs that are high in one figure are often high in another. So the miss is also worked out
    given all the others, and the larger is taken.
    """
    likelihood, roots = problem.likelihood, np.sqrt(posterior.predicted)
    covariance = np.cov(roots.T) + np.diag(
        likelihood.root_variance(roots.mean(axis=0) ** 2, dispersion)
    )
    gap, precision = likelihood.gaps(roots.mean(axis=0)), np.linalg.inv(covariance)
    sd = np.sqrt(np.diag(covariance))
    alone, given_others = gap / sd, precision @ gap / np.sqrt(np.diag(precision))
    is_well_known = len(roots) >= _RUNS_A_FIGURE * len(gap)  # enough for a covariance
    fitted = np.quantile(posterior.predicted, list(SHARES.values()), axis=0)
    columns = ["name", "source", "observed", "low", "high", "per"]
    columns += ["population"] if np.isfinite(likelihood.population).any() else []
    return likelihood.table[columns].assign(
        group=[question.group or "all" for question in likelihood.questions],
        event=[asked.compartment or asked.outcome for asked in likelihood.questions],
        time=[question.time for question in likelihood.questions],
        unit=np.where(likelihood.is_count, "count", [asked.unit for asked in likelihood.questions]),
        **dict(zip(["fitted", "fitted_low", "fitted_high"], fitted, strict=True)),
        miss=np.where(is_well_known & (abs(given_others) > abs(alone)), given_others, alone),
        pull=precision @ gap if is_well_known else gap / sd**2,
    )


def _conflicts(rows: pd.DataFrame, means: Array) -> list[list[str]]:
    """Each missed figure, with those that pull the parameters the other way."""
    miss, names = rows["miss"].to_numpy(), rows["name"].to_numpy()
    pulls = np.atleast_2d(np.cov(np.sqrt(means).T)) * rows["pull"].to_numpy()
    conflicts: list[set[int]] = []
    for index in np.flatnonzero(np.abs(miss) > -ndtri(_FALSE_ALARMS / len(rows))):
        own_pull = pulls[index, index]
        opposes = (pulls[index] * np.sign(own_pull) < -_OPPOSING * abs(own_pull)) & (own_pull != 0)
        together = {int(index), *np.flatnonzero(opposes).tolist()}
        together = together.union(*(other for other in conflicts if other & together))
        conflicts = [*(other for other in conflicts if not other & together), together]
    return [names[sorted(indices)].tolist() for indices in conflicts]


def _named(names: list[str]) -> str:
    shown = [repr(name) for name in names[:_MOST_NAMED]]
    return listed(shown + [f"{len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED))


def _conflict_warnings(conflicts: list[list[str]]) -> Iterator[Caveat]:
    for names in conflicts:
        if len(names) > 1:
            yield Caveat(
                "conflicting-targets",
                f"{_named(names)} cannot be met together by this model. The fit is a compromise, "
                "and its intervals are too narrow; free another parameter, or check the figures.",
            )
    if alone := [names[0] for names in conflicts if len(names) == 1]:
        yield Caveat(
            "missed-target",
            f"The fit misses {_named(alone)}, which these parameters do not reach within their "
            "ranges; widen those, free another parameter, or check the figures.",
        )


def _trade_offs(names: list[str], points: Array) -> Iterator[Caveat]:
    correlation = np.atleast_2d(np.corrcoef(points.T))
    for first, second in combinations(range(len(names)), 2):
        if abs(correlation[first, second]) > _TRADED:
            yield Caveat(
                "trade-off",
                f"The data pin down {names[first]} and {names[second]} together far better than "
                f"apart (correlation {correlation[first, second]:.2f}). The draws keep them "
                "in step.",
            )


def summary_of(problem: Problem, posterior: Posterior) -> dict[str, Any]:
    draws = problem.priors.values(posterior.particles.points)
    return {
        "parameters": draws.quantile(list(SHARES.values())).set_axis(list(SHARES)).to_dict(),
        "steps": None,
        "effective_draws": posterior.particles.distinct,
        "seed": problem.scenario.run.seed,
    }


def findings(problem: Problem, posterior: Posterior) -> Findings:
    particles, priors = posterior.particles, problem.priors
    draws = priors.values(particles.points)
    table = _parameters(problem, posterior, draws)
    rows = _observations(problem, posterior, float(np.median(problem.dispersion(draws))))
    conflicts = _conflicts(rows, posterior.means)
    estimated = table[table.parameter != DISPERSION] if problem.fits_dispersion else table
    loose = estimated.parameter[estimated.share_of_prior > _LOOSE].tolist()
    findings = Findings(tables={"parameters": table, "observations": rows.drop(columns="pull")})
    findings.tables["posterior"] = draws
    findings.warnings += _conflict_warnings(conflicts)
    if loose:
        findings.note(
            "not-pinned-down",
            f"The data do not pin down {listed(loose)}, whose draws span most of their range.",
        )
    if pressed := estimated.parameter[
        estimated.open & (estimated.share_of_prior <= _LOOSE)
    ].tolist():
        findings.warn(
            "at-end-of-prior",
            f"The data push {listed(pressed)} to an end of the range allowed; widen it.",
        )
    if particles.distinct < _FEW_DISTINCT * len(draws):
        findings.warn(
            "few-distinct-draws",
            f"Only {particles.distinct} draws are distinct, so intervals are rough.",
        )
    else:
        findings.notes += _trade_offs(priors.names, particles.points)
    by_name = table.set_index("parameter")
    findings.summary = {
        "parameters": by_name.to_dict("index"),
        "likelihood": "of each source",
        "log_likelihood": float(particles.log_likelihood[central(posterior)]),
        "observations": len(rows),
        "conflicts": conflicts,
        "not_pinned_down": loose,
        "posterior": summary_of(problem, posterior),
    }
    findings.add(posterior.findings)
    return findings
