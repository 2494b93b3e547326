"""Plain Python that takes what triggers remember from one sampler, and gives it to another."""

from collections.abc import Sequence

import numpy as np

from ...models import limits
from ...models.compiled import Period, windows_of
from ...models.triggers import Memory, TriggerHistory
from ..kernel.records import Records, records
from .sampler import EventSampler, RecentEvents


def _events_in(sampler: EventSampler, index: int) -> Records[RecentEvents]:
    """Oldest first."""
    window = sampler.windows[index]
    places = np.arange(window.oldest, window.end) % sampler.now.window_room
    return np.asarray(sampler.recent)[index, places]  # type: ignore[return-value]


def _with_events(sampler: EventSampler, by_window: Sequence[Records[RecentEvents]]) -> EventSampler:
    """With rings that hold these, and are at most half full."""
    if (room := 2 * max(map(len, by_window), default=0)) > sampler.now.window_room:
        limits.within(room // 2, limits.OUTPUT_VALUES, "events within `over`", "shorten it")
        sampler.now.window_room = room
        sampler = sampler._replace(recent=records(RecentEvents, len(by_window), room))
    for index, events in enumerate(by_window):
        np.asarray(sampler.recent)[index, : len(events)] = events
        window = sampler.windows[index]
        window.oldest, window.end, window.held = 0, len(events), events["events"].sum()
    return sampler


def with_longer_rings(sampler: EventSampler) -> EventSampler:
    """For a run that has paused, perhaps because a ring is full."""
    return _with_events(sampler, [_events_in(sampler, at) for at in range(len(sampler.windows))])


def memory_of(sampler: EventSampler, periods: Sequence[Period], date: float) -> Memory:
    """Of a run that has got to this date."""
    histories = {}
    for index, trigger in enumerate(periods[0].triggers):
        record = sampler.triggers[index]
        years = record.years + record.in_force * max(date, 0.0)
        histories[trigger.name] = TriggerHistory(
            bool(record.in_force), int(record.times), float(record.first), float(years)
        )
    windows = {
        key: (_events_in(sampler, index), sampler.windows[index].seen)
        for index, key in enumerate(windows_of(periods))
    }
    return Memory(histories, windows)


def with_memory(
    sampler: EventSampler, periods: Sequence[Period], memory: Memory | None, keeps_totals: bool
) -> EventSampler:
    """Ready to go on from `now.since`. Unless it `keeps_totals` of events, they start at 0."""
    sampler.now.resumes = memory is not None
    if memory is None:
        return sampler
    for index, trigger in enumerate(periods[0].triggers):
        record, history = sampler.triggers[index], memory.histories.get(trigger.name)
        record.in_force, record.times, record.first, years = history or TriggerHistory()
        record.years = years - record.in_force * max(sampler.now.since, 0.0)
    kept = [memory.of_window(key) or (records(RecentEvents, 0), 0.0) for key in windows_of(periods)]
    sampler.windows["seen"] = [seen * keeps_totals for _, seen in kept]
    return _with_events(sampler, [events for events, _ in kept])
