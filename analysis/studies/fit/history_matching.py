"""A posterior for `agents`, by waves of runs, each of which an emulator stands in for.

A wave's runs are made where the emulator before it found the data plausible. The last emulator
gives the likelihood, and those before it only keep the draws to where it has been trained.
It has two parts: the chance that a run lasts as the data did, and a normal law for those that do.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ....abm.ensemble import Ensemble
from ....abm.run_spec import trajectory_spec
from ....models.errors import Caveat, Unsupported
from ....models.language.spec import whole_number
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.targets import OF_PARTNERSHIPS
from ...engines.agents import AGENTS
from ...execution.job import Job, TaskResult
from ...execution.workload import Work
from ...findings import Findings
from ...outputs.survey import require_answerable, surveyed
from ...results.formatting import listed
from ...stats.emulator import ChanceEmulator, Emulator
from ...stats.smc import Particles, Tempering
from .extinct_runs import alike_runs, chance_of_same_fate, final_zeros
from .posterior import Posterior, in_tasks
from .problem import Problem
from .scatter import Scattered

_RUNS_AN_AXIS, _FEWEST_RUNS = 500, 1200  # in all, unless told
_LEAST_RUNS_AN_AXIS = 50
_WAVES, _NETWORK_WAVES = 5, 2
_CHECKED_SHARE = 0.06  # of the runs, which are made at the final draws
_RUNS_A_TASK = 4
_RUNS_AN_AXIS_TO_FIT = 6
_MOVES_AN_AXIS, _FEWEST_MOVES, _MOST_MOVES = 2, 3, 40
_POINTS_AN_AXIS = 220  # particles, at the least
_NUMBERS_AT_ONCE = 5_000_000
_DESIGN_POWER = 0.3  # of the likelihood, so that a wave's runs reach well beyond the posterior
_COVERED = 0.99  # of a wave's runs, by the region that is kept
_STEEPNESS = 2.0  # with which a point is penalised for lying beyond that region
_BIAS = 0.5  # standard deviations, by which the last emulator may miss the runs that check it
_NETWORK_YEARS = 1.01  # a survey looks back one


@dataclass(frozen=True, eq=False)
class _Wave:
    emulator: Emulator  # of every figure's square root; 0 for any that the wave did not ask for
    same_fate: ChanceEmulator | None
    typical: Scattered  # of the figures that have a normal law, on average over its runs
    dispersion: float  # likewise
    bound: float = np.inf  # on the misfit, past which a point is ruled out

    def _of_fate(self, inputs: Array) -> Array | float:
        return self.same_fate.log_chance(inputs) if self.same_fate else 0.0

    def log_likelihood(self, inputs: Array, dispersion: Array | float) -> Array:
        roots, figures = self.emulator.mean(inputs), self.typical.figures
        scatter = self.emulator.scatter(inputs)[:, figures][..., figures]
        law = replace(self.typical, scatter=scatter, means=roots**2)
        return law.log_chance_of_roots(roots[:, figures], dispersion) + self._of_fate(inputs)

    def misfit(self, inputs: Array) -> Array:
        """Roughly minus twice the log-likelihood. It is quick, and only marks out a region."""
        roots = self.emulator.mean(inputs)[:, self.typical.figures]
        misses, _ = self.typical.rough(self.dispersion).whitened(roots, self.typical.scatter)
        return (misses**2).sum(axis=1) - 2 * self._of_fate(inputs)

    def excess(self, inputs: Array) -> Array:
        return np.maximum(self.misfit(inputs) - self.bound, 0)


def _runs(
    problem: Problem, figures: Array, is_quick: bool, values: pd.DataFrame, first: int
) -> TaskResult:
    """One run at each row. A quick one is only as long as its partnerships need to settle."""
    scenario = problem.scenario
    questions = [problem.likelihood.questions[index] for index in figures]
    if is_quick:
        scenario = scenario.set({"run.burn_in": _NETWORK_YEARS})
        questions = [question._replace(time=0.0, since=-1.0) for question in questions]
    each = replace(problem, scenario=scenario).scenarios(values)
    answers = np.array(
        [surveyed(variant, questions, run) for run, variant in enumerate(each, first)]
    )
    reported, expected = (
        problem.reporting.at(values),
        np.zeros((len(each), len(problem.likelihood.observed))),
    )
    read = answers[:, 0], answers[:, 1], reported[:, figures]
    expected[:, figures] = problem.likelihood.expected(*read, figures)
    return {"expected": expected}


def _about_the_network(problem: Problem) -> Array:
    """The figures that need no infection, and that no date alters."""
    scenario, questions = problem.scenario, problem.likelihood.questions
    features, table = scenario.compiled.agents.features[0], scenario.compiled.table
    reacts = any(change.when != "always" and change.partners != 1 for change in features.behaviour)
    if reacts or table.resizes or table.moves or scenario.contacts.kind != "partnerships":
        return np.zeros(0, int)
    if scenario.compiled.triggers or features.curves:
        return np.zeros(0, int)
    if scenario.defaults.epidemic or sum(period.start < 0 for period in scenario.whole_run) > 1:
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
        self.waves: list[_Wave] = []
        self.runs = 0

    def inputs(self, points: Array) -> Array:
        """The dispersion has no bearing on a run."""
        return self._problem.priors.inputs(points[:, : self._axes - self._problem.fits_dispersion])

    def _dispersion(self, points: Array) -> Array | float:
        return self._problem.dispersion(self._problem.priors.values(points))

    def _log_likelihood(self, power: float, points: Array) -> Array:
        wave = self.waves[-1]
        parts = np.array_split(
            points, 1 + len(points) * wave.typical.scatter.size // _NUMBERS_AT_ONCE
        )
        last = [wave.log_likelihood(self.inputs(part), self._dispersion(part)) for part in parts]
        beyond = sum(earlier.excess(self.inputs(points)) for earlier in self.waves)
        return power * np.concatenate(last) - _STEEPNESS * beyond / 2

    def draws(self, count: int, power: float = 1.0) -> Particles:
        if not self.waves:
            return Particles(self._rng.normal(size=(count, self._axes)), np.zeros(count))
        moves = range(min(_FEWEST_MOVES + _MOVES_AN_AXIS * self._axes, _MOST_MOVES), _MOST_MOVES)
        sampler = Tempering(partial(self._log_likelihood, power), self._axes, self._rng, moves)
        return sampler.draws(max(count, _POINTS_AN_AXIS * self._axes)).thinned(count, self._rng)

    def simulated(self, label: str, points: Array, figures: Array, is_quick: bool = False) -> Array:
        work = partial(_runs, self._problem, figures, is_quick)
        values, first = self._problem.priors.values(points), self.runs
        self.runs += len(points)
        return in_tasks(self._job, label, work, values, _RUNS_A_TASK, first)["expected"]

    def _wave(self, inputs: Array, expected: Array, figures: Array, dispersion: float) -> _Wave:
        likelihood, same_fate = self._problem.likelihood, None
        chances = chance_of_same_fate(likelihood, expected[:, figures], dispersion, figures)
        is_alike = self._rng.random(len(chances)) < chances
        # With too few such runs, all are kept, and lead the next wave to where there are more.
        if is_alike.sum() >= _RUNS_AN_AXIS_TO_FIT * (self._axes + 1):
            same_fate = ChanceEmulator.of(inputs, chances) if chances.min() < 1 else None
            inputs, expected = inputs[is_alike], expected[is_alike]
            figures = figures[~final_zeros(likelihood)[figures]]
        emulator = Emulator.of(inputs, np.sqrt(expected))
        scatter = emulator.scatter(inputs).mean(axis=0)[np.ix_(figures, figures)]
        typical = Scattered(likelihood, scatter, np.sqrt(expected).mean(axis=0) ** 2, figures)
        return _Wave(emulator, same_fate, typical, dispersion)

    def add_waves(self, sizes: Sequence[int], figures: Array, is_quick: bool) -> None:
        inputs = self.inputs(np.zeros((0, self._axes)))
        expected = np.zeros((0, len(self._problem.likelihood.observed)))
        for size in sizes:
            points = self.draws(size, _DESIGN_POWER).points
            if self.waves:
                bound = np.quantile(self.waves[-1].misfit(self.inputs(points)), _COVERED)
                self.waves[-1] = replace(self.waves[-1], bound=float(bound))
                # Earlier runs serve again, if they lie where these do.
                is_kept = self.waves[-1].excess(inputs) == 0
                inputs, expected = inputs[is_kept], expected[is_kept]
            outcomes = self.simulated(f"wave {len(self.waves) + 1}", points, figures, is_quick)
            inputs = np.vstack([inputs, self.inputs(points)])
            expected = np.vstack([expected, outcomes])
            dispersion = float(np.median(self._dispersion(points)))
            self.waves.append(self._wave(inputs, expected, figures, dispersion))

    def unsettled(self, means: Array, predicted: Array) -> list[Caveat]:
        """A warning if runs at the final draws are not where the last emulator put them."""
        wave, likelihood = self.waves[-1], self._problem.likelihood
        misses = np.sqrt(predicted).mean(axis=0) - np.sqrt(means).mean(axis=0)
        stated = likelihood.root_variance(wave.typical.means, wave.dispersion)
        stated[wave.typical.figures] += np.diag(wave.typical.scatter)
        error = np.sqrt(predicted).std(axis=0) / np.sqrt(len(predicted))
        is_off = np.abs(misses) > _BIAS * np.sqrt(stated) + 2 * error
        if not is_off.any():
            return []
        names = listed([repr(name) for name in likelihood.table["name"][is_off][:3]])
        return [
            Caveat(
                "unsettled-emulator",
                f"The fit has not settled: new runs stray from it in {names}, so the intervals are "
                "rough. Raise --runs, or narrow the ranges.",
            )
        ]


def _planned(scenario: Scenario, problem: Problem, runs: int) -> Work:
    last = max(question.time for question in problem.likelihood.questions)
    return Work(Ensemble(trajectory_spec(scenario), AGENTS.name, np.array([max(last, 1)]), 0), runs)


def by_history_matching(job: Job, problem: Problem, draws: int, runs: int | None) -> Posterior:
    """Figures about the network alone are matched first, by short runs."""
    axes = len(problem.priors.names) - problem.fits_dispersion
    runs = runs or max(_RUNS_AN_AXIS * axes, _FEWEST_RUNS)
    whole_number(runs, "runs", _LEAST_RUNS_AN_AXIS * (axes + 2))
    scenario, likelihood = problem.scenario, problem.likelihood
    for question in likelihood.questions:
        require_answerable(scenario, question)
    checked = min(max(round(_CHECKED_SHARE * runs), 20), draws)
    network, everything = _about_the_network(problem), np.arange(len(likelihood.questions))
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
    means = matching.waves[-1].emulator.mean(matching.inputs(particles.points)).clip(0) ** 2
    predicted = matching.simulated("check", particles.points[:checked], everything)
    predicted = alike_runs(likelihood, predicted)
    findings = Findings({"runs": matching.runs, "waves": len(matching.waves)})
    findings.warnings += matching.unsettled(means, predicted)
    return Posterior(particles, predicted, means, findings)
