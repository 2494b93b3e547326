"""What a survey could learn from one run of the agents: its people on some days, and its log."""

from collections.abc import Collection, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..models.model import Model
from ..models.table import Array
from .custom_rules import one_run
from .kernel.indexed_sets import members_of
from .live_run import LiveRun

MOMENT = 1e-9  # years


class Look(NamedTuple):
    """The population on one day."""

    # For each person, in order of identity.
    identity: Array
    age: Array
    compartment: Array
    active: Array
    # For each partnership.
    couples: Array  # the two identities
    kind: Array
    years: Array  # since it began


class Watched(NamedTuple):
    looks: dict[float, Look]
    log: Array  # with the fields of `LogEntry`
    names: list[str]  # of the log's `what`


def _look(live: LiveRun) -> Look:
    state, slots = live.arrays, live.slots
    slots = slots[np.argsort(live.identities(slots))]
    traits, kinds = live.traits(slots), range(len(state.edges_by_kind.size))
    edges = np.concatenate([[], *(members_of(state.edges_by_kind, kind) for kind in kinds)])
    edges = edges.astype(int)
    return Look(
        identity=live.identities(slots),
        age=traits["age"],
        compartment=state.by_compartment.items["in_set"][slots],
        active=traits["active"],
        couples=state.people["identity"][state.edges["person"][edges]],
        kind=state.edges["kind"][edges],
        years=live.years - state.edge_begin_times[edges],
    )


def watch(
    model: Model, seed: int, run: int, times: Iterable[float], logged: Collection[str]
) -> Watched:
    """Look at each of the times, which may be in the burn-in, and log these events in between."""
    times = sorted(set(times))
    looks = {}
    logs = []

    def begin_log(live: LiveRun) -> None:
        live.keep_log(logged)
        logs.append(live.log)

    def look(time: float, live: LiveRun) -> None:
        looks[time] = _look(live)

    visits = [(times[0] - 2 * MOMENT, begin_log), *((time, partial(look, time)) for time in times)]
    live = one_run(model, seed, run, times[-1], visits, log=True)
    if live.log is not logs[0]:  # a user's model begins its log again after the burn-in
        logs.append(live.log)
    return Watched(looks, np.concatenate([part for log in logs for part in log]), live.names)
