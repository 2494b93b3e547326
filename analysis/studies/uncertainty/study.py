"""`uncertainty`: what unknown parameters do to the answers, kept apart from what chance does."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from ....abm.ensemble import Ensemble
from ....abm.run_spec import trajectory_spec
from ....models import limits
from ....models.spec import whole_number
from ....models.table import Array
from ....models.theory.equilibria import imports_infection
from ....scenarios.files import ScenarioLike, load
from ....scenarios.overrides import parse_bounds
from ....scenarios.scenario import SIMULATED, Scenario
from ...execution.job import Job, Options, Piece, batches
from ...execution.workload import Work, at_points
from ...results.figures.curves import PREVALENCE, TIME, Axis, bars, lines
from ...results.formatting import formatted, listed
from ...results.parts import Findings, Section
from ...results.result import Result
from ...solvers.caveats import caveats_for
from ...solvers.choice import on_one_engine
from ...solvers.grid import Grid, scenarios_at, slices
from ...solvers.held_levels import HeldLevels
from ...solvers.ode import integrate_over
from ...solvers.omissions import left_out_by
from ...solvers.points import apart_from, evaluate, warnings_in, work_at
from ...solvers.trajectories import prevalence_in
from ...stats.intervals import Moments, with_width
from ...stats.sampling import drawn
from . import sensitivity

_SHARES = {"median": 0.5, "low": 0.025, "high": 0.975}
_OUTCOMES = ["r0", "extinction", "final_prevalence", "infections"]


class Uncertainty(Result):
    """Tables: `outcomes` (the main one), `bands`, `sensitivity`, and every draw in `samples`."""

    kind = "uncertainty"

    def _left_out(self, outcome: str) -> list[str]:
        scenario = self.studied
        parts = left_out_by("ode" if outcome == "r0" else self.summary["engine"], scenario)
        if outcome in ("r0", "extinction"):
            parts += ["dated changes"] if scenario.changes else []
            parts += ["importation"] if imports_infection(scenario.compiled.table) else []
        return parts

    def _outcomes(self) -> pd.DataFrame:
        shown = formatted(self.table.dropna(axis=1, how="all"))
        left_out = [", ".join(self._left_out(outcome)) for outcome in self.table.outcome]
        return shown.assign(**{"leaves out": left_out}) if any(left_out) else shown

    def sections(self) -> list[Section]:
        summary, measures = self.summary, self.tables["sensitivity"]
        text = (
            f"{summary['draws']:,} sets of parameters, solved by `{summary['engine']}` (seed "
            f"{summary['seed']}). `low` to `high` holds 95% of them."
        )
        if parts := left_out_by(summary["engine"], self.studied):
            text = f"Every figure here leaves out {listed(parts)}. {text}"
        if summary["engine"] == "ode":
            text += " The chance of extinction is from `branching`."
        text += f" The draws replace the scenario's {', '.join(self.studied.uncertainty)}."
        if summary["runs"]:
            text += (
                f" Each is the mean of {summary['runs']:,} runs. The standard deviations split "
                "the variation of a single run into that from parameters and that from chance."
            )
        bands = self.tables["bands"].rename(columns={"median": "prevalence"})
        caption = "Median prevalence, with bands that hold 95% of the variation from each source."
        chart = lines("bands", caption, bands, TIME, PREVALENCE, "source")
        found = [Section("Uncertainty", [text], self._outcomes(), [chart])]
        for name, rows in measures.groupby("measure", sort=False):
            wide = rows.pivot_table("estimate", "parameter", "outcome", sort=False).round(3) + 0.0
            axis, caption = Axis("estimate", str(name)), f"{name}, with 95% intervals."
            chart = bars(str(name).split()[0].lower(), caption, rows, axis, "parameter", "outcome")
            found.append(
                Section(f"Sensitivity: {name}", [], formatted(wide.reset_index()), [chart])
            )
        return found


def _path(scenario: Scenario, records: Array) -> Array:
    """Prevalence at each time, then the infections in all."""
    infections = records[:, -1, len(scenario.compartments)]
    return np.column_stack([prevalence_in(scenario, records), infections])


def _paths(scenario: Scenario, grid: Grid, engine: str) -> Piece:
    """For each draw, the mean path, its variance by chance, and one run."""
    if engine == "ode":
        mean = _path(scenario, integrate_over(scenario, grid, scenario.times))
        return {"mean": mean, "variance": 0 * mean[:, -2:], "one": mean[:, :0]}
    (one,) = scenarios_at(scenario, grid)
    ensemble = Ensemble(trajectory_spec(one), engine, scenario.times, one.run.seed)
    moments, single = Moments(0, np.zeros(1), np.zeros(1)), []
    for first, count in batches(one.run.runs, len(scenario.times) * ensemble.columns.width):
        paths = _path(one, ensemble.run(first, count, with_paths=True)[1].lines)
        moments.add(Moments.of(paths))
        single = single or [paths[0]]
    return {
        "mean": moments.mean[None],
        "variance": moments.sd[None, -2:] ** 2,
        "one": np.array(single),
    }


def _spread(
    outcomes: pd.DataFrame, chance: pd.DataFrame, runs: Mapping[str, Any]
) -> Iterator[dict[str, Any]]:
    for name in outcomes.dropna(axis=1, how="all"):
        values, noise = outcomes[name], chance[name].mean() if name in chance else np.nan
        # The mean of finitely many runs still carries some chance, which is taken off.
        between = values.var() - np.nan_to_num(noise / runs.get(name, 1))
        row = {"outcome": name, "mean": values.mean()} | {
            key: values.quantile(q) for key, q in _SHARES.items()
        }
        row["low"], row["high"] = with_width(row["low"], row["high"])
        yield row | {
            "sd_from_parameters": np.sqrt(max(between, 0)),
            "sd_from_chance": np.sqrt(noise),
        }


def _bands(times: Array, sources: Mapping[str, Array]) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            {"source": name, "time": times}
            | {key: np.quantile(paths[:, :-1], share, axis=0) for key, share in _SHARES.items()}
        )
        for name, paths in sources.items()
        if paths.size
    ]
    return pd.concat(parts, ignore_index=True)


def _declared(given: Any) -> Any:
    if not isinstance(given, tuple | list):
        return given
    return dict(zip(["low", "high"], parse_bounds(given), strict=True))


class _Solved(NamedTuple):
    """Each has a row for each draw."""

    points: pd.DataFrame
    outcomes: pd.DataFrame
    chance: pd.DataFrame  # the variance between runs
    paths: dict[str, Array]


def _work(scenario: Scenario, draws: pd.DataFrame, engine: str) -> list[Work]:
    def paths(one: Scenario) -> list[Work]:
        return [Work(Ensemble(trajectory_spec(one), engine, scenario.times, 0), one.run.runs)]

    return at_points(scenario, draws, paths) + work_at(scenario, draws, [engine], ["extinction"])


def _solve(job: Job, scenario: Scenario, draws: pd.DataFrame, engine: str) -> _Solved:
    random = engine in SIMULATED
    # Each draw has its own seed, so that the chance in one is independent of that in another.
    seeds = np.random.default_rng(scenario.run.seed).integers(2**62, size=len(draws))
    points, size = (draws.assign(**{"run.seed": seeds}), 1) if random else (draws, 64)
    solver, held = engine if random else "branching", HeldLevels(job, scenario)
    outcomes = evaluate(job, scenario, points, solver, ["extinction"], held)
    tasks = (partial(_paths, scenario, grid, engine) for grid in slices(points, size))
    pieces = list(job.map(f"{engine}: trajectories", tasks, -(-len(points) // size)))
    found = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
    outcomes[_OUTCOMES[2:]] = found["mean"][:, -2:]
    chance = pd.DataFrame(found["variance"] if random else None, columns=_OUTCOMES[2:] * random)
    share, runs = outcomes.extinction, outcomes.introductions
    chance["extinction"] = share * (1 - share) * runs / (runs - 1)
    paths = {"parameters": found["mean"], "parameters and chance": found["one"]}
    return _Solved(points, outcomes, chance, paths)


def _findings(scenario: Scenario, engine: str, solved: _Solved, indices: bool) -> Findings:
    names, outcomes = list(scenario.uncertainty), solved.outcomes[_OUTCOMES]
    # Only the first and last of each of Saltelli's blocks are independent draws.
    free = np.isin(np.arange(len(outcomes)) % (len(names) + 2), [0, len(names) + 1]) | (not indices)
    runs = dict.fromkeys(_OUTCOMES, scenario.run.runs)
    runs["extinction"] = solved.outcomes.introductions.mean()
    measures = [sensitivity.rank_correlations(solved.points[names][free], outcomes[free])]
    measures += [sensitivity.sobol_indices(names, outcomes, scenario.run.seed)] if indices else []
    found, spread = (
        caveats_for(scenario, [engine], names),
        list(_spread(outcomes[free], solved.chance[free], runs)),
    )
    found.warnings += warnings_in(solved.outcomes.assign(engine=engine))
    for row in spread:
        name, noise = row["outcome"], row["sd_from_chance"] ** 2
        if noise / runs[name] > 0.1 * outcomes[name].var():
            found.warnings.append(
                f"Over a tenth of the variation in {name} between draws is chance, which widens "
                "its range and weakens its sensitivities; raise --runs."
            )
    found.tables = {
        "outcomes": pd.DataFrame(spread),
        "bands": _bands(scenario.times, {name: one[free] for name, one in solved.paths.items()}),
        "sensitivity": pd.concat(measures, ignore_index=True),
        "samples": apart_from(solved.outcomes, solved.points).join(
            solved.outcomes[[*_OUTCOMES, "warning"]]
        ),
    }
    if alike := [row["outcome"] for row in spread if np.isnan(row["low"])]:
        found.notes.append(
            f"There is no range for {listed(alike)}: nearly every draw gave the same value, which "
            "cannot show how far a rare draw or run would differ."
        )
    if found.tables["sensitivity"].low.isna().any():
        found.notes.append(
            "A sensitivity has no interval where the draws show no scatter around it, as with a "
            "rank correlation of exactly 1."
        )
    found.summary = {
        "engine": engine,
        "seed": scenario.run.seed,
        "draws": free.sum(),
        "outcomes": spread,
    }
    found.summary["runs"] = scenario.run.runs if engine in SIMULATED else None
    found.summary["sensitivity"] = found.tables["sensitivity"].to_dict("records")
    return found


def uncertainty(
    scenario: ScenarioLike,
    parameters: Mapping[str, Any] | None = None,
    *,
    samples: int = 256,
    sampling: str = "lhs",
    indices: bool = False,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Uncertainty:
    """Carry the distributions in `[uncertainty]` through one solver, by default the ODE.

    `parameters` replaces that table; a pair (low, high) is uniform. `sampling` is "lhs" or "sobol".
    `indices` adds Sobol indices, at `samples` × (parameters + 2) sets of parameters.

    >>> result = uncertainty("school", {"gamma": (0.1, 0.4), "delta": (1, 4)}, samples=32)
    >>> result.tables["sensitivity"].query("outcome == 'r0'").estimate.round().tolist()
    [1.0, -1.0]
    """
    if parameters:
        declared = {name: _declared(given) for name, given in parameters.items()}
        scenario = load(scenario, {"uncertainty": declared})
    scenario, engine = on_one_engine(scenario, engines, runs, seed, ("ode", *SIMULATED), "ode")
    each = (scenario.run.runs, scenario.settings.introductions) if engine in SIMULATED else ()
    whole_number(min(each, default=2), "runs", 2)
    draws = drawn(scenario, samples, sampling, sum(each), indices)
    size = len(draws) * len(scenario.times)
    limits.within(size, 5 * limits.OUTPUT_VALUES, "values", "report less often")
    settings = {"samples": samples, "sampling": sampling, "indices": indices}
    with Job(Uncertainty.kind, scenario, settings, **options) as job:
        if engine in SIMULATED:
            job.plan(_work(scenario, draws, engine))
        solved = _solve(job, scenario, draws, engine)
        return job.finish(Uncertainty.of(scenario, _findings(scenario, engine, solved, indices)))
