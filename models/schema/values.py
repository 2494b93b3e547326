"""The person-level tables with numbers in place of amounts, under one set of parameter values.

Each class has the keys of the table that it is named for, bar any that reach solvers in another
way; a test lists those. Times are in years, and rates per year. A number that follows a formula of
time is a `Varying`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from ..language.spec import Spec
from ..varying import KeyPath, Varying
from .contacts import Contacts, Partnership
from .people import (
    TRAITS,
    Act,
    Activity,
    ActivityClass,
    Behaviour,
    Condoms,
    People,
    PowerLaw,
    Trait,
)
from .programmes import (
    Action,
    Capacity,
    Care,
    Education,
    Notification,
    Programme,
    ProgrammeMove,
    Screening,
)
from .quantities import Duration

ByName = float | Mapping[str, float]  # one for all, or one for each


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
    sexual: bool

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
class ActValues:
    share: ByName
    condom_use: ByName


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
class CapacityValues:
    people: float
    per: float | None


@dataclass(frozen=True)
class MoveValues:
    source: Sequence[str]
    to: Mapping[str, float]  # one destination with its chance, and perhaps the source with its own

    @property
    def destination(self) -> str:
        return min(self.to, key=lambda name: [name] == list(self.source))

    @property
    def chance(self) -> float:
        return self.to[self.destination]


@dataclass(frozen=True, kw_only=True)
class ProgrammeValues:
    """The defaults serve the rules that retests and notification become."""

    name: str = ""
    rate: float | None = None
    every: float | None = None
    at: Sequence[float] = ()
    on_entry: bool = False
    on: Sequence[str] = ()
    diagnosed_with: Sequence[str] = ()
    delay: DurationValues | None = None
    partners: bool = False
    look_back: float = 0
    steps: int = 1
    coverage: float
    capacity: CapacityValues | None = None
    start: float
    end: float | None = None
    group: str | Sequence[str] | None = None
    min_age: float = 0
    max_age: float | None = None
    min_activity: float = 0
    max_activity: float | None = None
    only_active: bool | None = None
    action: Action
    sensitivity: ByName | None = None
    specificity: ByName | None = None
    treats: Sequence[str] = ()
    move: Sequence[MoveValues] = ()
    lasts: DurationValues | None = None

    @property
    def groups(self) -> Sequence[str]:
        return [self.group] if isinstance(self.group, str) else self.group or []

    @property
    def is_for_the_active(self) -> bool:
        """Unless it says otherwise, only screening leaves out those who have never had sex."""
        if self.only_active is None:
            return self.action == "test" and not self.on
        return self.only_active

    @property
    def takes(self) -> float:
        """The chance that someone who is served is moved."""
        return self.move[0].chance if self.move else 1.0

    @property
    def goes_back(self) -> bool:
        """Whether it moves people for a time."""
        return bool(self.move) and self.lasts is not None


@dataclass(frozen=True)
class TestingValues:
    sensitivity: ByName
    specificity: ByName
    detects: Sequence[str] | None
    cures: Mapping[str, str]
    delay: DurationValues | None
    failure: ByName
    retest_after: DurationValues | None
    retest_coverage: float
    retest_capacity: CapacityValues | None
    retest_sensitivity: ByName | None
    retest_specificity: ByName | None
    diagnosed_for: DurationValues | None


@dataclass(frozen=True)
class NotificationValues:
    coverage: float
    look_back: float
    action: Literal["test", "treat"]
    delay: DurationValues | None
    steps: int
    capacity: CapacityValues | None
    sensitivity: ByName | None
    specificity: ByName | None


@dataclass(frozen=True)
class Features:
    """All of them together, for one period."""

    people: PeopleValues
    activity: ActivityValues | None
    contacts: ContactValues
    partnerships: Mapping[str, PartnershipValues]
    condoms: CondomValues | None
    acts: Mapping[str, ActValues]
    behaviour: list[BehaviourValues]
    education: list[ProgrammeValues]
    screening: list[ProgrammeValues]
    programmes: list[ProgrammeValues]
    testing: TestingValues
    notification: NotificationValues | None
    events: Mapping[str, DurationValues]  # those that are not exponential, by their place from 1
    curves: Mapping[KeyPath, Varying] = field(default_factory=dict)  # all that follow time

    @property
    def all_programmes(self) -> list[ProgrammeValues]:
        return [*self.screening, *self.education, *self.programmes]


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
    Act: ActValues,
    Behaviour: BehaviourValues,
    Programme: ProgrammeValues,
    Screening: ProgrammeValues,
    Education: ProgrammeValues,
    Capacity: CapacityValues,
    ProgrammeMove: MoveValues,
    Care: TestingValues,
    Notification: NotificationValues,
}
