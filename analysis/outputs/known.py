"""What a scenario settles before any run: a prevalence that chance cannot alter, and its moves."""

import math
from collections.abc import Sequence

import numpy as np

from ...models.errors import Caveat
from ...models.infection_paths import imports_infection
from ...models.table import SAME_DATE, Array
from ...scenarios.scenario import Scenario
from ..engines.variables import prevalence
from ..results.formatting import number

_SLACK = 1e-6  # of the people asked for


def first_infection(scenario: Scenario) -> float:
    """The earliest date on which anyone could be infected; infinite if nobody ever is."""
    compiled = scenario.compiled
    if compiled.start @ compiled.table.infected or scenario.origin.epidemic:
        return -math.inf
    if compiled.agents.has_outsiders:
        return -math.inf if scenario.calendar.burn_in else 0.0
    periods = compiled.in_every_mode.periods
    dates = [period.start for period in periods if imports_infection(period.table)]
    table = compiled.table
    imported = [move for move in table.moves if table.new_infections[move.rows].any()]
    dates += [min(move.first, move.last) for move in imported]  # 0 for one that has no date
    if dates and scenario.calendar.burn_in:  # which may have had the same imports
        return -math.inf
    return min(dates, default=math.inf)


def without_cases(scenario: Scenario) -> list[Caveat]:
    """A note, for a study that gives prevalence beside the chance of extinction."""
    if first_infection(scenario) < math.inf:
        return []
    text = (
        "The scenario starts with no case, so prevalence and infections stay 0. Only the chance of "
        "extinction is for introduced cases."
    )
    return [Caveat("no-initial-cases", text, "initial")]


def known_prevalence(scenario: Scenario, times: Array) -> Array:
    """At each time, the prevalence that every run must have, or else NaN."""
    known = np.where(times < first_infection(scenario), 0.0, np.nan)
    if not scenario.calendar.burn_in:
        known[times == 0] = prevalence(scenario, scenario.compiled.start)
    return known


def people_asked(scenario: Scenario, times: Array, is_whole: bool) -> Array:
    """Interval by named event: the least that moves of a number of people take, if they find them.

    An interval ends with the moves of its last date, and the first also has those of its start.
    """
    names, periods = scenario.compiled.table.event_names, scenario.compiled.periods
    starts = [period.start for period in periods]
    asked = np.zeros((len(times) - 1, len(names)))
    for index, move in enumerate(scenario.compiled.table.moves):
        if move.share is not None:
            continue
        dates = move.dates(times[-1])
        dates = dates[dates >= times[0] - SAME_DATE]
        people = np.array([float(period.table.moves[index].people) for period in periods])
        people = people[np.searchsorted(starts, dates + SAME_DATE, "right") - 1]
        interval = np.searchsorted(times[1:-1], dates - SAME_DATE)
        column = names.index(scenario.compiled.table.names[move.rows[0]])
        # A fraction of a person is rounded at random.
        np.add.at(asked[:, column], interval, np.floor(people) if is_whole else people)
    return asked


def short_moves(names: Sequence[str], asked: Array, made: Array, where: str) -> list[Caveat]:
    """From `people_asked`, and the mean firings in the same intervals."""
    missing = np.where(np.maximum(made, 0) < asked * (1 - _SLACK), asked - made, 0).sum(axis=0)
    return [
        Caveat(
            "move-finds-too-few",
            f"In {where}, {name!r} finds too few people: it is {number(float(short))} short of the "
            f"{number(float(wanted))} that it asks for.",
            name,
        )
        for name, short, wanted in zip(names, missing, asked.sum(axis=0), strict=True)
        if short
    ]
