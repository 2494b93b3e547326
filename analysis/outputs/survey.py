"""Figures as surveys and clinics report them, read from one run of the agents.

Each answer is a sum and the number that it is divided by, so that runs can be pooled.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ...abm.agents.codes import LOG_NAMES, OUTCOMES, PARTNERSHIPS, TESTS
from ...abm.survey import MOMENT, Look, Watched, watch
from ...models.errors import Unsupported
from ...models.groups import ResultGroup
from ...models.table import Array
from ...scenarios.readers.observations import ALL
from ...scenarios.scenario import Scenario
from ...scenarios.targets import AMONG_CASES, CARE, OF_PARTNERSHIPS, PEOPLE, Question

_IDENTITY_BITS = 32
_ONE_WAY = {"partners": "ends", "new_partners": "begins"}  # what the log must hold for each


def group_named(scenario: Scenario, name: str | None) -> ResultGroup:
    groups = scenario.result_groups
    if name is None or name == ALL:
        everyone = np.ones(len(scenario.compartments), bool)
        return ResultGroup(everyone, everyone, False, scenario.compiled.prevalent)
    if name.endswith(AMONG_CASES) and name not in scenario.groups:
        group = groups.named(name.removesuffix(AMONG_CASES))
        return group._replace(population=group.rivals & scenario.compiled.prevalent.astype(bool))
    return groups.named(name)


def counted_in(scenario: Scenario, question: Question) -> Array:
    """Per compartment: whether its people are those whom a prevalence or a census counts."""
    group = group_named(scenario, question.group)
    if question.compartment is None:
        return group.cases
    return group.members & scenario.layout.mask([question.compartment])


def require_a_past(scenario: Scenario, question: Question) -> None:
    if question.looks_back and question.since < -scenario.calendar.burn_in - MOMENT:
        raise Unsupported(
            f"{question.what} at {scenario.calendar.name(question.time)} looks back to before the "
            "run begins; give a later time, or a longer run.burn_in"
        )


def require_answerable(scenario: Scenario, question: Question) -> None:
    require_a_past(scenario, question)
    lasting = scenario.contacts.kind in ("partnerships", "network") or scenario.has_spells
    if question.outcome in OF_PARTNERSHIPS[:-1] and not lasting:
        raise Unsupported(f"{question.what} needs lasting partnerships, which these contacts lack")
    if question.outcome == "partnership_age" and scenario.contacts.given:
        raise Unsupported("given contacts do not say how long they had lasted by time 0")
    aged = "people" in scenario.model_fields_set or scenario.compiled.agents.ages is not None
    if question.ages and not aged:
        raise Unsupported("a figure by age needs people.entry_age")
    is_care = question.outcome in (*CARE, "positivity", "tested")
    if is_care and group_named(scenario, question.group).is_state:
        raise Unsupported(f"{question.what} is counted for sorts of people, and not by infection")


def _logged_for(scenario: Scenario, question: Question) -> list[str]:
    outcome, compiled = question.outcome, scenario.compiled
    if outcome in _ONE_WAY:
        kinds = [question.kind] if question.kind else compiled.agents.sexual_kinds
        return [f"{kind} {_ONE_WAY[outcome]}" for kind in kinds]
    if outcome == "incidence":
        infects = compiled.table.new_infections > 0
        return [
            name
            for name, does_infect in zip(compiled.table.names, infects, strict=True)
            if does_infect
        ]
    if outcome in ("tested", "positivity"):
        return ["test", "diagnosis"]
    if outcome in CARE:
        return [LOG_NAMES[OUTCOMES.index(outcome)]]
    return [outcome] if question.is_rate else []


def _is_aged(question: Question, age: Array) -> Array:
    oldest = np.inf if question.max_age is None else question.max_age
    # In a burn-in, people who never leave are younger than they will be at time 0, even below 0.
    return (age + MOMENT >= (question.min_age or -np.inf)) & (age < oldest)


def _for_each_person(look: Look, couples: Array) -> Array:
    """How many different partners each has in these couples."""
    both_ways = np.concatenate([couples, couples[:, ::-1]])
    people = np.unique((both_ways[:, 0] << _IDENTITY_BITS) + both_ways[:, 1]) >> _IDENTITY_BITS
    return np.searchsorted(people, look.identity, "right") - np.searchsorted(people, look.identity)


class _Interview:
    def __init__(self, scenario: Scenario, watched: Watched) -> None:
        self._scenario, self._watched = scenario, watched
        self._partners = cache(self._count_partners)

    def _entries(self, question: Question, columns: Sequence[int]) -> Array:
        """A round on the day of the survey is past, except at time 0; so one a year is counted."""
        shift = MOMENT if question.time else -MOMENT
        log = self._watched.log
        is_recent = (log["time"] > question.since + shift) & (log["time"] < question.time + shift)
        return log[is_recent & np.isin(log["what"], columns)]

    def _columns(self, question: Question) -> list[int]:
        """An event of the model's own may have the name of something that comes before it."""
        wanted, names = _logged_for(self._scenario, question), self._watched.names
        if question.outcome in CARE:
            return [OUTCOMES.index(question.outcome)]
        return [index for index in range(PARTNERSHIPS, len(names)) if names[index] in wanted]

    def _ongoing(self, question: Question) -> Array:
        look, agents = self._watched.looks[question.time], self._scenario.compiled.agents
        if question.kind:
            return look.kind == list(agents.kinds).index(question.kind)
        return agents.is_sexual[look.kind]

    def _count_partners(self, question: Question) -> Array:
        look = self._watched.looks[question.time]
        parts = (
            [] if question.outcome == "new_partners" else [look.couples[self._ongoing(question)]]
        )
        if question.outcome in _ONE_WAY:
            parts.append(self._entries(question, self._columns(question))["identity"])
        return _for_each_person(look, np.concatenate(parts))

    def _of_each_person(self, question: Question) -> Array:
        look, outcome = self._watched.looks[question.time], question.outcome
        if outcome == "active":
            return look.active
        if outcome == "tested":
            return np.isin(look.identity, self._entries(question, [TESTS])["identity"][:, 0])
        partners = self._partners(Question(outcome, *question[1:3], kind=question.kind))
        if outcome == "concurrency":
            return partners > 1
        if question.exactly is not None:
            return partners == question.exactly
        return partners if question.at_least is None else partners >= question.at_least

    def _within(self, question: Question, compartments: Array) -> Array:
        level = question.within
        return compartments if level is None else compartments & self._scenario.layout.mask([level])

    def _people(self, question: Question, compartments: Array, time: float) -> Array:
        look = self._watched.looks[time]
        is_asked = self._within(question, compartments)[look.compartment]
        is_asked &= _is_aged(question, look.age)
        return is_asked & look.active if question.only_active else is_asked

    def _events(self, question: Question, group: ResultGroup) -> int:
        """One counts for the group that the person was in; an infection, for the strain caught."""
        entries = self._entries(question, self._columns(question))
        # The last is for outside the population.
        members = np.append(self._within(question, group.members), False)
        table = self._scenario.compiled.table
        before, after = entries["before"], entries["after"]
        carried = np.append(table.carried, 0)
        caught = np.maximum(carried[after] - carried[before], 0)
        if table.is_an_infection(group.members):
            caught = (caught > 0) & ~members[before]
        counts = caught * members[after]
        if question.outcome != "incidence":
            counts = (counts > 0) | members[before]
        return int(np.sum(counts * _is_aged(question, entries["time"] - entries["born"])))

    def answer(self, question: Question) -> tuple[float, float]:
        group, time = group_named(self._scenario, question.group), question.time
        if question.outcome == "positivity":
            parts = (question._replace(outcome=name) for name in ("diagnoses", "tests"))
            positive, tests = (self._events(part, group) for part in parts)
            return positive, tests
        everyone = self._people(question, group.population, time).sum()
        if question.is_rate:
            before = self._people(question, group.population, question.since).sum()
            return self._events(question, group), (everyone + before) / 2
        if question.outcome in ("prevalence", PEOPLE):
            return self._people(
                question, counted_in(self._scenario, question), time
            ).sum(), everyone
        asked = self._people(question, group.members, time)
        if question.outcome == "partnership_age":
            look, ongoing = self._watched.looks[time], self._ongoing(question)
            reports = np.isin(look.couples[ongoing], look.identity[asked]).sum(axis=1)
            return reports @ look.years[ongoing], reports.sum()
        return self._of_each_person(question)[asked].sum(), asked.sum()


def surveyed(scenario: Scenario, questions: Sequence[Question], run: int) -> Array:
    """The sums, and then the numbers of people, tests or partnerships, for each question."""
    times = [asked.time for asked in questions]
    times += [asked.since for asked in questions if asked.looks_back]
    logged = {name for question in questions for name in _logged_for(scenario, question)}
    interview = _Interview(scenario, watch(scenario, scenario.run.seed, run, times, logged))
    return np.array([interview.answer(question) for question in questions], float).T
