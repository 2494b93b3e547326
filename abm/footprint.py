"""The memory that one run will take."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..models import limits
from .agents.codes import LOGGED
from .agents.outcomes import column_names
from .agents.storage import make_state
from .ensemble import Ensemble
from .events.counts import make_counts
from .recordings.recorder import bytes_to_record

_MEASURED_PEOPLE = 100_000


class Footprint(NamedTuple):
    """What one worker's run takes, in bytes."""

    written: float = 0.0
    reserved: float = 0.0  # at its peak, with the spare room that is never written to


def footprint(ensemble: Ensemble, logged: bool) -> Footprint:
    """Measured on the arrays of a smaller population. Laying them out checks every limit."""
    spec, people = ensemble.spec, float(ensemble.spec.start.sum())
    if not ensemble.has_agents:
        make_counts(spec)
        return Footprint()
    cases = sum(group.number for group in spec.cases)
    # The most that any run starts with, however the start and its cases are rounded.
    most = max(round(people), math.ceil(people) + cases - 1)
    limits.within(most, limits.AGENTS, "agents", "use the `counts` engine")
    scale = 1.0 if spec.model.compiled.agents.network else max(people / _MEASURED_PEOPLE, 1.0)
    log_level = np.full(len(column_names(spec.model)), LOGGED, np.int8) if logged else None
    state = make_state(replace(spec, start=spec.start / scale), ensemble.block, log_level)
    # Little of the queue is ever used, and a saved start is a second copy of the rest.
    used = state.arena.nbytes - state.queue.nbytes
    written = used * (2 if len(state.saved) else 1)
    # While the arena is made, its parts exist beside it.
    reserved = 2 * state.arena.nbytes + state.saved.nbytes + state.log.entries.nbytes
    scope, recording = ensemble.recorded, 0.0
    if scope and not scope.is_given:
        recording = bytes_to_record(scope, ensemble.times[-1])
    return Footprint(written * scale + recording, reserved * scale + recording)
