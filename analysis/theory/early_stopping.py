"""When an introduction can be stopped before the horizon, without changing its outcome.

A run with an epidemic's infections can no longer count as dying out. One with enough people
infected at once will last, if the paths from there stay far above 0. Whether they do depends on the
population, its seasons and its later changes, so it is read from the ODE or from pilot runs.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...models import limits
from ...models.errors import Unsupported
from ...models.index_cases import TakeOff, with_cases
from ...models.table import Array
from ...ode.integrator import integrate
from ...scenarios.scenario import Scenario
from .early_spread import EarlySpread

if TYPE_CHECKING:
    from ...abm.ensemble import Ensemble

# A line that is at its threshold grows from one case to this many, and then ends, with a chance
# below 1 in this many. Pilot runs must show that stopping early is wrong as seldom.
_AMPLE = 1500
_LOWEST_LEVEL, _NEXT_LEVEL = 50, 1.5
_INFECTIONS_FOLLOWED = 20_000  # an epidemic is followed to its end, if it has no more than these
_TOO_MANY_FOR_PILOTS = 1e6  # infections in the ODE
_PILOT_BATCHES = (8, 8, 16, 32, 64, 128)
_RUNS_FOR_A_PILOT = _REPAID = 4
_FIRST_PILOT = 2**50  # its number, which no other run has
_MOST_PILOT_EVENTS = 5e7
_TIMES, _MOST_DATES = 250, 500
_GOLDEN = (math.sqrt(5) - 1) / 2
_TOLERANCE = 1e-4
_VANISHING = 1e-200  # of a case, whose outbreak never feels the population's size
_HELD_BACK, _DEEP_FALL = 0.98, 5  # as factors


def _times(scenario: Scenario) -> Array:
    """Uneven, so as to meet every part of a cycle; and the dates of the changes and moves."""
    horizon, compiled = scenario.settings.horizon, scenario.compiled
    steps = np.arange(1, _TIMES)
    moves = [move.dates(horizon) for move in compiled.table.moves]
    dates = np.concatenate([[period.start for period in compiled.periods], *moves])
    dates = dates[(dates > 0) & (dates < horizon)]
    spaced = horizon * (steps - _GOLDEN * steps % 1) / _TIMES
    return np.unique([*spaced, *dates[:: 1 + len(dates) // _MOST_DATES], horizon])


def _mean_path(spread: EarlySpread) -> tuple[Array, Array]:
    """The ODE's number infected and its infections so far, for as long as it can be followed."""
    start, times = with_cases(spread.state, spread.cases), _times(spread.scenario)
    while True:
        try:
            lines = integrate(spread.periods, start, times, _TOLERANCE)
        except Unsupported:  # it grows without bound, and no run could follow it that far either
            if len(times) == 1:
                raise
            times = times[: len(times) // 2]
        else:
            people = np.vstack([start, lines[:, : len(start)]])
            return people @ spread.table.infected, lines[:, len(start)]


def _level_for(infected: Array, cases: int) -> int | None:
    """High enough to leave ample cases after this path's deepest fall, or else seldom reached."""
    with np.errstate(all="ignore"):
        fall = np.nan_to_num(np.maximum.accumulate(infected) / infected, nan=1.0).max()
        level = _AMPLE * min(cases * fall, infected.max())
    return max(math.ceil(level), 1) if level < limits.PEOPLE else None


def _has_room(spread: EarlySpread) -> bool:
    """Whether there can be ample cases at all."""
    return spread.state.sum() > _AMPLE or (spread.table.change.sum(axis=1) > 0).any()


def level_by_ode(spread: EarlySpread) -> int | None:
    """The number infected at once from which an outbreak lasts, under random mixing."""
    if not _has_room(spread):
        return None
    return _level_for(_mean_path(spread)[0], spread.scenario.extinction.cases)


def outgrows_theory(spread: EarlySpread, in_couples: bool = False) -> bool:
    """Whether a change, move or season can end an outbreak after it has grown large.

    Large means an epidemic, or held back by a lack of people to infect. Branching then answers
    another question: its outbreak has gone on growing where the real one has levelled off, and it
    counts as dying out what was an epidemic.
    """
    if spread.is_steady:
        return False
    periods, free = spread.periods, spread.state
    cases = with_cases(free, spread.cases) * spread.table.infected
    if in_couples:
        periods, free, cases = spread.couples.arrival
    times, is_infected = _times(spread.scenario), periods[0].table.infected
    in_population, while_rare = (
        integrate(periods, free + scale * cases, times, _TOLERANCE) for scale in (1, _VANISHING)
    )
    finite, infinite = (
        lines[:, : len(free)] @ is_infected for lines in (in_population, while_rare / _VANISHING)
    )
    is_epidemic = in_population[:, len(free)] >= (spread.epidemic or math.inf)
    has_grown = np.logical_or.accumulate(is_epidemic | (finite < _HELD_BACK * infinite))

    def has_fallen(path: Array) -> Array:
        peak = np.maximum.accumulate(path * has_grown)
        return (path < _LOWEST_LEVEL) & (path < peak / _DEEP_FALL) & (peak > cases.sum())

    return bool(np.any(has_fallen(infinite) | (has_fallen(finite) & ~is_epidemic)))


def safe_level(infected: Array, infections: Array, cases: int) -> int | None:
    """The lowest level from which these runs show that others will last. Arrays are run by time."""
    level = _LOWEST_LEVEL * cases
    # An outbreak may peak between two of the times, but no higher than this.
    highest = np.insert(infected[:, :-1], 0, cases, axis=1) + np.diff(infections, prepend=0)
    highest_ended = highest[infected[:, -1] == 0].max(initial=0)
    peaks = np.maximum.accumulate(infected, axis=1)
    while (reached := peaks >= level).any():
        # About 1 run in as many as these would reach the level and then fall lower than any did.
        trough = max(infected[reached].min() / cases, 1)
        # Lines seldom end as independently as branching has it, so that chance is doubled.
        ends_from_there = max(1 / trough, 2 * np.mean(~reached[:, -1]) ** trough)
        if level > highest_ended and ends_from_there * _AMPLE <= len(infected):
            return level
        level = round(level * _NEXT_LEVEL)
    return None


def _level_by_pilots(scenario: Scenario, ensemble: "Ensemble", runs: int) -> int | None:
    ensemble = replace(ensemble, times=_times(scenario), recording=0, _idle=[])
    is_infected = ensemble.spec.periods[0].table.infected
    room = max(limits.OUTPUT_VALUES // (len(ensemble.times) * ensemble.columns.width), 1)
    most_runs = math.ceil(runs / _RUNS_FOR_A_PILOT)
    infected = infections = np.zeros((0, len(ensemble.times)))
    level, events = None, 0
    for count in _PILOT_BATCHES:
        count = min(count, room, most_runs - len(infected))
        endings, output = ensemble.run(_FIRST_PILOT + len(infected), count, with_paths=True)
        infected = np.vstack([infected, output.counts @ is_infected])
        infections = np.vstack([infections, output.infections])
        level = safe_level(infected, infections, scenario.extinction.cases)
        events += endings["events"].sum()
        if level:
            # More pilots would lower it, which repays them while the study costs far more.
            is_before = np.maximum.accumulate(infected, axis=1) < level
            of_study = runs * (infections * is_before).max(axis=1).mean()
            has_enough = level == _LOWEST_LEVEL or of_study < _REPAID * infections[:, -1].sum()
        else:
            has_enough = np.count_nonzero(infected[:, -1]) * _LOWEST_LEVEL > 2 * _AMPLE
        if has_enough or len(infected) == most_runs or events > _MOST_PILOT_EVENTS:
            break
    return level


def stopping_rule(
    spread: EarlySpread, ensemble: "Ensemble", runs: int, is_well_mixed: bool
) -> TakeOff:
    """For so many runs of an ensemble that has none yet, and so goes on to the horizon."""
    scenario = spread.scenario
    if not scenario.extinction.cases:
        return TakeOff()
    infections = spread.epidemic and max(spread.epidemic, _INFECTIONS_FOLLOWED)
    if scenario.compiled.triggers:  # a change may be set off at any size, and end the outbreak
        return TakeOff(None, infections)
    if is_well_mixed and _has_room(spread):
        infected, so_far = _mean_path(spread)
        level = _level_for(infected, scenario.extinction.cases)
        if so_far[-1] > _TOO_MANY_FOR_PILOTS:
            return TakeOff(level, infections)
    return TakeOff(_level_by_pilots(scenario, ensemble, runs), infections)
