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


def _years(duration: DurationValues) -> str:
    return f"{number(duration.mean, 3)} years" + " on average" * (duration.distribution != "fixed")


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
        delay = f"{_years(programme.delay)} " if programme.delay else ""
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
        yield f"Its effect lasted {_years(rule.lasts)}."
    if rule.look_back:
        yield f"It reached former partners of the last {number(rule.look_back, 3)} years too."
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
            f"{_years(retests.delay)}."
        )
        yield from _details(retests)
    for rule in notification:
        verb = "treated" if rule.action == "treat" else "tested"
        yield f"After a diagnosis, {percent(rule.coverage)} of partners were {verb}."
        yield from _details(rule)
