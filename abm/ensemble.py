"""Batches of numbered runs. Run i of a seed is the same whoever runs it, in whatever batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..models import limits
from ..models.stages.staging import Stages
from ..models.table import Array, Table
from ..models.triggers import Memory
from ..ode.timeline import JUST_BEFORE_0
from .agents.graph.lineage import make_lineage
from .agents.state import AgentState
from .agents.storage import make_state, with_room
from .custom_rules import RunRequest, has_rules, run_with_rules
from .entry_points import run_agents, run_counts
from .events.counts import make_counts
from .events.memory import memory_of, with_longer_rings, with_memory
from .events.sampler import EventSampler
from .gauges import gauged
from .halting import halt_flag, raise_if_stopped
from .kernel.jit import before_compiling
from .kernel.random import key_of
from .kernel.records import Records, records
from .lanes.runner import LaneRunner
from .lanes.state import LANES
from .output import Columns, Output
from .recordings.population import fingerprint
from .recordings.recorder import Follower, scope_of
from .recordings.scope import Scope
from .reporting import Ending
from .run_spec import RunSpec, with_numbered_rows, with_stages
from .shared_starts import SharedStarts

_RUNS_TRACED_AT_ONCE = 32  # of the longest; most are far shorter


class RunSegment(NamedTuple):
    """A stretch of some runs. Those of `counts` can go on from where others have got to."""

    times: Array  # of reporting
    since: float
    counts: Array | None = None  # run by compartment, in place of the model's own start
    number: int = 0  # each has its own random numbers
    memories: Sequence[Memory] | None = None  # that go with `counts`, for any triggers

    def adapted(self, first: int, sampler: EventSampler) -> EventSampler:
        """The sampler, made ready for runs `first`, `first` + 1, ... on this thread."""
        sampler.now.since, sampler.now.first_run = self.since, first
        counts = np.zeros((0, 0))
        if self.counts is not None:
            counts = np.array(self.counts, float, order="C")
        return sampler._replace(halt=halt_flag(), given_counts=counts)


@dataclass(eq=False)
class Ensemble:
    """Runs of one spec on one solver, reported at `times`. Threads may share it.

    Within a batch, each `block` runs in a row share their starting population.
    """

    spec: RunSpec
    engine: str  # `counts` or `agents`
    times: Array
    seed: int
    block: int = 1
    detailed: bool = False
    by_row: bool = False  # for `run_segment` of `counts`: whether each row is reported apart
    early_only: bool = False  # for `trace`: whether only early cases pass infection on
    # Whether agents follow a recording where the model allows; see agents/recording.py. The
    # events and person-years of a recorded population are then missing from their output.
    may_record: bool = False
    recording: int | None = None  # the number of one for all runs, in place of each block's own
    _idle: list[EventSampler | AgentState | Follower] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.times = np.asarray(self.times, float)  # whole numbers would compile the loops again

    def __getstate__(self) -> dict[str, Any]:
        state = {member.name: getattr(self, member.name) for member in fields(self)}
        return state | {"_idle": []}

    @cached_property
    def _idle_starts(self) -> list[SharedStarts]:
        return []

    @property
    def has_agents(self) -> bool:
        """If not, it has only the counts in each compartment."""
        return self.engine == "agents"

    @cached_property
    def _as_run(self) -> RunSpec:
        """`counts` has hidden stages where agents have timers."""
        spec = self.spec if self.has_agents else with_stages(self.spec)
        return with_numbered_rows(spec) if self.by_row else spec

    @property
    def stages(self) -> Stages:
        """Those of `table_as_run`, which may split nothing."""
        return self._as_run.stages or Stages([self.table_as_run], most=1)

    @cached_property
    def _lanes(self) -> LaneRunner | None:
        return None if self.has_agents else LaneRunner.of(self._as_run, self.detailed)

    @cached_property
    def recorded(self) -> Scope | None:
        """None unless the runs follow a recording."""
        if not (self.may_record and self.has_agents) or self.has_custom_rules:
            return None
        return scope_of(self.spec, self.block, self.times[-1])

    @cached_property
    def population(self) -> str:
        """The same for ensembles that can follow the same recordings."""
        return fingerprint(self.recorded) if self.recorded and not self.recorded.is_given else ""

    @property
    def has_custom_rules(self) -> bool:
        """Whether each run is made by a user's subclass of `Epidemic`."""
        return self.has_agents and has_rules(self.spec.model)

    @property
    def in_lanes(self) -> bool:
        return self._lanes is not None

    @property
    def runs_at_once(self) -> int:
        """How many take hardly longer than one, as far as their output can be held."""
        room = limits.OUTPUT_VALUES // (len(self.times) * self.columns.width)
        return max(min(LANES, room), 1) if self.in_lanes else 1

    @property
    def columns(self) -> Columns:
        compiled = self.spec.model.compiled
        strata = compiled.strata if self.detailed and self.has_agents else 0
        by_group = self.detailed and bool(self.spec.model.result_groups.main)
        columns = Columns.of(compiled.table, self.detailed, strata, by_group)
        return replace(columns, programme_counts=len(compiled.programme_counts))

    def prepare(self, on_compile: Callable[[], None]) -> None:
        """Load the compiled loop, calling back first if it has to be compiled."""
        with before_compiling(on_compile):
            self.run(0, 0)

    def _take_arrays(self) -> EventSampler | AgentState | Follower:
        """Arrays that no other thread is using."""
        try:
            return self._idle.pop()
        except IndexError:
            if self.recorded:
                return Follower(self.recorded, self.block, self.times[-1], self.recording)
            if self.has_agents:
                return make_state(self.spec, self.block)
            return make_counts(self._as_run)

    def _take_starts(self, first: int) -> SharedStarts:
        """Likewise, for runs with a user's rules."""
        try:
            starts = self._idle_starts.pop()
        except IndexError:
            starts = SharedStarts(self.block)
        starts.first_run = first
        return starts

    def run(self, first: int, count: int, with_paths: bool = False) -> tuple[Array, Output]:
        """How each run ended, with the fields of `Ending`, and if asked, what it reported."""
        times = self.times
        burns_in = with_paths and self.spec.since < 0
        if burns_in:
            times = np.append(JUST_BEFORE_0, np.where(times == 0, JUST_BEFORE_0, times))
        segment = RunSegment(times, self.spec.since)
        endings, output = self.run_segment(segment, first, count, with_paths)
        memories = output.memories
        if burns_in:
            output = Output(output.from_first().lines[:, 1:], output.columns)
        return endings, replace(self.as_declared(output), memories=memories)

    @property
    def table_as_run(self) -> Table:
        """That of time 0, with any hidden stages."""
        return self._as_run.periods[0].table

    def as_declared(self, output: Output) -> Output:
        """What `run_segment` reported, with any hidden stages added up."""
        stages = self._as_run.stages
        return output.summed(stages, self.columns) if stages else output

    def run_segment(
        self, segment: RunSegment, first: int, count: int, with_paths: bool = True
    ) -> tuple[Array, Output]:
        """As `run`, but in the columns of `table_as_run`, with totals from the segment's start."""
        endings, columns = records(Ending, count), self.columns.for_table(self.table_as_run)
        paths = np.zeros((count if with_paths else 0, len(segment.times), columns.width))
        key = key_of(self.seed) ^ np.uint64(segment.number)
        memories: list[Memory] = []
        remembers = with_paths and self.spec.periods[0].triggers
        if self.has_custom_rules:
            starts = self._take_starts(first)
            for index in range(count):
                request = RunRequest(self.spec, self.seed, first + index, starts=starts)
                live = run_with_rules(request, segment.times, columns if with_paths else None)
                endings[index : index + 1] = live.ending
                if with_paths:
                    paths[index] = live.reported.lines
                if remembers:
                    memories.append(live.memory)
            self._idle_starts.append(starts)
        elif self._lanes is None:
            self._run_singly(key, first, segment, paths, endings, memories if remembers else None)
        else:
            adapted = partial(segment.adapted, first)
            share_made = partial(self._share_made, segment, endings)
            work = (key, first, segment.times, paths, endings)
            if stopped := self._lanes.run(*work, adapted, share_made):
                raise_if_stopped(stopped, self._as_run.periods)
        return np.asarray(endings), Output(paths, columns, memories)

    def _share_made(self, segment: RunSegment, endings: Records[Ending], clocks: Array) -> float:
        """Of a batch whose unfinished runs have got to the times in `clocks`."""
        runs = np.count_nonzero(np.asarray(endings)["time"])
        years = segment.times[-1] - segment.since
        if self.spec.outbreak is None and years > 0:  # or else a run may stop at any time
            runs += np.clip((clocks - segment.since) / years, 0, 1).sum()
        return float(runs) / max(len(endings), 1)

    def trace(self, first: int, count: int) -> tuple[Array, Array]:
        """How each run of agents ended, and their cases in order, with the fields of `Case`."""
        endings, no_paths = records(Ending, count), np.zeros((0, 0, 0))
        segment = RunSegment(self.times, self.spec.since)
        cases = self._run_singly(key_of(self.seed), first, segment, no_paths, endings, traced=True)
        return np.asarray(endings), np.concatenate(cases)

    def _run_singly(
        self,
        key: np.uint64,
        first: int,
        segment: RunSegment,
        paths: Array,
        endings: Records[Ending],
        memories: list[Memory] | None = None,
        traced: bool = False,
    ) -> list[Array]:
        """Each run adds to any list of `memories`, so they are then made one at a time."""
        taken, periods = self._take_arrays(), self._as_run.periods
        arrays = taken.arrays if isinstance(taken, Follower) else taken
        done = 0
        cases = []

        def share_made() -> float:
            return self._share_made(segment, endings, np.array([sampler.now.time]))

        while True:
            sampler = arrays.sampler if isinstance(arrays, AgentState) else arrays
            sampler = segment.adapted(first, sampler)
            last = len(endings) if memories is None else min(done + 1, len(endings))
            memory = segment.memories[done] if segment.memories and memories is not None else None
            sampler = with_memory(sampler, periods, memory, keeps_totals=False)
            work = (key, first + done, segment.times, paths[done:last], endings[done:last])
            if isinstance(arrays, AgentState):
                arrays.options.first_run = first
                lineage = arrays.lineage
                if traced:
                    sizes = len(arrays.people), int(sampler.now.outside)
                    lineage = make_lineage(_RUNS_TRACED_AT_ONCE, *sizes, self.early_only)
                with gauged(share_made):
                    done += run_agents(arrays._replace(sampler=sampler, lineage=lineage), *work)
                cases.append(np.array(lineage.cases[: lineage.cursor.first]))  # of finished runs
            else:
                with gauged(share_made):
                    done += run_counts(sampler, *work)
                arrays = sampler  # whose rings may have grown
            if done < last:
                raise_if_stopped(sampler, periods, self.spec.features)
                # An array ran short, so that run starts again.
                if isinstance(taken, Follower):
                    arrays = taken.mended(key, first + done)
                elif isinstance(arrays, AgentState):
                    arrays = with_room(arrays)
                else:
                    arrays = with_longer_rings(sampler)
                continue
            if memories is not None and done:
                memories.append(memory_of(sampler, periods, segment.times[-1]))
            if done == len(endings):
                self._idle.append(taken if isinstance(taken, Follower) else arrays)
                return cases
