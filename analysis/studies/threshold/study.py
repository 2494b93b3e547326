"""`threshold`: the least of something that gives a wanted chance of extinction."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from ....models.errors import InputError, located
from ....models.language.expressions import measure
from ....scenarios.files import ScenarioLike
from ....scenarios.overrides import parse_bounds
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for, unused_draws
from ...engines.choice import choose_engine, resolved, with_rules
from ...engines.protocols import ChanceEngine, Engine, Simulator
from ...execution.job import Job, Options
from ...findings import Findings
from ...grids.draws import SHARES, with_own_seeds
from ...grids.grid import points_of
from ...introductions.question import from_initial
from ...stats.sampling import drawn
from .crossings import Search, first_look, search_work, some_values
from .result import Threshold

if TYPE_CHECKING:
    from ....abm import Epidemic
_SAME = 0.002  # as a share of the range that is searched


def _across_draws(
    scenario: Scenario, samples: int, engine: Engine, search: Callable[[Scenario], Findings]
) -> Findings:
    """A search at each draw. One that never meets the target counts as beyond the range."""
    draws = drawn(scenario, samples, "lhs", scenario.settings.introductions * engine.is_random)
    points = with_own_seeds(scenario, draws, engine).to_dict("records")
    answers = [search(scenario.set(point)).summary for point in points]
    beyond = [math.inf if answer["rising"] else -math.inf for answer in answers]
    values = [
        end if answer["estimate"] is None else answer["estimate"]
        for answer, end in zip(answers, beyond, strict=True)
    ]
    ends = np.quantile(values, list(SHARES.values()), method="inverted_cdf")
    summary = dict(zip(SHARES, ends, strict=True))
    summary |= {"samples": samples, "never_met": int(np.isinf(values).sum())}
    table = draws.assign(**{"threshold found": np.where(np.isinf(values), np.nan, values)})
    return Findings({"across_draws": summary}, {"across_draws": table})


def _if_different(steady: dict[str, Any], initial: dict[str, Any], ends: list[float]) -> Findings:
    """The answer among the people of [initial], if it is not that of a settled population."""
    settled, other = steady["estimate"], initial["estimate"]
    noise = abs((steady["high"] or 0) - (steady["low"] or 0)) + _SAME * (ends[1] - ends[0])
    if settled == other or (None not in (settled, other) and abs(settled - other) <= noise):
        return Findings()
    return Findings({"from_initial": {key: initial[key] for key in ("estimate", "low", "high")}})


def threshold(
    scenario: ScenarioLike,
    parameter: str,
    between: tuple[float | str, float | str],
    *,
    target: float | str = 0.9,
    with_changes: bool = True,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    samples: int | None = None,
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Threshold:
    """The least value of a parameter or dotted key that makes extinction as likely as `target`.

    If more of it makes extinction less likely, the answer is the greatest value. With a simulated
    engine, `low` and `high` bound the values that the runs cannot tell from the target.
    `crossings` lists every value found at which the chance passes the target. With
    `with_changes=False`, the values of time 0 hold throughout, and no move is made. `samples`
    repeats the search at so many draws of `[draws]` and `[uncertainty]`.

    >>> result = threshold("school", "screening", (0, 5), engines=["branching"])
    >>> round(result.summary["estimate"], 2)
    0.78
    """
    scenario = with_rules(scenario, model)
    scenario = scenario if with_changes else scenario.without_changes()
    with located("target"):
        target = float(measure(target, "probability"))
    with located(parameter):
        ends = parse_bounds(between)
    if not 0 < target < 1:
        raise InputError("must be above 0 and below 1", "target")
    points_of(scenario, {parameter: ends})  # refuses ends that the scenario cannot take
    variants = [scenario.set({parameter: value}) for value in some_values(parameter, ends)]
    engine = choose_engine(scenario, (ChanceEngine, Simulator), engines, variants=variants)
    scenario = resolved(scenario, [engine.name], runs, seed)
    grid = first_look(parameter, ends, engine)
    asked = {parameter: ends, "target": target} | ({"samples": samples} if samples else {})
    with Job(Threshold.kind, scenario, asked, **options) as job:
        job.plan(search_work(scenario, parameter, grid, engine))
        findings = caveats_for(scenario, [engine.name], [parameter], r0_by_engine=True)

        def search(variant: Scenario) -> Findings:
            return Search(job, variant, parameter, engine).findings(grid, target)

        findings.add(search(scenario))
        if other := from_initial(scenario):
            findings.add(_if_different(findings.summary, search(other).summary, ends))
        findings.notes += [] if samples else unused_draws(scenario)
        if samples:
            findings.add(_across_draws(scenario, samples, engine, search))
        findings.summary |= {"parameter": parameter, "range": ends, "target": target}
        findings.summary |= {
            "with_changes": bool(scenario.changes),
            "engine": engine.name,
            "runs": scenario.settings.introductions if engine.is_random else None,
            "seed": scenario.run.seed,
        }
        return job.finish(Threshold.of(scenario, findings))
