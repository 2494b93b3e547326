"""The person-level tables with numbers in place of amounts, under one set of parameter values.

Each class has the keys of the table that it is named for, bar any that reach solvers in another
way; a test lists those. Times are in years, and rates per year.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from ..language.spec import Spec
from .contacts import Contacts, Partnership
from .people import TRAITS, Activity, ActivityClass, Behaviour, Condoms, People, PowerLaw, Trait
from .programmes import Care, Education, Notification, Programme
from .quantities import Duration


@dataclass(frozen=True)
class DurationValues:
    mean: float
    distribution: Literal["exponential", "fixed", "gamma", "lognormal"]
    cv: float | None = None


@dataclass(frozen=True)
class TraitValues:
    distribution: Literal["gamma", "lognormal", "beta", "uniform"]
    mean: float | None
    sd: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class PeopleValues:
    entry_age: float
    age_bands: Sequence[float]
    active_at_entry: float
    debut: DurationValues | None
    susceptibility: TraitValues | None
    infectiousness: TraitValues | None
    partner_rate: TraitValues | None
    condom_use: TraitValues | None

    @property
    def traits(self) -> list[TraitValues | None]:
        return [getattr(self, name) for name in TRAITS]


@dataclass(frozen=True)
class ActivityClassValues:
    share: float
    level: float


@dataclass(frozen=True)
class PowerLawValues:
    exponent: float
    lowest: float
    highest: float
    classes: int


@dataclass(frozen=True)
class ActivityValues:
    file: object
    classes: Mapping[str, ActivityClassValues]
    power_law: PowerLawValues | None


@dataclass(frozen=True)
class ContactValues:
    kind: Literal["mixed", "partnerships", "network", "timed"]
    max_partners: int
    acts: float | None
    same_sex: Mapping[str, float]
    same_activity: float
    same_age: float


@dataclass(frozen=True)
class PartnershipValues:
    form: float
    separate: float | None
    duration: DurationValues | None
    max_partners: int
    acts: float | None
    concurrency: float

    @property
    def ending(self) -> float:
        """The mean rate at which such a partnership ends, however that was declared."""
        return 1 / self.duration.mean if self.duration else self.separate or 0


@dataclass(frozen=True)
class CondomValues:
    use: float | dict[str, float]
    availability: float
    efficacy: float
    rule: Literal["mean", "lower", "higher"]


@dataclass(frozen=True)
class BehaviourValues:
    when: Literal["always", "educated", "diagnosed"]
    min_activity: float
    group: str | None
    min_age: float
    max_age: float | None
    extra_use: float
    acts: float
    partners: float

    @property
    def is_aimed(self) -> bool:
        """At a sex or an age."""
        return self.group is not None or self.min_age > 0 or self.max_age is not None

    def takes_in(self, group: str | None, age: float) -> bool:
        is_of_age = self.min_age <= age and (self.max_age is None or age < self.max_age)
        return is_of_age and self.group in (None, group)


@dataclass(frozen=True)
class ProgrammeValues:
    name: str
    rate: float | None
    every: float | None
    at: Sequence[float]
    on_entry: bool
    coverage: float
    start: float
    end: float | None
    group: str | None
    min_age: float
    max_age: float | None
    min_activity: float
    max_activity: float | None
    only_active: bool


@dataclass(frozen=True)
class EducationValues(ProgrammeValues):
    lasts: DurationValues | None


@dataclass(frozen=True)
class TestingValues:
    sensitivity: float
    specificity: float
    detects: Sequence[str] | None
    cures: Mapping[str, str]
    delay: DurationValues | None
    failure: float
    retest_after: DurationValues | None
    retest_coverage: float
    diagnosed_for: DurationValues | None


@dataclass(frozen=True)
class NotificationValues:
    coverage: float
    look_back: float
    action: Literal["test", "treat"]
    delay: DurationValues | None
    steps: int


@dataclass(frozen=True)
class Features:
    """All of them together, for one period."""

    people: PeopleValues
    activity: ActivityValues | None
    contacts: ContactValues
    partnerships: Mapping[str, PartnershipValues]
    condoms: CondomValues | None
    behaviour: list[BehaviourValues]
    education: list[EducationValues]
    screening: list[ProgrammeValues]
    testing: TestingValues
    notification: NotificationValues | None
    events: Mapping[str, DurationValues]  # those that are not exponential, by their place from 1


VALUES_OF: dict[type[Spec], type] = {
    Duration: DurationValues,
    Trait: TraitValues,
    People: PeopleValues,
    ActivityClass: ActivityClassValues,
    PowerLaw: PowerLawValues,
    Activity: ActivityValues,
    Contacts: ContactValues,
    Partnership: PartnershipValues,
    Condoms: CondomValues,
    Behaviour: BehaviourValues,
    Programme: ProgrammeValues,
    Education: EducationValues,
    Care: TestingValues,
    Notification: NotificationValues,
}
