"""The question that `[extinction]` asks: where the cases arrive, and what may mislead."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...models.errors import Caveat, Unsupported
from ...ode.introduction import before_introduction, invaded
from ...ode.noise.deviations import SAFE_DEVIATIONS, least_safe_level
from ...scenarios.scenario import Scenario
from ..engines.registry import engines_of
from ..results.formatting import number, percent
from ..theory.early_spread import EarlySpread

NOTICEABLE = 0.005  # a difference between two chances that is worth giving both
_SAME_PEOPLE = 1e-3  # as a share of the population
_TOO_LIKELY = 0.01  # the chance of dying out even from the outbreak level


def from_initial(scenario: Scenario) -> Scenario | None:
    """The same question of the people of [initial], if the scenario leaves the start open."""
    question = scenario.extinction
    if question.start or question.resident or scenario.arrives_in == "initial":
        return None
    other, steady = scenario.set({"extinction.start": "initial"}), before_introduction(scenario)
    # Agents who have settled have also had their lessons, and are between two rounds.
    has_a_past = any(rule.every or rule.action == "educate" for rule in scenario.all_programmes)
    moved = np.abs(before_introduction(other) - steady).sum()
    return other if has_a_past or moved > _SAME_PEOPLE * steady.sum() else None


def by_the_horizon(scenario: Scenario) -> str:
    horizon, start = scenario.settings.horizon, scenario.run.start
    return f"by {start + horizon:g}" if start else f"by year {horizon:g}"


def _timers_of_the_uninfected(scenario: Scenario) -> list[Caveat]:
    """Agents draw what is left of each timer with no regard to the moves that compete with it."""
    has_agents = any(engine.has_individuals for engine in engines_of(scenario))
    if not has_agents or scenario.arrives_in == "initial":
        return []
    if scenario.extinction.resident and not scenario.compiled.has_rates:
        return []  # there is no well-mixed theory, and `agents` lets that start settle
    table = invaded(scenario).table
    timed = np.array([event >= 0 and scenario.events[event].timed for event in table.event], bool)
    # The rows that carry uninfected people from one compartment to another.
    moves = ~table.from_infected & ~table.replaces & (table.rate > 0) & (table.new_infections == 0)
    moves &= table.changes_counts & (table.change.sum(axis=1) == 0)
    if not (moves.any() and (timed & ~table.from_infected).any()):
        return []
    text = (
        "The numbers in the uninfected compartments start at the steady state of exponential "
        "durations, which can differ from that of the durations given."
    )
    if invaded(scenario).stages.splits:
        text = (
            "The timers of the simulated people whom the cases meet start under way with no regard "
            "to their other moves, so their compartments may drift from the steady state."
        )
    return [Caveat("timers-not-steady", text, "agents")]


def _few_residents(spread: EarlySpread) -> list[Caveat]:
    scenario = spread.scenario
    if not scenario.compiled.has_rates:
        return []
    period = replace(invaded(scenario).periods[0], table=spread.table)
    for name in scenario.extinction.resident:
        resident = spread.stages.each(
            scenario.layout.mask([name]) & scenario.compiled.table.infected
        )
        mean, sd = least_safe_level(period, resident, spread.state, scenario.settings.horizon)
        if mean <= SAFE_DEVIATIONS * sd:
            text = (
                f"The resident ({name}) may itself die out in a run: it has as few as "
                f"{number(mean, 3)} cases, give or take {number(sd, 2)} by chance. Theory "
                "holds it at its endemic level, so answers for this population can differ."
            )
            return [Caveat("few-residents", text, name)]
    return []


def _low_outbreak_level(spread: EarlySpread) -> list[Caveat]:
    """A level that the scenario gives may be a poor sign that the infection lasts."""
    question, people = spread.scenario.extinction, spread.state.sum()
    level = question.outbreak
    if not (level and spread.scenario.compiled.has_rates):
        return []
    if 0 < people < level:
        text = f"The outbreak level of {level:,} is more than the {people:,.0f} people there are."
        return [Caveat("outbreak-above-population", text, "extinction.outbreak")]
    with suppress(Unsupported):
        later = float(spread.extinction) ** (level / max(question.cases, 1))
        if later > _TOO_LIKELY:
            text = (
                f"'Taking off' means little here: under random mixing, {level:,} cases at once "
                f"would still die out {percent(later)} of the time. Leave out extinction.outbreak."
            )
            return [Caveat("outbreak-too-low", text, "extinction.outbreak")]
    return []


def finite_warnings(spread: EarlySpread) -> list[Caveat]:
    """For the engines of a finite population."""
    about_the_start = _timers_of_the_uninfected(spread.scenario) + _few_residents(spread)
    return about_the_start + _low_outbreak_level(spread)
