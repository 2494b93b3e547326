"""A paused run's people, put into the arrays of another model so that it can go on with them."""

from collections.abc import Mapping

import numpy as np

from ...models.errors import InputError
from ...models.model import Model
from ...models.schema.values import ProgrammeValues
from ...models.table import Array, Table
from ..events.sampler import EventSampler
from ..kernel.arena import copied
from ..kernel.indexed_sets import NONE
from .build.partnering import pool_count, shaped
from .codes import PARTNERSHIPS, PROGRAMMES, TIMED_EVENTS
from .outcomes import column_names
from .state import AgentState
from .storage import Sizes, allocate, copy_growing, sizes_of

_WHOLE = ("totals", "hazard_bins", "wheel")  # parts whose shape no model alters


def _what_people_are(model: Model) -> dict[str, object]:
    """All that the arrays of people and partnerships are laid out by."""
    compiled, agents = model.compiled, model.compiled.agents
    kinds = agents.features[0].partnerships
    new_year = compiled.table.new_year
    timed = [list(event.source) for event in model.events if event.timed]
    return {
        "the compartments": (compiled.compartments, compiled.table.infected.tolist()),
        "the infections": {
            name: cases.tolist() for name, cases in compiled.table.infections.items()
        },
        "who pairs with whom": (model.contacts.kind, compiled.sides.tolist(), pool_count(model)),
        "the given network": model.contacts.given and model.contacts.to_dict().get("file"),
        "the kinds of partnership": [(name, bool(shaped(kinds[name].duration))) for name in kinds],
        "the room for outsiders, and what they can carry": [
            (kind.max_partners, isinstance(given, Mapping) and list(given))
            if (given := kind.outside_prevalence) is not None
            else None
            for kind in agents.kinds.values()
        ],
        "the cohorts' dates": new_year and (new_year.cohorts, new_year.first, new_year.every),
        "which of them are sexual": agents.sexual_kinds,
        "the age bands": agents.age_edges.tolist(),
        "the number of activity classes": (agents.levels.level > 0).tolist(),
        # People keep theirs, so a new distribution would reach only newcomers.
        "the distributions of traits": agents.features[0].people.traits,
        "which events have a shaped duration": timed,
    }


def _move_of(rule: ProgrammeValues) -> tuple[object, ...]:
    return rule.name, *((move.source, move.destination) for move in rule.move)


def require_same_people(before: Model, after: Model) -> None:
    old, new = _what_people_are(before), _what_people_are(after)
    for name in old:
        if old[name] != new[name]:
            raise InputError(f"{name} cannot change in the middle of a run")
    later = after.compiled.agents.features[0].programmes
    kept = [_move_of(rule) for rule in later if rule.goes_back]
    for rule in before.compiled.agents.features[0].programmes:
        if rule.goes_back and _move_of(rule) not in kept:
            raise InputError(
                f"people must still go back from the move of {rule.name!r}, so keep it as it is; "
                "to stop it, set its coverage to 0"
            )


def _take_streams(old: EventSampler, new: EventSampler) -> list[int]:
    """Each process keeps its stream and its clock. Gives each old programme's new number."""
    index_of = {salt: new_index for new_index, salt in enumerate(new.streams["salt"].tolist())}
    new_indices = [index_of.get(salt) for salt in old.streams["salt"].tolist()]
    for old_index, new_index in enumerate(new_indices):
        if new_index is not None:
            new.streams[new_index : new_index + 1] = old.streams[old_index : old_index + 1]
    return [
        NONE if new_index is None else new_index - PROGRAMMES
        for new_index in new_indices[PROGRAMMES:]
    ]


def _take_programmes(old: AgentState, new: AgentState, numbers: list[int]) -> None:
    """Their places and timers. `numbers` has each old rule's new number, or NONE."""
    for old_index, new_index in enumerate(numbers):
        if new_index != NONE:
            new.places[new_index : new_index + 1] = old.places[old_index : old_index + 1]
    first, people = TIMED_EVENTS + int(old.inputs.constants.timed_events), len(old.timers)
    old_timers, new_timers = np.asarray(old.timers), np.asarray(new.timers)
    new_timers[:people, :first] = old_timers[:, :first]
    new_timers[:, first:] = np.inf
    timers = [
        (index, min(bit, 0)) for index, bit in np.asarray(new.inputs.programme_timers).tolist()
    ]
    for old_number, (index, bit) in enumerate(np.asarray(old.inputs.programme_timers).tolist()):
        if (timer := (numbers[index], min(bit, 0))) in timers:
            number = timers.index(timer)
            new_timers[:people, first + number] = old_timers[:, first + old_number]
            np.asarray(new.timer_notes)[:people, number] = np.asarray(old.timer_notes)[
                :, old_number
            ]
            new.command.renumbers |= number != old_number


def _sorting(state: AgentState) -> tuple[Array, ...]:
    """All that decides which cells of partner supply someone is in."""
    levels = state.inputs.partner_levels
    return tuple(map(np.asarray, (state.inputs.status_class, levels.circles, levels.tiers)))


def handed_over(old: AgentState, before: Model, blank: AgentState, after: Model) -> AgentState:
    """`blank` is a state of the new model that has never run. TAKE_OVER must follow."""
    larger = Sizes(*map(max, sizes_of(old), sizes_of(blank)))
    needed = larger._replace(wheel=sizes_of(old).wheel)  # the wheel is copied as it is
    parts = blank.sampler, blank.inputs, copied(old.streams), blank.options, blank.log.level
    new = allocate(*parts, needed)
    for name in _WHOLE:
        _fill(getattr(new, name), getattr(old, name))
    # If people are sorted as before, they stay in order, and so go on to pick the same partners.
    sorted_alike = all(map(np.array_equal, _sorting(old), _sorting(new)))
    new.command.sorts_anew = not sorted_alike
    by_model = ["movers", "timers", "timer_notes"]
    copy_growing(old, new, but=by_model if sorted_alike else [*by_model, "available"])
    declared = _take_streams(old.sampler, new.sampler)
    # Retests and notification come after the declared programmes.
    others = [*range(len(after.all_programmes), len(new.inputs.eligible)), NONE]
    _take_programmes(old, new, [*declared, *others][: len(old.inputs.eligible)])
    programmes = np.array([*declared, NONE])
    people = new.people[: old.totals.people_used]
    people["educated_by"] = programmes[np.minimum(people["educated_by"], len(programmes) - 1)]
    new.totals.stale_rounds += len(programmes)
    new.sampler.now.phase = old.sampler.now.phase
    _take_tallies(old, column_names(before), new, column_names(after))
    return new


def _fill(new: object, old: object) -> None:
    if isinstance(new, tuple) and isinstance(old, tuple):
        for new_part, old_part in zip(new, old, strict=True):
            _fill(new_part, old_part)
    elif isinstance(new, np.void) and isinstance(old, np.void):
        for field in new.dtype.names or ():
            new[field] = old[field]
    else:
        np.copyto(np.asarray(new), np.asarray(old))


def _take_tallies(old: AgentState, before: list[str], new: AgentState, after: list[str]) -> None:
    first_named = PARTNERSHIPS + 2 * len(old.edges_by_kind.size)
    source, target = np.asarray(old.tallies), np.asarray(new.tallies)
    target[:, :first_named] = source[:, :first_named]
    for column, name in enumerate(before[first_named:], first_named):
        if name in after[first_named:]:
            target[:, after.index(name, first_named)] = source[:, column]


def _identities(table: Table) -> list[tuple[object, ...]]:
    rows = zip(table.names, table.source.tolist(), table.products.tolist(), strict=True)
    return [
        (name, source, *(product for product in made if product >= 0))
        for name, source, made in rows
    ]


def take_totals(old: EventSampler, before: Table, new: EventSampler, after: Table) -> None:
    """After TAKE_OVER, which starts them again: go on from the old running totals."""
    index_of = {row: index for index, row in enumerate(_identities(after))}
    for row, fired in zip(_identities(before), old.rows["fired"].tolist(), strict=True):
        if row in index_of:
            new.rows["fired"][index_of[row]] += fired
    new.compartments["years_offset"] = old.compartments["years_offset"]
    new.now.infections, new.now.other_events = old.now.infections, old.now.other_events
