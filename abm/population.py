"""One run of the agent model that can be paused, looked at and acted on."""

import networkx as nx
import numpy as np

from ..models.errors import InputError, require_known
from ..models.model import Model
from ..models.table import Array
from .driver import CARRY_ON, make_endings, run_agents
from .ensemble import raise_if_stopped
from .jit import entry_point
from .links import find_link
from .mixer import FULL, RUNNING
from .partnerships import end_partnership, start_partnership
from .people import remove_person, set_state
from .plan import trajectory_plan
from .references import by_reference
from .sets import NONE, members_of
from .streams import key_of
from .world import IN_USE, World, enlarged, make_world

_SET_STATE, _PAIR, _SEPARATE, _REMOVE = range(4)


@entry_point
def _edit(arrays: World, action: int, person: int, argument: int) -> None:
    world = by_reference(arrays)
    if action == _SET_STATE:
        set_state(world, person, argument)
    elif action == _PAIR:
        start_partnership(world, person, argument)
    elif action == _SEPARATE:
        end_partnership(world, find_link(world, person, argument))
    else:
        remove_person(world, person)


class Population:
    """People are addressed by their place in the arrays, which a newcomer may take over."""

    def __init__(self, model: Model, seed: int, run: int) -> None:
        self.model, self.years = model, 0.0
        self.world, self._key = make_world(trajectory_plan(model)), key_of(seed)
        while not self._run(run):
            pass

    def _has_space(self) -> bool:
        raise_if_stopped(self.world.mixer)
        if self.world.mixer.now["status"] != FULL:
            return True
        self.world.mixer.now["status"] = RUNNING
        self.world = enlarged(self.world)
        return False

    def _run(self, run: int) -> bool:
        times, no_paths = np.array([self.years]), np.zeros((0, 0, 0))
        run_agents(self.world, self._key, run, times, no_paths, make_endings(1))
        return self._has_space()

    def advance_to(self, years: float) -> None:
        self.years = float(years)
        while not self._run(CARRY_ON):
            pass

    def _act(self, action: int, person: int, argument: int = 0) -> None:
        now = self.world.mixer.now
        now["time"] = max(self.years, now["time"])
        _edit(self.world, action, person, argument)
        self._has_space()

    @property
    def places(self) -> Array:
        return np.sort(members_of(self.world.roll, IN_USE))

    def identities(self, places: Array | int) -> Array:
        """Each person's number, which is never reused; NONE for a vacant place."""
        present = self.world.roll.items["home"][places] == IN_USE
        return np.where(present, self.world.people["identity"][places], NONE)

    def counts(self) -> dict[str, int]:
        return dict(zip(self.model.compartments, self.world.states.size.tolist(), strict=True))

    def state(self, person: int) -> str:
        return self.model.compartments[self.world.states.items["home"][person]]

    def partners(self, person: int) -> list[int]:
        found, end = [], self.world.people["first_end"][person]
        while end != NONE:
            link = self.world.links[end >> 1]
            found.append(int(link["person"][1 - (end & 1)]))
            end = link["next"][end & 1]
        return found

    def set_state(self, person: int, state: str) -> None:
        require_known("compartment", state, self.model.compartments)
        self._act(_SET_STATE, person, self.model.compartments.index(state))

    def pair(self, person: int, other: int) -> None:
        homes = self.world.seekers.items["home"][[person, other]]
        if person == other or other in self.partners(person):
            raise InputError("these are already partners, or the same person")
        if NONE in homes:
            raise InputError("one of the two has no room for a partner; see contacts.max_partners")
        if self.model.contacts.between and homes[0] == homes[1]:
            raise InputError("partners must come from the two groups in contacts.between")
        self._act(_PAIR, person, other)

    def separate(self, person: int, other: int) -> None:
        if other not in self.partners(person):
            raise InputError("these two are not partners")
        self._act(_SEPARATE, person, other)

    def remove(self, person: int) -> None:
        self._act(_REMOVE, person)

    def graph(self) -> nx.Graph:
        graph, places = nx.Graph(), self.places
        states = np.array(self.model.compartments, object)[self.world.states.items["home"][places]]
        for identity, state in zip(self.identities(places).tolist(), states, strict=True):
            graph.add_node(identity, state=state)
        couples = self.world.links["person"][members_of(self.world.ties, IN_USE)]
        graph.add_edges_from(self.identities(couples).tolist())
        return graph
