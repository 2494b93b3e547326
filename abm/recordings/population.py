"""The model that a recording runs: no cases, and none of the values that only cases would meet.

So scenarios that differ only in such values have the same recordings, and a sweep shares them.
"""

import hashlib

import numpy as np
from numpy.lib.recfunctions import repack_fields

from ..agents.inputs import Inputs
from ..agents.state import AgentState
from ..agents.storage import state_for
from ..events.sampler import EventSampler
from ..kernel.arena import arrays_in, copied
from .scope import Scope


def _sampler(scope: Scope) -> EventSampler:
    sampler = copied(scope.sampler)
    now = sampler.now
    now.extinct_at = -1
    now.look_at = now.outbreak_infected = now.outbreak_infections = 1  # which it never reaches
    can_happen = scope.is_own & scope.is_recorded[scope.table.source]
    np.asarray(sampler.strength)[:, ~can_happen[scope.action_rows]] = 0
    return sampler._replace(cases=sampler.cases[:0], routes=sampler.routes[:0])


def _inputs(scope: Scope) -> Inputs:
    inputs = copied(scope.inputs)
    for values in (inputs.positive, inputs.cures, inputs.hazard, inputs.row_hazard):
        np.asarray(values)[...] = 0
    np.asarray(inputs.scheduled_rate)[:, ~scope.is_recorded[scope.table.source]] = 0
    inputs.kinds["highest_hazard"] = inputs.periods["condom_protection"] = 0
    inputs.behaviour["condom_use"] = inputs.behaviour["unprotected"] = 0
    inputs.behaviour["acts"] = inputs.periods["one_off_bound"] = 1
    inputs.constants.condom_headroom = 1
    for field in ("rate", "coverage"):
        inputs.programmes[field] *= scope.is_run_in_recording
    return inputs


def without_infection(scope: Scope) -> AgentState:
    """For the ordinary loop."""
    return state_for(scope.spec, _sampler(scope), _inputs(scope), block=1)


def fingerprint(scope: Scope) -> str:
    """Of all that `without_infection` is made from."""
    digest = hashlib.blake2b()
    for array in arrays_in((_sampler(scope), _inputs(scope))):
        digest.update(f"{array.shape}".encode() + repack_fields(array).tobytes())
    return digest.hexdigest()
