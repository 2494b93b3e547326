"""`simulate`: how the infection runs its course from the scenario's initial state."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ....models.errors import Caveat, Unsupported
from ....models.table import Array
from ....ode.steady_state import occupied
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for, rounding_note
from ...engines.choice import large_population, resolved, with_rules
from ...engines.ode import ODE
from ...engines.protocols import THEORY, Engine, PathEngine, Simulator
from ...engines.registry import ENGINES, engines_of, simulators_of
from ...engines.variables import GROUP_VARIABLES, PERCENTILES, Trajectories, variable_names
from ...execution.job import Job, Options
from ...execution.workload import Work
from ...findings import Findings
from ...outputs.known import people_asked, short_moves
from ...outputs.trajectories import group_band_runs, trajectories_by, trajectory_work
from ...results.formatting import listed
from ...theory.equilibria import equilibria
from . import across_draws, by_infection, linear_noise, triggers
from .result import FAMILIES, Simulation

if TYPE_CHECKING:
    from ....abm import Epidemic
_NAMES_SHOWN = 5


def _statistics_table(scenario: Scenario, engine: str, trajectories: Trajectories) -> pd.DataFrame:
    names, times = variable_names(scenario), scenario.times
    keys = {
        "engine": engine,
        "time": np.tile(times, len(names)),
        "variable": np.repeat(names, len(times)),
    }
    return pd.DataFrame(
        keys | {key: value.T.ravel() for key, value in trajectories.statistics.items()}
    )


def _group_table(scenario: Scenario, engine: str, statistics: Mapping[str, Array]) -> pd.DataFrame:
    groups, times = list(scenario.result_groups.recorded), scenario.times
    keys = {
        "engine": engine,
        "time": np.tile(times, len(GROUP_VARIABLES) * len(groups)),
        "group": np.tile(np.repeat(groups, len(times)), len(GROUP_VARIABLES)),
        "variable": np.repeat(GROUP_VARIABLES, len(groups) * len(times)),
    }
    names = ["mean", "sd", "se", *PERCENTILES, "defined"]
    return pd.DataFrame(keys | {name: statistics[name].T.ravel() for name in names})


def _paths_table(scenario: Scenario, engine: str, trajectories: Trajectories) -> pd.DataFrame:
    names, times = variable_names(scenario), scenario.times
    runs = np.arange(len(trajectories.samples))
    keys = {"engine": engine, "run": np.repeat(runs, len(times)), "time": np.tile(times, len(runs))}
    columns = trajectories.samples.reshape(-1, len(names)).T
    return pd.DataFrame(keys | dict(zip(names, columns, strict=True)))


def _tables(scenario: Scenario, solved: Mapping[str, Trajectories]) -> dict[str, pd.DataFrame]:
    statistics = [
        _statistics_table(scenario, engine, trajectories) for engine, trajectories in solved.items()
    ]
    paths = [
        _paths_table(scenario, engine, trajectories) for engine, trajectories in solved.items()
    ]
    tables = {
        "trajectories": pd.concat(statistics, ignore_index=True),
        "paths": pd.concat(paths, ignore_index=True),
    }
    for trajectories in solved.values():
        if trajectories.outcomes is not None:
            tables["outcomes"] = trajectories.outcomes
    by_group = [
        _group_table(scenario, engine, trajectories.by_group)
        for engine, trajectories in solved.items()
        if trajectories.by_group
    ]
    if by_group:
        tables["by_group"] = pd.concat(by_group, ignore_index=True)
    return tables


def _engine_summary(scenario: Scenario, engine: str, trajectories: Trajectories) -> dict[str, Any]:
    mean, sd = trajectories.by_name(scenario, "mean"), trajectories.by_name(scenario, "sd")
    has_spread = trajectories.runs is not None or not np.isnan(trajectories.statistics["sd"]).all()
    return {
        "mean": {name: mean[name] for name in scenario.compartments},
        "sd": {name: sd[name] for name in scenario.compartments} if has_spread else None,
        "leaves_out": ENGINES[engine].leaves_out(scenario),
        "runs": trajectories.runs,
        "events": trajectories.events,
        "seconds": trajectories.seconds,
    } | {
        name: {"mean": mean[name], "sd": sd[name] if has_spread else None}
        for name in ("prevalence", "incidence", "extinct")
    }


def _absent_strains(scenario: Scenario) -> list[Caveat]:
    table = scenario.compiled.table
    absent = table.infected & ~occupied(table, scenario.compiled.start > 0)
    if not absent.any():
        return []
    names = [table.layout.name_with_label(name) for name in scenario.result_groups.folded(absent)]
    way_in = "only a move could bring anyone" if table.moves else "nobody can enter"
    shown = listed(names if len(names) <= _NAMES_SHOWN else [*names[: _NAMES_SHOWN - 1], "others"])
    return [
        Caveat(
            "absent-strain",
            f"Nobody is in {shown} at time 0, and {way_in}. R₀ allows for such cases, but the "
            "endemic state is the one reached without them; put some in `initial` to include them.",
        )
    ]


def _steady_states(scenario: Scenario) -> Findings:
    findings = Findings()
    try:
        steady = equilibria(scenario)
    except Unsupported as error:
        findings.note("no-equilibrium", f"There is no R₀ or equilibrium: {error}.", "r0")
        return findings
    findings.summary = {"r0": steady.r0, "endemic_prevalence": steady.endemic_prevalence}
    findings.tables["equilibria"] = steady.table
    if parts := THEORY.leaves_out(scenario):
        findings.summary["equilibria_leave_out"] = parts
        findings.tables["equilibria"] = steady.table.assign(leaves_out=", ".join(parts))
    if scenario.compiled.table.depends_on_date and steady.note:
        findings.summary["endemic_prevalence"] = None
        findings.note("rates-held-still", steady.note, "r0")
    if steady.r0 == float("inf"):
        findings.note(
            "infinite-r0", "R₀ is infinite, since some cases never stop transmitting.", "r0"
        )
    findings.add(by_infection.findings(scenario, steady))
    findings.notes += _absent_strains(scenario)
    if steady.unsettled:
        findings.note("unsettled", f"Under the starting parameters, {steady.unsettled}.")
    return findings


def _short_moves(scenario: Scenario, engine: Engine, solved: Trajectories) -> list[Caveat]:
    table = scenario.compiled.table
    asked = people_asked(scenario, scenario.times, engine.is_finite)
    made = solved.statistics["mean"][1:, len(variable_names(scenario)) - len(table.event_names) :]
    where = f"the mean of the {engine.label}" if engine.is_finite else f"the {engine.label}"
    return short_moves(table.event_names, asked, made, where)


def simulation_work(scenario: Scenario) -> list[Work]:
    """For `Job.plan`, which comes before `simulate_in`."""
    return [trajectory_work(scenario, engine) for engine in simulators_of(scenario)]


def simulate_in(job: Job, scenario: Scenario, samples: int | None = None) -> Simulation:
    """Engines that make no runs come first in the registry, so they refuse before any is made."""
    asked = engines_of(scenario)
    able = [engine for engine in asked if isinstance(engine, PathEngine | Simulator)]
    in_couples = all(engine.follows_contacts for engine in asked)
    chosen = able or [large_population(PathEngine, in_couples)]
    engines = [engine.name for engine in chosen]
    # Those of random mixing stand beside an engine that assumes it, or where they are right.
    gives_r0 = not all(engine.follows_contacts for engine in chosen) or ODE.follows_all(scenario)
    findings = caveats_for(scenario, engines, gives_r0=gives_r0)
    if able != asked:
        labels = [engine.label for engine in chosen]
        findings.note(
            "no-trajectories",
            f"Branching gives no course over time; this is from the {listed(labels)}.",
        )
    solved = {}
    for engine in chosen:
        solved[engine.name] = trajectories = trajectories_by(job, scenario, engine)
        findings.warnings += _short_moves(scenario, engine, trajectories)
        if engine.is_random:
            findings.notes += rounding_note(scenario)
            if trajectories.band_runs < scenario.run.runs:
                findings.note(
                    "first-runs-only",
                    f"Percentiles come from the first {trajectories.band_runs:,} runs; means and "
                    "standard deviations come from all.",
                    engine.name,
                )
            if trajectories.by_group and group_band_runs(scenario) < trajectories.band_runs:
                findings.note(
                    "first-runs-only",
                    f"Percentiles by group come from the first {group_band_runs(scenario):,} runs.",
                    "by_group",
                )
    findings.tables = _tables(scenario, solved)
    findings.summary |= {"r0": None, "endemic_prevalence": None, "equilibria_leave_out": []}
    if gives_r0:
        findings.add(_steady_states(scenario))
    for engine in chosen:
        if isinstance(engine, PathEngine):
            findings.add(engine.steady_states(scenario))
    findings.add(triggers.findings(solved))
    findings.add(linear_noise.findings(scenario, solved))
    findings.add(across_draws.findings(job, scenario, chosen, samples))
    findings.summary |= {
        "seed": scenario.run.seed,
        "times": scenario.times,
        "engines": {
            engine: _engine_summary(scenario, engine, trajectories)
            for engine, trajectories in solved.items()
        },
    }
    if scenario.family and gives_r0:  # its figures are those of the equilibria
        findings.add(FAMILIES[scenario.family.key].findings(scenario))
    return Simulation.of(scenario, findings)


def simulate(
    scenario: ScenarioLike,
    *,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    samples: int | None = None,
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Simulation:
    """Trajectories from the ODE and from ensembles of `counts` and `agents`. Time is in years.

    The variables are the compartments, `prevalence`, `extinct` (1 if nobody is infected), and the
    counts over the interval up to each time: `incidence`, and each event's firings.
    `samples` adds prevalence across so many draws of `[draws]` and `[uncertainty]`. `model` is a
    subclass of `Epidemic`, whose own rules the runs of `agents` then follow.

    >>> result = simulate("school", engines=["ode", "counts"], runs=20, seed=3)
    >>> result.series("prevalence").loc[0].round(4).tolist()
    [0.0696, 0.0696]
    """
    scenario = resolved(with_rules(scenario, model), engines, runs, seed)
    with Job(Simulation.kind, scenario, {"samples": samples} if samples else {}, **options) as job:
        job.plan(simulation_work(scenario))
        return job.finish(simulate_in(job, scenario, samples))
