"""The table of programmes: those that were declared, then retests, then any notification."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.care import bits_of, chances_positive
from ....models.errors import Unsupported
from ....models.model import Model
from ....models.programmes import (
    AT_ONCE,
    CARE_EVENTS,
    CARE_OF_ACTION,
    NOWHERE,
    aimed_at,
    destinations,
    rules_of,
    ways_back,
)
from ....models.schema.calendar import is_under_way
from ....models.schema.values import DurationValues, Features, ProgrammeValues
from ....models.table import Array
from ...kernel.indexed_sets import NONE
from ...kernel.records import Records, records, table_of
from ...run_spec import RunSpec
from ..codes import ACTIONS, FIRST_MOVE_BIT, INTERVIEW, LOG_NAMES, OFFER, TIMED_EVENTS
from ..inputs import ProgrammeMoveRule, ProgrammeRule, ProgrammeTimer, Round
from ..outcomes import column_names
from .care import assay_of
from .curves import at_bound, slot_of

_JUST_AFTER = 1 + 1e-12  # a round dated at a programme's end is held, whatever the rounding
JUST_OVER = 1 + 1e-9  # a contact exactly at the look-back is traced, whatever the rounding


def _rules(model: Model) -> list[ProgrammeValues]:
    return rules_of(model.compiled.agents.features[0])


def _programme(spec: RunSpec, index: int) -> ProgrammeValues:
    return rules_of(spec.features[0])[index]


def _has_no_history(spec: RunSpec) -> bool:
    """Whether it stands for a settled population, which no run has given programmes' past."""
    return spec.has_settled and spec.since == 0


def _begins_at_time_0(spec: RunSpec, index: int) -> bool:
    """0 is the default start, so the only reason to write it is that the programme begins then."""
    is_written = "start" in spec.model.all_programmes[index].model_fields_set
    return is_written and _programme(spec, index).start == 0


def is_cycling(spec: RunSpec, index: int) -> bool:
    """Whether its rounds are under way. With no calendar, time 0 is anywhere between two."""
    programme = _programme(spec, index)
    if programme.move and _begins_at_time_0(spec, index):
        return False
    return _has_no_history(spec) and is_under_way(programme.start, programme.every or 0)


def _has_a_past(spec: RunSpec, index: int) -> bool:
    programme = _programme(spec, index)
    in_force = is_cycling(spec, index) or (programme.start == 0 and not programme.at)
    return _has_no_history(spec) and in_force


def is_at_equilibrium(spec: RunSpec, index: int) -> bool:
    """Whether it has been running since long before time 0.

    Education in force at time 0 is part of the steady state that cases are introduced into. So is
    any other programme, if there is a resident strain that settles under it.
    """
    programme = _programme(spec, index)
    if programme.move and _begins_at_time_0(spec, index):
        return False
    educates = programme.action == "educate"
    return _has_a_past(spec, index) and (educates or spec.settling is not None)


def _reaching_the_uninfected(spec: RunSpec) -> list[int]:
    """The programmes under way that act on people even where there is no infection."""
    table, features, layout = spec.periods[0].table, spec.features[0], spec.model.layout
    happens = set(np.array(table.names)[~table.from_infected & (table.new_infections == 0)])
    reaching: list[int] = []
    for _ in features.all_programmes:  # one can set off another
        for index, rule in enumerate(features.all_programmes):
            reached = aimed_at(layout, rule) & ~table.infected
            if rule.move:
                reached &= destinations(layout, rule) != NOWHERE
            is_set_off = not rule.on or happens & set(rule.on)
            if index in reaching or not (is_set_off and reached.any() and _has_a_past(spec, index)):
                continue
            reaching.append(index)
            positive = chances_positive(spec.model.compiled.table, features, rule)
            only_tests = rule.action == "test" and not positive[:, reached].any()
            happens |= {rule.name, *(["test"] if only_tests else CARE_OF_ACTION[rule.action])}
    return reaching


def require_a_known_start(spec: RunSpec) -> None:
    """The steady state that cases are introduced into has only the programmes of the table.

    Nor has it their rounds, between any two of which the cases may arrive.
    """
    infected, programmes = spec.periods[0].table.infected, spec.features[0].all_programmes
    for programme in programmes:
        moved_to = destinations(spec.model.layout, programme)
        if (infected[moved_to] & ~infected & (moved_to != NOWHERE)).any():
            raise Unsupported(f"{programme.name!r} turns the resident into the invader")
    if spec.settling is not None or not _has_no_history(spec):
        return
    reaching, followed = _reaching_the_uninfected(spec), spec.model.compiled.followed
    settled = {index for index in followed if not programmes[index].every}
    for index in reaching:
        programme = programmes[index]
        if index in settled and (not programme.on or settled.issuperset(reaching)):
            continue
        leaves_a_mark = programme.move or (programme.on and programme.action == "educate")
        if leaves_a_mark and not _begins_at_time_0(spec, index):
            memory = dict(enumerate(spec.model.compiled.memories)).get(index)
            why = f", which has {memory}" if memory else ""
            raise Unsupported(
                f"the population that cases arrive in settles without {programme.name!r}{why}. "
                "Give it `start = 0` if it begins when they arrive, or else write it as events"
            )


def programme_timers(model: Model) -> Records[ProgrammeTimer]:
    """One for each rule whose offers can wait, whose index cases queue, or whose move lasts."""
    timers, bit = [], FIRST_MOVE_BIT
    for index, rule in enumerate(_rules(model)):
        if rule.on or (rule.on_entry and rule.capacity):
            timers.append(ProgrammeTimer(programme=index, bit=OFFER))
        if rule.partners and rule.capacity:
            timers.append(ProgrammeTimer(programme=index, bit=INTERVIEW))
        if rule.goes_back:
            timers.append(ProgrammeTimer(programme=index, bit=bit))
            bit += 1
    return table_of(ProgrammeTimer, timers)


def programme_durations(features: Features) -> list[DurationValues | None]:
    """For each rule: its delay, and how long its effect lasts."""
    durations: list[DurationValues | None] = []
    for index, rule in enumerate(rules_of(features)):
        is_retest = index == len(features.all_programmes)
        durations += [rule.delay or (None if is_retest else AT_ONCE), rule.lasts]
    return durations


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


def _column(names: Sequence[str], name: str) -> int:
    """The last of that name, since programmes' counts come last."""
    return len(names) - 1 - names[::-1].index(name) if name else NONE


def _settled_from(model: Model, index: int) -> int:
    """An origin for those whom a run starts with in its lasting move. They have one way back."""
    programme = _rules(model)[index]
    if not (programme.goes_back and index in model.compiled.followed):
        return NONE
    return int(ways_back(model.layout, destinations(model.layout, programme)).of_origin.argmax())


def _rule(spec: RunSpec, features: Features, index: int, first_wait: int) -> ProgrammeRule:
    programme, compiled = rules_of(features)[index], spec.model.compiled
    start = programme.start
    if is_at_equilibrium(spec, index):
        start = -math.inf
    elif is_cycling(spec, index):
        start = 0
    timers = enumerate(
        np.asarray(programme_timers(spec.model)).tolist(), TIMED_EVENTS + len(features.events)
    )
    timer_of = {min(bit, 0): timer for timer, (owner, bit) in timers if owner == index}
    names, counts = column_names(spec.model), compiled.count_names[index]
    return ProgrammeRule(
        rate=at_bound(programme.rate or 0),
        rate_curve=slot_of(features, programme.rate),
        every=programme.every or 0,
        first_round=programme.start,
        cycling=is_cycling(spec, index),
        on_entry=programme.on_entry,
        diagnosed_with=bits_of(compiled.table, programme.diagnosed_with),
        delay=first_wait + 2 * index,
        offer_timer=timer_of.get(OFFER, NONE),
        interview_timer=timer_of.get(INTERVIEW, NONE),
        partners=programme.partners,
        look_back=programme.look_back * JUST_OVER,
        steps=programme.steps,
        coverage=programme.coverage,
        coverage_curve=slot_of(features, programme.coverage),
        capacity=programme.capacity.people if programme.capacity else math.inf,
        renewal=(programme.capacity and programme.capacity.per) or 0,
        start=start,
        end=_or(programme.end, math.inf) * _JUST_AFTER,
        min_age=programme.min_age or -math.inf,
        max_age=_or(programme.max_age, math.inf),
        min_activity=programme.min_activity,
        max_activity=_or(programme.max_activity, math.inf),
        only_active=programme.is_for_the_active,
        action=ACTIONS.index(programme.action),
        assay=assay_of(features, index),
        treats=0
        if programme.on and not programme.treats
        else bits_of(compiled.table, programme.treats),
        takes=programme.takes,
        lasts=first_wait + 2 * index + 1,
        end_timer=timer_of.get(0, NONE),
        settled_from=_settled_from(spec.model, index),
        served=_column(names, counts.served),
        turned_away=_column(names, counts.turned_away),
        ended=_column(names, counts.ended),
    )


def programme_rules(
    spec: RunSpec, periods: Sequence[Features], first_wait: int
) -> Records[ProgrammeRule]:
    indices = range(len(_rules(spec.model)))
    rules = [_rule(spec, features, index, first_wait) for features in periods for index in indices]
    return table_of(ProgrammeRule, rules, len(periods), len(indices))


def eligible_compartments(model: Model) -> Array:
    """Programme by compartment."""
    return np.array([aimed_at(model.layout, rule) for rule in _rules(model)])


class Moves(NamedTuple):
    rules: Records[ProgrammeMoveRule]
    ways_back: Array
    bits: Array  # per compartment: a bit for each move whose time goes on running there


def programme_moves(model: Model) -> Moves:
    layout, programmes = model.layout, _rules(model)
    rules = records(ProgrammeMoveRule, len(programmes), len(layout.names))
    rules["to"] = [destinations(layout, programme) for programme in programmes]
    ways, bits = np.zeros((0, len(layout.names)), np.int32), np.zeros(len(layout.names), np.int64)
    for index, bit in np.asarray(programme_timers(model)).tolist():
        if bit >= 0:
            back = ways_back(layout, rules["to"][index])
            rules["way_back"][index] = len(ways) + back.of_origin
            ways = np.vstack([ways, back.to], dtype=np.int32)
            bits[back.to[0] != NOWHERE] |= 1 << bit
    return Moves(rules, ways, bits)


def followers(model: Model) -> Array:
    """For each column of the tallies: the programmes that it sets off, and then NONE."""
    names, compiled, rules = column_names(model), model.compiled, _rules(model)
    declared, events = len(model.all_programmes), compiled.table.event_names
    first_event = len(names) - len(compiled.programme_counts) - len(events)
    # One name can stand for a step of care, an event and a programme.
    sources = [(name, LOG_NAMES.index(name)) for name in CARE_EVENTS]
    of_care = len(sources)
    sources += [(name, column) for column, name in enumerate(events, first_event)]
    for rule, counts in zip(rules, compiled.count_names, strict=True):
        sources += [(rule.name, _column(names, counts.served))] if rule.name else []
    by_column: list[list[int]] = [[] for _ in names]
    for index, rule in enumerate(rules):
        for name, column in dict.fromkeys(sources if index < declared else sources[:of_care]):
            if name in rule.on:
                by_column[column].append(index)
    table = np.full((len(names), 1 + max(map(len, by_column))), NONE, np.int32)
    for row, indices in zip(table, by_column, strict=True):
        row[: len(indices)] = indices
    return table


def first_rounds(features: Features) -> Records[Round]:
    """Each listed date, and the first of each programme's repeating rounds."""
    listed, repeating = [], []
    for index, programme in enumerate(features.all_programmes):
        listed += [Round(time=time, programme=index) for time in sorted(set(programme.at))]
        if programme.every:
            repeating.append(Round(time=programme.start, programme=index))
    return table_of(Round, listed + repeating)


def stream_salts(model: Model) -> list[int]:
    """A programme's stream goes by its name, so adding another leaves it alone.

    Every seeded result with a programme depends on the exact text that is hashed here.
    """
    names = [
        f"{'Education' if programme.action == 'educate' else 'Programme'} {programme.name}"
        for programme in model.all_programmes
    ]
    namesakes_before = [names[:index].count(name) for index, name in enumerate(names)]
    return [
        zlib.crc32(f"{name} {count}".encode())
        for name, count in zip(names, namesakes_before, strict=True)
    ]
