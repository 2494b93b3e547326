"""Checks that programmes fit the model, and each other."""

from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from .. import limits
from ..care import check_names, require_cures
from ..compiled import CompiledModel
from ..declaration import Declaration
from ..errors import InputError, located, require_known
from ..language.expressions import require_total_of_one
from ..language.spec import item_key
from ..programmes import (
    CARE_EVENTS,
    CARE_OF_ACTION,
    NOWHERE,
    destinations,
    is_taken,
    rules_of,
    tables_of_rules,
    ways_back,
)
from ..schema.programmes import PROGRAMME_KEYS
from ..schema.values import Features, ProgrammeValues
from ..table import Array

_MOST_LASTING_MOVES = 30  # each has a bit in a number


def _check_condition(model: Declaration, compiled: CompiledModel, rule: ProgrammeValues) -> None:
    layout = model.layout
    for name in rule.groups:
        if name not in layout.groups and not layout.find(name):
            with located("group"):
                require_known("group", name, [*layout.groups, *layout.bases])
    for low, high in (("start", "end"), ("min_age", "max_age"), ("min_activity", "max_activity")):
        least, most = getattr(rule, low), getattr(rule, high)
        if most is not None and most < least:
            raise InputError(f"must not be below {low}", high)
    aged = "people" in model.model_fields_set or compiled.agents.ages is not None
    if (rule.min_age or rule.max_age is not None) and not aged:
        raise InputError("aiming by age needs people.entry_age, or an `age` attribute in a network")
    if rule.min_activity > compiled.agents.levels.level.max():
        raise InputError("nobody is this active; see [activity]", "min_activity")
    per = rule.capacity.per if rule.capacity else None
    if per is not None and per < limits.SHORTEST_REPEAT:
        raise InputError("places must last at least an hour", "capacity")


def _check_trigger(compiled: CompiledModel, rule: ProgrammeValues) -> None:
    table = compiled.table
    if rule.every is not None and rule.every < limits.SHORTEST_REPEAT:
        raise InputError("must be at least an hour", "every")
    programmes = [other.name for other in compiled.agents.features[0].all_programmes if other.name]
    with located("on"):
        for name in rule.on:
            require_known("event", name, [*CARE_EVENTS, *table.event_names, *programmes])
            only_an_event = name not in (*CARE_EVENTS, *programmes)
            leaving = table.leaves[np.array(table.names) == name]
            leaves = only_an_event and leaving.all()
            if only_an_event and rule.partners and rule.capacity and leaving.any():
                raise InputError(f"people leave by {name!r}, so they cannot queue for a `capacity`")
            if leaves and not rule.partners:
                raise InputError(f"people leave by {name!r}; for newcomers, give on_entry = true")


def _check_partners(model: Declaration, features: Features, rule: ProgrammeValues) -> None:
    instants = model.contacts.kind == "timed" and not model.has_spells
    if instants and not rule.look_back:
        raise InputError("timed contacts are all in the past, so give this", "look_back")
    if rule.steps > 1 and not _follows(rule, rule):
        raise InputError("partners who are reached in this way name nobody", "steps")
    if rule.action == "test" and "treatment" in rule.on and features.testing.delay:
        raise InputError('with testing.delay, test partners on = "diagnosis"', "on")


def _check_steps(compiled: CompiledModel, moved_to: Array, verb: str) -> None:
    names, carried = compiled.compartments, compiled.table.carried
    for source in np.flatnonzero(moved_to != NOWHERE):
        destination = moved_to[source]
        step = f"{verb} from {names[source]} to {names[destination]}"
        if carried[destination] > carried[source]:
            raise InputError(f"{step} would be an infection, which only an event can be")
        if compiled.sides[destination] != compiled.sides[source]:
            raise InputError(f"{step} would change a person's side of contacts.between")


def _check_move(compiled: CompiledModel, rule: ProgrammeValues) -> None:
    moved_to = destinations(compiled.layout, rule)
    _check_steps(compiled, moved_to, "moving")
    movers = (moved_to != NOWHERE) & (moved_to != np.arange(len(moved_to)))
    if not movers.any():
        raise InputError("this leaves everyone where they are")
    if rule.goes_back:
        if movers[moved_to[movers]].any():
            raise InputError("a move that lasts cannot move the same people on again")
        for way in ways_back(compiled.layout, moved_to).to:
            _check_steps(compiled, way, "going back")


def _check_chances(rule: ProgrammeValues) -> None:
    for move in rule.move:
        if len(move.to) > 1:
            require_total_of_one(sum(move.to.values()), "chances", 1e-9)
        if move.chance != rule.takes:
            raise InputError("the moves of one programme share a chance; write one for each")


def _follows(rule: ProgrammeValues, other: ProgrammeValues) -> bool:
    return bool({other.name, *CARE_OF_ACTION[other.action]} & set(rule.on))


def _require_no_endless_chain(features: Features) -> None:
    """`steps` ends a chain that one rule makes along partners. Any other needs time to pass."""
    rules, keys = rules_of(features), tables_of_rules(features)
    at_once = [
        index
        for index, rule in enumerate(rules)
        if keys[index] != "retests"
        and not (rule.delay and rule.delay.mean >= limits.SHORTEST_REPEAT)
    ]
    leaders = {
        index: [
            other
            for other in at_once
            if _follows(rules[index], rules[other])
            and not (other == index and rules[index].partners)
        ]
        for index in at_once
    }
    try:
        TopologicalSorter(leaders).prepare()
    except CycleError as error:
        chain = " sets off ".join(repr(rules[index].name or keys[index]) for index in error.args[1])
        raise InputError(
            f"{chain}, without end; give one a `delay` of an hour or more", "programmes"
        ) from None


def _check_names(compiled: CompiledModel, features: Features) -> None:
    names = [programme.name for programme in features.all_programmes]
    for index, programme in enumerate(features.programmes):
        with located(item_key("programmes", index, programme.name)):
            if not programme.name:
                raise InputError("this key is required, to count the programme by", "name")
            if names.count(programme.name) > 1 or is_taken(programme.name, compiled.table):
                raise InputError(
                    "another programme, or an event, outcome, compartment, level or group, has "
                    "this name; choose another",
                    "name",
                )


def _require_cures(compiled: CompiledModel, features: Features) -> None:
    table = compiled.table
    if table.populated is not None:
        populated = table.populated.copy()
        for programme in features.programmes:
            moved_to = destinations(compiled.layout, programme)
            populated[moved_to[moved_to != NOWHERE]] = True
        table = replace(table, populated=populated)
    require_cures(table, features, [period.table for period in compiled.in_every_mode.periods])


def check_programmes(model: Declaration, compiled: CompiledModel) -> None:
    first = compiled.agents.features[0]
    limits.within(len(first.all_programmes), limits.CLASSES, "programmes")
    lasting = sum(programme.goes_back for programme in first.programmes)
    limits.within(lasting, _MOST_LASTING_MOVES, "programmes whose move lasts for a time")
    _check_names(compiled, first)
    with located("testing"):
        check_names(compiled.table, first.testing)
    keys = [
        item_key(key, index, programme.name)
        for key in PROGRAMME_KEYS
        for index, programme in enumerate(getattr(first, key))
    ]
    for features in compiled.in_every_mode.features:
        for key, rule in zip([*keys, "testing", "notification"], rules_of(features), strict=False):
            with located(key):
                _check_condition(model, compiled, rule)
                _check_trigger(compiled, rule)
                check_names(compiled.table, rule)
                if rule.partners:
                    _check_partners(model, features, rule)
                with located("move"):
                    _check_chances(rule)
                if rule.move and features is compiled.in_every_mode.features[0]:
                    with located("move"):
                        _check_move(compiled, rule)
        _require_no_endless_chain(features)
    if model.treats:
        _require_cures(compiled, first)
