"""One run of the agent model that can be paused, looked at, acted on and copied."""

import copy
from collections import deque
from collections.abc import Callable, Collection, Hashable
from typing import Any, Self

import networkx as nx
import numpy as np

from ..models import limits
from ..models.errors import InputError, require_known
from ..models.model import Model
from ..models.networks.network import kept_name
from ..models.table import Array
from .agents import commands
from .agents.codes import EDUCATED, IGNORED, IN_USE, LOGGED, SAME_SEX, WATCHED
from .agents.graph.edges import partners_of
from .agents.log import column_names
from .agents.state import LogEntry
from .agents.storage import copy_state, essentials, make_state, with_room
from .ensemble import raise_if_stopped
from .entry_points import CARRY_ON, COMMAND, run_agents
from .events.status import PAUSED, RUNNING
from .kernel.indexed_sets import NONE, members_of
from .kernel.random import key_of
from .kernel.records import Records, records
from .reporting import Ending
from .run_spec import trajectory_spec

_POOLS_THAT_PAIR = ([0, 1], [SAME_SEX, SAME_SEX], [SAME_SEX + 1, SAME_SEX + 1])


class LiveRun:
    """People are addressed by their place in the arrays, which a newcomer may take over.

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
    ) -> None:
        self.model = model
        self.years = 0.0
        self.names = column_names(model)
        for name in watch:
            require_known("event to watch", name, [known for known in self.names if known])
        log_level = np.full(len(self.names), LOGGED if log else IGNORED, np.int8)
        log_level[np.isin(self.names, list(watch))] = WATCHED
        self.arrays = make_state(trajectory_spec(model), log_level=log_level)
        self.log: list[Records[LogEntry]] | None = [records(LogEntry, 0)] if log else None
        self._key = key_of(seed)
        self._watched: deque[LogEntry] = deque()
        self._logged = 0
        while not self._run(run):  # an array ran short, so start again with a larger one
            pass
        places = self.places
        self.first_cases = self.identities(places), self._compartments[places]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"arrays": essentials(self.arrays)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, arrays=copy_state(state["arrays"]))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        state = self.__getstate__()
        # No run changes its model, and `__setstate__` copies the arrays.
        as_they_are = {name: state.pop(name) for name in ("model", "arrays")}
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(state, memo) | as_they_are)
        return twin

    def _run(self, run: int) -> bool:
        """Whether it got to the end. If not, it is ready to go on."""
        times, no_paths = np.array([self.years]), np.zeros((0, 0, 0))
        run_agents(self.arrays, self._key, run, times, no_paths, records(Ending, 1))
        raise_if_stopped(self.arrays.sampler, self.model.compiled.periods)
        self._empty_log()
        now = self.arrays.sampler.now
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
        self._watched.extend(watched[place] for place in range(len(watched)))

    def advance_to(self, years: float, on_event: Callable[[LogEntry], None] | None = None) -> None:
        """`on_event` is given the log's entry for each watched event, with the run paused there."""
        while True:
            while self._watched:
                entry = self._watched.popleft()
                if on_event is not None:
                    on_event(entry)
            self.years = float(years)
            if self._run(CARRY_ON):
                return
            self.years = float(self.arrays.sampler.now.time)

    def act(self, action: int, person: int, argument: int = 0) -> None:
        """Carry out one of `commands` now."""
        now, command = self.arrays.sampler.now, self.arrays.command
        now.time = max(self.years, now.time)  # the loop's own clock stands at its last event
        command.action, command.person, command.argument = action, person, argument
        self._run(COMMAND)

    @property
    def _compartments(self) -> Array:
        """By place."""
        return self.arrays.by_compartment.items["in_set"]

    @property
    def places(self) -> Array:
        return np.sort(members_of(self.arrays.places, IN_USE))

    def identities(self, places: Array | int) -> Array:
        """Each person's number, which is never reused; NONE for a vacant place."""
        present = self.arrays.places.items["in_set"][places] == IN_USE
        return np.where(present, self.arrays.people["identity"][places], NONE)

    def label(self, identity: int) -> Hashable:
        """On a given network its label, or "label/2" for the second to hold that place."""
        network = self.model.compiled.agents.network
        if network is None:
            return identity
        turn, place = divmod(identity, len(network.labels))
        return f"{network.labels[place]}/{turn + 1}" if turn else network.labels[place]

    def counts(self) -> dict[str, int]:
        names, sizes = self.model.compiled.table.compartments, self.arrays.by_compartment.size[:]
        return dict(zip(names, sizes.tolist(), strict=True))

    def prevalence(self) -> float:
        sizes = self.arrays.by_compartment.size[:]
        return float(sizes[self.model.compiled.prevalent].sum() / max(sizes.sum(), 1))

    def state(self, person: int) -> str:
        return self.model.compiled.table.compartments[self._compartments[person]]

    def traits(self, places: Array | int) -> dict[str, Array]:
        people = self.arrays.people
        return {
            "age": self.years - people["born"][places],
            "activity": self.model.compiled.agents.levels.level[people["activity"][places]],
            "active": people["active"][places],
            "educated": (people["flag_bits"][places] & EDUCATED) != 0,
        }

    def partners(self, person: int) -> list[int]:
        return partners_of(self.arrays, person)

    def set_state(self, person: int, state: str) -> None:
        names = self.model.compiled.table.compartments
        require_known("compartment", state, names)
        self.act(commands.MOVE, person, names.index(state))

    def test(self, person: int) -> bool:
        self.act(commands.TEST, person)
        return bool(self.arrays.command.positive)

    def _require_available(self, person: int, other: int, kind: int) -> None:
        two = self.arrays.people[np.array([person, other])]
        if two["partners"][:, kind].max() >= self.arrays.inputs.kinds[0, kind].max_partners:
            raise InputError("one of the two has no room for a partner; see max_partners")
        if not two["active"].all():
            raise InputError("one of the two is not sexually active")
        if self.model.contacts.between and sorted(two["pool"]) not in _POOLS_THAT_PAIR:
            raise InputError("these two do not seek each other's group; see contacts.between")

    def pair(self, person: int, other: int, kind: str | None) -> None:
        kinds, contacts = list(self.model.compiled.agents.kinds), self.model.contacts
        if self.arrays.inputs.constants.spells:
            raise InputError("the spells that were given decide when partnerships begin")
        if contacts.kind not in ("partnerships", "network"):
            raise InputError(f"there are no partnerships in {contacts.kind} contacts")
        kind = kind or kinds[0]
        require_known("partnership", kind, kinds)
        if person == other or other in self.partners(person):
            raise InputError("these are already partners, or the same person")
        if not contacts.given:
            self._require_available(person, other, kinds.index(kind))
        self.arrays.command.kind = kinds.index(kind)
        self.act(commands.PAIR, person, other)

    def separate(self, person: int, other: int) -> None:
        if other not in self.partners(person):
            raise InputError("these two are not partners")
        self.act(commands.SEPARATE, person, other)

    def _node_attributes(self, places: Array) -> list[dict[str, object]]:
        """Those that a given network had, then the run's own."""
        compiled, between = self.model.compiled, self.model.contacts.between
        compartments = self._compartments[places]
        columns = {"state": np.array(compiled.table.compartments, object)[compartments]}
        if between:
            columns["group"] = np.array(between, object)[compiled.sides[compartments]]
        if compiled.agents_only:
            columns |= self.traits(places)
        given = compiled.agents.network.attributes if compiled.agents.network else {}
        given = {kept_name(name, columns, given): values for name, values in given.items()}
        own = {name: values.tolist() for name, values in columns.items()}
        nodes = []
        for row, place in enumerate(places):
            node = {
                name: values[place] for name, values in given.items() if values[place] is not None
            }
            nodes.append(node | {name: values[row] for name, values in own.items()})
        return nodes

    def graph(self) -> nx.Graph:
        graph, places = nx.Graph(), self.places
        identities = zip(places.tolist(), self.identities(places).tolist(), strict=True)
        labels = {place: self.label(identity) for place, identity in identities}
        graph.add_nodes_from(zip(labels.values(), self._node_attributes(places), strict=True))
        for number, kind in enumerate(self.model.compiled.agents.kinds):
            edges = self.arrays.edges[members_of(self.arrays.edges_by_kind, number)]
            for (one, other), weight in zip(edges["person"].tolist(), edges["weight"], strict=True):
                if self.model.contacts.given:
                    # By way of text, so that a weight stored in 32 bits reads as it was given.
                    graph.add_edge(labels[one], labels[other], weight=float(str(weight)))
                else:
                    graph.add_edge(labels[one], labels[other], kind=kind)
        return graph
