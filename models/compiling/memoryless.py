"""Which programmes need no memory of a person, so that rows of the event table can be them."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from ..care import cures_of
from ..compiled import CompiledModel, Stretches
from ..declaration import Declaration
from ..features import BY_ACTIVITY, waits
from ..programmes import (
    CARE_OF_ACTION,
    NOWHERE,
    destinations,
    rules_of,
    ways_back,
)
from ..schema.values import Features, ProgrammeValues
from ..table import OUTSIDE, SAME_DATE, Array, Table
from ..varying import Varying
from .programme_rows import happenings, newcomers, stays


def _memory_in(rule: ProgrammeValues, features: Features) -> str:
    """What it needs to know of a person, or of a clinic, by its keys alone."""
    needs = {
        "education": rule.action == "educate",
        "partners": rule.partners,
        "a capacity": rule.capacity,
        "a delay": waits(rule.delay),
        "a wait for treatment": rule.action == "test" and waits(features.testing.delay),
        "ages": rule.min_age or rule.max_age is not None,
        BY_ACTIVITY: rule.min_activity or rule.max_activity is not None,
        "sexual debut": rule.is_for_the_active and features.people.debut,
        "care after an event or on entry": (rule.on or rule.on_entry) and not rule.move,
        "a coverage that follows a curve": rule.rate is None and isinstance(rule.coverage, Varying),
        "one infection's diagnosis": rule.diagnosed_with,
        "a duration that is not exponential": rule.lasts
        and not (rule.lasts.distribution == "exponential" and rule.lasts.mean > 0),
    }
    return next((need for need in needs if needs[need]), "")


def _steps(tables: Sequence[Table]) -> Iterator[tuple[Array, Array]]:
    """Where events take people from, and to. A newcomer is from OUTSIDE."""
    for table in tables:
        assert table.chance is not None
        possible = table.chance != 0
        is_new = newcomers(table)
        sources = np.where(is_new, OUTSIDE, table.source[:, None])
        yield sources[possible], table.products[possible]


def _is_only_way_in(
    compiled: CompiledModel, tables: Sequence[Table], index: int, held: Array
) -> bool:
    """Whether everyone in these compartments was put there by this programme."""
    features, everywhere = compiled.agents.features[0], np.arange(len(held))
    steps = list(_steps(tables))
    for other, rule in enumerate(rules_of(features)):
        if rule.move and other != index:
            moved_to = destinations(compiled.layout, rule)
            back = ways_back(compiled.layout, moved_to).to if rule.goes_back else []
            steps += [(everywhere, to) for to in (moved_to, *back)]
    for by_infection in cures_of(compiled.table, features, tables[:1]):
        pairs = [(case, to) for cures in by_infection for case in everywhere for to in cures[case]]
        cases, cured = np.array(pairs).T
        steps.append((cases, cured))
    inside = np.append(held, False)
    enters = any((inside[after] & ~inside[before]).any() for before, after in steps)
    return not (enters or compiled.start[held].any())


def _memory_of_a_return(compiled: CompiledModel, whole_run: Stretches, index: int) -> str:
    """A plain event takes everyone in a compartment back to one place, at the rate of the day."""
    if len({features.all_programmes[index].lasts for features in whole_run.features}) > 1:
        return "a duration that changes"
    rule = whole_run.features[0].all_programmes[index]
    back = ways_back(compiled.layout, destinations(compiled.layout, rule)).to
    if (back != back[0]).any():
        return "several ways back"
    tables = [period.table for period in whole_run.periods]
    is_plain = _is_only_way_in(compiled, tables, index, back[0] != NOWHERE)
    return "" if is_plain else "other people where it moves them"


def _rows_followed(model: Declaration, table: Table, rule: ProgrammeValues) -> Array:
    if rule.on_entry:
        return np.count_nonzero(newcomers(table), axis=1) > 0
    return stays(table) & [bool(set(rule.on) & set(each)) for each in happenings(model, table)]


def _memory_of_an_event(model: Declaration, table: Table, rule: ProgrammeValues) -> str:
    """One row has to stand for both an event and the move that follows it."""
    rows, moved_to = _rows_followed(model, table, rule), destinations(table.layout, rule)
    if (rows & table.is_contact).any():
        return "a move after a contact"
    new_year = table.new_year
    if rule.on_entry and new_year and new_year.first > new_year.every - SAME_DATE:
        return "an intake at time 0"  # which is there already, and has yet to get its offers
    movers = np.flatnonzero(moved_to != NOWHERE)
    cures = (table.carried[moved_to[movers]] < table.carried[movers]).any()
    if cures and table.new_infections[rows].any():
        return "a cure at the moment of infection"
    for timer in table.timers:
        runs = np.isin(np.arange(len(moved_to)), table.timed_in(timer))
        restarts = movers[~runs[movers] & runs[moved_to[movers]]]
        if rule.on and len(restarts) and runs[table.infected].any():
            return "a timer that starts again"
        if rule.on and np.isin(table.products[rows & runs[table.source], 0], restarts).any():
            return "a timer that starts again"
    return ""


def _may_coincide(dates: tuple[float, float], others: tuple[float, float]) -> bool:
    """Each is a first date and an interval. Unlike intervals are taken to meet."""
    (first, every), (other, interval) = dates, others
    if every and interval and every != interval:
        return True
    gap, cycle = first - other, every or interval
    return abs(math.remainder(gap, cycle) if cycle else gap) < SAME_DATE


def _waits_for_a_date(
    model: Declaration, table: Table, rules: Sequence[ProgrammeValues], rule: ProgrammeValues
) -> bool:
    """Whether a move or round that sets it off may have another after it on the same date.

    It would then come after both, and no one row could say so.
    """
    rows = _rows_followed(model, table, rule)
    dated = [
        ((move.first, move.every), rows[move.rows].any())
        for move in table.moves
        if move.first < math.inf
    ]
    for other in rules:
        sets_off = bool({other.name, *CARE_OF_ACTION[other.action]} & set(rule.on))
        dated += [((date, 0.0), sets_off) for date in set(other.at)]
        dated += [((other.start, other.every), sets_off)] if other.every else []
    pairs = combinations(dated, 2)
    return any(sets_off and _may_coincide(dates, later) for (dates, sets_off), (later, _) in pairs)


def _rivals(model: Declaration, table: Table, rules: Sequence[ProgrammeValues]) -> set[int]:
    """Those that one event sets off together with another, in no settled order."""
    events = {*happenings(model, table)}
    events |= {(rule.name, *CARE_OF_ACTION[rule.action]) for rule in rules}
    moves = [index for index, rule in enumerate(rules) if rule.move and not rule.partners]
    rivals = set()
    for pair in combinations(moves, 2):
        first, second = (set(rules[index].on) for index in pair)
        if any(first & set(each) and second & set(each) for each in events):
            rivals.update(pair)
    return rivals


def memories_needed(model: Declaration, compiled: CompiledModel, whole_run: Stretches) -> list[str]:
    """For each declared programme: what keeps it out of the table, or "" if nothing does."""
    table, rules = compiled.table, compiled.agents.features[0].all_programmes
    rivals, needed = _rivals(model, table, rules), []
    on_entry = {rule.name for rule in rules if rule.on_entry}
    for index, rule in enumerate(rules):
        needs = (_memory_in(each.all_programmes[index], each) for each in whole_run.features)
        need = next(filter(None, needs), "")
        if not need and index in rivals:
            need = "two moves after one event"
        if not need and on_entry & set(rule.on):
            need = "a move after one on entry"
        if not need and (rule.on or rule.on_entry):
            need = _memory_of_an_event(model, table, rule)
        if not need and _waits_for_a_date(model, table, rules, rule):
            need = "two moves or rounds on one date"
        if not need and rule.goes_back:
            need = _memory_of_a_return(compiled, whole_run, index)
        needed.append(need)
    return needed
