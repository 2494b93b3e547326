"""The durations that timers, partnerships and education draw from, in one table."""

from collections.abc import Sequence

from ....models.schema.values import DurationValues, Features
from ...kernel.durations import Wait, wait_for
from ...kernel.records import Records, table_of
from ..codes import DEBUT, DIAGNOSIS_ENDS, NOTIFY, RETEST, TIMED_EVENTS, TREATMENT_TIMER
from .partnering import shaped
from .programmes import programmes_of

_AT_ONCE = DurationValues(mean=0.0, distribution="fixed")


def first_kind_wait(features: Features) -> int:
    return TIMED_EVENTS + len(features.events)


def first_programme_wait(features: Features) -> int:
    return first_kind_wait(features) + len(features.partnerships)


def _timer_durations(features: Features) -> list[DurationValues | None]:
    durations: list[DurationValues | None] = [None] * TIMED_EVENTS
    durations[DEBUT] = features.people.debut
    durations[DIAGNOSIS_ENDS] = features.testing.diagnosed_for
    durations[TREATMENT_TIMER] = features.testing.delay
    durations[RETEST] = features.testing.retest_after
    if features.notification:
        durations[NOTIFY] = features.notification.delay or _AT_ONCE
    return [*durations, *features.events.values()]


def wait_table(periods: Sequence[Features]) -> Records[Wait]:
    durations: list[DurationValues | None] = []
    for features in periods:
        durations += _timer_durations(features)
        durations += [shaped(kind.duration) for kind in features.partnerships.values()]
        durations += [None for _ in features.screening]
        durations += [programme.lasts for programme in features.education]
    return table_of(Wait, [wait_for(duration) for duration in durations], len(periods), -1)


def uses_timers(periods: Sequence[Features], age_bands: int, timed_contacts: bool) -> bool:
    """Whether any rule of this model sets or reads a person's timer. A new timer belongs here."""
    has_durations = any(any(_timer_durations(features)) for features in periods)
    return has_durations or bool(programmes_of(periods[0])) or age_bands > 1 or timed_contacts
