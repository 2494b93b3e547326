"""`uncertainty`: what unknown parameters do to the answers, kept apart from what chance does."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..abm.ensemble import Ensemble
from ..abm.plan import trajectory_plan
from ..models import limits
from ..models.table import Array
from ..scenarios.files import ScenarioLike, load
from ..scenarios.scenario import SIMULATED, Scenario
from . import sensitivity
from .caveats import caveats_for
from .draws import drawn
from .figures.curves import PREVALENCE, TIME, Axis, bars, lines
from .jobs import Job, Options, Piece, batches
from .moments import Moments
from .ode import integrate_over
from .points import Grid, apart_from, evaluate, scenarios_at, slices, warnings_in
from .result import Result, Section
from .simulation import on_one_engine
from .trajectories import prevalence_in
from .wording import formatted, percent

_SHARES = {"median": 0.5, "low": 0.025, "high": 0.975}
_OUTCOMES = ["r0", "extinction", "final_prevalence", "infections"]


class Uncertainty(Result):
    """Tables: `outcomes` (the main one), `bands`, `sensitivity`, and every draw in `samples`."""

    kind = "uncertainty"

    def _sections(self) -> list[Section]:
        summary, measures = self.summary, self.tables["sensitivity"]
        text = (
            f"{summary['draws']:,} sets of parameters, solved by `{summary['engine']}` (seed "
            f"{summary['seed']}). `low` to `high` holds 95% of them."
        )
        if summary["runs"]:
            text += (
                f" Each is the mean of {summary['runs']:,} runs. The standard deviations split "
                "the variation of a single run into that from parameters and that from chance."
            )
        bands = self.tables["bands"].rename(columns={"median": "prevalence"})
        caption = "Median prevalence, with bands that hold 95% of the variation from each source."
        chart = lines("bands", caption, bands, TIME, PREVALENCE, "source")
        found = [
            Section("Uncertainty", [text], formatted(self.table.dropna(axis=1, how="all")), [chart])
        ]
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
    ensemble = Ensemble(trajectory_plan(one), engine, scenario.times, one.run.seed)
    moments, single = Moments(0, np.zeros(1), np.zeros(1)), []
    for first, count in batches(one.run.runs, len(scenario.times) * ensemble.width):
        paths = _path(one, ensemble.run(first, count, with_paths=True)[1])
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
        ranges = {
            name: dict(zip(["low", "high"], given, strict=False))
            if isinstance(given, tuple | list) and len(given) == 2
            else given
            for name, given in parameters.items()
        }
        scenario = load(scenario, {"uncertainty": ranges})
    scenario, engine = on_one_engine(scenario, engines, runs, seed, ("ode", *SIMULATED), "ode")
    random, times = engine in SIMULATED, scenario.times
    draws = drawn(
        scenario,
        samples,
        sampling,
        scenario.run.runs + scenario._introductions if random else 1,
        indices,
    )
    limits.within(len(draws) * len(times), 5 * limits.OUTPUT_VALUES, "values", "report less often")
    # Each draw has its own seed, so that the chance in one is independent of that in another.
    seeds = np.random.default_rng(scenario.run.seed).integers(2**62, size=len(draws))
    points, size = (draws.assign(**{"run.seed": seeds}), 1) if random else (draws, 64)
    with Job(
        Uncertainty.kind,
        scenario,
        {"samples": samples, "sampling": sampling, "indices": indices},
        **options,
    ) as job:
        solved = evaluate(job, scenario, points, engine if random else "branching", ["extinction"])
        tasks = (partial(_paths, scenario, grid, engine) for grid in slices(points, size))
        pieces = list(job.map(f"{engine}: trajectories", tasks, -(-len(points) // size)))
        mean, variance, one = (
            np.concatenate([piece[key] for piece in pieces]) for key in ("mean", "variance", "one")
        )
        solved[_OUTCOMES[2:]] = mean[:, -2:]
        chance = pd.DataFrame(variance if random else None, columns=_OUTCOMES[2:] * random)
        chance["extinction"] = (
            solved.extinction
            * (1 - solved.extinction)
            * solved.introductions
            / (solved.introductions - 1)
        )
        # Only the first and last of each of Saltelli's blocks are independent draws.
        free = np.flatnonzero(
            np.isin(np.arange(len(draws)) % (draws.shape[1] + 2), [0, draws.shape[1] + 1])
            | (not indices)
        )
        outcomes, counts = (
            solved[_OUTCOMES],
            dict.fromkeys(_OUTCOMES, scenario.run.runs)
            | {"extinction": solved.introductions.mean()},
        )
        measures = [sensitivity.rank_correlations(draws.loc[free], outcomes.loc[free])]
        measures += (
            [sensitivity.sobol_indices(list(draws), outcomes, scenario.run.seed)] if indices else []
        )
        found = caveats_for(scenario, [engine])
        found.warnings += warnings_in(solved.assign(engine=engine))
        found.tables = {
            "outcomes": pd.DataFrame(_spread(outcomes.loc[free], chance.loc[free], counts)),
            "bands": _bands(times, {"parameters": mean[free], "parameters and chance": one[free]}),
            "sensitivity": pd.concat(measures, ignore_index=True),
            "samples": apart_from(solved, points).join(solved[[*_OUTCOMES, "warning"]]),
        }
        noisy = found.tables["outcomes"].query("sd_from_chance > 0")
        for row in noisy.to_dict("records"):
            share = (
                row["sd_from_chance"] ** 2 / counts[row["outcome"]] / outcomes[row["outcome"]].var()
            )
            if share > 0.1:
                found.warnings.append(
                    f"About {percent(min(share, 1))} of the variation in {row['outcome']} between "
                    "draws is chance, which widens its range and weakens its sensitivities; "
                    "raise --runs."
                )
        found.summary = {
            "engine": engine,
            "seed": scenario.run.seed,
            "draws": len(free),
            "runs": scenario.run.runs if random else None,
        }
        found.summary |= {
            name: found.tables[name].to_dict("records") for name in ("outcomes", "sensitivity")
        }
        return job.finish(Uncertainty._of(scenario, found))
