"""The activity classes and age bands that agents are sorted into."""

import numpy as np

from .. import limits
from ..compiled import Levels
from ..errors import InputError
from ..schema.values import ActivityValues, PeopleValues, PowerLawValues
from ..table import Array


def _power_law(law: PowerLawValues) -> Levels:
    from scipy.special import exprel

    if not 0 < law.lowest < law.highest or law.exponent > 20:
        raise InputError("needs 0 < lowest < highest, and an exponent up to 20", "power_law")
    edges = np.geomspace(law.lowest, law.highest, law.classes + 1)
    step = np.log(edges[1] / edges[0])
    # Each class has the exact share of people, and the exact mean, of its stretch. From an edge e
    # to the next, x^-a integrates to e^(1-a) · step · exprel((1-a) · step), even at a = 1.
    level = edges[:-1] * exprel((2 - law.exponent) * step) / exprel((1 - law.exponent) * step)
    share = (edges[:-1] / edges[0]) ** (1 - law.exponent)
    return Levels([f"{value:.4g}" for value in level], level, share / share.sum())


def activity_levels(activity: ActivityValues | None) -> Levels:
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
    limits.within(level.max(), limits.ACTIVITY, "as an activity level")
    return Levels(list(activity.classes), level, share / share.sum())


def age_edges(people: PeopleValues) -> Array:
    """The lower edge of each age band, from the age at entry up."""
    edges = np.array(people.age_bands, float)
    if np.any(np.diff(edges) <= 0) or np.any(edges < people.entry_age):
        raise InputError("must rise, starting from entry_age or later", "age_bands")
    limits.within(len(edges), limits.CLASSES, "age bands")
    return np.unique([people.entry_age, *edges])


def levels_of(activity: Array) -> tuple[Levels, Array]:
    """Activity classes from each person's level, and each person's class."""
    level, members, counts = np.unique(activity, return_inverse=True, return_counts=True)
    limits.within(len(level), limits.CLASSES, "different activity levels", "round them")
    return Levels([f"{value:g}" for value in level], level, counts / counts.sum()), members
