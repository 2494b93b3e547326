"""`[[targets]]`: figures from the real population, which `fit` aims at."""

from typing import Annotated, NamedTuple, Self

from pydantic import Field, StrictBool, model_validator

from ..models.errors import InputError, located, require_known
from ..models.language.expressions import AmountKind, measure
from ..models.language.spec import Amount, Spec, Whole
from ..models.model import Model

# What a survey asks people on one day. Those of partners are means, or with a count, shares.
PARTNER_COUNTS = ("partners", "new_partners", "current_partners")
OF_PARTNERSHIPS = (*PARTNER_COUNTS, "concurrency", "partnership_age", "active")
OF_PEOPLE = (*OF_PARTNERSHIPS, "prevalence", "tested")
# What is counted over the last year, for each person. Any named event is too.
CARE = ("tests", "diagnoses", "treatments", "notifications", "lessons")
OF_THE_YEAR = ("incidence", *CARE, "positivity")
PEOPLE = "people"  # in a compartment, as a data file may count them
AMONG_CASES = " among cases"  # after a group, for a survey of isolates and not of people
_SHARES = ("concurrency", "active", "prevalence", "tested", "positivity")
_USUAL_MARGIN = 0.1  # of the value, to each side
_HIGHEST_BARE_RATE = 50  # a person a year


class Question(NamedTuple):
    """One figure that can be read from a run. Times are in years from time 0."""

    outcome: str
    time: float
    since: float  # the beginning of "the last year"
    group: str | None = None
    min_age: float = 0.0
    max_age: float | None = None  # itself excluded
    kind: str | None = None  # of partnership
    exactly: int | None = None
    at_least: int | None = None
    only_active: bool = False  # sexually, which is to be past debut
    compartment: str | None = None  # whose people are counted
    within: str | None = None  # a level, such as one school, outside which nobody is asked

    @property
    def is_share(self) -> bool:
        return self.outcome in _SHARES or self.exactly is not None or self.at_least is not None

    @property
    def is_rate(self) -> bool:
        return self.outcome not in (*OF_PEOPLE, PEOPLE, "positivity")

    @property
    def unit(self) -> str:
        """A rate is for one person a year."""
        if self.is_share or self.is_rate:
            return "share" if self.is_share else "rate"
        return "years" if self.outcome == "partnership_age" else "mean"

    @property
    def looks_back(self) -> bool:
        return self.outcome in ("partners", "new_partners", "tested", "positivity") or self.is_rate

    @property
    def ages(self) -> str:
        if self.max_age is None:
            return f"{self.min_age:g} and over" if self.min_age else ""
        return (
            f"{self.min_age:g} to <{self.max_age:g}" if self.min_age else f"under {self.max_age:g}"
        )

    @property
    def what(self) -> str:
        what = " ".join(filter(None, [self.kind, self.outcome.replace("_", " ")]))
        if self.exactly is not None:
            return f"{what}: {self.exactly}"
        return what if self.at_least is None else f"{what}: {self.at_least} or more"


class Aim(NamedTuple):
    """A target in numbers. With no `value`, anything from `low` to `high` is as good."""

    name: str
    question: Question
    value: float | None
    low: float
    high: float
    per: float  # people, by which a rate is multiplied for showing


class Figure(Spec):
    """The keys that say what is measured, in whom and when."""

    outcome: str
    name: str = ""
    group: str | None = None
    min_age: Amount = 0
    max_age: Amount | None = None
    time: Amount | None = None
    only_active: StrictBool = False
    kind: str | None = None
    exactly: Annotated[Whole, Field(ge=0)] | None = None
    at_least: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        counts = [key for key in ("exactly", "at_least") if getattr(self, key) is not None]
        if len(counts) > 1:
            raise InputError("give either `exactly` or `at_least`")
        if counts and self.outcome not in PARTNER_COUNTS:
            raise InputError(f"this is for {', '.join(PARTNER_COUNTS)}", counts[0])
        if self.kind is not None and self.outcome not in OF_PARTNERSHIPS[:-1]:
            raise InputError("this names a kind of partnership, for a figure about those", "kind")
        if self.only_active and self.outcome not in OF_PEOPLE:
            raise InputError("this is for what a survey asks of people", "only_active")
        return self

    def _years(self, key: str) -> float:
        with located(key):
            return float(measure(getattr(self, key), "duration"))

    def question(self, model: Model) -> Question:
        compiled, calendar = model.compiled, model.calendar
        known = [*OF_PEOPLE, *OF_THE_YEAR, *compiled.table.event_names, *compiled.programme_counts]
        with located("outcome"):
            require_known("outcome", self.outcome, known)
        with located("group"):
            if self.group is not None:
                model.result_groups.named(self.group.removesuffix(AMONG_CASES))
        with located("kind"):
            if self.kind is not None:
                require_known("partnership", self.kind, compiled.agents.kinds)
        time = model.defaults.until
        with located("time"):
            if self.time is not None:
                time = calendar.years_to(self.time, compiled.values, earliest=-calendar.burn_in)
        ages = self._years("min_age"), None if self.max_age is None else self._years("max_age")
        if ages[1] is not None and ages[1] <= ages[0]:
            raise InputError("must be above min_age, since it is itself excluded", "max_age")
        counts = self.kind, self.exactly, self.at_least, self.only_active
        return Question(self.outcome, time, time - 1, self.group, *ages, *counts)

    def description(self, model: Model) -> str:
        question = self.question(model)
        parts = [question.what, self.group and model.layout.label(self.group), question.ages]
        parts.append("sexually active" if self.only_active else "")
        return self.name or ", ".join(filter(None, parts))


class Target(Figure):
    """`low` and `high` are the value's 95% interval. `per` is the people behind a yearly rate."""

    value: Amount | None = None
    low: Amount | None = None
    high: Amount | None = None
    per: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _check_value(self) -> Self:
        if (self.low is None) != (self.high is None) or (self.value is None and self.low is None):
            raise InputError("give `value`, with `low` and `high` if they are known; or those two")
        return self

    def _number(self, key: str, question: Question) -> float:
        kind: AmountKind = "probability" if question.is_share else "number"
        kind = "duration" if self.outcome == "partnership_age" else kind
        with located(key):
            value = float(measure(getattr(self, key), "rate" if question.is_rate else kind))
            if question.is_rate and self.per is None and value > _HIGHEST_BARE_RATE:
                raise InputError("this is for one person a year; add `per`, such as per = 100000")
        return value / (self.per or 1)

    def aim(self, model: Model) -> Aim:
        question = self.question(model)
        if self.per is not None and not question.is_rate:
            raise InputError("this is for counts over a year, such as diagnoses", "per")
        value = None if self.value is None else self._number("value", question)
        if self.low is not None:
            low, high = self._number("low", question), self._number("high", question)
        elif value:
            low, high = value * (1 - _USUAL_MARGIN), value * (1 + _USUAL_MARGIN)
        else:
            raise InputError("a value of 0 needs `low` and `high`")
        if not (low < high and (value is None or low <= value <= high)):
            raise InputError("low, value and high must rise in that order")
        return Aim(self.description(model), question, value, low, high, self.per or 1)
