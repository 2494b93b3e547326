"""Which contact events are sexual, and which of them follow partnerships."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..compiled import CompiledModel
from ..declaration import Declaration
from ..errors import InputError, located, require_known
from ..language.spec import item_key
from ..schema.events import Event
from ..table import Array


class ContactRows(NamedTuple):
    """Each is per row of the event table, in any period, and false for a row with no contact."""

    sexual: Array  # condoms, behaviour, debut and partner rates act on it
    along: Array  # it follows partnerships, for all but the casual share of its rate
    from_cases: Array  # only the infected set it off
    act: Array  # its place in [acts], or -1

    def at_random(self, casual: float) -> Array:
        """The share of each row's rate that is not spent along partnerships."""
        return np.where(self.along, casual, 1.0)


def _is_from_cases(compiled: CompiledModel, event: Event) -> bool:
    return bool(compiled.table.infected[compiled.layout.mask(event.by)].all())


def _is_sexual(compiled: CompiledModel, position: int, event: Event) -> bool | None:
    """It is if it passes infection on. None if the event itself does not show whether it does."""
    if event.sexual is not None:
        return event.sexual
    table = compiled.table
    rows = table.event == position
    if event.per_act is not None or event.act is not None or table.new_infections[rows].any():
        return True
    if not (event.mixing and _is_from_cases(compiled, event)):
        return False
    # From one case to another, it is a second infection. To anyone else, it may be an exposure
    # that does not take, or a word of warning.
    return True if table.from_infected[rows].all() else None


def contact_rows(model: Declaration, compiled: CompiledModel) -> ContactRows:
    table = compiled.table
    # The rows of a family come from no declared event, and are all infections.
    sexual, along, from_cases = (table.is_contact.copy() for _ in range(3))
    act = np.full(len(table.names), -1)
    for position, event in enumerate(model.events):
        if event.by:
            rows = table.event == position
            is_sexual = _is_sexual(compiled, position, event) is not False
            sexual[rows] = is_sexual
            along[rows] = event.names_partners or (is_sexual and event.mixing)
            from_cases[rows] = _is_from_cases(compiled, event)
            act[rows] = -1 if event.act is None else list(model.acts).index(event.act)
    return ContactRows(sexual, along, from_cases, act)


def kinds_along(compiled: CompiledModel, event: Event) -> Sequence[str]:
    """The kinds of partnership that an event passes along, if it follows any."""
    return event.along or compiled.agents.sexual_kinds


def passes_along(model: Declaration, compiled: CompiledModel, kind: str) -> Array:
    """Per row: whether this kind of partnership is open to it."""
    by_event = [kind in kinds_along(compiled, event) for event in model.events]
    return np.array([*by_event, compiled.agents.kinds[kind].sexual])[compiled.table.event]


def check_along(model: Declaration, compiled: CompiledModel) -> None:
    kinds = compiled.agents.kinds
    for position, event in enumerate(model.events):
        with located(item_key("events", position, event.name) + ".along"):
            for name in event.along:
                require_known("partnership", name, {**kinds, **model.partnerships})
                is_friendship = name in kinds and not kinds[name].sexual
                if is_friendship and _is_sexual(compiled, position, event) is not False:
                    raise InputError(f"{name!r} is not sexual, so the event needs sexual = false")


def has_one_off_sex(model: Declaration, compiled: CompiledModel) -> bool:
    rows = contact_rows(model, compiled)
    return compiled.has_one_off_contacts or bool((rows.sexual & ~rows.along).any())


def require_known_contacts(model: Declaration, compiled: CompiledModel) -> None:
    """For an engine that follows people. It asks only where the answer would alter a run."""
    model.runnable()
    features = compiled.agents.features[0]
    people_differ = features.people.debut or any(features.people.traits) or model.activity
    for position, event in enumerate(model.events):
        if not event.by or _is_sexual(compiled, position, event) is not None:
            continue
        may_follow_partners = model.contacts.kind != "mixed" and not event.names_partners
        if model.condoms or model.behaviour or people_differ or may_follow_partners:
            raise InputError(
                "cases set this off, but it infects nobody. Add sexual = true if it happens "
                "through sex, so that partnerships, condoms and behaviour bear on it, or "
                "sexual = false if it does not, as with advice",
                item_key("events", position, event.name),
            )
