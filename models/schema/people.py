"""What sets agents apart: age, sexual debut, activity, condom use and behaviour."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from .. import limits
from ..errors import InputError
from ..spec import FromFile, Spec, Whole, parsed_by, to_amount
from ..table import Array
from .quantities import Chance, Delay, FixedChance, FixedNumber, FixedYears, Measured, Number


class People(Spec):
    """`age_bands` are lower edges. `debut` is the time from entry to sexual debut."""

    entry_age: FixedYears = 0
    age_bands: Sequence[FixedYears] = ()
    active_at_entry: FixedChance = 0
    debut: Delay | None = None


class ActivityClass(Spec):
    share: FixedChance
    level: FixedNumber


class PowerLaw(Spec):
    exponent: FixedNumber
    lowest: FixedNumber
    highest: FixedNumber
    classes: Annotated[Whole, Field(ge=1, le=limits.CLASSES)] = 10


class Activity(FromFile):
    """A person's level multiplies `form`. A file or a power law replaces `classes`."""

    classes: dict[str, ActivityClass] = {}  # noqa: RUF012 (pydantic copies defaults)
    power_law: PowerLaw | None = None


def _to_use(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): to_amount(share) for name, share in value.items()}
    return to_amount(value)


class Condoms(Spec):
    """`use` is the share of acts in which a person wants one, overall or by partnership."""

    use: Annotated[Any, parsed_by(_to_use), Measured("probability")] = 0
    availability: Chance = 1
    efficacy: Chance
    rule: Literal["mean", "lower", "higher"] = "mean"


class Behaviour(Spec):
    """How some people differ. `extra_use` is a share of the acts that would be unprotected."""

    when: Literal["always", "educated", "diagnosed"] = "always"
    min_activity: FixedNumber = 0
    extra_use: Chance = 0
    acts: Number = 1
    partners: Number = 1


class Levels(NamedTuple):
    names: list[str]
    level: Array
    share: Array


def _power_law(law: Any) -> Levels:
    from scipy.special import exprel

    if not 0 < law.lowest < law.highest or law.exponent > 20:
        raise InputError("needs 0 < lowest < highest, and an exponent up to 20", "power_law")
    edges = np.geomspace(law.lowest, law.highest, law.classes + 1)
    step = np.log(edges[1] / edges[0])
    # Each class has the exact share of people, and the exact mean, of its stretch.
    level = edges[:-1] * exprel((2 - law.exponent) * step) / exprel((1 - law.exponent) * step)
    share = (edges[:-1] / edges[0]) ** (1 - law.exponent)
    return Levels([f"{value:.4g}" for value in level], level, share / share.sum())


def activity_levels(activity: Any) -> Levels:
    """The classes of an evaluated [activity], or the single one that there is without it."""
    if activity is None:
        return Levels(["all"], np.ones(1), np.ones(1))
    if activity.power_law and activity.file is None:
        return _power_law(activity.power_law)
    limits.within(len(activity.classes), limits.CLASSES, "activity classes", "merge some")
    share = np.array([group.share for group in activity.classes.values()])
    if abs(share.sum() - 1) > 1e-6:
        raise InputError(f"the shares add up to {share.sum():g}, not 1", "classes")
    level = np.array([group.level for group in activity.classes.values()], float)
    limits.within(level.max(), 1e6, "as an activity level")
    return Levels(list(activity.classes), level, share / share.sum())


def age_edges(people: Any) -> Array:
    """The lower edge of each age band, from the age at entry up."""
    edges = np.array(people.age_bands, float)
    if np.any(np.diff(edges) <= 0) or np.any(edges < people.entry_age):
        raise InputError("must rise, starting from entry_age or later", "age_bands")
    limits.within(len(edges), limits.CLASSES, "age bands")
    return np.unique([people.entry_age, *edges])
