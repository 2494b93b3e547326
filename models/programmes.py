"""Every programme as one kind of rule: whom it aims at, where it moves them, and its counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .errors import InputError
from .layout import Layout, Selection
from .schema.values import DurationValues, Features, ProgrammeValues
from .table import Array, Table

AT_ONCE = DurationValues(mean=0.0, distribution="fixed")
NOWHERE = -1

# What each action can lead to. A programme can follow any of these.
CARE_OF_ACTION = {
    "test": ("test", "diagnosis", "treatment"),
    "treat": ("treatment",),
    "educate": ("lesson",),
    "move": (),
}
CARE_EVENTS = ("test", "diagnosis", "treatment", "lesson")
# The names that results, targets, costs and the log already give to something else.
_TAKEN = {
    *CARE_EVENTS, "notification", "debut", "entry", "edit", "people", "prevalent", "prevalence",
    "incidence", "infections", "reinfections", "tests", "diagnoses", "treatments", "notifications",
    "lessons", "cost", "qalys", "eliminated", "final_prevalence", "partners", "new_partners",
    "current_partners", "concurrency", "partnership_age", "active", "tested", "positivity", "group",
}  # fmt: skip


def rules_of(features: Features) -> list[ProgrammeValues]:
    """The declared programmes, then retests, then any notification.

    Retests always have a rule, which is never due unless they are asked for.
    """
    testing, notification = features.testing, features.notification
    retests = ProgrammeValues(
        on=["diagnosis"],
        start=-np.inf,
        action="test",
        delay=testing.retest_after,
        coverage=testing.retest_coverage,
        capacity=testing.retest_capacity,
        sensitivity=testing.retest_sensitivity,
        specificity=testing.retest_specificity,
    )
    if notification is None:
        return [*features.all_programmes, retests]
    telling = ProgrammeValues(on=["diagnosis"], start=-np.inf, partners=True, **vars(notification))
    return [*features.all_programmes, retests, telling]


def tables_of_rules(features: Features) -> list[str]:
    """What each of `rules_of` is called if it has no name."""
    return [
        *["screening"] * len(features.screening),
        *["education"] * len(features.education),
        *["programmes"] * len(features.programmes),
        "retests",
        *["notification"] * bool(features.notification),
    ]


class CountNames(NamedTuple):
    """What a rule's counts are called. A name is empty if there is no such count."""

    served: str
    turned_away: str
    ended: str  # people who went back when their move was over


def is_taken(name: str, table: Table) -> bool:
    is_an_event = name.removesuffix(" events") in table.event_names
    return name in _TAKEN or is_an_event or bool(table.layout.find(name))


def count_names(features: Features, table: Table) -> list[CountNames]:
    """For each of `rules_of`. Namesakes are counted together."""
    names = []
    for rule, key in zip(rules_of(features), tables_of_rules(features), strict=True):
        name = f"{rule.name} programme" if rule.name and is_taken(rule.name, table) else rule.name
        turned_away = f"{name or key} turned away" if rule.capacity else ""
        names.append(CountNames(name, turned_away, f"{name} ended" if rule.goes_back else ""))
    return names


def aimed_at(layout: Layout, programme: ProgrammeValues) -> Array:
    """Per compartment: whether it is in the programme's `group`."""
    if not programme.groups:
        return np.ones(len(layout.names), bool)
    return layout.mask(
        member for name in programme.groups for member in layout.groups.get(name, [name])
    )


def _with_a_level(layout: Layout, name: str) -> list[int]:
    """The compartments that the level's factor splits."""
    wanted = layout.selection(name)
    if wanted is None or wanted.base is not None:
        layout.members(name)
        raise InputError(f"say `from` which compartments people go to {name!r}")
    splits = [layout.level_numbers(factor) >= 0 for factor in wanted.levels]
    return np.flatnonzero(np.all(splits, axis=0)).tolist()


def destinations(layout: Layout, programme: ProgrammeValues) -> Array:
    """Per compartment: where the programme moves its people, or NOWHERE."""
    sent: dict[int, list[str]] = {}
    for move in programme.move:
        sources = np.flatnonzero(layout.mask(move.source)).tolist()
        for source in sources if move.source else _with_a_level(layout, move.destination):
            sent.setdefault(source, []).append(move.destination)
    result = np.full(len(layout.names), NOWHERE)
    for source, names in sent.items():
        result[source] = layout.moved(source, *names)
    return result


class _Change(NamedTuple):
    """What a move altered: the declared compartment, if it did, and any levels."""

    before: Selection
    after: Selection


def _unlike(part: Selection, other: Selection) -> Selection:
    levels = sorted(part.levels.items() - other.levels.items())
    return Selection(None if part.base == other.base else part.base, dict(levels))


def _undone(layout: Layout, change: _Change, compartment: int) -> int:
    """NOWHERE for someone who has since lost what the move gave them."""
    part, (before, after) = layout.part(compartment), change
    if after.base not in (None, part.base) or not after.levels.items() <= part.levels.items():
        return NOWHERE
    base, levels = before.base or part.base, {**part.levels, **before.levels}
    return layout.index_of(base, {factor: levels[factor] for factor in layout.factors_of(base)})


class WaysBack(NamedTuple):
    """How a move that lasts is undone. People keep whatever else has changed in the meantime."""

    of_origin: Array  # per compartment that people are moved from: a row of `to`
    to: Array  # way by the compartment that they are in when it ends; or NOWHERE


def ways_back(layout: Layout, moved_to: Sequence[int] | Array) -> WaysBack:
    changes: dict[int, _Change] = {}
    for origin, destination in enumerate(moved_to):
        if destination not in (NOWHERE, origin):
            before, after = layout.part(origin), layout.part(destination)
            changes[origin] = _Change(_unlike(before, after), _unlike(after, before))
    # Sorted, so that the order in which compartments were declared settles nothing.
    distinct = dict(sorted({repr(change): change for change in changes.values()}.items()))
    everywhere = range(len(layout.names))
    to = np.full((len(distinct), len(everywhere)), NOWHERE)
    for way, change in enumerate(distinct.values()):
        to[way] = [_undone(layout, change, compartment) for compartment in everywhere]
    # Someone who was moved by one of several entries may now be where another leads.
    for other in to.copy():
        to = np.where(to == NOWHERE, other, to)
    of_origin = np.full(len(everywhere), NOWHERE)
    for origin, change in changes.items():
        of_origin[origin] = list(distinct).index(repr(change))
    return WaysBack(of_origin, to)
