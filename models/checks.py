"""Checks that a model's person-level features fit together."""

from typing import Any

from . import limits
from .compiled import CompiledModel
from .declaration import Declaration
from .errors import InputError, located, require_known
from .spec import item_key
from .table import OUTSIDE
from .theory.equilibria import cure_of

ONE_OFF = "one_off"


def _check_transmission(model: Declaration, compiled: CompiledModel) -> None:
    kind = model.contacts.kind
    varied = model.activity or model.partnerships or model.people.debut or model.contacts.same_sex
    one_off = any(period.pairing.casual > 0 for period in compiled.periods)
    for place, event in enumerate(model.events):
        with located(item_key("events", place, event.name)):
            if event.by is None:
                continue
            if event.rate is None and event.duration is None and one_off:
                raise InputError("one-off and well-mixed contacts need a `rate`")
            if kind == "mixed":
                continue
            if model.has_spells:
                if event.per_partner is None and event.per_act is None:
                    raise InputError("contacts that have an end need `per_partner` or `per_act`")
            elif (kind == "timed") != (event.per_contact is not None):
                raise InputError(
                    "timed contacts need `per_contact`, and the other kinds take none. If contacts "
                    "have an `end`, every event can take `per_partner` or `per_act` instead"
                )
            if event.per_act is not None and any(
                k.acts is None for k in compiled.agents.kinds.values()
            ):
                raise InputError("`per_act` needs `acts`, a rate, for every kind of partnership")
            if (
                kind == "partnerships"
                and varied
                and event.per_act is None
                and event.per_partner is None
            ):
                raise InputError("with such varied partnerships, give `per_act` or `per_partner`")


def _check_contacts(model: Declaration, compiled: CompiledModel) -> None:
    contacts, table = model.contacts, compiled.table
    if contacts.kind == "partnerships" and not compiled.agents.kinds:
        raise InputError(
            "partnerships need both 'form' and 'separate', as yearly rates", "contacts"
        )
    limits.within(len(compiled.agents.kinds), limits.KINDS, "kinds of partnership")
    if (model.partnerships or model.activity) and "kind" not in contacts.model_fields_set:
        raise InputError('[partnerships] and [activity] need kind = "partnerships"', "contacts")
    with located("contacts.same_sex"):
        for group in contacts.same_sex:
            require_known("group", group, contacts.between)
    if contacts.given:
        rows = table.source != OUTSIDE
        if not rows.all() or (table.products[:, 1:] != OUTSIDE).any():
            raise InputError("nobody can join a given network; use `replace = true` for turnover")
        went = table.products[:, 0]
        if ((compiled.sides[went] != compiled.sides[table.source]) & (went != OUTSIDE)).any():
            raise InputError("in a given network, no event can move a place to the other group")


def _check_programme(model: Declaration, compiled: CompiledModel, plan: Any) -> None:
    if plan.group is not None and not model.groups:
        raise InputError("declare [groups] of compartments, such as one set for each sex", "group")
    if plan.group is not None:
        require_known("group", plan.group, model.groups)
    if plan.every is not None and plan.every < 1e-4:
        raise InputError("must be at least an hour", "every")
    for low, high in (("start", "end"), ("min_age", "max_age"), ("min_activity", "max_activity")):
        if getattr(plan, high) is not None and getattr(plan, high) < getattr(plan, low):
            raise InputError(f"must not be below {low}", high)
    aged = "people" in model.model_fields_set or compiled.agents.ages is not None
    if (plan.min_age or plan.max_age is not None) and not aged:
        raise InputError("aiming by age needs people.entry_age, or an `age` attribute in a network")
    if plan.min_activity > compiled.agents.levels.level.max():
        raise InputError("nobody is this active; see [activity]", "min_activity")


def _check_care(model: Declaration, compiled: CompiledModel, now: Any) -> None:
    with located("testing"):
        for name in [*(model.testing.detects or ()), *model.testing.cures]:
            require_known("infected compartment", name, compiled.infected)
        for name in model.testing.cures.values():
            require_known("compartment", name, model.compartments)
        if now.testing.retest_after and now.testing.retest_after.mean < 1e-4:
            raise InputError("must be at least an hour", "retest_after")
        for name, cure in zip(model.compartments, cure_of(compiled.table), strict=False):
            if (
                cure == OUTSIDE
                and name not in model.testing.cures
                and (model.screening or model.notification)
            ):
                raise InputError(
                    f'say where treatment takes {name!r}, such as {{ I = "S" }}', "cures"
                )


def check_features(model: Declaration, compiled: CompiledModel) -> None:
    _check_contacts(model, compiled)
    _check_transmission(model, compiled)
    limits.within(len(model.screening) + len(model.education), limits.CLASSES, "programmes")
    for now in compiled.agents.features:
        _check_care(model, compiled, now)
        for key in ("screening", "education"):
            for place, plan in enumerate(getattr(now, key)):
                with located(item_key(key, place, plan.name)):
                    _check_programme(model, compiled, plan)
    notification = compiled.agents.features[0].notification
    instants = model.contacts.kind == "timed" and not model.has_spells
    if notification and instants and not notification.look_back:
        raise InputError(
            "timed contacts are all in the past, so give this", "notification.look_back"
        )
    if notification and notification.action == "treat" and notification.steps > 1:
        raise InputError("partners who are treated untested name nobody", "notification.steps")
    if model.condoms is None and any(change.extra_use for change in model.behaviour):
        raise InputError("`extra_use` needs a [condoms] table with their efficacy", "behaviour")
    if model.condoms and isinstance(model.condoms.use, dict):
        one_off = any(period.pairing.casual > 0 for period in compiled.periods)
        with located("condoms.use"):
            for name in model.condoms.use:
                require_known(
                    "partnership", name, [*compiled.agents.kinds, *model.partnerships, ONE_OFF]
                )
            for name in [*compiled.agents.kinds, *[ONE_OFF] * one_off]:
                if name not in model.condoms.use:
                    raise InputError(f"give a share for {name!r} too")
