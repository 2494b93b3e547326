"""Kinds of sex act: how often each is a part of sex, and how often it is with a condom."""

from collections.abc import Mapping

import numpy as np

from ..compiled import CompiledModel
from ..declaration import Declaration
from ..errors import InputError, located, require_known
from ..language.spec import item_key
from ..schema.contacts import ONE_OFF
from ..schema.values import ByName, Features
from ..table import Array
from .sexual_contacts import ContactRows, contact_rows, has_one_off_sex


def for_kind(amount: ByName, kind: str) -> float:
    return amount.get(kind, 0) if isinstance(amount, Mapping) else amount


def act_shares(features: Features, contacts: ContactRows, kind: str) -> Array:
    """Per row: the share of a couple's `acts` that include its kind of act."""
    return np.array([*(for_kind(act.share, kind) for act in features.acts.values()), 1])[
        contacts.act
    ]


def act_condom_use(features: Features, contacts: ContactRows, kind: str) -> Array:
    """Per row: the usual condom use in its kind of act, or 0 if it names none."""
    by_act = [for_kind(act.condom_use, kind) for act in features.acts.values()]
    return np.array([*by_act, 0.0])[contacts.act]


def has_condoms_by_act(model: Declaration) -> bool:
    return any("condom_use" in act.model_fields_set for act in model.acts.values())


def _check_kinds(given: object, known: list[str], needed: list[str]) -> None:
    if isinstance(given, Mapping):
        for name in given:
            require_known("partnership", name, known)
        for name in needed:
            if name not in given:
                raise InputError(f"give a share for {name!r} too")


def _check_condom_use(model: Declaration, compiled: CompiledModel) -> None:
    if model.condoms is None:
        raise InputError("`condom_use` needs a [condoms] table with their efficacy", "acts")
    if "use" in model.condoms.model_fields_set:
        raise InputError("[acts] gives condom use, so leave this out", "condoms.use")
    if model.contacts.kind == "timed" and not model.has_spells:
        raise InputError("a timed contact is one act, so give condoms.use instead", "acts")
    sexual = compiled.table.event[contact_rows(model, compiled).sexual]
    for index, event in enumerate(model.events):
        if index in sexual and event.act is None:
            problem = "[acts] gives condom use, so name this event's `act`"
            raise InputError(problem, item_key("events", index, event.name))


def check_acts(model: Declaration, compiled: CompiledModel) -> None:
    kinds = compiled.agents.sexual_kinds
    known = [*kinds, *model.partnerships]
    needed = [*kinds, ONE_OFF] if has_one_off_sex(model, compiled) else kinds
    if model.condoms is not None:
        with located("condoms.use"):
            _check_kinds(model.condoms.use, [*known, ONE_OFF], needed)
    for name, act in model.acts.items():
        events = [event for event in model.events if event.act == name]
        with located(f"acts.{name}"):
            if not events:
                raise InputError(f'no event has act = "{name}"')
            with located("condom_use"):
                _check_kinds(act.condom_use, [*known, ONE_OFF], needed)
            with located("share"):
                _check_kinds(act.share, known, kinds)
                if "share" in act.model_fields_set and any(e.per_act is None for e in events):
                    raise InputError(
                        "this multiplies `per_act`, so give that in each of its events"
                    )
    if has_condoms_by_act(model):
        _check_condom_use(model, compiled)
