"""The part of `Rules` that comes from people, partnerships, behaviour and programmes."""

import itertools
import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy import float64, int64

from ....models import limits
from ....models.checks import ONE_OFF
from ....models.model import Model
from ....models.schema.values import Features
from ....models.table import Array
from ...kernel.jit import records
from ...run_spec import RunSpec
from ..codes import DIAGNOSED, EDUCATED, FLAGS

AT_ONCE = SimpleNamespace(mean=0.0, distribution="fixed", cv=None)
_ROUNDING = 1e-12


def shaped(duration: Any) -> Any:
    """A duration that needs a timer. An exponential one is just a rate."""
    return duration if duration and duration.distribution != "exponential" else None


def _factors(now: Any, levels: Array) -> Any:
    """Class by flags: factors on unprotected acts, on all acts, and on finding partners."""
    factors, flags = np.ones((3, len(levels), FLAGS)), np.arange(FLAGS)
    for change in now.behaviour:
        flag = {"always": 0, "educated": EDUCATED, "diagnosed": DIAGNOSED}[change.when]
        applies = (levels[:, None] >= change.min_activity) & (flags & flag == flag)
        factors[:, applies] *= np.array([[1 - change.extra_use], [change.acts], [change.partners]])
    return factors


def _conduct(model: Model, features: Sequence[Features]) -> Any:
    names, levels = [*model.compiled.agents.kinds, ONE_OFF], model.compiled.agents.levels.level
    conduct = records((len(features), len(names), len(levels) * FLAGS), acts=float64, use=float64)
    for period, now in zip(conduct, features, strict=True):
        unprotected, acts, partners = _factors(now, levels).reshape(3, -1)
        use = now.condoms.use if now.condoms else 0
        for place, name in enumerate(names):
            usual = use.get(name, 0) if isinstance(use, dict) else use
            period[place]["use"] = 1 - (1 - usual) * unprotected
        period["acts"] = acts
        period[-1]["acts"] *= partners
    return conduct


def _pools(model: Model) -> int:
    return 4 if model.contacts.same_sex else len(model.contacts.between) or 1


def _cells(model: Model, features: Sequence[Features]) -> tuple[Any, Array]:
    """A standing is whether one has a partner, and one's flags, as far as these matter."""
    levels, kinds = (
        model.compiled.agents.levels.level,
        len(model.compiled.agents.kinds) * (not model.contacts.given),
    )
    weights = np.zeros((len(features), kinds, len(levels), 2, FLAGS))
    for period, now in zip(weights, features, strict=True):
        keen = levels[:, None] * _factors(now, levels)[2]
        for kind, given in zip(period, now.partnerships.values(), strict=False):
            kind[:, 0], kind[:, 1] = keen, keen * given.concurrency
    # With 29 bits to a weight, sums over all the people there can be are exact.
    unit = 2.0 ** (np.frexp(weights.max(axis=(2, 3, 4), keepdims=True))[1] - 29)
    weights = (np.round(weights / unit) * unit).reshape(*weights.shape[:3], 2 * FLAGS)
    profiles = [tuple(weights[..., standing].ravel()) for standing in range(2 * FLAGS)]
    distinct = sorted({profiles.index(profile) for profile in profiles})
    standing = np.array([distinct.index(profiles.index(profile)) for profile in profiles])
    shape = kinds, _pools(model), len(model.compiled.agents.age_edges), len(levels), len(distinct)
    limits.within(math.prod(shape), 20_000, "sorts of partner seeker", "use fewer classes or bands")
    kind, pool, band, activity, alike = np.indices(shape).reshape(5, -1)
    cells = records((len(features), len(kind)), weight=float64, sums=(np.uint32, 4))
    bands, classes = shape[2:4]
    for place, sum_of in enumerate(itertools.product((band, bands), (activity, classes))):
        cells["sums"][..., place] = np.ravel_multi_index(
            (kind, pool, *sum_of), (*shape[:2], bands + 1, classes + 1)
        )
    cells["weight"] = weights[..., distinct][:, kind, activity, alike]
    return cells, standing


def _kinds(features: Sequence[Features], first_wait: int) -> Any:
    shape = len(features), len(features[0].partnerships)
    kinds = records(
        shape, form=float64, separate=float64, most=int64, wait=int64, top_hazard=float64
    )
    for period, now in zip(kinds, features, strict=True):
        for place, kind in enumerate(now.partnerships.values()):
            separate = 0 if shaped(kind.duration) else kind.ending
            period[place] = kind.form, separate, kind.max_partners, first_wait + place, 0
    return kinds


def is_cycling(plan: RunSpec, programme: Any) -> bool:
    """Rounds that begin within their first cycle are under way when cases are introduced."""
    repeats = programme.every is not None and programme.start <= programme.every
    return plan.outbreak is not None and repeats


def is_standing(plan: RunSpec, programme: Any) -> bool:
    """Education in force at time 0 is part of the steady state that cases are introduced into."""
    educates = hasattr(programme, "lasts")
    in_force = is_cycling(plan, programme) or (programme.start == 0 and not programme.at)
    return educates and plan.outbreak is not None and in_force


def _programmes(plan: RunSpec, features: Sequence[Features], first_wait: int) -> Any:
    limited = [f"{edge}_{trait}" for trait in ("age", "activity") for edge in ("min", "max")]
    numbers = ["rate", "coverage", "every", "start", "end", *limited]
    flags = dict.fromkeys(["on_entry", "only_active", "educates", "cycling"], bool)
    shape = len(features), len(features[0].screening) + len(features[0].education)
    programmes = records(
        shape, **dict.fromkeys(numbers, float64), first_round=float64, wait=int64, **flags
    )
    for period, now in zip(programmes, features, strict=True):
        for place, given in enumerate(now.screening + now.education):
            for key in (*numbers, "on_entry", "only_active"):
                unset = np.inf if key in ("end", "max_age", "max_activity") else 0
                period[key][place] = unset if getattr(given, key) is None else getattr(given, key)
            period["educates"][place] = place >= len(now.screening)
            period["wait"][place] = first_wait + place
            period["first_round"][place] = given.start
            if is_cycling(plan, given):
                period["cycling"][place], period["start"][place] = True, 0
            if is_standing(plan, given):
                period["start"][place] = -np.inf
    programmes["end"] *= 1 + _ROUNDING
    return programmes


def _rounds(given: list[Any]) -> Any:
    """Each listed date, and the first of each programme's repeating rounds."""
    dates = [(time, place) for place, plan in enumerate(given) for time in sorted(set(plan.at))]
    dates += [(plan.start, place) for place, plan in enumerate(given) if plan.every]
    rounds = records(len(dates), time=float64, programme=int64)
    rounds[:] = dates
    return rounds


def arrays(plan: RunSpec, first_wait: int) -> dict[str, Any]:
    model, levels = plan.model, plan.model.compiled.agents.levels
    features = model.compiled.agents.features[: len(plan.periods)]
    given = features[0].screening + features[0].education
    classes = records(len(levels.level), level=float64, up_to=float64, active=bool)
    classes["level"], classes["up_to"] = levels.level, np.cumsum(levels.share)
    classes["active"] = (levels.level > 0) | model.contacts.given
    groups = [model.groups[one.group] if one.group else model.compartments for one in given]
    aimed = np.array([np.isin(model.compartments, group) for group in groups], bool)
    programmes = _programmes(plan, features, first_wait + len(model.compiled.agents.kinds))
    cells, standing = _cells(model, features)
    return {
        "kinds": _kinds(features, first_wait),
        "cells": cells,
        "standing": standing,
        "conduct": _conduct(model, features),
        "classes": classes,
        "age_edges": model.compiled.agents.age_edges.astype(float),
        "programmes": programmes,
        "aimed": aimed.reshape(len(given), len(model.compartments)),
        "rounds": _rounds(given),
    }


def chances(features: Sequence[Features], conduct: Any) -> Any:
    """The numbers of each period. The caller fills in `leave` and `arrive`."""
    rows = []
    for now, one_off in zip(features, conduct[:, -1], strict=True):
        protection = now.condoms.availability * now.condoms.efficacy if now.condoms else 0
        rows.append(
            {key: getattr(now.testing, key) for key in ("sensitivity", "specificity", "failure")}
            | {key: getattr(now.contacts, key) for key in ("same_age", "same_activity")}
            | {
                "retested": now.testing.retest_coverage,
                "notified": now.notification.coverage if now.notification else 0,
                "protection": protection,
                "one_off_bound": one_off["acts"].max() * (1 - protection * one_off["use"].min()),
                "leave": 0,
                "arrive": 0,
            }
        )
    periods = records(len(rows), **dict.fromkeys(rows[0], float64))
    periods[:] = [tuple(row.values()) for row in rows]
    return periods


def constants(model: Model, personal: dict[str, Any]) -> dict[str, Any]:
    now, contacts = model.compiled.agents.features[0], model.contacts
    notification, rule = now.notification, model.condoms.rule if model.condoms else "mean"
    most_links = sum(kind.max_partners for kind in model.compiled.agents.kinds.values())
    if model.compiled.agents.network:
        most_links = np.bincount(model.compiled.agents.network.ends.ravel(), minlength=1).max()
    programmes = personal["programmes"]
    everyone_active = not now.people.debut and personal["classes"]["active"].all()
    return {
        "bands": len(model.compiled.agents.age_edges),
        "classes": len(personal["classes"]),
        "pools": _pools(model),
        "standings": int(personal["standing"].max()) + 1,
        "forming_kinds": len(model.compiled.agents.kinds) * (not contacts.given),
        "kind_bits": max(len(model.compiled.agents.kinds) - 1, 0).bit_length(),
        "most_links": int(most_links),
        "same_sex": np.array(
            [now.contacts.same_sex.get(side, 0) for side in contacts.between or "--"], float
        ),
        "active_at_entry": float(now.people.active_at_entry),
        "keener_say": {"lower": 0.0, "mean": 0.5, "higher": 1.0}[rule],
        "look_back": notification.look_back * (1 + 1e-9) if notification else 0.0,
        "steps": notification.steps if notification else 0,
        "treats_partners": bool(notification and notification.action == "treat"),
        "longest_cycle": float((programmes["every"] * programmes["cycling"]).max(initial=0)),
        "offers_on_entry": bool(programmes["on_entry"].any()),
        "behaving": bool(model.condoms or model.behaviour or not everyone_active),
        "timed_contacts": contacts.kind == "timed",
        "spells": model.has_spells,
    }
