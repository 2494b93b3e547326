"""Which solvers a study uses: those asked for, or else one that leaves nothing out."""

from collections.abc import Sequence

from ...models.errors import InputError
from ...scenarios.files import ScenarioLike, load
from ...scenarios.scenario import Scenario


def resolved(
    scenario: ScenarioLike, engines: Sequence[str] | None, runs: int | None, seed: int | None
) -> Scenario:
    """The scenario with a call's own settings written in, so that it alone repeats the call."""
    scenario = load(scenario)
    if engines is None and not scenario.compiled.has_rates:
        engines = scenario.settings.engines
    given = {"engines": engines, "runs": runs, "seed": seed}
    return scenario.with_run({key: value for key, value in given.items() if value is not None})


def on_one_engine(
    scenario: ScenarioLike,
    engines: Sequence[str] | None,
    runs: int | None,
    seed: int | None,
    allowed: Sequence[str],
    well_mixed: str,
) -> tuple[Scenario, str]:
    """For a study that uses one solver. Unless told, it takes the one that leaves nothing out."""
    scenario = load(scenario)
    if engines is None and len(scenario.settings.engines) > 1:
        variants = [scenario, *map(scenario.in_arm, scenario.arms)]
        plain = all(one.contacts.kind == "mixed" for one in variants) or well_mixed == "ode"
        engines = [
            well_mixed
            if plain and not any(one.compiled.agents_only for one in variants)
            else "agents"
        ]
    scenario = resolved(scenario, engines, runs, seed)
    if len(scenario.run.engines) > 1 or scenario.run.engines[0] not in allowed:
        raise InputError(f"this study takes one of {', '.join(allowed)}", "engines")
    return scenario, scenario.run.engines[0]
