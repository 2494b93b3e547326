"""Figures read from the counts and the running totals of an engine that has no individuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....models.errors import Unsupported
from ....models.table import OUTSIDE, Array
from ....scenarios.scenario import Scenario
from ....scenarios.targets import CARE, OF_PEOPLE, PEOPLE, Question
from ...engines.ode import ODE
from ...outputs.survey import counted_in, group_named

INCIDENCE = "incidence"
TINY = 1e-12  # keeps logarithms and quotients finite


def _question(scenario: Scenario, row: Any) -> Question:
    if not hasattr(row, "event"):
        return Question("prevalence", row.time, row.time, row.group)
    if is_a_census(scenario, row.event):
        return Question(PEOPLE, row.time, row.time, row.group, compartment=row.event)
    return Question(row.event, row.time, row.since, row.group)


def questions_in(scenario: Scenario, rows: pd.DataFrame) -> list[Question]:
    """What each row of a data file reports. Counts have an `event`, which may be a compartment."""
    return [_question(scenario, row) for row in rows.itertuples()]


def countable(scenario: Scenario) -> list[str]:
    named = *scenario.compiled.table.event_names, *scenario.compiled.programme_counts
    return list(dict.fromkeys([INCIDENCE, *named, *CARE]))


def is_a_census(scenario: Scenario, event: str) -> bool:
    """Whether counts are of the people in a compartment, as of those in bed."""
    return event not in countable(scenario) and bool(scenario.layout.find(event))


def _of_care(scenario: Scenario, outcome: str, name: str | None) -> Array:
    """A row does not say where someone was between an event and the move that followed it."""
    table, group = scenario.compiled.table, group_named(scenario, name)
    if group.members.all():
        return table.care[outcome]
    if any(rule.name == outcome and (rule.on or rule.on_entry) for rule in scenario.programmes):
        raise Unsupported(f"only `agents` counts {outcome} by group")
    return table.care[outcome] * (table.from_matrix @ group.members)


def _tally(scenario: Scenario, outcome: str, name: str | None) -> Array:
    """For each row of the event table, what it adds to a group's count."""
    table, group = scenario.compiled.table, group_named(scenario, name)
    incidence = table.entered @ table.incidence_weights(group.members)
    if outcome == INCIDENCE:
        return incidence
    is_event = np.array([event == outcome for event in table.names])
    if outcome in table.care and not is_event.any() and ODE.follows_all(scenario):
        return _of_care(scenario, outcome, name)
    # Screening, notification and retests diagnose people outside the event table.
    by_programme = scenario.treats
    if outcome == "diagnoses" and not (is_event.any() or by_programme):
        is_event = np.array(
            [event >= 0 and scenario.events[event].diagnosis for event in table.event]
        )
    if not is_event.any():
        raise Unsupported(f"only `agents` counts {outcome}; name one of the model's own events")
    # An event counts for the group that it takes a person from, or for an arrival's own.
    who = np.where(table.source[:, None] != OUTSIDE, table.from_matrix, table.to_matrix)
    # Someone who is infected by it had no strain before, and counts for the one caught.
    is_state = (group.members != group.population).any()
    carried = np.append(table.carried, 0)
    catches = ~table.from_infected | (carried[table.products[:, 0]] > carried[table.source])
    caught = np.minimum(incidence, table.new_cases.clip(1)) * catches * is_state
    return is_event * np.maximum(who @ group.members, caught)


def _require_readable(scenario: Scenario, question: Question) -> None:
    is_personal = (
        question.outcome in (*OF_PEOPLE, "positivity") and question.outcome != "prevalence"
    )
    if question.only_active:
        raise Unsupported("only `agents` knows who is sexually active")
    if question.ages or is_personal:
        what = (
            "exact ages; name a level of [strata] as the group" if question.ages else question.what
        )
        raise Unsupported(f"only `agents` has {what}")
    if (question.since if question.looks_back else question.time) < 0:
        raise Unsupported(
            f"this engine counts nothing before time 0, as {question.what} at "
            f"{scenario.calendar.name(question.time)} would need; give a later time"
        )


class Readings:
    """A record is the people in each compartment, and then the totals of `tallies`."""

    def __init__(self, scenario: Scenario, questions: Sequence[Question]) -> None:
        ends = [[sort.time, sort.since if sort.is_rate else sort.time] for sort in questions]
        self.times, indices = np.unique(ends, return_inverse=True)
        self.end, self.since = indices.reshape(-1, 2).T
        for question in questions:
            _require_readable(scenario, question)
        timeless = [sort._replace(time=0, since=0) for sort in questions]
        sorts = {sort: index for index, sort in enumerate(dict.fromkeys(timeless))}
        counted = [sort for sort in sorts if sort.is_rate]
        table, size = scenario.compiled.table, len(scenario.compartments)
        tallies = [_tally(scenario, sort.outcome, sort.group) for sort in counted]
        self.tallies = np.reshape(tallies, (len(counted), len(table.names))).T.astype(float)
        sums, people = np.zeros((2, len(sorts), size + len(counted)))
        for index, sort in enumerate(sorts):
            people[index, :size] = group_named(scenario, sort.group).population
            if sort.is_rate:
                sums[index, size + counted.index(sort)] = 1
            else:
                sums[index, :size] = counted_in(scenario, sort)
        # Question by column of a record: the weights of what is counted, and of those at risk.
        sort_of = [sorts[sort] for sort in timeless]
        self.sums, self.people = sums[sort_of], people[sort_of]
        self.is_total = np.arange(size + len(counted)) >= size

    def between(self, before: Array, after: Array, which: Array | slice) -> tuple[Array, Array]:
        """Sums and people, from records whose last two axes are question and column."""
        sums = ((after - before * self.is_total) * self.sums[which]).sum(axis=-1)
        return sums, ((before + after) / 2 * self.people[which]).sum(axis=-1)

    def read(self, records: Array) -> tuple[Array, Array]:
        """The same for every question, from records whose last two axes are time and column."""
        return self.between(records[..., self.since, :], records[..., self.end, :], slice(None))
