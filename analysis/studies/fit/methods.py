"""Which method fits a problem: the cheapest whose intervals are right.

An ODE is tried first. Unless the user named it, chance in the epidemic is then allowed for wherever
it would widen an interval: by the linear noise approximation, or by simulation where cases are few.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ....models.errors import Caveat
from ...engines.choice import following
from ...engines.limit import Limit
from ...engines.protocols import Engine, Simulator
from ...execution.job import Job
from ...findings import Findings
from ...stats.intervals import Z95
from . import checks, verdicts
from .chance import NEGLIGIBLE, LinearNoise
from .history_matching import by_history_matching
from .maximum import Estimator
from .posterior import TooFewParticles, by_equations, by_particles
from .problem import Problem, Ranges
from .search import best_peak, peaks_from

_DRAWS, _COSTLY_DRAWS = 1000, 300
# For simulation to take minutes and not hours: the events in a run, and in all of a filter's runs.
_MOST_EVENTS, _EVENTS_A_FILTER, _FEWEST_PARTICLES = 300_000, 5_000_000, 64
_TWICE = 2  # the scatter is worked out again at the estimate that it gave


@dataclass
class Fitter:
    job: Job
    problem: Problem
    is_named: bool  # whether the user chose the engine, which then stands
    draws: int | None
    runs: int | None

    def _simulated(self, engine: Limit, noise: LinearNoise) -> Findings | None:
        """By the simulator of which this is the limit, if that has the right size and is quick."""
        simulators = following((Simulator,), self.problem.scenario)
        same = next(each for each in simulators if each.follows_contacts >= engine.follows_contacts)
        if noise.is_of_the_scenario and (events := noise.events_in_a_run()) <= _MOST_EVENTS:
            with suppress(TooFewParticles):
                return self.by_runs(
                    same, max(int(_EVENTS_A_FILTER / (events + 1)), _FEWEST_PARTICLES)
                )
        return None

    def _without_linear_noise(self, engine: Limit, noise: LinearNoise) -> Findings:
        """Chance moves the dates of changes that the state sets off, which it cannot allow for."""
        if not self.is_named and (simulated := self._simulated(engine, noise)):
            return simulated
        findings = Findings({"engine": engine.name, "chance": "left out"})
        findings.warn(
            "chance-left-out",
            "The intervals may be too narrow. Under changes that the state sets off, only "
            "simulation can allow for chance in the epidemic itself: give the scenario the real "
            "population, and use --engine counts or agents.",
        )
        return findings

    def _about_chance(self, engine: Limit, noise: LinearNoise) -> Findings:
        """Its summary says how `chance` is treated. If that is "simulated", it is the whole fit."""
        if self.problem.scenario.compiled.triggers:
            return self._without_linear_noise(engine, noise)
        widening = float(noise.widening().max())
        findings = Findings({"engine": engine.name, "chance": "linear noise"})
        if widening <= NEGLIGIBLE:
            findings.summary["chance"] = "negligible"
        elif self.is_named:
            findings.summary["chance"] = "left out"
            findings.warnings.append(_left_out(widening))
        elif not noise.holds():
            if simulated := self._simulated(engine, noise):
                return simulated
            findings.warn(
                "rough-chance",
                "Cases are few at some time, so the allowance for chance is rough. To simulate it, "
                "give the scenario the real population, and use --engine counts or agents.",
            )
        return findings

    def by_maximum(self, engine: Limit, ranges: Ranges, rows: pd.DataFrame, steps: int) -> Findings:
        estimator = Estimator(self.problem, engine, ranges)
        peaks = peaks_from(self.job, estimator)

        def noise() -> LinearNoise:
            point, dispersion = peaks[0].point, peaks[0].dispersion
            return LinearNoise(self.problem, engine, estimator.values, point, dispersion)

        findings = self._about_chance(engine, noise())
        if findings.summary["chance"] == "simulated":
            return findings
        for _ in range(_TWICE if findings.summary["chance"] == "linear noise" else 0):
            estimator = replace(
                estimator, problem=replace(self.problem, chance=noise().likelihood())
            )
            peaks = peaks_from(self.job, estimator, [peak.point for peak in peaks])
        best, ends, several = best_peak(self.job, estimator, peaks)
        findings.add(checks.findings(estimator, best, ends, rows))
        if several:
            text = "Separate sets of parameters fit about as well. The intervals span them all."
            findings.warn("several-peaks", text)
        if steps:
            posterior = by_equations(self.job, estimator.problem, engine, steps)
            summary = verdicts.summary_of(self.problem, posterior)
            findings.summary["posterior"] = summary | {"steps": steps}
            findings.tables["posterior"] = self.problem.priors.values(posterior.particles.points)
        return findings

    def by_equations(self, engine: Limit) -> Findings:
        problem, priors = self.problem, self.problem.priors
        draws = self.draws or (_DRAWS if engine.can_batch else _COSTLY_DRAWS)
        posterior = by_equations(self.job, problem, engine, draws)
        point = posterior.particles.points[verdicts.central(posterior)]
        dispersion = float(np.median(problem.dispersion(priors.values(point[None]))))
        noise = LinearNoise(problem, engine, priors.values, point, dispersion)
        findings = self._about_chance(engine, noise)
        if findings.summary["chance"] == "simulated":
            return findings
        if findings.summary["chance"] == "linear noise":
            problem = replace(problem, chance=noise.likelihood())
            posterior = by_equations(self.job, problem, engine, draws)
        findings.add(verdicts.findings(problem, posterior))
        return findings

    def by_runs(self, engine: Engine, most_particles: int | None = None) -> Findings:
        if engine.has_individuals:
            posterior = by_history_matching(self.job, self.problem, self.draws or _DRAWS, self.runs)
        else:
            draws = self.draws or _COSTLY_DRAWS
            posterior = by_particles(self.job, self.problem, draws, self.runs, most_particles)
        findings = verdicts.findings(self.problem, posterior)
        findings.summary |= {"engine": engine.name, "chance": "simulated"}
        return findings

    def findings(
        self, engine: Engine, rows: pd.DataFrame | None, ranges: Ranges | None, steps: int
    ) -> Findings:
        """`rows` are given if one file is all the data. With `ranges`, an ODE gives its maximum."""
        if not isinstance(engine, Limit):
            findings = self.by_runs(engine)
        elif rows is not None and ranges:
            findings = self.by_maximum(engine, ranges, rows, steps)
        else:
            findings = self.by_equations(engine)
        if rows is not None and "curve" not in findings.tables:
            _add_rows(findings, rows)
        return findings


def _add_rows(findings: Findings, rows: pd.DataFrame) -> None:
    """A fit to one file has the same tables, whatever its method."""
    observations = findings.tables["observations"]
    rows = rows.drop(columns=["gap", *rows.columns.intersection(observations.columns)])
    findings.tables["observations"] = rows.join(observations).assign(residual=-observations.miss)
    ends = {"low": observations.fitted_low, "high": observations.fitted_high}
    findings.tables["curve"] = observations[["event", "group", "time", "fitted"]].assign(**ends)


def _left_out(widening: float) -> Caveat:
    return Caveat(
        "chance-left-out",
        "The intervals are too narrow. The ODE leaves out chance in the epidemic itself, which "
        f"among these people would make one about {widening:,.1f} times as wide; it may cover the "
        f"truth only {2 * ndtr(Z95 / widening) - 1:.0%} of the time. Leave out --engine, or if the "
        "data come from more people, set the population.",
    )
