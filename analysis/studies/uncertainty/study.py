"""`uncertainty`: what unknown parameters do to the answers, kept apart from what chance does."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ....models import limits
from ....models.language.spec import whole_number
from ....models.table import Array
from ....scenarios.files import ScenarioLike, load
from ....scenarios.overrides import parse_bounds
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for
from ...engines.choice import (
    cheapest,
    choose_engine,
    drawn_once,
    large_population,
    resolved,
    with_rules,
)
from ...engines.limit import Limit
from ...engines.protocols import ChanceEngine, Engine, Simulator
from ...engines.variables import FINAL_OUTCOMES
from ...execution.job import Job, Options
from ...extras import extra
from ...findings import Findings
from ...grids.draws import SHARES, SolvedDraws, bands, solve_draws, work_of
from ...grids.points import FROM_INITIAL, apart_from, warnings_in
from ...outputs.known import without_cases
from ...outputs.trajectories import MOST_HELD_VALUES
from ...results.formatting import listed
from ...stats.intervals import Z95, with_width
from ...stats.sampling import drawn, unit_problem
from .result import OUTCOMES, Uncertainty

if TYPE_CHECKING:
    from ....abm import Epidemic


COLUMNS = ["outcome", "parameter", "measure", "estimate", "low", "high"]
_OUTCOMES = ["r0", "extinction", FROM_INITIAL, *FINAL_OUTCOMES]
_NOISY = 0.1  # the share of the variance between draws from which chance earns a warning


def _varying(outcomes: pd.DataFrame) -> list[str]:
    """The outcomes that differ between draws by more than the ODE's own error."""
    finite = (name for name in outcomes if np.isfinite(outcomes[name]).all())
    return [
        name
        for name in finite
        if np.ptp(outcomes[name]) > 1e-7 * outcomes[name].abs().max() + 1e-12
    ]


def rank_correlations(draws: pd.DataFrame, outcomes: pd.DataFrame) -> pd.DataFrame:
    """With 95% intervals by Fisher's transformation."""
    rows = []
    ranks = draws.rank().assign(**{"": 1.0})  # the intercept, under a name that no parameter has
    margin = Z95 / np.sqrt(len(draws) - draws.shape[1] - 2)
    for outcome in _varying(outcomes):
        for name in draws:
            others = ranks.drop(columns=name).to_numpy()
            pair = np.column_stack([ranks[name], outcomes[outcome].rank()])
            rest = pair - others @ np.linalg.lstsq(others, pair)[0]
            # The other parameters may leave nothing of the outcome to explain.
            correlation = np.corrcoef(rest.T)[0, 1] if rest[:, 1].std() > 1e-8 else 0.0
            centre = np.arctanh(np.clip(correlation, -1 + 1e-15, 1 - 1e-15))
            ends = with_width(*np.tanh([centre - margin, centre + margin]))
            rows.append((outcome, name, "PRCC", correlation, *ends))
    return pd.DataFrame(rows, columns=COLUMNS)


def sobol_indices(names: list[str], outcomes: pd.DataFrame, seed: int) -> pd.DataFrame:
    """From the outcomes of Saltelli's design, with 95% bootstrap intervals."""
    analysis = extra("SALib.analyze.sobol", "studies")
    rows = []
    for outcome in _varying(outcomes):
        values = outcomes[outcome].to_numpy()
        indices = analysis.analyze(
            unit_problem(names), values, calc_second_order=False, seed=seed + 1
        )
        for key, measure in (("S1", "first-order Sobol"), ("ST", "total Sobol")):
            for name, index, margin in zip(
                names, indices[key], indices[f"{key}_conf"], strict=True
            ):
                rows.append(
                    (outcome, name, measure, index, *with_width(index - margin, index + margin))
                )
    return pd.DataFrame(rows, columns=COLUMNS)


def _spread(
    outcomes: pd.DataFrame, chance: pd.DataFrame, runs: Mapping[str, float]
) -> Iterator[dict[str, Any]]:
    for name in outcomes.dropna(axis=1, how="all"):
        values = outcomes[name]
        noise = chance[name].mean() if name in chance else np.nan
        # The mean of finitely many runs still carries some chance, which is taken off.
        between = values.var() - np.nan_to_num(noise / runs.get(name, 1))
        row = {"outcome": name, "mean": values.mean()} | {
            key: values.quantile(q) for key, q in SHARES.items()
        }
        row["low"], row["high"] = with_width(row["low"], row["high"])
        yield row | {
            "sd_from_parameters": np.sqrt(max(between, 0)),
            "sd_from_chance": np.sqrt(noise),
        }


def _declared(given: Any) -> Any:
    if not isinstance(given, tuple | list):
        return given
    return dict(zip(["low", "high"], parse_bounds(given), strict=True))


def _independent(draws: int, parameters: int, indices: bool) -> Array:
    """Only the first and last of each of Saltelli's blocks are independent draws."""
    if not indices:
        return np.ones(draws, bool)
    block = parameters + 2
    return np.isin(np.arange(draws) % block, [0, block - 1])


def _for_chance(scenario: Scenario, engine: Engine, is_named: bool) -> Engine:
    """The engine for the chance of extinction: the branching process that goes with an ODE."""
    if engine.is_random:
        return engine
    if not is_named:
        variants = drawn_once(scenario, scenario.uncertainty)
        return cheapest((ChanceEngine, Simulator), scenario, *variants)
    return large_population(ChanceEngine, engine.follows_contacts)


def _in_words(outcomes: list[str]) -> str:
    return listed([OUTCOMES[name][0] for name in outcomes])


def _findings(
    scenario: Scenario, engine: Engine, for_chance: Engine, solved: SolvedDraws, indices: bool
) -> Findings:
    names = [name for name in solved.points if name != "run.seed"]
    outcomes = solved.outcomes.filter(_OUTCOMES)
    free = _independent(len(outcomes), len(names), indices)
    runs: dict[str, float] = dict.fromkeys(_OUTCOMES, scenario.run.runs)
    runs["extinction"] = solved.outcomes.introductions.mean()
    measures = [rank_correlations(solved.points[names][free], outcomes[free])]
    if indices:
        measures.append(sobol_indices(names, outcomes, scenario.run.seed))
    findings = caveats_for(
        scenario, sorted({engine.name, for_chance.name}), names, r0_by_engine=True
    )
    findings.notes += without_cases(scenario)
    spread = list(_spread(outcomes[free], solved.chance[free], runs))
    findings.warnings += warnings_in(solved.outcomes.assign(engine=for_chance.name))
    noise = {row["outcome"]: row["sd_from_chance"] ** 2 / runs[row["outcome"]] for row in spread}
    if noisy := [name for name in noise if noise[name] > _NOISY * outcomes[name].var()]:
        text = (
            f"Chance makes over a tenth of the variation in the {_in_words(noisy)}, which widens "
            "the range and hides what drives it; raise --runs."
        )
        findings.warn("noisy-draws", text, noisy[0])
    findings.tables = {
        "outcomes": pd.DataFrame(spread),
        "bands": bands(scenario.times, {name: paths[free] for name, paths in solved.paths.items()}),
        "sensitivity": pd.concat(measures, ignore_index=True),
        "samples": apart_from(solved.outcomes, solved.points).join(
            solved.outcomes[[*outcomes, "warning"]]
        ),
    }
    if alike := [row["outcome"] for row in spread if np.isnan(row["low"])]:
        text = (
            f"There is no range for the {_in_words(alike)}: nearly every draw gave the "
            "same value, which cannot show how far a rare draw or run would differ."
        )
        findings.note("draws-all-alike", text)
    if findings.tables["sensitivity"].low.isna().any():
        text = (
            "A sensitivity has no interval where the draws show no scatter around it, as with a "
            "rank correlation of exactly 1."
        )
        findings.note("sensitivity-without-interval", text)
    findings.summary = {
        "engine": engine.name,
        "extinction_engine": for_chance.name,
        "seed": scenario.run.seed,
        "draws": free.sum(),
        "outcomes": spread,
    }
    findings.summary["runs"] = scenario.run.runs if engine.is_random else None
    findings.summary["sensitivity"] = findings.tables["sensitivity"].to_dict("records")
    return findings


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
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Uncertainty:
    """Carry `[uncertainty]` through the cheapest engine that follows all of the scenario.

    `parameters` replaces that table; a pair (low, high) is uniform. `sampling` is "lhs" or "sobol".
    `indices` adds Sobol indices, at `samples` × (parameters + 2) sets of parameters.

    >>> result = uncertainty("school", {"gamma": (0.1, 0.4), "delta": (1, 4)}, samples=32)
    >>> result.tables["sensitivity"].query("outcome == 'r0'").estimate.round().tolist()
    [1.0, -1.0]
    """
    if parameters:
        declared = {name: _declared(given) for name, given in parameters.items()}
        scenario = load(scenario, {"uncertainty": declared, "draws": None})
    scenario = with_rules(scenario, model)
    variants = drawn_once(scenario, scenario.uncertainty)
    engine = choose_engine(scenario, (Limit, Simulator), engines, variants=variants)
    for_chance = _for_chance(scenario, engine, bool(engines) or len(scenario.run.engines) == 1)
    scenario = resolved(scenario, [engine.name], runs, seed)
    runs_a_draw = 0
    if for_chance.is_random:
        # The variance by chance needs two runs of each kind.
        whole_number(min(scenario.run.runs, scenario.settings.introductions), "runs", 2)
        runs_a_draw = scenario.run.runs + scenario.settings.introductions
    draws = drawn(scenario, samples, sampling, runs_a_draw, indices)
    size = len(draws) * len(scenario.times)
    limits.within(size, MOST_HELD_VALUES, "values", "report less often")
    settings = {"samples": samples, "sampling": sampling, "indices": indices}
    with Job(Uncertainty.kind, scenario, settings, **options) as job:
        job.plan(work_of(scenario, draws, engine, for_chance))
        solved = solve_draws(job, scenario, draws, engine, for_chance)
        findings = _findings(scenario, engine, for_chance, solved, indices)
        return job.finish(Uncertainty.of(scenario, findings))
