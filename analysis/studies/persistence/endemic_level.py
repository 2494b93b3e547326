"""Where an established infection stands at time 0, after a burn-in that is as long as it needs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....abm.ensemble import RunSegment
from ....abm.run_spec import RunSpec
from ....models.compiled import Period
from ....models.errors import Unsupported
from ....models.index_cases import introduced, targets_of
from ....models.infection_paths import without_importation
from ....models.stages.staging import Stages
from ....models.table import Array, shares
from ....ode.equilibria import endemic_by_stage, seeded
from ....ode.integrator import integrate
from ....ode.timeline import JUST_BEFORE_0
from ....scenarios.scenario import Scenario
from ...engines.agents import AGENTS

_BURN_INS = 2.0 ** np.arange(1, 11)  # years, tried in turn
_SETTLED = 1e-3  # the relative change in the ODE from one of them to the next
_GONE = 1e-12  # a prevalence
_LOST = 1e-9  # a share of all cases

# The level of agents is the mean of some large runs, over the second half of their burn-in.
_PILOT_SIZE, _PILOT_PEOPLE = 5_000, 20_000
_GENERATIONS = 25  # in that half
_DRIFT = 0.05  # the relative change between its two halves
_LOOKS = np.sort(np.arange(1, 65) * (5**0.5 - 1) / 2 % 1)  # uneven, so as to follow no cycle

_NO_LEVEL = (
    "there is no endemic state to fade out from, as when R₀ is below 1, or when only cases from "
    "outside keep the infection going; `simulate` follows those"
)


class EndemicLevel(NamedTuple):
    people: Array  # per compartment
    generation: float = 0.0  # the mean years for which someone is infected, if runs have shown it


def with_burn_in(scenario: Scenario, years: float = _BURN_INS[0]) -> Scenario:
    return scenario.set({"run.burn_in": float(years), "targets": None})


def _longer_and_longer(scenario: Scenario) -> Iterator[Scenario]:
    yield with_burn_in(scenario)
    with suppress(Unsupported):  # a change cannot be repeated any more often
        for years in _BURN_INS[1:]:
            yield with_burn_in(scenario, years)


def closed_periods(scenario: Scenario) -> list[Period]:
    """Those of its whole run, with no importation."""
    if scenario.compiled.triggers:
        raise Unsupported(
            "under changes that the state sets off there need be no endemic level to start from; "
            "use `simulate`, whose `extinct` says how many runs have lost the infection"
        )
    return [
        replace(period, table=without_importation(period.table)) for period in scenario.whole_run
    ]


def repeats(scenario: Scenario) -> bool:
    compiled = scenario.compiled
    has_dates = compiled.table.depends_on_date or bool(compiled.agents.features[0].curves)
    rounds = [scenario.all_programmes[index] for index in compiled.followed]
    return has_dates or any(step.every for step in [*scenario.changes, *rounds])


def _with_cases(scenario: Scenario) -> Array:
    table, start = without_importation(scenario.compiled.table), scenario.compiled.start
    if start[table.infected].any() or not table.infected.any():
        return start
    return seeded(table, start, targets_of(introduced(table, scenario.extinction.introduce, start)))


def level_of_ode(scenario: Scenario) -> Array:
    """People per compartment. With seasons or repeating changes, it is a point on their cycle."""
    scenario.compiled.require_well_mixed(follows_timers=True)
    start, infected = _with_cases(scenario), scenario.compiled.table.infected
    if not repeats(scenario):
        stages = Stages([closed_periods(with_burn_in(scenario))[0].table])
        state = endemic_by_stage(stages, start)
        if state is None:
            raise Unsupported(_NO_LEVEL)
        return stages.summed(state)
    level = np.full(len(start), np.nan)
    for burnt_in in _longer_and_longer(scenario):
        before = level
        level = integrate(closed_periods(burnt_in), start, np.zeros(1))[0, : len(start)]
        is_level = np.isclose(level, before, rtol=_SETTLED, atol=_GONE * start.sum() * ~infected)
        # A strain that is losing to another never stops falling.
        is_lost = (level <= before) & (level < _LOST * (level @ infected))
        has_settled = (is_level | is_lost).all()
        # An infection that is all but gone, and is still falling, has no level to settle at.
        if has_settled or level @ infected < before @ infected < _GONE * start.sum():
            break
    if shares(level) @ infected < _GONE:
        raise Unsupported(_NO_LEVEL)
    return level


def _scales_up(scenario: Scenario) -> bool:
    """Whether its level is the same share of a population of any size."""
    small, large = (scenario.set(population=size) for size in (100, _PILOT_SIZE))
    rates = [
        variant.compiled.table.rates_at(0.0, _with_cases(variant)) for variant in (small, large)
    ]
    moves_a_number = any(move.people for move in scenario.compiled.table.moves)
    return np.allclose(rates[0], rates[1], equal_nan=True) and not moves_a_number


def _pilot(scenario: Scenario, start: Array) -> tuple[EndemicLevel, bool] | None:
    """The level of the runs that keep the infection, if any do, and whether it has settled."""
    spec = RunSpec(scenario, closed_periods(scenario), start, since=-scenario.calendar.burn_in)
    times = np.append(spec.since / 2 * (1 - _LOOKS), JUST_BEFORE_0)
    ensemble = AGENTS.ensemble(scenario, times, spec)
    runs = round(_PILOT_PEOPLE / start.sum())
    _, output = ensemble.run_segment(RunSegment(times, spec.since, number=1), 0, max(runs, 1))
    infected = scenario.compiled.table.infected
    lasted = output.counts[:, -1] @ infected > 0
    if not lasted.any():
        return None
    counts = output.counts[lasted].mean(axis=0)
    cases = counts @ infected
    generations = np.ptp(output.infections[lasted].mean(axis=0)) / cases.mean()
    early, late = (half.mean() for half in np.array_split(cases, 2))
    has_settled = generations >= _GENERATIONS and abs(late - early) < _DRIFT * late
    people = counts[-1] if repeats(scenario) else counts.mean(axis=0)
    return EndemicLevel(people, float(np.ptp(times) / max(generations, 1))), bool(has_settled)


def _level_of_agents(scenario: Scenario) -> EndemicLevel:
    """If a small population always loses the infection, this is its level until then."""
    start, level = _with_cases(scenario), None
    if scenario.compiled.has_rates:
        with suppress(Unsupported):  # a start near the level spares the runs a deep first trough
            start = level_of_ode(scenario)
    for burnt_in in _longer_and_longer(scenario):
        result = _pilot(burnt_in, start)
        if result is None:
            level = level if start.sum() < _PILOT_SIZE / 2 else None
            break
        level, has_settled = result
        if has_settled:
            break
    if level is None:
        raise Unsupported("with everything that `agents` follows, " + _NO_LEVEL)
    return level


def levels_of_agents(sized: list[Scenario]) -> list[EndemicLevel]:
    """For one scenario at several sizes. Large runs serve for them all, where they can."""
    if not _scales_up(sized[0]):
        return [_level_of_agents(scenario) for scenario in sized]
    people, generation = _level_of_agents(sized[0].set(population=_PILOT_SIZE))
    return [
        EndemicLevel(people * variant.compiled.start.sum() / _PILOT_SIZE, generation)
        for variant in sized
    ]
