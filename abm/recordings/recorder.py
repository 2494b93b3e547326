"""Recording a population without infection, as far as the runs that share it turn out to need."""

import math
from typing import TypeVar

import numpy as np

from ...models.table import Array
from ..agents.codes import EDUCATE
from ..agents.recorded.writing import ENTRIES_EACH, entries_in_a_chapter
from ..agents.recording import Page, Shift, Spell, Stay
from ..agents.state import AgentState
from ..agents.storage import make_state, state_for, with_room
from ..entry_points import CARRY_ON, CLOSE_CHAPTER, OPEN_CHAPTER, run_agents
from ..events.codes import PAUSED, RUNNING
from ..halting import halt_flag, raise_if_stopped
from ..kernel.arena import copied
from ..kernel.indexed_sets import NONE
from ..kernel.records import dtype_of, records
from ..reporting import Ending
from ..run_spec import RunSpec
from .arrangement import following
from .scope import Scope

MOST_BYTES = 1 << 30  # by the estimate of `bytes_to_record`, which errs on the high side
_KEY = np.uint64(0x3333_3333_3333_3333)  # sets the recording's streams apart from its runs'
_OPENINGS = 1 + 2 / ENTRIES_EACH  # the factor by which chapters repeat what went before

Part = TypeVar("Part")


def _yearly_entries(scope: Scope) -> tuple[float, float]:
    """About the most stays, and the most spells, that one slot can have in a year."""
    inputs, table, programmes = scope.inputs, scope.table, scope.inputs.programmes
    own = (scope.rates * scope.is_own @ table.from_matrix)[:, scope.is_recorded].max()
    leaving = (scope.rates * scope.is_leaving @ table.from_matrix).max()
    every = np.where(programmes["every"] > 0, programmes["every"], math.inf)
    offers = programmes["rate"] + 1 / every + leaving * programmes["on_entry"]
    lessons = (offers * programmes["coverage"] * (programmes["action"] == EDUCATE)).sum(axis=1)
    levels, spells = scope.spec.model.compiled.agents.levels, 0.0
    for index, kind in enumerate(scope.spec.features[0].partnerships.values()):
        gaining = inputs.kinds["form"][:, index].max() * float(levels.level @ levels.share)
        ending = max(kind.ending, inputs.kinds["separate"][:, index].max())
        spells += min(gaining, kind.max_partners * (ending + 2 * leaving))
    return own + 2 * lessons.max() + inputs.constants.bands * leaving, spells


def bytes_to_record(scope: Scope, years: float) -> float:
    stays, spells = _yearly_entries(scope)
    yearly = stays * dtype_of(Stay).itemsize + spells * dtype_of(Spell).itemsize
    return scope.spec.start.sum() * years * yearly * _OPENINGS


def scope_of(spec: RunSpec, block: int, years: float) -> Scope | None:
    """None if these runs take the ordinary loop."""
    contacts = spec.model.contacts
    # Random mixing leaves little to save, and so does a recording that only one run would use.
    if contacts.kind == "mixed" or (block == 1 and not contacts.given):
        return None
    scope = Scope(spec)
    if scope.applies and (scope.is_given or bytes_to_record(scope, years) <= MOST_BYTES):
        return scope
    return None


def live_state(spec: RunSpec, log_level: Array, may_record: bool) -> AgentState:
    """It has everyone, but takes the path of the same run of an `Ensemble` until it is acted on."""
    scope = scope_of(spec, 1, 0.0) if may_record and spec.outbreak is None else None
    return following(scope, 1, log_level) if scope else make_state(spec, log_level=log_level)


def _with_room(part: Part, length: int) -> Part:
    """The same array, or a longer one that begins with it."""
    old = np.asarray(part)
    if len(old) >= length:
        return part
    new = np.zeros((max(length, 2 * len(old)), *old.shape[1:]), old.dtype)
    new[: len(old)] = old
    return new  # type: ignore[return-value]


def _without_infection(scope: Scope) -> AgentState:
    """For the ordinary loop, with no cases and no programme but education."""
    sampler = copied(scope.sampler._replace(cases=scope.sampler.cases[:0]))
    sampler.now.extinct_at = -1
    programmes = scope.inputs.programmes.copy()
    programmes["rate"] *= programmes["action"] == EDUCATE
    return state_for(scope.spec, sampler, scope.inputs._replace(programmes=programmes), block=1)


class Recorder:
    """One thread's recording, and the arrays of the runs that follow it."""

    def __init__(self, scope: Scope, block: int, years: float) -> None:
        self._spec, self._years = scope.spec, years
        self.arrays = following(scope, block)
        self.recording = self.arrays.recording
        if scope.is_given:
            return
        self._state = _without_infection(scope)
        people = round(scope.spec.start.sum())
        stays, spells = (int(people * years * _OPENINGS * each) for each in _yearly_entries(scope))
        # Memory that is never written to costs nothing.
        self.recording = self.recording._replace(
            pages=records(Page, 0, len(self._state.people) + 2),
            stays=records(Stay, stays),
            spells=records(Spell, spells),
            shifts=records(Shift, stays),
        )
        self.recording.contents.first_run = NONE
        self.arrays = self.arrays._replace(recording=self.recording)

    def _call(self, key: np.uint64, run: int) -> bool:
        """Whether it got to the end. If not, it is ready to go on."""
        state = self._state
        sampler = state.sampler._replace(halt=halt_flag())
        times = np.array([self._years if run < 0 else 0.0])
        arrays = state._replace(sampler=sampler, recording=self.recording)
        run_agents(arrays, key, run, times, np.zeros((0, 0, 0)), records(Ending, 1))
        raise_if_stopped(sampler, self._spec.periods, self._spec.features)
        if sampler.now.status != PAUSED:
            return True
        sampler.now.status = RUNNING
        self._state = with_room(state)
        return False

    def _make_room(self) -> None:
        """For the rest of a chapter, whose last event may be a round that reaches everyone."""
        state, recording, contents = self._state, self.recording, self.recording.contents
        opening = len(state.edges) + len(state.partner_history)
        couples = opening + entries_in_a_chapter(contents.people)
        stays = 2 * len(state.people) + entries_in_a_chapter(contents.people)
        stays += len(state.inputs.eligible)
        self.recording = recording._replace(
            draft_stays=_with_room(recording.draft_stays, stays),
            draft_couples=_with_room(recording.draft_couples, couples),
            couple_of_edge=_with_room(recording.couple_of_edge, len(state.edges)),
        )

    def _write_chapter(self, key: np.uint64) -> None:
        contents = self.recording.contents
        self._make_room()
        self._call(key, OPEN_CHAPTER)
        opening = contents.draft_stays + contents.draft_couples
        contents.draft_limit = opening + entries_in_a_chapter(contents.people)
        while not (is_last := self._call(key, CARRY_ON)):
            if contents.draft_stays + contents.draft_couples >= contents.draft_limit:
                break
            self._make_room()
        recording = self.recording
        self.recording = recording._replace(
            chapter_ends=_with_room(recording.chapter_ends, contents.chapters + 1),
            pages=_with_room(recording.pages, contents.chapters + 1),
            stays=_with_room(recording.stays, contents.stays + contents.draft_stays),
            spells=_with_room(recording.spells, contents.spells + 2 * contents.draft_couples),
            shifts=_with_room(recording.shifts, contents.shifts + contents.draft_stays),
        )
        end = math.inf if is_last else self._state.sampler.now.time
        self.recording.chapter_ends[contents.chapters] = end
        self._call(key, CLOSE_CHAPTER)

    def _extend(self, key: np.uint64, first_run: int) -> None:
        """Begin the recording of the block with this first run, or make it half as long again."""
        contents, key = self.recording.contents, key ^ _KEY
        if contents.first_run != first_run:
            contents.first_run = NONE
            while not self._call(key, first_run):
                pass
            counts = np.array(self._state.by_compartment.size)
            self.recording = self.recording._replace(first_counts=counts)
            contents.first_run, contents.people = first_run, counts.sum()
            contents.chapters = contents.stays = contents.spells = contents.shifts = 0
        for _ in range(contents.chapters // 2 + 1):
            self._write_chapter(key)
            if self.recording.chapter_ends[contents.chapters - 1] == math.inf:
                return

    def mended(self, key: np.uint64, run: int) -> AgentState:
        """After this run has paused: arrays with which it can be made again."""
        bookmark, options = self.arrays.reader.bookmark, self.arrays.options
        if bookmark.wants_more:
            bookmark.wants_more = False
            self._extend(key, run - (run - options.first_run) % options.block)
        self.arrays = with_room(self.arrays)._replace(recording=self.recording)
        return self.arrays
