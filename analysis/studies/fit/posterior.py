"""A posterior where the likelihood can be worked out: by an ODE, or by particles of `counts`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ....abm.ensemble import Ensemble
from ....abm.run_spec import trajectory_spec
from ....models import limits
from ....models.errors import Unsupported
from ....models.table import Array
from ...engines.counts import COUNTS
from ...engines.limit import Limit
from ...execution.job import Job, TaskResult
from ...findings import Findings
from ...results.formatting import number
from ...stats.smc import Particles, Tempering
from .extinct_runs import alike_runs
from .particle_filter import ParticleRuns, log_likelihood
from .problem import Problem

_MOVES_BY_ODE, _MOVES_BY_PARTICLES = range(6, 30), range(1, 12)  # the fewest and the most
_POINTS = 1000  # with fewer, none may set out near a posterior that is a sliver of the prior
_FILTERS_A_TASK, _SOLVED_A_TASK = 8, 250
_NUMBERS_A_TASK = 5_000_000
_PILOT_DRAWS, _PILOT_DRAWS_AN_AXIS = 48, 16
_FEWEST_PARTICLES, _PILOT_PARTICLES, _MOST_PARTICLES = 32, 64, 16_384
_MOST_ASKED = 100_000  # particles; a fit makes thousands of filters
_REPEATS = 24  # of the filter at one point
_WANTED_VARIANCE, _TOO_MUCH_VARIANCE = 0.7, 4.0  # of the log-likelihood
_WIDENING = 1.4  # of the pilot's posterior, as the distribution that the draws set out from


@dataclass
class Posterior:
    particles: Particles
    predicted: Array  # draw by figure, for the first draws; with chance, if the engine has any
    means: Array  # the same without chance, where that is known
    findings: Findings  # what is particular to the method


def in_tasks(
    job: Job,
    label: str,
    work: Callable[..., TaskResult],
    values: pd.DataFrame,
    size: int,
    first: int = 0,
) -> TaskResult:
    """`work` takes some rows and the number of the first, and gives arrays with a row for each."""
    firsts = range(0, len(values), size)
    tasks = (partial(work, values[start : start + size], first + start) for start in firsts)
    by_task = list(job.map(label, tasks, len(firsts)))
    return {key: np.concatenate([arrays[key] for arrays in by_task]) for key in by_task[0]}


def _solved(problem: Problem, engine: Limit, values: pd.DataFrame, _: int) -> TaskResult:
    expected = problem.expected(engine, values)
    log_likelihoods = problem.law.log_chance(expected, problem.dispersion(values))
    return {"expected": expected, "log_likelihood": log_likelihoods}


def by_equations(job: Job, problem: Problem, engine: Limit, draws: int) -> Posterior:
    size = _SOLVED_A_TASK if engine.can_batch else _FILTERS_A_TASK
    if problem.chance:  # each point may have a covariance of its own
        size = max(min(size, _NUMBERS_A_TASK // problem.chance.scatter.size), 1)

    def solved(points: Array) -> TaskResult:
        values = problem.priors.values(points)
        return in_tasks(job, "posterior", partial(_solved, problem, engine), values, size)

    rng, axes = np.random.default_rng(problem.scenario.run.seed), len(problem.priors.names)
    sampler = Tempering(lambda points: solved(points)["log_likelihood"], axes, rng, _MOVES_BY_ODE)
    count = max(draws, _POINTS) if engine.can_batch else draws
    particles = sampler.draws(count).thinned(draws, rng)
    predicted = means = solved(particles.points)["expected"]
    if problem.chance:
        scatter = problem.chance.scatter
        noise = rng.multivariate_normal(0 * means[0], scatter, len(means), check_valid="ignore")
        predicted = (np.sqrt(means.clip(0)) + noise).clip(0) ** 2
    return Posterior(particles, predicted, means, Findings())


def _filtered(problem: Problem, count: int, values: pd.DataFrame, first: int) -> TaskResult:
    dispersions = np.broadcast_to(problem.dispersion(values), (len(values), 1))[:, 0]
    points = zip(problem.scenarios(values), problem.reporting.at(values), dispersions, strict=True)
    log_likelihoods = [
        log_likelihood(problem, *point, count, number) for number, point in enumerate(points, first)
    ]
    return {"log_likelihood": np.array(log_likelihoods)}


def _one_run_each(problem: Problem, values: pd.DataFrame, first: int) -> TaskResult:
    readings, records = problem.readings, []
    for index, variant in enumerate(problem.scenarios(values), first):
        run = ParticleRuns(variant, readings, 1, index)
        records.append([run.advance_to(time)[0] for time in readings.times.tolist()])
    read = readings.read(np.array(records))
    return {"expected": problem.likelihood.expected(*read, problem.reporting.at(values))}


class _Filters:
    """Each filter has a number of its own, and so its own random numbers."""

    def __init__(self, job: Job, problem: Problem) -> None:
        self._job, self._problem, self.made = job, problem, 0

    def __call__(self, count: int, points: Array) -> Array:
        values, first = self._problem.priors.values(points), self.made
        self.made += len(points)
        work = partial(_filtered, self._problem, count)
        return in_tasks(self._job, "particle filters", work, values, _FILTERS_A_TASK, first)[
            "log_likelihood"
        ]

    def at(self, count: int, point: Array) -> Array:
        return self(count, np.tile(point, (_REPEATS, 1)))


class TooFewParticles(Exception):
    """As many as could be afforded leave the likelihood too noisy."""


def _enough_particles(filters: _Filters, point: Array, most: int | None) -> int:
    """The variance of the log-likelihood falls about as one over their number."""
    count, limit = _PILOT_PARTICLES, min(most or _MOST_PARTICLES, _MOST_PARTICLES)
    while True:
        variance = float(np.var(filters.at(count, point), ddof=1))
        if most and count >= limit and variance > _TOO_MUCH_VARIANCE:
            raise TooFewParticles
        excess, tried = variance / _WANTED_VARIANCE, count
        wanted = _FEWEST_PARTICLES * math.ceil(count * min(excess, 8) / _FEWEST_PARTICLES)
        count = min(max(wanted, _FEWEST_PARTICLES), limit)
        if excess < 2 or tried >= limit:
            return count


def by_particles(
    job: Job, problem: Problem, draws: int, particles: int | None, most: int | None = None
) -> Posterior:
    """A rough posterior comes first. It shows where to count the particles, and to set out from.

    With a number that is the `most` worth waiting for, it gives up if that is too few.
    """
    scenario, axes = problem.scenario, len(problem.priors.names)
    if not scenario.compiled.has_rates:
        raise Unsupported("`counts` needs a well-mixed `rate` for each contact event; use `agents`")
    limits.within(particles or 0, _MOST_ASKED, "particles", "ask for fewer --runs")
    job.prepare(Ensemble(trajectory_spec(scenario), COUNTS.name, problem.readings.times, 0))
    rng, filters = np.random.default_rng(scenario.run.seed), _Filters(job, problem)
    rough = Tempering(partial(filters, particles or _PILOT_PARTICLES), axes, rng, range(1, 4))
    pilot = rough.draws(_PILOT_DRAWS + _PILOT_DRAWS_AN_AXIS * axes)
    count = particles or _enough_particles(filters, np.median(pilot.points, axis=0), most)
    fine = Tempering(partial(filters, count), axes, rng, _MOVES_BY_PARTICLES, pilot.law(_WIDENING))
    sample = fine.draws(draws)
    log_likelihoods = filters.at(count, np.median(sample.points, axis=0))
    variance = float(np.var(log_likelihoods, ddof=1))
    findings = Findings({"particles": count, "log_likelihood_sd": math.sqrt(variance)})
    findings.summary["log_likelihood"] = float(
        np.logaddexp.reduce(log_likelihoods) - math.log(len(log_likelihoods))
    )
    if variance > _TOO_MUCH_VARIANCE:
        findings.warn(
            "noisy-likelihood",
            f"Few of the {count:,} simulations come near these data (the log-likelihood has an "
            f"error of {number(math.sqrt(variance), 2)}), so the intervals may be too narrow. The "
            "model may not suit the data, or they may be too precise for this method.",
        )
    values = problem.priors.values(sample.points)
    runs = in_tasks(job, "check", partial(_one_run_each, problem), values, _FILTERS_A_TASK)
    predicted = alike_runs(problem.likelihood, runs["expected"])
    return Posterior(sample, predicted, predicted, findings)
