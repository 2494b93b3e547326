"""`simulate`: how the infection runs its course from the scenario's initial state."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ....models.errors import Unsupported
from ....models.theory.long_run import occupied
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import SIMULATED, TRAJECTORIES, Scenario
from ...execution.job import Job, Options
from ...execution.workload import Work
from ...results.figures import paths as figures
from ...results.formatting import counted, interval, listed, number, percent
from ...results.parts import Chart, Findings, Section
from ...results.result import Result
from ...solvers import strata as outcomes
from ...solvers.caveats import caveats_for, rounding_note
from ...solvers.choice import resolved
from ...solvers.ode import equilibria
from ...solvers.omissions import left_out_by
from ...solvers.trajectories import (
    Trajectories,
    run_ensemble,
    solve_exact,
    solve_ode,
    tidy,
    trajectory_work,
    variable_names,
)
from ...stats.intervals import mean_interval
from . import risk_profile, subpopulations

_DEEP_TROUGH = 1e-90  # people
_FAMILIES = {"subpopulations": subpopulations, "risk": risk_profile}


class Simulation(Result):
    """Trajectories. Tables: `trajectories` (the main one), `paths` and `equilibria`.

    `agents` adds `outcomes`, by sex, age and activity. [subpopulations] adds `subpopulations`,
    `transmission` and `components`; [risk] adds `risk`.
    """

    kind = "simulate"

    def series(self, variable: str = "prevalence", statistic: str = "mean") -> pd.DataFrame:
        """One variable over time, with a column for each solver."""
        rows = figures.rows_of(self.table, variable)
        wide = rows.pivot(index="time", columns="engine", values=statistic)
        return wide.reindex(columns=rows.engine.unique())

    def chart(self, name: str | None) -> Chart:
        if name in set(self.table.variable) - set(self.figures):
            return figures.over_time(self, str(name))
        return super().chart(name)

    def _overview(self) -> pd.DataFrame:
        prevalence, rows = figures.rows_of(self.table, "prevalence"), []
        extinct = self.series("extinct").iloc[-1]
        for last in prevalence.groupby("engine", sort=False).tail(1).to_dict("records"):
            runs = self.summary["engines"][last["engine"]]["runs"]
            mean, engine = last["mean"], last["engine"]
            ends = mean_interval(mean, last["sd"], runs, 0, 1) if runs else (None, None)
            rows.append(
                {
                    "solver": engine,
                    f"prevalence, year {last['time']:.3g}": percent(mean),
                    "95% interval of the mean": interval(*ends),
                    "90% of runs": "" if runs == 1 else interval(last["q05"], last["q95"]),
                    "runs with no infection": (
                        f"{round(extinct[last['engine']] * runs):,} of {runs:,}" if runs else ""
                    ),
                }
            )
            if parts := left_out_by(engine, self.studied):
                rows[-1]["leaves out"] = ", ".join(parts)
        return pd.DataFrame(rows).fillna("")

    def _whole_scenario(self) -> list[str]:
        """Where theory leaves something out, the opening comes from the solver that does not."""
        parts, agents = left_out_by("ode", self.studied), self.summary["engines"].get("agents")
        if not parts:
            return []
        if agents is None:
            return [
                f"Every figure here leaves out {listed(parts)}, which only `agents` represents."
            ]
        text = (
            f"In `agents`, mean prevalence at year {self.studied.times[-1]:.3g} is "
            f"{percent(agents['prevalence']['mean'][-1])}, over {counted(agents['runs'], 'run')} "
            f"(seed {self.summary['seed']})."
        )
        if self.summary["r0"] is not None or len(self.summary["engines"]) > 1:
            text += f" R0, the equilibria and every other solver leave out {listed(parts)}."
        return [text]

    def _fate(self, endemic: float | None) -> str:
        if endemic is None:
            return "was not found to settle"
        if endemic:
            return f"settles at a prevalence of {percent(endemic)}"
        scenario = self.studied
        present = scenario.compiled.start[scenario.compiled.table.infected].any()
        return "does not persist" if present else "stays absent, since [initial] has no case"

    def _reading(self) -> list[str]:
        r0, endemic = self.summary["r0"], self.summary["endemic_prevalence"]
        text = self._whole_scenario()
        if r0 is not None:
            fate = self._fate(endemic)
            two = (
                f" ({number(r0**2)} over two generations)"
                if len(self.studied.contacts.between)
                else ""
            )
            text.append(
                f"Under the starting parameters R0 is {number(r0)} per generation{two}, and in a "
                f"large, well-mixed population the infection {fate}."
            )
        for change in self.studied.changes[:5]:
            settings = ", ".join(f"{name} = {value}" for name, value in change.set.items())
            when = change.at if isinstance(change.at, str) else f"{change.at:g} years"
            text[-1:] = [" ".join([*text[-1:], f"From {when} on, {settings}."])]
        return text

    def sections(self) -> list[Section]:
        shown = ["prevalence", "incidence"]
        extinct = figures.rows_of(self.table, "extinct")
        shown += ["extinct"] if extinct["mean"].to_numpy().any() else []
        charts = [figures.over_time(self, variable) for variable in shown]
        charts += figures.by_compartment(self)
        found = [Section("The course of the infection", self._reading(), self._overview(), charts)]
        for key, family in _FAMILIES.items():
            found += family.sections(self.studied, self) if key in self.tables else []
        return found + outcomes.sections(self)


def _engine_summary(scenario: Scenario, found: Trajectories) -> dict[str, Any]:
    names, count = variable_names(scenario), len(scenario.compartments)
    mean = dict(zip(names, found.statistics["mean"].T, strict=True))
    sd = dict(zip(names, found.statistics["sd"].T, strict=True))
    random = found.runs is not None or not np.isnan(found.statistics["sd"]).all()
    return {
        "mean": {name: mean[name] for name in names[:count]},
        "sd": {name: sd[name] for name in names[:count]} if random else None,
        "runs": found.runs,
        "events": found.events,
        "seconds": found.seconds,
    } | {
        name: {"mean": mean[name], "sd": sd[name] if random else None}
        for name in ("prevalence", "incidence", "extinct")
    }


def _deep_trough(scenario: Scenario, ode: Trajectories) -> list[str]:
    """The ODE cannot time a return from below the smallest number that it follows."""
    table = scenario.compiled.table
    cases = ode.statistics["mean"][:, : len(table.infected)] @ table.infected
    if cases[0] == 0 or cases.min() > _DEEP_TROUGH:
        return []
    return [
        f"In the ODE, infection falls below {_DEEP_TROUGH:.0e} people. Any later wave may be "
        "missed or mistimed, and a real infection would have died out."
    ]


def _absent_strains(scenario: Scenario) -> list[str]:
    table = scenario.compiled.table
    absent = np.flatnonzero(table.infected & ~occupied(table, scenario.compiled.start > 0))
    if not len(absent):
        return []
    names = [table.compartments[place] for place in absent]
    shown = listed(names if len(names) <= 5 else [*names[:4], "others"])
    return [
        f"Nobody is in {shown} at time 0, and nobody can enter. R0 allows for such cases, but "
        "the endemic state is the one reached without them; put some in [initial] to include them."
    ]


def simulation_work(scenario: Scenario) -> list[Work]:
    """For `Job.plan`, which comes before `simulate_in`."""
    return [trajectory_work(scenario, name) for name in scenario.run.engines if name in SIMULATED]


def simulate_in(job: Job, scenario: Scenario) -> Simulation:
    """`ode` and `exact` come first, so that they too refuse before any run is made."""
    engines = [engine for engine in scenario.run.engines if engine in TRAJECTORIES] or ["ode"]
    caveats, solved = caveats_for(scenario, engines), {}
    if not set(scenario.run.engines) <= set(TRAJECTORIES):
        caveats.notes.append(
            f"Branching gives no trajectories; these are from {', '.join(engines)}."
        )
    for engine in engines:
        if engine in ("ode", "exact"):
            solved[engine] = (solve_ode if engine == "ode" else solve_exact)(scenario)
            continue
        solved[engine] = found = run_ensemble(scenario, engine, job)
        caveats.notes += rounding_note(scenario)
        if found.band_runs < scenario.run.runs:
            caveats.notes.append(
                f"Percentiles come from the first {found.band_runs:,} runs; means and standard "
                "deviations come from all."
            )
    tables, r0, prevalence = tidy(scenario, solved), None, None
    try:
        steady = equilibria(scenario)
        r0, prevalence, tables["equilibria"] = steady.r0, steady.endemic_prevalence, steady.table
        if r0 == float("inf"):
            caveats.notes.append("R0 is infinite, since some cases never stop transmitting.")
        caveats.notes += _absent_strains(scenario)
        if "ode" in solved and (steady.endemic or steady.unsettled) and not scenario.changes:
            caveats.warnings += _deep_trough(scenario, solved["ode"])
        if steady.unsettled:
            caveats.notes.append(f"Under the starting parameters, {steady.unsettled}.")
    except Unsupported as error:
        caveats.notes.append(f"There is no R0 or equilibrium: {error}.")
    summary = {
        "r0": r0,
        "endemic_prevalence": prevalence,
        "seed": scenario.run.seed,
        "times": scenario.times,
        "engines": {engine: _engine_summary(scenario, found) for engine, found in solved.items()},
    }
    findings = Findings(summary, tables)
    findings.add(caveats)
    if scenario.family:
        findings.add(_FAMILIES[scenario.family.key].findings(scenario))
    return Simulation.of(scenario, findings)


def simulate(
    scenario: ScenarioLike,
    *,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Simulation:
    """Trajectories from the ODE and from ensembles of `counts` and `agents`. Time is in years.

    The variables are the compartments, `prevalence`, `extinct` (1 if nobody is infected), and the
    counts over the interval up to each time: `incidence`, and each event's firings.

    >>> result = simulate("school", engines=["ode", "counts"], runs=20, seed=3)
    >>> result.series("prevalence").loc[0].round(4).tolist()
    [0.0696, 0.0696]
    """
    scenario = resolved(scenario, engines, runs, seed)
    with Job(Simulation.kind, scenario, **options) as job:
        job.plan(simulation_work(scenario))
        return job.finish(simulate_in(job, scenario))
