"""Programmes, as sentences of a methods paragraph."""

import math
from collections.abc import Iterator, Mapping

from ....models.programmes import rules_of
from ....models.schema.calendar import Calendar
from ....models.schema.values import ByName, DurationValues, Features, ProgrammeValues
from ...results.formatting import counted, listed, number, percent

_DAYS = 365.25  # in a year
_WHAT = {"test": "Screening", "treat": "Treatment without a test", "educate": "Education"}


def shares_text(shares: ByName) -> str:
    """As in "90.0%", or "90.0% (ct) and 80.0% (ng)"."""
    if isinstance(shares, Mapping):
        return listed([f"{percent(share)} ({name})" for name, share in shares.items()])
    return percent(shares)


def _range(least: float, limit: float | None, up_to: str = "to") -> str:
    return f"{least:g} and over" if limit is None else f"{least:g} {up_to} {limit:g}"


def years_text(years: float) -> str:
    shown = number(years, 3)
    return f"{shown} year" if shown == "1" else f"{shown} years"


def duration_text(duration: DurationValues) -> str:
    return years_text(duration.mean) + " on average" * (duration.distribution != "fixed")


def _what(programme: ProgrammeValues) -> str:
    moves = [
        f"from {' or '.join(move.source)} " * bool(move.source) + f"to {move.destination}"
        for move in programme.move
    ]
    return f"A move {listed(moves)} ({programme.name})" if moves else _WHAT[programme.action]


def _whom(programme: ProgrammeValues) -> str:
    traits = []
    if programme.min_age or programme.max_age is not None:
        traits.append(f" aged {_range(programme.min_age, programme.max_age, 'to under')}")
    if programme.min_activity or programme.max_activity is not None:
        traits.append(
            f" with an activity of {_range(programme.min_activity, programme.max_activity)}"
        )
    group = f"the group {' or '.join(programme.groups)}" if programme.groups else ""
    if programme.partners:
        return f" to partners{f' in {group}' * bool(group)}{''.join(traits)}"
    return f" to {group or 'people'}{''.join(traits)}" if traits or group else ""


def _when(programme: ProgrammeValues, calendar: Calendar) -> str:
    start, end = programme.start, math.inf if programme.end is None else programme.end
    if programme.at:
        dates = [calendar.name(date) for date in sorted(programme.at) if start <= date <= end]
        return f"in {counted(len(dates), 'round')}" + f" (at {listed(dates)})" * bool(dates)
    when = "on entry"
    if programme.on:
        delay = f"{duration_text(programme.delay)} " if programme.delay else ""
        when = f"{delay}after each {' or '.join(programme.on)}"
    elif programme.rate is not None:
        when = f"at {number(programme.rate, 3)} a year"
    elif programme.every == 1:
        when = "in yearly rounds"
    elif programme.every is not None:
        when = f"in rounds every {number(programme.every, 3)} years"
    when += " from the start of the burn-in" if start < 0 else f" from {calendar.name(start)}"
    return when + (" on" if programme.end is None else f" to {calendar.name(end)}")


def _details(rule: ProgrammeValues) -> Iterator[str]:
    if rule.capacity:
        per = rule.capacity.per
        stretch = "each round" if per is None else f"every {number(per * _DAYS, 3)} days"
        whom = "index cases" if rule.partners else "people"
        yield f"It had places for {number(rule.capacity.people, 3)} {whom} {stretch}."
    if rule.takes < 1:
        yield f"The move took in {percent(rule.takes)} of those served."
    own = {"sensitivity": rule.sensitivity, "specificity": rule.specificity}
    if given := [
        f"a {key} of {shares_text(value)}" for key, value in own.items() if value is not None
    ]:
        yield f"Its own test had {listed(given)}."
    if rule.diagnosed_with:
        yield f"It followed only a diagnosis of {' or '.join(rule.diagnosed_with)}."
    if rule.treats:
        yield f"It treated {listed(rule.treats)}."
    if rule.lasts:
        yield f"Its effect lasted {duration_text(rule.lasts)}."
    if rule.look_back:
        yield f"It reached former partners of the last {years_text(rule.look_back)} too."
    if rule.steps > 1:
        yield f"It went on from partner to partner for up to {rule.steps} steps."


def programme_sentences(features: Features, calendar: Calendar) -> Iterator[str]:
    for programme in features.all_programmes:
        offer = f"{_what(programme)} was offered{_whom(programme)} {_when(programme, calendar)}"
        yield f"{offer}, with an uptake of {percent(programme.coverage)}."
        yield from _details(programme)
    retests, *notification = rules_of(features)[len(features.all_programmes) :]
    if retests.delay:
        yield (
            f"A retest followed {percent(retests.coverage)} of diagnoses, after "
            f"{duration_text(retests.delay)}."
        )
        yield from _details(retests)
    for rule in notification:
        verb = "treated" if rule.action == "treat" else "tested"
        yield f"After a diagnosis, {percent(rule.coverage)} of partners were {verb}."
        yield from _details(rule)


def behaviour_sentences(features: Features) -> Iterator[str]:
    for change in features.behaviour:
        effects = []
        if change.extra_use:
            effects.append(f"wanted a condom in {percent(change.extra_use)} of their other acts")
        if change.acts != 1:
            effects.append(f"had {number(change.acts, 3)} times as many acts")
        if change.partners != 1:
            effects.append(f"sought partners at {number(change.partners, 3)} times the rate")
        who = ["People" if change.when == "always" else f"{change.when.capitalize()} people"]
        if change.group:
            who.append(f"in the group {change.group}")
        if change.min_age or change.max_age is not None:
            who.append(f"aged {_range(change.min_age, change.max_age, 'to under')}")
        if change.min_activity:
            who.append(f"with an activity of {_range(change.min_activity, None)}")
        if effects:
            yield f"{' '.join(who)} {listed(effects)}."
