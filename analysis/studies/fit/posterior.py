"""The posterior of a fit, by emcee, with priors that are flat over each parameter's range."""

import math
from functools import partial

import numpy as np
import pandas as pd

from ....models.errors import Caveat
from ....models.table import Array
from ...execution.job import Job, TaskResult
from ...extras import extra
from ...findings import Findings
from .likelihood import DISPERSION
from .maximum import Estimator, Mle

_STEPS_A_TASK = 50
_KEPT = 4000  # draws, at least, after thinning
_FEWEST_WALKERS, _WALKERS_AN_AXIS = 32, 4
_STARTING_SPREAD = 1e-3  # of the walkers around the peak
_AUTOCORRELATION_TIMES = 50  # in a shorter chain, emcee does not trust its estimate of that time


def _dispersion(estimator: Estimator, points: Array) -> float | Array:
    """A fitted dispersion is the last axis, and flat in its logarithm."""
    low, high = estimator.dispersions
    return low * (high / low) ** points[:, -1:] if estimator.fits_dispersion else high


def _log_density(estimator: Estimator, points: Array) -> Array:
    likelihood = estimator.likelihood
    density = np.full(len(points), -np.inf)
    inside = np.all((points >= 0) & (points <= 1), axis=1)
    if inside.any():
        parameters = points[inside, : len(likelihood.ranges)]
        chances = likelihood.log_chances(
            likelihood.expected(parameters), _dispersion(estimator, points[inside])
        )
        # A prior that is flat in a parameter is not flat along an axis laid out by logarithm.
        stretch = np.log(likelihood.values(parameters)[:, likelihood.logarithmic])
        density[inside] = chances.sum(axis=1) + stretch.sum(axis=1)
    return density


def _walk(estimator: Estimator, walkers: Array, seed: list[int], steps: int) -> TaskResult:
    emcee = extra("emcee", "studies")
    sampler = emcee.EnsembleSampler(
        *walkers.shape, partial(_log_density, estimator), vectorize=True
    )
    random = np.random.RandomState(np.random.SeedSequence(seed).generate_state(4))
    sampler.run_mcmc(
        emcee.State(walkers, random_state=random.get_state()), steps, skip_initial_state_check=True
    )
    return {"chain": sampler.get_chain()}


def _first_walkers(estimator: Estimator, peak: Mle, seed: int) -> Array:
    """A small cloud around the peak, reflected into the cube."""
    centre = peak.point
    if estimator.fits_dispersion:
        low, high = np.log(estimator.dispersions)
        centre = np.append(centre, (np.log(peak.dispersion) - low) / (high - low))
    count = max(_FEWEST_WALKERS, _WALKERS_AN_AXIS * len(centre))
    noise = np.random.default_rng(seed).normal(0, _STARTING_SPREAD, (count, len(centre)))
    return 1 - np.abs(1 - np.abs(centre + noise))


def _chain(job: Job, estimator: Estimator, walkers: Array, steps: int, seed: int) -> Array:
    """Step by walker by axis. It is walked in tasks, one after another, so that it can resume."""
    parts = [walkers[None]]
    firsts = range(0, steps, _STEPS_A_TASK)
    for first in job.watch("posterior", firsts, len(firsts)):
        task = partial(_walk, estimator, walkers, [seed, first], min(_STEPS_A_TASK, steps - first))
        (arrays,) = job.in_order([task])
        parts.append(arrays["chain"])
        walkers = arrays["chain"][-1]
    return np.concatenate(parts)


def sample(job: Job, estimator: Estimator, peak: Mle, steps: int, seed: int) -> Findings:
    emcee = extra("emcee", "studies")
    likelihood = estimator.likelihood
    names = list(likelihood.ranges)
    walkers = _first_walkers(estimator, peak, seed)
    burn_in = steps // 4
    chain = _chain(job, estimator, walkers, steps, seed)[burn_in:]
    drawn = len(chain) * len(walkers)
    autocorrelation_time = float(np.max(emcee.autocorr.integrated_time(chain, tol=0)))
    points = chain[:: max(drawn // _KEPT, 1)].reshape(-1, walkers.shape[1])
    draws = pd.DataFrame(likelihood.values(points[:, : len(names)]), columns=names)
    if estimator.fits_dispersion:
        draws[DISPERSION] = np.ravel(_dispersion(estimator, points))
    ends = draws.quantile([0.5, 0.025, 0.975]).set_axis(["median", "low", "high"]).to_dict()
    summary = {
        "parameters": ends,
        "steps": steps,
        "effective_draws": drawn / autocorrelation_time,
        "seed": seed,
    }
    findings = Findings({"posterior": summary}, {"posterior": draws})
    findings.warnings += _too_short(len(chain) / autocorrelation_time, steps)
    return findings


def _too_short(times: float, steps: int) -> list[Caveat]:
    """A warning if the chains are too few autocorrelation times long."""
    if times >= _AUTOCORRELATION_TIMES:
        return []
    if not times > 0:
        return [
            Caveat(
                "stuck-chains",
                "Some of the posterior's chains never moved, so it has not settled; raise --steps.",
            )
        ]
    # Rounded up to a hundred.
    needed = 100 * math.ceil(steps * _AUTOCORRELATION_TIMES / times / 100)
    return [
        Caveat(
            "short-chains",
            f"The posterior may not have settled; raise --steps to {needed} or more.",
        )
    ]
