"""The arrays of a run that follows a recording, and the recording of a given network."""

import math

import numpy as np

from ...models.table import Array
from ..agents.codes import EDUCATE, INCIDENCE, PEOPLE, PREVALENT, TIMED_EVENTS
from ..agents.inputs import Inputs
from ..agents.recording import Admitted, Bookmark, Reader, Recording, Stay, no_recording
from ..agents.state import AgentState
from ..agents.storage import state_for
from ..kernel.arena import copied
from ..kernel.indexed_sets import NONE
from ..kernel.records import blank, records
from .network import recorded_contacts
from .scope import Scope


def _reader(scope: Scope, people: int) -> Reader:
    return Reader(
        bookmark=blank(Bookmark),
        admitted=records(Admitted, people),
        others=np.zeros(len(scope.spreads), np.int64),
        is_spent=scope.is_spent,
        known_spent=np.zeros(people, bool),
        spreads=scope.spreads,
        along=np.ascontiguousarray(scope.along),
        at_random=scope.at_random,
        one_off=scope.one_off,
        false_positives=scope.false_positives,
    )


def _without_the_recorded(scope: Scope) -> Inputs:
    """Nobody pairs, leaves or is taught, but as the recording says."""
    inputs = scope.inputs
    constants, periods = copied(inputs.constants), inputs.periods.copy()
    compartments, programmes = inputs.compartments.copy(), inputs.programmes.copy()
    constants.forming_kinds = constants.outside_places = 0
    constants.pairs_by_level = False
    periods["leaving"] = 0
    for timer in inputs.rows["scheduler"][scope.is_leaving & scope.is_timed].tolist():
        compartments["timers"] &= ~(1 << timer - TIMED_EVENTS)
    programmes["rate"] *= programmes["action"] != EDUCATE
    programmes["coverage"] *= programmes["action"] != EDUCATE
    return inputs._replace(
        constants=constants,
        periods=periods,
        compartments=compartments,
        programmes=programmes,
        rounds=inputs.rounds[programmes["action"][0, inputs.rounds["programme"]] != EDUCATE],
        cells=inputs.cells[:, :0].copy(),  # type: ignore[index]
    )


def _given_recording(scope: Scope) -> Recording:
    inputs, nodes, constants = scope.inputs, scope.inputs.nodes, scope.inputs.constants
    is_named = nodes["compartment"] != NONE
    compartment = np.where(is_named, nodes["compartment"], scope.usual[nodes["cell"]])
    stays = records(Stay, len(nodes))
    stays["time"], stays["active"], stays["compartment"] = -math.inf, True, compartment
    stays["person"] = stays["identity"] = np.arange(len(nodes))
    stays["born"] = -np.nan_to_num(nodes["age"], nan=inputs.age_edges[0])
    stays["activity"] = np.maximum(nodes["activity"], 0)
    stratum = inputs.compartments["side"][compartment] * constants.classes + stays["activity"]
    tallies = np.zeros((scope.spec.model.compiled.strata, INCIDENCE), np.int64)
    tallies[:, PEOPLE] = np.bincount(stratum, minlength=len(tallies))
    prevalent = inputs.compartments["prevalent"][compartment]
    tallies[:, PREVALENT] = np.bincount(stratum, prevalent, len(tallies))
    return recorded_contacts(scope.spec.model.compiled.agents)._replace(
        stays=stays,
        first_counts=np.bincount(compartment, minlength=len(scope.spreads)),
        first_tallies=tallies,
        is_usual=np.isin(np.arange(len(scope.spreads)), scope.usual),
        named=np.flatnonzero(~scope.is_still[compartment]),
    )


def following(scope: Scope, block: int = 1, log_level: Array | None = None) -> AgentState:
    """As `make_state`. Its sampler has only the own events of those who are admitted."""
    sampler = copied(scope.sampler)
    is_kept = (scope.is_own & ~scope.is_leaving)[scope.action_rows]
    np.asarray(sampler.strength)[:, ~is_kept] = 0
    np.asarray(sampler.move_chances)[:, scope.table.replaces[sampler.move_rows["row"]]] = 0
    sampler.compartments["contacted"] = 0
    inputs = scope.inputs if scope.is_given else _without_the_recorded(scope)
    state = state_for(scope.spec, sampler, inputs, block, log_level, from_recording=True)
    recording = _given_recording(scope) if scope.is_given else no_recording()
    recording.contents.first_run = NONE
    return state._replace(recording=recording, reader=_reader(scope, len(state.people)))
