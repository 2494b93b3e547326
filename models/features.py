"""The features that a model uses, and which of them a method leaves out.

The compiled model lists its features, each engine the kinds that it follows, and `left_out` takes
the difference.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import Flag, auto
from typing import NamedTuple

from .programmes import tables_of_rules
from .schema.values import DurationValues, Features, NotificationValues, ProgrammeValues
from .stages.staging import Stages, shape_of

CONTACTS = "[contacts]"
BY_ACTIVITY = "activity levels"
TRIGGERED = "the changes that the state sets off"


class Kind(Flag):
    """A feature has one kind. An engine follows a union of them."""

    PARTNERSHIPS = auto()  # that form and end at random
    NETWORK = auto()  # that the user gives
    PERSON_LEVEL = auto()  # a table such as [screening] or [condoms]
    INDIVIDUAL = auto()  # a part of such a table that needs a person's clock, memory or traits
    PROGRAMMES = auto()  # a part of such a table that the event table has rows for
    STAGES = auto()  # a duration that hidden stages give, or come close to
    SHAPE = auto()  # of a duration, beyond what stages give
    TIME = auto()  # rates of time, dated changes and moves, and programmes with dates
    TRIGGERS = auto()  # changes that the state sets off
    RULES = auto()  # of a user's subclass of `Epidemic`


EVERYTHING = ~Kind(0)
WELL_MIXED = Kind.PROGRAMMES | Kind.STAGES | Kind.TIME
IN_COUPLES = Kind.PARTNERSHIPS | Kind.PERSON_LEVEL | Kind.TIME


class Feature(NamedTuple):
    kind: Kind
    name: str  # in a few words
    within: str = ""  # the name of the feature that it is a part of
    event: str = ""  # whose duration it is
    remedy: str = ""  # the keys that would do without it


def left_out(features: Iterable[Feature], follows: Kind) -> list[Feature]:
    """Those of other kinds. A part is not named if the whole is left out."""
    missing = dict.fromkeys(feature for feature in features if feature.kind not in follows)
    names = {feature.name for feature in missing}
    return [feature for feature in missing if feature.within not in names]


def of_contacts(kind: str) -> list[Feature]:
    if kind == "mixed":
        return []
    return [Feature(Kind.PARTNERSHIPS if kind == "partnerships" else Kind.NETWORK, CONTACTS)]


def of_durations(events: Iterable[str], stages: Stages) -> Iterator[Feature]:
    """`events` names those whose durations are not exponential."""
    inexact = {timer.name for timer in stages.inexact.values()}
    for event in events:
        shape = shape_of(event)
        if event in inexact and not stages.splits:
            yield Feature(Kind.SHAPE, shape, event=event)
            continue
        yield Feature(Kind.STAGES, shape, event=event)
        if event in inexact:
            yield Feature(Kind.SHAPE, f"the exact shape of the duration of {event!r}", shape, event)


def beside_programme_rows(
    features: Iterable[Feature], values: Features, memories: Sequence[str]
) -> Iterator[Feature]:
    """A list that has any programme in the event table is not left out as a whole.

    Each of its other programmes is named, with what keeps it out, which `memories` gives.
    """
    rules = list(zip(values.all_programmes, tables_of_rules(values), memories, strict=False))
    lists = {f"[{key}]" for _, key, memory in rules if not memory}
    if lists:  # or "programmes" would seem to include those that are followed
        lists.add("[programmes]")
    treats = any(not (memory or rule.move) for rule, _, memory in rules)
    for feature in features:
        if feature.within in lists:
            yield feature._replace(kind=Kind.PROGRAMMES)
        elif feature.name not in lists and not (treats and feature.name == "[testing]"):
            yield feature
    for index, (rule, key, memory) in enumerate(rules):
        if memory and f"[{key}]" in lists:
            name = f"the programme {rule.name!r}" if rule.name else f"{key} number {index + 1}"
            kind = Kind.PERSON_LEVEL if memory == BY_ACTIVITY else Kind.INDIVIDUAL
            yield Feature(kind, f"{name} (with {memory})")


def waits(duration: DurationValues | None) -> bool:
    return duration is not None and duration.mean > 0


def _is_at_a_rate_for_all_ages(programme: ProgrammeValues) -> bool:
    return programme.rate is not None and not programme.min_age and programme.max_age is None


def _has_its_own_test(rule: ProgrammeValues | NotificationValues) -> bool:
    return rule.sensitivity is not None or rule.specificity is not None


def of_individuals(values: Features) -> Iterator[Feature]:
    """The parts of the person-level tables that counts of singles and couples cannot hold."""
    kinds = values.partnerships.values()
    if any(kind.max_partners > 1 or (len(kinds) > 1 and kind.concurrency) for kind in kinds):
        remedy = "max_partners = 1, and concurrency = 0"
        yield Feature(Kind.INDIVIDUAL, "several partners at once", CONTACTS, remedy=remedy)
    for table, *_ in values.curves:
        within = CONTACTS if table == "partnerships" else f"[{table}]"
        yield Feature(Kind.INDIVIDUAL, f"curves through time in [{table}]", within)
    contacts, people, behaviour = values.contacts, values.people, values.behaviour
    testing, notification, screening = values.testing, values.notification, values.screening
    parts = {
        CONTACTS: {
            "durations that are not exponential": any(
                kind.duration and kind.duration.distribution != "exponential" for kind in kinds
            ),
            "contacts.same_sex": any(contacts.same_sex.values()),
            "contacts.same_age": contacts.same_age and len(people.age_bands),
        },
        "[people]": {"people.debut": people.debut, "personal traits": any(people.traits)},
        "[behaviour]": {
            "behaviour by sex or age": any(change.is_aimed for change in behaviour),
            "behaviour after a diagnosis": any(change.when == "diagnosed" for change in behaviour),
        },
        "[education]": {"[[education]]": values.education},
        "[programmes]": {"[[programmes]]": values.programmes},
        "[screening]": {
            "screening in rounds, on entry or by age": not all(
                programme.on or _is_at_a_rate_for_all_ages(programme) for programme in screening
            ),
            "screening after an event": any(programme.on for programme in screening),
            "the capacity of screening": any(programme.capacity for programme in screening),
            "screening with its own test": any(map(_has_its_own_test, screening)),
        },
        "[testing]": {
            "testing.delay": waits(testing.delay),
            "testing.retest_after": testing.retest_after and testing.retest_coverage,
        },
        "[notification]": {
            "notification.delay": notification and waits(notification.delay),
            "notification.look_back": notification and notification.look_back,
            "notification.capacity": notification and notification.capacity,
            "partners' own test": notification and _has_its_own_test(notification),
        },
    }
    for table, present in parts.items():
        yield from (Feature(Kind.INDIVIDUAL, name, table) for name in present if present[name])
