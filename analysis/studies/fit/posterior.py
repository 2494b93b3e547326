"""The posterior of a fit, by emcee, with priors that are flat over each parameter's range."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....models.table import Array
from ...execution.job import Job, Piece
from ...extras import extra
from ...results.parts import Findings
from .likelihood import DISPERSION
from .maximum import Estimator, Peak

_STEPS_A_TASK, _KEPT = 50, 4000
_AUTOCORRELATION_TIMES = 50  # in a shorter chain, emcee does not trust its estimate of that time


def _dispersion(estimator: Estimator, points: Array) -> Any:
    """A fitted dispersion is the last axis, and flat in its logarithm."""
    low, high = estimator.dispersions
    return low * (high / low) ** points[:, -1:] if estimator.fits_dispersion else high


def _log_density(estimator: Estimator, points: Array) -> Array:
    likelihood, found = estimator.likelihood, np.full(len(points), -np.inf)
    inside = np.all((points >= 0) & (points <= 1), axis=1)
    if inside.any():
        own = points[inside, : len(likelihood.ranges)]
        chances = likelihood.log_chances(
            likelihood.expected(own), _dispersion(estimator, points[inside])
        )
        stretch = np.log(likelihood.values(own)[:, likelihood.logarithmic])
        found[inside] = chances.sum(axis=1) + stretch.sum(axis=1)
    return found


def _walk(estimator: Estimator, walkers: Array, seed: list[int], steps: int) -> Piece:
    emcee = extra("emcee", "studies")
    sampler = emcee.EnsembleSampler(
        *walkers.shape, partial(_log_density, estimator), vectorize=True
    )
    random = np.random.RandomState(np.random.SeedSequence(seed).generate_state(4))
    sampler.run_mcmc(
        emcee.State(walkers, random_state=random.get_state()), steps, skip_initial_state_check=True
    )
    return {"chain": sampler.get_chain()}


def sample(job: Job, estimator: Estimator, peak: Peak, steps: int, seed: int) -> Findings:
    emcee, likelihood, centre = extra("emcee", "studies"), estimator.likelihood, peak.point
    names, size = list(likelihood.ranges), len(centre)
    if estimator.fits_dispersion:
        low, high = np.log(estimator.dispersions)
        centre = np.append(centre, (np.log(peak.dispersion) - low) / (high - low))
    noise = np.random.default_rng(seed).normal(0, 1e-3, (max(32, 4 * len(centre)), len(centre)))
    parts, firsts = [(1 - np.abs(1 - np.abs(centre + noise)))[None]], range(0, steps, _STEPS_A_TASK)
    for first in job.watch("posterior", firsts, len(firsts)):
        task = partial(
            _walk, estimator, parts[-1][-1], [seed, first], min(_STEPS_A_TASK, steps - first)
        )
        parts += [piece["chain"] for piece in job.in_order([task])]
    chain = np.concatenate(parts)[steps // 4 :]
    memory = float(np.max(emcee.autocorr.integrated_time(chain, tol=0)))
    points = chain[:: max(chain[..., 0].size // _KEPT, 1)].reshape(-1, len(centre))
    draws = pd.DataFrame(likelihood.values(points[:, :size]), columns=names)
    if estimator.fits_dispersion:
        draws[DISPERSION] = _dispersion(estimator, points)[:, 0]
    ends = draws.quantile([0.5, 0.025, 0.975]).set_axis(["median", "low", "high"]).to_dict()
    summary = {
        "parameters": ends,
        "steps": steps,
        "effective_draws": chain[..., 0].size / memory,
        "seed": seed,
    }
    found = Findings({"posterior": summary}, {"posterior": draws})
    found.warnings += _too_short(len(chain) / memory, steps)
    return found


def _too_short(times: float, steps: int) -> list[str]:
    """A warning if the chains are too few autocorrelation times long."""
    if times >= _AUTOCORRELATION_TIMES:
        return []
    if not times > 0:
        return ["Some of the posterior's chains never moved, so it has not settled; raise --steps."]
    needed = 100 * math.ceil(steps * _AUTOCORRELATION_TIMES / times / 100)
    return [
        f"The posterior's chains are only {math.floor(times)} autocorrelation times long, and "
        f"{_AUTOCORRELATION_TIMES} are needed, so it may not have settled; raise --steps to "
        f"{needed} or more."
    ]
