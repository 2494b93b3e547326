"""The memory that one run will take."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .agents.codes import LOGGED
from .agents.state import column_names, make_world
from .ensemble import Ensemble
from .events.counts import make_counts

_MEASURED_PEOPLE = 100_000


class Footprint(NamedTuple):
    """What one worker's run takes, in bytes."""

    written: float = 0.0
    reserved: float = 0.0  # at its peak, with the spare room that is never written to
    warm_up: float = 0.0  # years


def footprint(ensemble: Ensemble, logged: bool) -> Footprint:
    """Measured on the arrays of a smaller population. Laying them out checks every limit."""
    plan, people = ensemble.spec, float(ensemble.spec.start.sum())
    if ensemble.engine != "agents":
        make_counts(plan)
        return Footprint()
    scale = 1.0 if plan.model.compiled.agents.network else max(people / _MEASURED_PEOPLE, 1.0)
    wanted = np.full(len(column_names(plan)), LOGGED, np.int8) if logged else None
    world = make_world(replace(plan, start=plan.start / scale), ensemble.block, wanted)
    # Little of the agenda is ever used, and a saved start is a second copy of the rest.
    used = world.arena.nbytes - world.agenda.nbytes
    written = used * (2 if len(world.saved) else 1)
    # While the arena is made, its parts exist beside it.
    reserved = 2 * world.arena.nbytes + world.saved.nbytes + world.log.nbytes
    return Footprint(written * scale, reserved * scale, float(world.rules.fixed["warm_up"]))
