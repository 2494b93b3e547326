"""A posterior for `agents`, by waves of runs, each of which an emulator stands in for.

A wave's runs are made where the emulator before it found the data plausible. The last emulator
gives the likelihood, and those before it only keep the draws to where it has been trained.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .....abm.ensemble import Ensemble
from .....abm.run_spec import trajectory_spec
from .....models.errors import Caveat, Unsupported
from .....models.table import Array
from .....scenarios.scenario import Scenario
from .....scenarios.targets import OF_PARTNERSHIPS
from ....engines.agents import AGENTS
from ....execution.job import Job, TaskResult
from ....execution.workload import Work
from ....findings import Findings
from ....outputs.survey import require_answerable, surveyed
from ....results.formatting import listed
from ....stats.emulator import Emulator
from ....stats.smc import Particles, Tempering
from ..likelihood import DISPERSION
from .likelihoods import Posterior, Problem, in_tasks

RUNS_AN_AXIS, FEWEST_RUNS = 500, 1200  # in all, unless told
LEAST_RUNS_AN_AXIS = 50
_WAVES, _NETWORK_WAVES = 5, 2
_CHECKED_SHARE = 0.06  # of the runs, which are made at the final draws
_RUNS_A_TASK = 4
_MOVES = range(15, 40)
_POINTS = 1500  # particles, at the least
_DESIGN_POWER = 0.3  # of the likelihood, so that a wave's runs reach well beyond the posterior
_COVERED = 0.99  # of a wave's runs, by the region that is kept
_STEEPNESS = 2.0  # with which a point is penalised for lying beyond that region
_BIAS = 0.5  # standard deviations, by which the last emulator may miss the runs that check it
_NETWORK_YEARS = 1.01  # a survey looks back one


@dataclass(frozen=True, eq=False)
class _Wave:
    emulator: Emulator
    figures: Array  # those that it stands in for
    observed: Array  # their square roots
    whitening: Array  # makes their misses independent, with a variance of 1
    bound: float = np.inf  # on the misfit, past which a point is ruled out

    def misfit(self, inputs: Array) -> Array:
        return (((self.emulator.mean(inputs) - self.observed) @ self.whitening) ** 2).sum(axis=1)

    def excess(self, inputs: Array) -> Array:
        return np.maximum(self.misfit(inputs) - self.bound, 0)


def _runs(
    problem: Problem, figures: Array, is_quick: bool, values: pd.DataFrame, first: int
) -> TaskResult:
    """One run at each row. A quick one is only as long as its partnerships need to settle."""
    scenario, questions = problem.scenario, [problem.evidence.questions[index] for index in figures]
    if is_quick:
        scenario = scenario.set({"run.burn_in": _NETWORK_YEARS, "targets": None})
        questions = [question._replace(time=0.0, since=-1.0) for question in questions]
    each = problem.priors.scenarios(scenario, values)
    answers = np.array([surveyed(index, questions, run) for run, index in enumerate(each, first)])
    reporting, _ = problem.priors.of_data(values)
    return {"expected": problem.evidence.expected(answers[:, 0], answers[:, 1], reporting, figures)}


def _about_the_network(problem: Problem) -> Array:
    """The figures that need no infection, and that no date alters."""
    scenario, questions = problem.scenario, problem.evidence.questions
    features, table = scenario.compiled.agents.features[0], scenario.compiled.table
    reacts = any(change.when != "always" and change.partners != 1 for change in features.behaviour)
    if reacts or table.resizes or table.moves or scenario.contacts.kind != "partnerships":
        return np.zeros(0, int)
    if sum(period.start < 0 for period in scenario.whole_run) > 1:
        return np.zeros(0, int)
    first_change = min((period.start for period in scenario.compiled.periods[1:]), default=np.inf)
    return np.flatnonzero(
        [change.outcome in OF_PARTNERSHIPS and change.time < first_change for change in questions]
    )


class _Matching:
    def __init__(self, job: Job, problem: Problem) -> None:
        self._job, self._problem = job, problem
        self._rng = np.random.default_rng(problem.scenario.run.seed)
        self._axes = len(problem.priors.names)
        self._sd = problem.evidence.root_sd(problem.priors.fixed.get(DISPERSION, np.inf))
        self.waves: list[_Wave] = []
        self.runs = 0

    def _log_likelihood(self, power: float, points: Array) -> Array:
        inputs = self._problem.priors.inputs(points)
        beyond = sum(wave.excess(inputs) for wave in self.waves)
        return -(power * self.waves[-1].misfit(inputs) + _STEEPNESS * beyond) / 2

    def draws(self, count: int, power: float = 1.0) -> Particles:
        if not self.waves:
            return Particles(self._rng.normal(size=(count, self._axes)), np.zeros(count))
        sampler = Tempering(partial(self._log_likelihood, power), self._axes, self._rng, _MOVES)
        return sampler.draws(max(count, _POINTS)).thinned(count, self._rng)

    def simulated(self, label: str, points: Array, figures: Array, is_quick: bool = False) -> Array:
        work = partial(_runs, self._problem, figures, is_quick)
        values, first = self._problem.priors.values(points), self.runs
        self.runs += len(points)
        return in_tasks(self._job, label, work, values, _RUNS_A_TASK, first)["expected"]

    def add_waves(self, sizes: Sequence[int], figures: Array, is_quick: bool) -> None:
        priors, inputs, roots = (
            self._problem.priors,
            np.zeros((0, self._axes)),
            np.zeros((0, len(figures))),
        )
        for size in sizes:
            points = self.draws(size, _DESIGN_POWER).points
            if self.waves:
                bound = np.quantile(self.waves[-1].misfit(priors.inputs(points)), _COVERED)
                self.waves[-1] = replace(self.waves[-1], bound=float(bound))
                # Earlier runs serve again, if they lie where these do.
                is_kept = self.waves[-1].excess(inputs) == 0
                inputs, roots = inputs[is_kept], roots[is_kept]
            outcomes = self.simulated(f"wave {len(self.waves) + 1}", points, figures, is_quick)
            inputs, roots = (
                np.vstack([inputs, priors.inputs(points)]),
                np.vstack([roots, np.sqrt(outcomes)]),
            )
            emulator = Emulator.of(inputs, roots)
            lower = np.linalg.cholesky(emulator.scatter + np.diag(self._sd[figures] ** 2))
            observed = np.sqrt(self._problem.evidence.observed[figures])
            self.waves.append(_Wave(emulator, figures, observed, np.linalg.inv(lower).T))

    def unsettled(self, means: Array, predicted: Array) -> list[Caveat]:
        """A warning if runs at the final draws are not where the last emulator put them."""
        misses = np.sqrt(predicted) - np.sqrt(means)
        stated = np.sqrt(np.diag(self.waves[-1].emulator.scatter) + self._sd**2)
        error = misses.std(axis=0) / np.sqrt(len(misses))
        is_off = np.abs(misses.mean(axis=0)) > _BIAS * stated + 2 * error
        if not is_off.any():
            return []
        names = listed([repr(name) for name in self._problem.evidence.table["name"][is_off][:3]])
        return [
            Caveat(
                "unsettled-emulator",
                f"The fit has not settled: new runs stray from it in {names}, so the intervals are "
                "rough. Raise --runs, or narrow the ranges.",
            )
        ]


def _planned(scenario: Scenario, problem: Problem, runs: int) -> Work:
    last = max(question.time for question in problem.evidence.questions)
    return Work(Ensemble(trajectory_spec(scenario), AGENTS.name, np.array([max(last, 1)]), 0), runs)


def by_history_matching(job: Job, problem: Problem, draws: int, runs: int) -> Posterior:
    """Figures about the network alone are matched first, by short runs."""
    scenario, evidence = problem.scenario, problem.evidence
    for question in evidence.questions:
        require_answerable(scenario, question)
    checked = min(max(round(_CHECKED_SHARE * runs), 20), draws)
    network, everything = _about_the_network(problem), np.arange(len(evidence.questions))
    first_waves = _NETWORK_WAVES if len(network) else 0
    size = (runs - checked) // (_WAVES + first_waves + 1)
    if len(everything) > size / 2:
        raise Unsupported(f"{len(everything)} figures need more runs than {runs:,}; raise --runs")
    work = _planned(scenario, problem, runs)
    job.plan([work])
    job.prepare(work.ensemble)
    matching = _Matching(job, problem)
    matching.add_waves([size] * first_waves, network, is_quick=True)
    only_network = len(network) == len(everything)
    matching.add_waves([size] * (_WAVES - 1) + [2 * size], everything, is_quick=only_network)
    particles = matching.draws(draws)
    means = matching.waves[-1].emulator.mean(problem.priors.inputs(particles.points)).clip(0) ** 2
    predicted = matching.simulated("check", particles.points[:checked], everything)
    findings = Findings({"runs": matching.runs, "waves": len(matching.waves)})
    findings.warnings += matching.unsettled(means[:checked], predicted)
    return Posterior(particles, predicted, means, findings)
