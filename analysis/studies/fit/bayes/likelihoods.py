"""A posterior where the likelihood can be worked out: by an ODE, or by particles of `counts`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from .....abm.ensemble import Ensemble
from .....abm.run_spec import trajectory_spec
from .....models.errors import Unsupported
from .....models.table import Array
from .....scenarios.scenario import Scenario
from ....engines.counts import COUNTS
from ....engines.limit import Limit
from ....execution.job import Job, TaskResult
from ....findings import Findings
from ....results.formatting import number
from ....stats.smc import Particles, Tempering
from ..readings import Readings
from .evidence import Evidence
from .particle_filter import ParticleRuns, log_likelihood
from .priors import Priors

_MOVES_BY_ODE, _MOVES_BY_PARTICLES = range(6, 30), range(1, 12)  # the fewest and the most
_POINTS = 1000  # with fewer, none may set out near a posterior that is a sliver of the prior
_FILTERS_A_TASK, _SOLVED_A_TASK = 8, 250
_PILOT_DRAWS, _PILOT_DRAWS_AN_AXIS = 48, 16
_FEWEST_PARTICLES, _PILOT_PARTICLES, _MOST_PARTICLES = 32, 64, 16_384
_REPEATS, _MOST_TRIES = 24, 4  # of the filter at one point; and of a number of particles
_WANTED_VARIANCE, _TOO_MUCH_VARIANCE = 0.7, 4.0  # of the log-likelihood
_WIDENING = 1.4  # of the pilot's posterior, as the distribution that the draws set out from


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    evidence: Evidence
    priors: Priors

    @cached_property
    def readings(self) -> Readings:
        return Readings(self.scenario, self.evidence.questions)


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
    readings, priors = problem.readings, problem.priors
    grid = {str(name): column.to_numpy() for name, column in priors.of_model(values).items()}
    records = engine.totals_over(problem.scenario, grid, readings.times, tallies=readings.tallies)
    reporting, dispersion = priors.of_data(values)
    expected = problem.evidence.expected(*readings.read(records), reporting)
    expected = np.broadcast_to(expected, (len(values), expected.shape[1]))
    return {
        "expected": expected,
        "log_likelihood": problem.evidence.log_chance(expected, dispersion),
    }


def by_equations(job: Job, problem: Problem, engine: Limit, draws: int) -> Posterior:
    def solved(points: Array) -> TaskResult:
        size = _SOLVED_A_TASK if engine.can_batch else _FILTERS_A_TASK
        values = problem.priors.values(points)
        return in_tasks(job, "posterior", partial(_solved, problem, engine), values, size)

    rng, axes = np.random.default_rng(problem.scenario.run.seed), len(problem.priors.names)
    sampler = Tempering(lambda points: solved(points)["log_likelihood"], axes, rng, _MOVES_BY_ODE)
    particles = sampler.draws(max(draws, _POINTS) if engine.can_batch else draws).thinned(
        draws, rng
    )
    expected = solved(particles.points)["expected"]
    return Posterior(particles, expected, expected, Findings())


def _filtered(problem: Problem, count: int, values: pd.DataFrame, first: int) -> TaskResult:
    scenarios = problem.priors.scenarios(problem.scenario, values)
    of_data = np.hstack(problem.priors.of_data(values))
    log_likelihoods = [
        log_likelihood(variant, problem.evidence, problem.readings, tuple(nuisance), count, number)
        for number, (variant, nuisance) in enumerate(zip(scenarios, of_data, strict=True), first)
    ]
    return {"log_likelihood": np.array(log_likelihoods)}


def _one_run_each(problem: Problem, values: pd.DataFrame, first: int) -> TaskResult:
    readings, records = problem.readings, []
    for index, variant in enumerate(problem.priors.scenarios(problem.scenario, values), first):
        run = ParticleRuns(variant, readings, 1, index)
        records.append([run.advance_to(time)[0] for time in readings.times.tolist()])
    reporting, _ = problem.priors.of_data(values)
    return {"expected": problem.evidence.expected(*readings.read(np.array(records)), reporting)}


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


def _enough_particles(filters: _Filters, point: Array) -> int:
    """The variance of the log-likelihood falls about as one over their number."""
    count = _PILOT_PARTICLES
    for _ in range(_MOST_TRIES):
        excess = float(np.var(filters.at(count, point), ddof=1)) / _WANTED_VARIANCE
        wanted = _FEWEST_PARTICLES * math.ceil(count * min(excess, 8) / _FEWEST_PARTICLES)
        count = min(max(wanted, _FEWEST_PARTICLES), _MOST_PARTICLES)
        if excess < 2:
            break
    return count


def by_particles(job: Job, problem: Problem, draws: int, particles: int | None) -> Posterior:
    """A rough posterior comes first. It shows where to count the particles, and to set out from."""
    scenario, axes = problem.scenario, len(problem.priors.names)
    if not scenario.compiled.has_rates:
        raise Unsupported("`counts` needs a well-mixed `rate` for each contact event; use `agents`")
    job.prepare(Ensemble(trajectory_spec(scenario), COUNTS.name, problem.readings.times, 0))
    rng, filters = np.random.default_rng(scenario.run.seed), _Filters(job, problem)
    rough = Tempering(partial(filters, particles or _PILOT_PARTICLES), axes, rng, range(1, 4))
    pilot = rough.draws(_PILOT_DRAWS + _PILOT_DRAWS_AN_AXIS * axes)
    count = particles or _enough_particles(filters, np.median(pilot.points, axis=0))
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
    return Posterior(sample, runs["expected"], runs["expected"], findings)
