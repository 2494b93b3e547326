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
from .agents import codes as layout
from .agents import commands as edits
from .agents.state import column_names, copy_world, essentials, make_world, with_room
from .ensemble import raise_if_stopped
from .entry_points import CARRY_ON, EDIT, make_endings, run_agents
from .events.status import PAUSED, RUNNING
from .kernel.indexed_sets import NONE, members_of
from .kernel.random import key_of
from .run_spec import trajectory_spec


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
        plan = trajectory_spec(model)
        self.model, self.years, self.names = model, 0.0, column_names(plan)
        for name in watch:
            require_known("event to watch", name, list(filter(None, self.names)))
        wanted = np.where(np.isin(self.names, list(watch)), layout.WATCHED, layout.LOGGED * log)
        self.world, self._key = make_world(plan, 1, wanted.astype(np.int8)), key_of(seed)
        self.log: list[Any] | None = [self.world.log[:0].copy()] if log else None
        self._watched: deque[Any] = deque()
        self._logged = 0
        while not self._run(run):
            pass
        places = self.places
        self.first_cases = self.identities(places), self.world.states.items["home"][places]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"world": essentials(self.world)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, world=copy_world(state["world"]))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        state = self.__getstate__()
        # No run changes its model, and `__setstate__` copies the world.
        as_they_are = {name: state.pop(name) for name in ("model", "world")}
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(state, memo) | as_they_are)
        return twin

    def _run(self, run: int) -> bool:
        """Whether it got to the end. If not, it is ready to go on."""
        world, now = self.world, self.world.mixer.now
        run_agents(
            world, self._key, run, np.array([self.years]), np.zeros((0, 0, 0)), make_endings(1)
        )
        raise_if_stopped(world.mixer)
        entries, world.orders["logged"] = world.log[: world.orders["logged"]].copy(), 0
        if self.log is not None and len(entries):
            self.log.append(entries)
            self._logged += len(entries)
            limits.within(
                self._logged, limits.OUTPUT_VALUES, "events in a log", "log a shorter run"
            )
        self._watched.extend(entries[world.wanted[entries["what"]] == layout.WATCHED])
        if now["status"] != PAUSED:
            return True
        now["status"], self.world = RUNNING, with_room(world)
        return False

    def advance_to(self, years: float, on_event: Callable[[Any], None] | None = None) -> None:
        """`on_event` is given the log's entry for each watched event, with the run paused there."""
        while True:
            while self._watched:
                entry = self._watched.popleft()
                if on_event is not None:
                    on_event(entry)
            self.years = float(years)
            if self._run(CARRY_ON):
                return
            self.years = float(self.world.mixer.now["time"])

    def act(self, action: int, person: int, argument: int = 0) -> int:
        now, orders = self.world.mixer.now, self.world.orders
        now["time"] = max(self.years, now["time"])
        orders["action"], orders["person"], orders["argument"] = action, person, argument
        self._run(EDIT)
        return int(orders["argument"])

    @property
    def places(self) -> Array:
        return np.sort(members_of(self.world.roll, layout.IN_USE))

    def identities(self, places: Array | int) -> Array:
        """Each person's number, which is never reused; NONE for a vacant place."""
        present = self.world.roll.items["home"][places] == layout.IN_USE
        return np.where(present, self.world.people["identity"][places], NONE)

    def label(self, identity: int) -> Hashable:
        """On a given network its label, or "label/2" for the second to hold that place."""
        if self.model.compiled.agents.network is None:
            return identity
        turn, place = divmod(identity, len(self.model.compiled.agents.network.labels))
        label = self.model.compiled.agents.network.labels[place]
        return f"{label}/{turn + 1}" if turn else label

    def counts(self) -> dict[str, int]:
        return dict(zip(self.model.compartments, self.world.states.size.tolist(), strict=True))

    def state(self, person: int) -> str:
        return self.model.compartments[self.world.states.items["home"][person]]

    def traits(self, places: Any) -> dict[str, Any]:
        people = self.world.people[places]
        return {
            "age": self.years - people["born"],
            "activity": self.model.compiled.agents.levels.level[people["activity"]],
            "active": people["active"],
            "educated": people["flags"] & layout.EDUCATED > 0,
        }

    def partners(self, person: int) -> list[int]:
        found, end = [], self.world.people["first_end"][person]
        while end != NONE:
            link = self.world.links[end >> 1]
            found.append(int(link["person"][1 - (end & 1)]))
            end = link["next"][end & 1]
        return found

    def set_state(self, person: int, state: str) -> None:
        require_known("compartment", state, self.model.compartments)
        self.act(edits.SET_STATE, person, self.model.compartments.index(state))

    def pair(self, person: int, other: int, kind: str | None) -> None:
        kinds, two = list(self.model.compiled.agents.kinds), self.world.people[[person, other]]
        if self.model.has_spells:
            raise InputError("the spells that were given decide when partnerships begin")
        if self.model.contacts.kind not in ("partnerships", "network"):
            raise InputError(f"there are no partnerships in {self.model.contacts.kind} contacts")
        require_known("partnership", kind or kinds[0], kinds)
        place = self.world.orders["kind"] = kinds.index(kind or kinds[0])
        if person == other or other in self.partners(person):
            raise InputError("these are already partners, or the same person")
        if not self.model.contacts.given:
            if (
                two["partners"][:, place].max()
                >= self.model.compiled.agents.kinds[kinds[place]].max_partners
            ):
                raise InputError("one of the two has no room for a partner; see max_partners")
            if not two["active"].all():
                raise InputError("one of the two is not sexually active")
            pools = sorted(two["pool"])
            if self.model.contacts.between and pools not in ([0, 1], [2, 2], [3, 3]):
                raise InputError("these two do not seek each other's group; see contacts.between")
        self.act(edits.PAIR, person, other)

    def separate(self, person: int, other: int) -> None:
        if other not in self.partners(person):
            raise InputError("these two are not partners")
        self.act(edits.SEPARATE, person, other)

    def _nodes(self, places: Array) -> list[dict[str, Any]]:
        model, states = self.model, self.world.states.items["home"][places]
        columns = {"state": np.array(model.compartments, object)[states]}
        if model.contacts.between:
            columns["group"] = np.array(model.contacts.between, object)[
                model.compiled.sides[states]
            ]
        columns |= self.traits(places) if model.compiled.agents_only else {}
        given = model.compiled.agents.network.attributes if model.compiled.agents.network else {}
        given = {kept_name(name, columns, given): values for name, values in given.items()}
        own = [
            dict(zip(columns, row, strict=True))
            for row in zip(*(c.tolist() for c in columns.values()), strict=True)
        ]
        return [
            {name: values[place] for name, values in given.items() if values[place] is not None}
            | row
            for place, row in zip(places, own, strict=True)
        ]

    def graph(self) -> nx.Graph:
        graph, places = nx.Graph(), self.places
        labels = dict(
            zip(places.tolist(), map(self.label, self.identities(places).tolist()), strict=True)
        )
        graph.add_nodes_from(zip(labels.values(), self._nodes(places), strict=True))
        for place, kind in enumerate(self.model.compiled.agents.kinds):
            links = self.world.links[members_of(self.world.ties, place)]
            for (one, other), weight in zip(links["person"].tolist(), links["weight"], strict=True):
                data = (
                    {"weight": float(str(weight))} if self.model.contacts.given else {"kind": kind}
                )
                graph.add_edge(labels[one], labels[other], **data)
        return graph
