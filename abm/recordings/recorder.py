"""Recording a population without infection, as far as the runs that share it turn out to need."""

import math
from functools import partial
from threading import Lock
from typing import TypeVar

import numpy as np

from ...models.table import Array
from ..agents.recorded.writing import ENTRIES_EACH, entries_in_a_chapter
from ..agents.recording import Page, Recording, Shift, Spell, Stay, no_recording
from ..agents.state import AgentState
from ..agents.storage import make_state, with_room
from ..entry_points import CARRY_ON, CLOSE_CHAPTER, OPEN_CHAPTER, run_agents
from ..events.codes import PAUSED, RUNNING
from ..halting import halt_flag, raise_if_stopped
from ..kernel.arena import copied
from ..kernel.records import dtype_of, records
from ..reporting import Ending
from ..run_spec import RunSpec
from .arrangement import following
from .population import fingerprint, without_infection
from .scope import Scope
from .shelf import SHELF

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
    if inputs.constants.cohorts:
        own += 1 / inputs.constants.academic_year
        leaving += 1 / (inputs.constants.academic_year * inputs.constants.cohorts)
    offers = programmes["rate"] + 1 / every + leaving * programmes["on_entry"]
    lessons = (offers * programmes["coverage"] * scope.is_run_in_recording).sum(axis=1)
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


def live_state(spec: RunSpec, log_level: Array, may_record: bool, block: int = 1) -> AgentState:
    """It has everyone, but takes the path of the same run of an `Ensemble` until it is acted on."""
    scope = scope_of(spec, 1, 0.0) if may_record and spec.outbreak is None else None
    return following(scope, 1, log_level) if scope else make_state(spec, block, log_level)


def _with_room(part: Part, length: int) -> Part:
    """The same array, or a longer one that begins with it."""
    old = np.asarray(part)
    if len(old) >= length:
        return part
    new = np.zeros((max(length, 2 * len(old)), *old.shape[1:]), old.dtype)
    new[: len(old)] = old
    return new  # type: ignore[return-value]


class Recorder:
    """One recording, which threads may share. Chapters are only ever added to it."""

    def __init__(self, scope: Scope, years: float, key: np.uint64, number: int) -> None:
        self._scope, self._years, self._key, self._number = scope, years, key ^ _KEY, number
        self._lock = Lock()
        self._can_go_on = False
        self.nbytes = 0

    def _begin(self) -> None:
        self._state = without_infection(self._scope)
        years = self._years * _OPENINGS * self._scope.spec.start.sum()
        stays, spells = (int(years * each) for each in _yearly_entries(self._scope))
        # Memory that is never written to costs nothing.
        self.recording = no_recording()._replace(
            pages=records(Page, 0, len(self._state.people) + 2),
            stays=records(Stay, stays),
            spells=records(Spell, spells),
            shifts=records(Shift, stays),
        )
        while not self._call(self._number):
            pass
        counts = np.array(self._state.by_compartment.size)
        self.recording = self.recording._replace(first_counts=counts)
        self.recording.contents.people = counts.sum()
        self.recording.contents.salt = int(self._key >> np.uint64(2)) ^ self._number

    def _call(self, run: int) -> bool:
        """Whether it got to the end. If not, it is ready to go on."""
        state, spec = self._state, self._scope.spec
        sampler = state.sampler._replace(halt=halt_flag())
        times = np.array([self._years if run < 0 else 0.0])
        arrays = state._replace(sampler=sampler, recording=self.recording)
        run_agents(arrays, self._key, run, times, np.zeros((0, 0, 0)), records(Ending, 1))
        raise_if_stopped(sampler, spec.periods, spec.features)
        if sampler.now.status != PAUSED:
            return True
        sampler.now.status = RUNNING
        self._state = with_room(state)
        return False

    def _make_room(self) -> None:
        """For the rest of a chapter, which may end with a move and a round that reach everyone."""
        state, recording, contents = self._state, self.recording, self.recording.contents
        opening = len(state.edges) + len(state.partner_history)
        couples = opening + entries_in_a_chapter(contents.people)
        stays = 3 * len(state.people) + entries_in_a_chapter(contents.people)
        stays += len(state.inputs.eligible)
        self.recording = recording._replace(
            draft_stays=_with_room(recording.draft_stays, stays),
            draft_couples=_with_room(recording.draft_couples, couples),
            couple_of_edge=_with_room(recording.couple_of_edge, len(state.edges)),
        )

    def _write_chapter(self) -> None:
        contents = self.recording.contents
        self._make_room()
        self._call(OPEN_CHAPTER)
        opening = contents.draft_stays + contents.draft_couples
        contents.draft_limit = opening + entries_in_a_chapter(contents.people)
        while not (is_last := self._call(CARRY_ON)):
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
        self._call(CLOSE_CHAPTER)

    def _extend(self) -> None:
        """Make it a quarter longer."""
        contents = self.recording.contents
        for _ in range(contents.chapters // 4 + 1):
            self._write_chapter()
            if self.recording.chapter_ends[contents.chapters - 1] == math.inf:
                break
        recording = self.recording
        written = recording.stays[: contents.stays], recording.spells[: contents.spells]
        parts = *written, recording.pages, recording.draft_couples, recording.draft_stays
        self.nbytes = self._state.arena.nbytes + sum(np.asarray(part).nbytes for part in parts)

    def with_more_than(self, chapters: int) -> Recording:
        """The recording so far, which later chapters leave as it is."""
        with self._lock:
            can_go_on, self._can_go_on = self._can_go_on, False  # in case it is stopped halfway
            if not can_go_on:
                self._begin()
            while self.recording.contents.chapters <= chapters:
                self._extend()
            self._can_go_on = True
            return self.recording._replace(contents=copied(self.recording.contents))


class Follower:
    """The arrays of one thread's runs, and the recording that they have reached."""

    def __init__(self, scope: Scope, block: int, years: float, only: int | None) -> None:
        """Each block follows the recording with its first run's number, unless `only` gives one."""
        self._scope, self._years, self._only = scope, years, only
        self._recorder: tuple[int, Recorder] | None = None
        self.arrays = following(scope, block)

    def _recorder_of(self, key: np.uint64, first_run: int) -> Recorder:
        number = first_run if self._only is None else self._only
        if self._recorder is None or self._recorder[0] != number:
            population = fingerprint(self._scope), self._years, key
            make = partial(Recorder, self._scope, self._years, key, number)
            self._recorder = number, SHELF.take(population, number, make)
        return self._recorder[1]

    def mended(self, key: np.uint64, run: int) -> AgentState:
        """After this run has paused: arrays with which it can be made again."""
        recording, options = self.arrays.recording, self.arrays.options
        if self.arrays.reader.bookmark.wants_more:
            self.arrays.reader.bookmark.wants_more = False
            first_run = int(run - (run - options.first_run) % options.block)
            read = recording.contents.chapters if recording.contents.first_run == first_run else 0
            recording = self._recorder_of(key, first_run).with_more_than(read)
            recording.contents.first_run = first_run
        self.arrays = with_room(self.arrays)._replace(recording=recording)
        return self.arrays
