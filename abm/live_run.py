"""One run of the agent model that can be paused, looked at, acted on and copied."""

import copy
import math
from collections import deque
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import networkx as nx
import numpy as np

from ..models import limits
from ..models.errors import InputError, require_known
from ..models.model import Model
from ..models.networks.network import kept_name
from ..models.table import Array
from ..models.triggers import Memory
from ..ode.timeline import JUST_BEFORE_0, ON_TIME
from .agents import commands
from .agents.codes import EDUCATED, ENTRIES, IGNORED, IN_USE, LOGGED, SAME_SEX, WATCHED
from .agents.columns import PersonColumns
from .agents.handover import handed_over, require_same_people, take_totals
from .agents.outcomes import column_names
from .agents.rules.notification import former_partners_of
from .agents.state import AgentState, LogEntry
from .agents.storage import copy_state, essentials, make_state, with_room
from .entry_points import CARRY_ON, COMMAND, run_agents
from .events.codes import PAUSED, RUNNING
from .events.memory import memory_of, with_memory
from .halting import halt_flag, raise_if_stopped
from .kernel.indexed_sets import NONE, members_of
from .kernel.random import key_of
from .kernel.records import Records, records
from .output import Columns, Output
from .recordings.recorder import live_state
from .reporting import Ending
from .run_spec import Change, Fork, RunSpec, for_model, trajectory_spec
from .shared_starts import SharedStarts

_ROUNDING = 1e-12  # years
_NO_TIMES = np.zeros(0)
_POOLS_THAT_PAIR = ([0, 1], [SAME_SEX, SAME_SEX], [SAME_SEX + 1, SAME_SEX + 1])


def _on_time(years: Any) -> Any:
    """As `just_after`, outside the compiled code."""
    return np.maximum(years * ON_TIME, years / ON_TIME)


class LiveRun:
    """People are addressed by their slot in the arrays, which a newcomer may take over.

    `copy.deepcopy` and `pickle` give a run of its own that continues the same path. Both go
    through `__getstate__` and `__setstate__`, which take in every attribute.
    """

    def __init__(
        self,
        model: Model,
        seed: int,
        run: int,
        log: bool = False,
        watch: Collection[str] = (),
        spec: RunSpec | None = None,
        burnt_in: bool = True,
        may_record: bool = True,
        starts: SharedStarts | None = None,
    ) -> None:
        """It stands at time 0, or unless `burnt_in`, at the beginning of any burn-in."""
        self.model = model
        self._spec = spec or trajectory_spec(model)
        self.years, self.horizon = self._spec.since, math.inf
        self.names = column_names(model)
        self.compartment_names = model.compiled.table.compartments
        for name in watch:
            require_known("event to watch", name, [known for known in self.names if known])
        self.log: list[Records[LogEntry]] | None = [records(LogEntry, 0)] if log else None
        self._watch = list(watch)
        if starts:
            self.arrays = starts.arrays(self._spec, self._log_levels())
        else:
            self.arrays = live_state(self._spec, self._log_levels(), may_record)
        self.ending = records(Ending, 1)
        self._key, self._number = key_of(seed), run
        self._watched: deque[LogEntry] = deque()
        self._logged = 0
        self._changes: list[Change] = []
        self._due_reports = np.zeros(0)
        self._planned: tuple[Fork, Array, Columns] | None = None
        self._visits: deque[tuple[float, Callable[[LiveRun], object]]] = deque()
        self.reported = Output(np.zeros((0, 0)), Columns(0, 0))
        while not self._run(run):  # an array ran short, so start again with a larger one
            pass
        if starts:
            self.arrays = starts.started(self.arrays)
        if burnt_in and self.years < 0:
            self.arrays.log.level[:] = self._log_levels(())
            self.advance_to(0.0)
            self.arrays.log.level[:] = self._log_levels()
        self.begin_log()

    @property
    def arrays(self) -> AgentState:
        return self._arrays

    @arrays.setter
    def arrays(self, state: AgentState) -> None:
        self._arrays = state
        vars(self).pop("columns", None)

    @cached_property
    def columns(self) -> PersonColumns:
        return PersonColumns(self.arrays)

    def begin_log(self) -> None:
        """Forget what has been logged, so that those who are infected now are the first cases."""
        if self.log is None:
            return
        self.log, self._logged = [records(LogEntry, 0)], 0
        slots = self.slots
        self.first_cases = self.identities(slots), self._compartments[slots]

    def _log_levels(self, only: Collection[str] | None = None) -> Array:
        levels = np.full(len(self.names), IGNORED if self.log is None else LOGGED, np.int8)
        if only is not None:
            levels[~np.isin(self.names, list(only))] = IGNORED
        levels[np.isin(self.names, self._watch)] = WATCHED
        return levels

    def keep_log(self, names: Collection[str] | None = None) -> None:
        """In a run that was made with a log, begin it again with these events, or with all."""
        assert self.log is not None
        self.begin_log()
        self.arrays.log.level[:] = self._log_levels(names)

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_arrays": essentials(self.arrays), "_visits": deque()}
        state.pop("columns", None)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _arrays=copy_state(state["_arrays"]))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        state = self.__getstate__()
        # No run changes its model, and `__setstate__` copies the arrays.
        as_they_are = {name: state.pop(name) for name in ("model", "_spec", "_arrays")}
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(state, memo) | as_they_are)
        return twin

    def _run(self, run: int) -> bool:
        """Whether it got to the end. If not, it is ready to go on."""
        now = self.arrays.sampler.now
        due = self._due_reports[self._due_reports <= _on_time(self.years) + _ROUNDING]
        if run != CARRY_ON:
            due = due[:0]
        times = np.append(due, self.years)
        times[times == 0] = JUST_BEFORE_0
        paths = np.zeros((1 if len(due) else 0, len(times), self.reported.columns.width))
        self._enter(run, times, paths)
        if len(due):
            # The lines from a pause on were written too soon.
            made = np.sum(_on_time(times[:-1]) < now.time) if now.status == PAUSED else len(due)
            first = len(self.reported.lines) - len(self._due_reports)
            self.reported.lines[first : first + made] = paths[0, :made]
            self._due_reports = self._due_reports[made:]
        return self._got_to_the_end()

    def _enter(self, run: int, times: Array, paths: Array) -> int:
        if self.arrays.sampler.halt is not halt_flag():
            sampler = self.arrays.sampler._replace(halt=halt_flag())
            self.arrays = self.arrays._replace(sampler=sampler)
        done = run_agents(self.arrays, self._key, run, times, paths, self.ending)
        if self.arrays.sampler.now.status != RUNNING:
            raise_if_stopped(self.arrays.sampler, self._spec.periods, self._spec.features)
        return done

    def _got_to_the_end(self) -> bool:
        now = self.arrays.sampler.now
        self._empty_log()
        if now.status != PAUSED:
            return True
        now.status = RUNNING
        self.arrays = with_room(self.arrays)
        return False

    def _empty_log(self) -> None:
        log = self.arrays.log
        if not log.cursor.written:
            return
        entries = log.entries[: log.cursor.written].copy()
        log.cursor.written = 0
        if self.log is not None:
            self.log.append(entries)
            self._logged += len(entries)
            remedy = "log a shorter run"
            limits.within(self._logged, limits.OUTPUT_VALUES, "events in a log", remedy)
        watched = entries[log.level[entries["what"]] == WATCHED]
        self._watched.extend(watched[index] for index in range(len(watched)))

    def advance_to(self, years: float, on_event: Callable[[LogEntry], None] | None = None) -> None:
        """`on_event` is given the log's entry for each watched event, with the run paused there."""
        years = min(years, self.horizon)
        while self._visits and self._visits[0][0] <= years:
            date, visit = self._visits.popleft()
            visits, self._visits = self._visits, deque()  # the next may be on the same date
            self.advance_to(max(date, self.years), on_event)
            self._visits = visits
            visit(self)
        if self._planned and self._planned[0].date <= years:
            fork, times, columns = self._planned
            self._planned = None
            self.advance_to(fork.date, on_event)
            self.take_over(fork.after(self._changes))
            self.report_at(times, columns)
        while True:
            while self._watched:
                entry = self._watched.popleft()
                if on_event is not None:
                    on_event(entry)
            self.years = float(years)
            if self._run(CARRY_ON):
                return
            self.years = float(self.arrays.sampler.now.time)

    def report_at(self, times: Array, columns: Columns) -> None:
        """Fill in `reported`, a line at a time, as the run passes these times."""
        self._due_reports = times
        self.reported = Output(np.zeros((len(times), columns.width)), columns)

    def report_start(self) -> None:
        """Before any rule's first step, so that what it does at time 0 counts in that interval."""
        if self.years == 0 and len(self._due_reports):
            self._run(CARRY_ON)

    def visit(self, date: float, look: "Callable[[LiveRun], object]") -> None:
        """Call `look` as the run passes this date, after any earlier visit. A copy has none."""
        self._visits.append((date, look))

    def plan(self, fork: Fork, times: Array, columns: Columns) -> None:
        """Have another model take over on its date, and report at these times from then on."""
        self._planned = fork, times, columns

    def set(self, settings: Mapping[str, Any]) -> None:
        """Change parameters or dotted keys from now on, also in any arm that is yet to fork."""
        self.take_over(self.model.changed_from(self.years, settings))
        if self._planned:
            self._changes.append((self.years, settings))

    def take_over(self, model: Model) -> None:
        """Go on from here under another model, with the same people and random streams."""
        if model is self.model:
            return
        require_same_people(self.model, model)
        old, before, old_table = self.arrays, self.model, self._spec.periods[0].table
        if old.totals.moving:
            raise InputError("a move on this date is half made; change the model after it")
        names = column_names(model)
        renumbers_the_log = self.log is not None and names[: len(self.names)] != self.names
        if renumbers_the_log or (names != self.names and len(self._due_reports)):
            raise InputError(
                "the names of events and programmes cannot change in a run that is logged or "
                "reported"
            )
        memory = self.memory
        if self.years == self._spec.periods[0].start:  # so no window can have missed anything
            memory = replace(memory, is_whole=True)
        self.model = model
        self._spec = for_model(self._spec, model)
        self.names = names
        blank = make_state(self._spec, log_level=self._log_levels())
        if self.log is not None:
            blank.log.level[: len(old.log.level)] = old.log.level[:]
        self.arrays = handed_over(old, before, blank, model)
        self.arrays.sampler.now.since = max(self.years, old.sampler.now.time)
        sampler = with_memory(self.arrays.sampler, self._spec.periods, memory, keeps_totals=True)
        self.arrays = self.arrays._replace(sampler=sampler)
        self.act(commands.TAKE_OVER, NONE, self._number)
        table = self._spec.periods[0].table
        take_totals(old.sampler, old_table.declared, self.arrays.sampler, table.declared)

    @property
    def memory(self) -> Memory:
        """Of the changes that the state sets off."""
        return memory_of(self.arrays.sampler, self._spec.periods, self.years)

    def reseed(self, seed: int) -> None:
        # A key that no run starts from, so that no draw of the past is made again.
        self._key = key_of(seed) ^ np.float64(self.years + 1).view(np.uint64)
        self.act(commands.RESEED, NONE, self._number)

    @property
    def is_decided(self) -> bool:
        """Whether an introduction has died out or taken off."""
        return self.arrays.sampler.now.status != RUNNING

    def act(self, action: int, person: int, argument: int = 0, value: float = 0.0) -> bool:
        """Carry out one of `commands` now. True for a positive test."""
        orders = np.array([[[person, self.columns.identity[person], argument, value]]], float)
        return bool(self._carry_out(action, orders)[0])

    def act_on_each(
        self, action: int, people: Array, arguments: Array | int = 0, values: Array | float = 0.0
    ) -> Array:
        """As `act` for each in turn, with one entry into the loop unless it has to pause."""
        columns = np.broadcast_arrays(people, self.identities(people), arguments, values)
        return self._carry_out(action, np.stack(columns, axis=-1, dtype=float)[np.newaxis])

    def _carry_out(self, action: int, orders: Array) -> Array:
        done = 0
        while done < orders.shape[1]:
            now = self.arrays.sampler.now
            now.time = max(self.years, now.time)  # the loop's own clock stands at its last event
            self.arrays.command.action = action
            if not (more := self._enter(COMMAND, _NO_TIMES, orders[:, done:])):
                raise self.has_left(int(orders[0, done, commands.IDENTITY]))
            done += more
            self._got_to_the_end()
        return orders[0, :, commands.VALUE]

    @property
    def _compartments(self) -> Array:
        """By slot."""
        return self.arrays.by_compartment.items["in_set"]

    @property
    def slots(self) -> Array:
        return np.sort(members_of(self.arrays.slots, IN_USE))

    def identities(self, slots: Array | slice) -> Array:
        """Each person's number, which is never reused; NONE for a vacant slot."""
        present = self._compartments[slots] != NONE
        return np.where(present, self.arrays.people["identity"][slots], NONE)

    @property
    def turnover(self) -> tuple[int, int]:
        """Two numbers, of which one changes whenever anyone comes or goes."""
        entries = np.asarray(self.arrays.tallies)[:, ENTRIES].sum()
        return int(entries), int(self.arrays.slots.size[IN_USE])

    def has_left(self, identity: int) -> InputError:
        return InputError(f"person {self.label(identity)} has left the population")

    def label(self, identity: int) -> Hashable:
        """On a given network its label, or "label/2" for the second to hold that node."""
        network = self.model.compiled.agents.network
        if network is None:
            return identity
        turn, node = divmod(identity, len(network.labels))
        return f"{network.labels[node]}/{turn + 1}" if turn else network.labels[node]

    def counts(self) -> dict[str, int]:
        sizes = self.arrays.by_compartment.size[:].tolist()
        return dict(zip(self.compartment_names, sizes, strict=True))

    def prevalence(self) -> float:
        sizes = self.arrays.by_compartment.size[:]
        return float(sizes[self.model.compiled.prevalent].sum() / (sizes.sum() or np.nan))

    def state(self, person: int) -> str:
        return self.compartment_names[self.columns.compartment[person]]

    def traits(self, slots: Array) -> dict[str, Array]:
        people = self.arrays.people
        return {
            "age": self.years - people["born"][slots],
            "activity": self.model.compiled.agents.levels.level[people["activity"][slots]],
            "active": people["active"][slots],
            "educated": (people["flag_bits"][slots] & EDUCATED) != 0,
        }

    def partners(self, person: int, sexual: bool = True) -> list[int]:
        return self.columns.partners_of(person, sexual)

    def former_partners(self, person: int, years: float) -> dict[int, float]:
        """With the date of parting, back to so many years ago."""
        present = self.partners(person)
        former = former_partners_of(self.arrays, person, self.years - years)
        return {partner: date for partner, date in former.items() if partner not in present}

    def counted_column(self, name: str) -> int:
        counted = list(self.model.counted)
        if name not in counted:
            raise InputError(f"declare this in the scenario, as counted = {[*counted, name]}")
        return len(self.names) - len(counted) + counted.index(name)

    def compartment_number(self, name: str) -> int:
        require_known("compartment", name, self.compartment_names)
        return self.compartment_names.index(name)

    def _require_available(self, person: int, other: int, kind: int) -> None:
        two = self.arrays.people[np.array([person, other])]
        if two["partners"][:, kind].max() >= self.arrays.inputs.kinds[0, kind].max_partners:
            raise InputError("one of the two has no room for a partner; see max_partners")
        if not self.arrays.inputs.kinds[0, kind].sexual:
            return
        if not two["active"].all():
            raise InputError("one of the two is not sexually active")
        if self.model.contacts.between and sorted(two["pool"]) not in _POOLS_THAT_PAIR:
            raise InputError("these two do not seek each other's group; see contacts.between")

    def _kind(self, name: str | None) -> tuple[int, bool]:
        """Its number, and whether it is sexual. By default it is the first that is."""
        agents = self.model.compiled.agents
        name = name or [*agents.sexual_kinds, *agents.kinds][0]
        require_known("partnership", name, agents.kinds)
        return list(agents.kinds).index(name), agents.kinds[name].sexual

    def pair(self, person: int, other: int, name: str | None) -> None:
        contacts = self.model.contacts
        if self.arrays.inputs.constants.spells:
            raise InputError("the spells that were given decide when partnerships begin")
        if contacts.kind not in ("partnerships", "network"):
            raise InputError(f"there are no partnerships in {contacts.kind} contacts")
        kind, sexual = self._kind(name)
        if person == other or other in self.partners(person, sexual):
            raise InputError("these are already partners, or the same person")
        if not contacts.given:
            self._require_available(person, other, kind)
        self.arrays.command.kind = kind
        self.act(commands.PAIR, person, other)

    def separate(self, person: int, other: int, name: str | None) -> None:
        kind, sexual = self._kind(name) if self.model.compiled.agents.kinds else (NONE, True)
        if other not in self.partners(person, sexual):
            raise InputError(f"these two are not {'partners' if sexual else 'friends'}")
        self.arrays.command.kind = kind
        self.act(commands.SEPARATE, person, other)

    def _node_attributes(self, slots: Array) -> list[dict[str, object]]:
        """Those that a given network had, then the run's own."""
        compiled, between = self.model.compiled, self.model.contacts.between
        compartments = self._compartments[slots]
        columns = {"state": np.array(compiled.table.compartments, object)[compartments]}
        if between:
            columns["group"] = np.array(between, object)[compiled.sides[compartments]]
        if compiled.agents_only:
            columns |= self.traits(slots)
        given = compiled.agents.network.attributes if compiled.agents.network else {}
        given = {kept_name(name, columns, given): values for name, values in given.items()}
        current = {name: values.tolist() for name, values in columns.items()}
        nodes = []
        for row, slot in enumerate(slots):
            node = {
                name: values[slot] for name, values in given.items() if values[slot] is not None
            }
            nodes.append(node | {name: values[row] for name, values in current.items()})
        return nodes

    def graph(self) -> nx.Graph:
        graph, slots = nx.Graph(), self.slots
        identities = zip(slots.tolist(), self.identities(slots).tolist(), strict=True)
        labels = {slot: self.label(identity) for slot, identity in identities}
        graph.add_nodes_from(zip(labels.values(), self._node_attributes(slots), strict=True))
        for kind in self.model.compiled.agents.sexual_kinds:
            number, _ = self._kind(kind)
            edges = self.arrays.edges[members_of(self.arrays.edges_by_kind, number)]
            for (person, partner), weight in zip(
                edges["person"].tolist(), edges["weight"], strict=True
            ):
                if self.model.contacts.given:
                    # By way of text, so that a weight stored in 32 bits reads as it was given.
                    graph.add_edge(labels[person], labels[partner], weight=float(str(weight)))
                else:
                    graph.add_edge(labels[person], labels[partner], kind=kind)
        return graph
