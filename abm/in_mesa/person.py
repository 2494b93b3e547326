"""Mesa's agents, each a live view of one person in the compiled loop's arrays."""

from typing import Any, NamedTuple, Self

import mesa
import networkx as nx
import numpy as np

from ...models.care import require_cures
from ...models.compiling.checks import require_room_for
from ...models.errors import InputError, located, require_known
from ...models.language.expressions import measure
from ...models.language.spec import to_amount
from ...models.model import Model
from ...models.schema.people import TRAITS
from ..agents import commands
from ..kernel.indexed_sets import NONE
from ..live_run import LiveRun
from .space import PartnershipSpace, ReplaceableProperty

_LARGEST_FACTOR = 1000


def _checked(trait: str, amount: Any, model: Model) -> float:
    is_share = trait == "condom_use"
    value = float(measure(to_amount(amount), "probability" if is_share else "number"))
    if value > _LARGEST_FACTOR:
        raise InputError(f"must be at most {_LARGEST_FACTOR:,}")
    require_room_for(trait, model)
    return value


class RunAddress(NamedTuple):
    """Where a person is in the run's arrays. The identity tells them from others who hold it."""

    slot: int
    identity: int


class Person(mesa.Agent):
    """One person. Reading `state` gives their compartment now; assigning to it moves them.

    >>> from fadeout.abm import Epidemic
    >>> from fadeout.scenarios import load
    >>> model = Epidemic(load("school"), seed=1)
    >>> for person in model.agents.select(lambda person: person.state == "If"):
    ...     person.state = "Ef"
    >>> model.counts["If"]
    0
    """

    def __init__(self, model: Any, place: int) -> None:
        super().__init__(model)
        self._epidemic = model
        self.run_address = RunAddress(place, int(model.person_views.run.identities(place)))

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A subclass that is also one of Mesa's `CellAgent`s keeps Mesa's own `cell`."""
        super().__init_subclass__(**keywords)
        for base in cls.__mro__:
            if base is not Person and "cell" in vars(base):
                cls.cell = vars(base)["cell"]
                break

    def __getstate__(self) -> Any:
        if self._views.carries(self):
            return {"_epidemic": self._epidemic}
        return super().__getstate__()

    def __copy__(self) -> Self:
        """Another view of the same person."""
        view = object.__new__(type(self))
        view.__dict__.update(self.__dict__)
        return view

    @property
    def _views(self) -> "PersonViews":
        return self._epidemic.person_views

    @property
    def _slot(self) -> int:
        return self._views.slot_of(self)

    @property
    def label(self) -> Any:
        """This person's node in `model.graph`."""
        return self._views.run.label(self.run_address.identity)

    @ReplaceableProperty
    def cell(self) -> Any:
        """This person's cell in `model.space`, or None once they have left."""
        return self._views.space().cell_at[self._slot] if self.present else None

    @property
    def present(self) -> bool:
        """False once the person has left the population."""
        return self._views.is_present(*self.run_address)

    @property
    def state(self) -> str:
        return self._views.run.state(self._slot)

    @state.setter
    def state(self, compartment: str) -> None:
        self._views.to_change().set_state(self._slot, compartment)

    @property
    def infected(self) -> bool:
        return self.state in self._views.run.model.compiled.infected

    def _trait(self, name: str) -> Any:
        return self._views.run.traits(self._slot)[name].item()

    @property
    def age(self) -> float:
        """In years, counting from `people.entry_age` at entry."""
        return self._trait("age")

    @property
    def activity(self) -> float:
        return self._trait("activity")

    @property
    def active(self) -> bool:
        """False before sexual debut."""
        return self._trait("active")

    @property
    def educated(self) -> bool:
        """As by an `[[education]]` programme. Education that is assigned does not wane."""
        return self._trait("educated")

    @educated.setter
    def educated(self, value: bool) -> None:
        self._views.to_change().act(commands.EDUCATE, self._slot, bool(value))

    def set(
        self,
        *,
        susceptibility: float | None = None,
        infectiousness: float | None = None,
        partner_rate: float | None = None,
        condom_use: float | str | None = None,
    ) -> None:
        """Give the person traits of their own, from now on. Any that is not given stays as it is.

        Three are factors, which are 1 for the usual person. `condom_use` is the share of acts in
        which they want one, in place of `condoms.use`.

        >>> from fadeout.abm import Epidemic
        >>> from fadeout.scenarios import load
        >>> person, *_ = Epidemic(load("school")).agents
        >>> person.set(susceptibility=0.5)
        >>> person.get("susceptibility")
        0.5
        """
        given, checked = (susceptibility, infectiousness, partner_rate, condom_use), {}
        for name, amount in zip(TRAITS, given, strict=True):
            if amount is not None:
                with located(name):
                    checked[name] = _checked(name, amount, self._views.run.model)
        for name, value in checked.items():
            self._views.to_change().set_trait(self._slot, name, value)

    def get(self, trait: str) -> float | None:
        """A trait that `set` gave, or the scenario drew. None is the usual `condom_use`."""
        require_known("trait", trait, TRAITS)
        return self._views.run.trait(self._slot, trait)

    def test(self) -> bool:
        """Test the person as `[testing]` says, with all that follows. True if positive."""
        return self._views.to_treat().test(self._slot)

    def treat(self) -> None:
        """Treat the person now for every infection. Each cure may fail, by `testing.failure`."""
        self._views.to_treat().act(commands.TREAT, self._slot)

    @property
    def partners(self) -> list["Person"]:
        slots = self._views.run.partners(self._slot)
        return [self._views.at(slot) for slot in slots]

    @property
    def friends(self) -> list["Person"]:
        """Their partners of the kinds that are not sexual, whom `partners` leaves out."""
        slots = self._views.run.partners(self._slot, sexual=False)
        return [self._views.at(slot) for slot in slots]

    @property
    def former_partners(self) -> dict["Person", float]:
        """Those within the model's `look_back` who are still here, latest first, with the date."""
        if not (years := self._views.look_back):
            raise InputError('give your Epidemic one, such as look_back = "6 months"', "look_back")
        former = self._views.run.former_partners(self._slot, years)
        return {self._views.at(slot): date for slot, date in former.items()}

    def count(self, name: str) -> None:
        """Count one of the events in the scenario's `counted`, as happening to this person now."""
        self._views.run.count(self._slot, name)

    def pair_with(self, other: "Person", kind: str | None = None) -> None:
        """Start a partnership, by default of the first kind. It ends by chance like any other."""
        self._views.to_change().pair(self._slot, self._views.slot_of(other), kind)

    def separate_from(self, other: "Person", kind: str | None = None) -> None:
        """End their sexual partnership, or if `kind` is not sexual, their friendship."""
        self._views.to_change().separate(self._slot, self._views.slot_of(other), kind)

    def remove(self) -> None:
        """Take the person out of the population, with nobody in their place."""
        if self.present:
            self._views.to_change().act(commands.REMOVE, self._slot)
        self._views.forget(self)
        super().remove()


class PersonViews:
    """What an `Epidemic` and its people share: the run, and the `Person` who views each slot.

    In a copy or a pickle, it carries people's attributes for them. If each carried their own,
    people who refer to one another would be copied one inside the next, and a few hundred would
    pass Python's limit on recursion.
    """

    def __init__(self, model: Any, run: LiveRun, look_back: float) -> None:
        self.run = run
        self.look_back = look_back  # years
        self._model = model
        self._people: dict[int, Person] = {}
        self._graph: nx.Graph | None = None
        self._space: PartnershipSpace | None = None
        self._has_cures = False

    def __getstate__(self) -> dict[str, Any]:
        carried = [
            (person, vars(person)) for person in self._people.values() if self.carries(person)
        ]
        return vars(self) | {"_graph": None, "_space": None, "carried": carried}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for person, attributes in state.pop("carried"):
            vars(person).update(attributes)
        vars(self).update(state)

    def carries(self, person: Person) -> bool:
        """Not those who have left, nor those with `__slots__` or their own way to be pickled."""
        return (
            self._people.get(person.run_address.slot) is person
            and type(person).__getstate__ is Person.__getstate__
            and not hasattr(person, "__setstate__")
            and isinstance(object.__getstate__(person), dict)
        )

    def graph(self) -> nx.Graph:
        if self._graph is None:
            self._graph = self.run.graph()
            nx.freeze(self._graph)
        return self._graph

    def space(self) -> PartnershipSpace:
        if self._space is None:
            people = [self.at(slot) for slot in self.run.slots.tolist()]
            self._space = PartnershipSpace(self.graph(), people, self._model.random)
        return self._space

    def drop_graph(self) -> None:
        self._graph = None
        self._space = None

    def to_change(self) -> LiveRun:
        """The run, for a caller who will change it."""
        self.drop_graph()
        return self.run

    def to_treat(self) -> LiveRun:
        """As `to_change`. A scenario with no programmes may not have said where treatment leads."""
        if not self._has_cures:
            compiled = self.run.model.compiled
            periods = [period.table for period in compiled.periods]
            require_cures(compiled.table, compiled.agents.features[0], periods)
            self._has_cures = True
        return self.to_change()

    def is_present(self, slot: int, identity: int) -> bool:
        return slot != NONE and bool(self.run.identities(slot) == identity)

    def slot_of(self, person: Person) -> int:
        if not person.present:
            raise InputError(f"person {person.label} has left the population")
        return person.run_address.slot

    def at(self, slot: int) -> Person:
        """Within a step, a newcomer may not have been met yet."""
        if slot in self._people and not self._people[slot].present:
            self._people[slot].remove()
        if slot not in self._people:
            self._people[slot] = self._model.agent_type(self._model, slot)
        return self._people[slot]

    def forget(self, person: Person) -> None:
        if self._people.get(person.run_address.slot) is person:
            del self._people[person.run_address.slot]

    def catch_up(self) -> None:
        """Remove those who have left, and meet the newcomers."""
        slots = np.array(list(self._people), int)
        were = np.array([person.run_address.identity for person in self._people.values()], int)
        for slot in slots[self.run.identities(slots) != were].tolist():
            self._people[slot].remove()
        for slot in self.run.slots.tolist():
            if slot not in self._people:
                self._people[slot] = self._model.agent_type(self._model, slot)
