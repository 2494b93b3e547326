"""What sets agents apart: age, sexual debut, activity, condom use and behaviour."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .. import limits
from ..errors import InputError
from ..language.spec import Spec, Whole
from ..networks.identities import Coded
from .quantities import (
    Chance,
    Chances,
    Delay,
    FixedChance,
    FixedNumber,
    FixedYears,
    Number,
    VaryingChances,
)

TRAITS = ("susceptibility", "infectiousness", "partner_rate", "condom_use")


class Trait(Spec):
    """A number that each person draws on entry, and keeps."""

    distribution: Literal["gamma", "lognormal", "beta", "uniform"]
    mean: FixedNumber | None = None
    sd: FixedNumber | None = None
    low: FixedNumber | None = None
    high: FixedNumber | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        needed = ("low", "high") if self.distribution == "uniform" else ("mean", "sd")
        if set(self.to_dict()) != {"distribution", *needed}:
            raise InputError(f"a {self.distribution} distribution takes {' and '.join(needed)}")
        return self


class People(Spec):
    """`age_bands` are lower edges. `debut` is the time from entry to sexual debut.

    Of the four traits, three are factors, and `condom_use` takes the place of `condoms.use`.
    """

    entry_age: FixedYears = 0
    age_bands: Sequence[FixedYears] = ()
    active_at_entry: FixedChance = 0
    debut: Delay | None = None
    susceptibility: Trait | None = None
    infectiousness: Trait | None = None
    partner_rate: Trait | None = None
    condom_use: Trait | None = None


class ActivityClass(Spec):
    share: FixedChance
    level: FixedNumber


class PowerLaw(Spec):
    exponent: FixedNumber
    lowest: FixedNumber
    highest: FixedNumber
    classes: Annotated[Whole, Field(ge=1, le=limits.CLASSES)] = 10


class SurveyFile(Coded):
    """`repeated` says whether a row that repeats another adds to it, or is a slip."""

    repeated: Literal["sum", "first"] | None = None


class Activity(SurveyFile):
    """A person's level multiplies `form`. A file or a power law replaces `classes`."""

    classes: dict[str, ActivityClass] = {}
    power_law: PowerLaw | None = None


class Condoms(Spec):
    """`use` is the share of acts in which a person wants one, overall or by partnership."""

    use: VaryingChances = 0
    availability: Chance = 1
    efficacy: Chance
    rule: Literal["mean", "lower", "higher"] = "mean"


class Act(Spec):
    """A kind of sex act. `share` is the share of a couple's `acts` that include it."""

    share: Chances = 1
    condom_use: VaryingChances = 0


class Behaviour(Spec):
    """How some people differ. `extra_use` is a share of the acts that would be unprotected."""

    when: Literal["always", "educated", "diagnosed"] = "always"
    min_activity: FixedNumber = 0
    group: str | None = None
    min_age: FixedYears = 0
    max_age: FixedYears | None = None
    extra_use: Chance = 0
    acts: Number = 1
    partners: Number = 1
