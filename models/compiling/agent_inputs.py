"""The part of a compiled model that is about individuals: people, partnerships and programmes."""

from collections.abc import Sequence

import numpy as np

from .. import limits
from ..compiled import ActivityLevels, AgentInputs, GivenNetwork, Period
from ..declaration import Declaration
from ..errors import InputError, located
from ..language.expressions import require_total_of_one
from ..networks.cleaning import cleaned
from ..networks.network import Network
from ..schema.parameters import Values
from ..schema.values import ActivityValues, Features, PeopleValues, PowerLawValues
from ..table import Array
from ..varying import varying_in
from .evaluating import evaluated
from .factors import SHARE_ROUNDING
from .partner_levels import averaged_over_levels, curves_by_level, declared_kinds, shaping_factors
from .placement import contact_years, numbers_of, placement_of

# A table that is named here makes every other solver say that it leaves the table out.
PERSON_LEVEL_KEYS = (
    "people",
    "activity",
    "partnerships",
    "condoms",
    "acts",
    "behaviour",
    "education",
    "screening",
    "programmes",
    "testing",
    "notification",
)


def _power_law(law: PowerLawValues) -> ActivityLevels:
    from scipy.special import exprel

    if not 0 < law.lowest < law.highest or law.exponent > 20:
        raise InputError("needs 0 < lowest < highest, and an exponent up to 20", "power_law")
    edges = np.geomspace(law.lowest, law.highest, law.classes + 1)
    step = np.log(edges[1] / edges[0])
    # Each class has the exact share of people, and the exact mean, of its stretch. From an edge e
    # to the next, x^-a integrates to e^(1-a) · step · exprel((1-a) · step), even at a = 1.
    level = edges[:-1] * exprel((2 - law.exponent) * step) / exprel((1 - law.exponent) * step)
    share = (edges[:-1] / edges[0]) ** (1 - law.exponent)
    return ActivityLevels([f"{value:.4g}" for value in level], level, share / share.sum())


def _activity_levels(activity: ActivityValues | None) -> ActivityLevels:
    """The classes of an evaluated [activity], or the single one that there is without it."""
    if activity is None:
        return ActivityLevels(["all"], np.ones(1), np.ones(1))
    if activity.power_law and activity.file is None:
        return _power_law(activity.power_law)
    limits.within(len(activity.classes), limits.CLASSES, "activity classes", "merge some")
    share = np.array([group.share for group in activity.classes.values()])
    with located("classes"):
        require_total_of_one(share.sum(), "shares", SHARE_ROUNDING)
    level = np.array([group.level for group in activity.classes.values()], float)
    limits.within(level.max(), limits.ACTIVITY, "as an activity level")
    return ActivityLevels(list(activity.classes), level, share / share.sum())


def _age_edges(people: PeopleValues) -> Array:
    """The lower edge of each age band, from the age at entry up."""
    edges = np.array(people.age_bands, float)
    if np.any(np.diff(edges) <= 0) or np.any(edges < people.entry_age):
        raise InputError("must rise, starting from entry_age or later", "age_bands")
    limits.within(len(edges), limits.CLASSES, "age bands")
    return np.unique([people.entry_age, *edges])


def _levels_of(activity: Array) -> tuple[ActivityLevels, Array]:
    """Activity classes from each person's level, and each person's class."""
    level, members, counts = np.unique(activity, return_inverse=True, return_counts=True)
    limits.within(len(level), limits.CLASSES, "different activity levels", "round them")
    return ActivityLevels([f"{value:g}" for value in level], level, counts / counts.sum()), members


def person_level(model: Declaration) -> list[str]:
    """The tables that well-mixed solvers leave out, apart from who has contact with whom."""
    given = [key for key in PERSON_LEVEL_KEYS if key in model.model_fields_set]
    return [f"[{key}]" for key in given if getattr(model, key)]


def _features(model: Declaration, periods: Sequence[Period]) -> list[Features]:
    declared = {key: getattr(model, key) for key in (*PERSON_LEVEL_KEYS, "contacts")}
    declared["events"] = {
        str(index + 1): event.duration for index, event in enumerate(model.events) if event.timed
    }
    first = periods[0].values
    by_period = []
    for period in periods:
        declared |= averaged_over_levels(model, period.values, period.start)
        tables = evaluated(declared, period.values, first, model.calendar, period.start)
        # The acts of [contacts] are those of a kind of partnership too.
        curves = varying_in(tables | {"contacts": None})
        curves |= curves_by_level(model, period.values, period.start)
        by_period.append(Features(**tables, curves=curves))
    for features in by_period:
        for name, kind in features.partnerships.items():
            if kind.duration and kind.duration.mean < 1 / limits.RATE:
                raise InputError("a duration must be above 0", f"partnerships.{name}.duration")
    return by_period


def _cleaned_network(model: Declaration) -> Network | None:
    contacts = model.contacts
    if contacts.graph is None:
        if contacts.file is not None:
            raise InputError("a Model reads no files; use a Scenario, or give a graph", "file")
        return None
    reading = contacts.graph.reading
    if reading and contacts.nodes is not None and reading.people is None:
        raise InputError("a Model reads no files; use a Scenario, or give a DataFrame", "nodes")
    timed = contacts.kind == "timed"
    with model.needed_to_run():
        return cleaned(contacts.graph, timed, contacts.repeated, model.has_spells)
    return cleaned(contacts.graph, timed, "first", model.has_spells)


def _uses_age(model: Declaration) -> bool:
    aimed = any(
        programme.min_age or programme.max_age
        for programme in (*model.all_programmes, *model.behaviour)
    )
    return aimed or "people" in model.model_fields_set


def _uses_activity(model: Declaration) -> bool:
    programmes = model.all_programmes
    aimed = any(programme.min_activity or programme.max_activity for programme in programmes)
    return aimed or any(behaviour.min_activity for behaviour in model.behaviour)


def given_network(model: Declaration, sides: Array, values: Values) -> GivenNetwork | None:
    contacts = model.contacts
    with located("contacts"):
        network = _cleaned_network(model)
    if network is None:
        return None
    if model.population is not None:
        raise InputError("the network sets the number of people", "population")

    placement = placement_of(network, model, sides, values)

    def attribute(name: str, used: bool) -> Array | None:
        try:
            return numbers_of(network, name) if used and contacts.given else None
        except InputError:
            if name in map(str.lower, placement.levels):  # such as "15-19", or "high"
                return None
            raise

    def in_years(times: Array | None, used: bool) -> Array | None:
        if times is None or not used:
            return None
        with located("contacts"):
            return contact_years(network, times, contacts.time_unit, contacts.start)

    return GivenNetwork(
        network=network,
        placement=placement,
        ages=attribute("age", _uses_age(model)),
        activity=attribute("activity", _uses_activity(model)),
        contact_years=in_years(network.times, contacts.kind == "timed"),
        spell_end_years=in_years(network.until, model.has_spells),
    )


def agent_inputs(
    model: Declaration, periods: Sequence[Period], given: GivenNetwork | None
) -> AgentInputs:
    features = _features(model, periods)
    with located("people"):
        edges = _age_edges(features[0].people)
    if given and given.activity is not None:
        levels, class_of = _levels_of(given.activity)
    else:
        with located("activity"):
            levels = _activity_levels(features[0].activity)
        class_of = None
    kinds, shaping = declared_kinds(model), shaping_factors(model)
    names_kinds = any(event.along for event in model.events)
    return AgentInputs(
        kinds, tuple(features), edges, levels, class_of, given, shaping, model.counted, names_kinds
    )
