"""Mesa's agents, each a live view of one person in the compiled loop's arrays."""

import math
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
from ...models.table import Array
from ..agents import commands
from ..agents.codes import EDUCATED
from ..kernel.indexed_sets import NONE
from ..live_run import LiveRun
from .space import PartnershipSpace, ReplaceableProperty

_LARGEST_FACTOR = 1000
_TRAIT_NUMBERS = {name: number for number, name in enumerate(TRAITS)}


def checked_trait(trait: str, amount: Any, model: Model) -> float:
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
        self._views: PersonViews = model.person_views
        self.run_address = RunAddress(place, self._views.run.columns.identity[place])
        super().__init__(model)

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A subclass that is also one of Mesa's `CellAgent`s keeps Mesa's own `cell`."""
        super().__init_subclass__(**keywords)
        for base in cls.__mro__:
            if base is not Person and "cell" in vars(base):
                cls.cell = vars(base)["cell"]
                break

    def __getstate__(self) -> Any:
        if self._views.carries(self):
            return {"_views": self._views}
        return super().__getstate__()

    def __copy__(self) -> Self:
        """Another view of the same person."""
        view = object.__new__(type(self))
        view.__dict__.update(self.__dict__)
        return view

    @property
    def _slot(self) -> int:
        slot, identity = self.run_address
        columns = self._views.run.columns
        # Every read passes here, so this repeats `is_present` to save a call.
        if columns.identity[slot] != identity or columns.compartment[slot] == NONE:
            raise self._views.run.has_left(identity)
        return slot

    def _slot_of(self, other: "Person") -> int:
        if not other.present:
            raise self._views.run.has_left(other.run_address.identity)
        return other.run_address.slot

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
        run = self._views.run
        return run.compartment_names[run.columns.compartment[self._slot]]

    @state.setter
    def state(self, compartment: str) -> None:
        run = self._views.to_change()
        run.act(commands.MOVE, self._slot, run.compartment_number(compartment))

    @property
    def infected(self) -> bool:
        columns = self._views.run.columns
        return columns.is_infected[columns.compartment[self._slot]]

    @property
    def age(self) -> float:
        """In years, counting from `people.entry_age` at entry."""
        run = self._views.run
        return run.years - run.columns.born[self._slot]

    @property
    def activity(self) -> float:
        run = self._views.run
        return run.model.compiled.agents.levels.level.item(run.columns.activity[self._slot])

    @property
    def active(self) -> bool:
        """False before sexual debut."""
        return bool(self._views.run.columns.active[self._slot])

    @property
    def educated(self) -> bool:
        """As by an `[[education]]` programme. Education that is assigned does not wane."""
        return self._views.run.columns.flag_bits[self._slot] & EDUCATED != 0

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
                    checked[name] = checked_trait(name, amount, self._views.run.model)
        for name, value in checked.items():
            self._views.to_change().act(commands.SET_TRAIT, self._slot, _TRAIT_NUMBERS[name], value)

    def get(self, trait: str) -> float | None:
        """A trait that `set` gave, or the scenario drew. None is the usual `condom_use`."""
        if trait not in TRAITS:
            require_known("trait", trait, TRAITS)
        value = self._views.run.columns.traits[self._slot, _TRAIT_NUMBERS[trait]]
        return None if math.isnan(value) else value

    def test(self) -> bool:
        """Test the person as `[testing]` says, with all that follows. True if positive."""
        return self._views.to_treat().act(commands.TEST, self._slot)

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
        run = self._views.run
        run.act(commands.COUNT, self._slot, run.counted_column(name))

    def pair_with(self, other: "Person", kind: str | None = None) -> None:
        """Start a partnership, by default of the first kind. It ends by chance like any other."""
        self._views.to_change().pair(self._slot, self._slot_of(other), kind)

    def separate_from(self, other: "Person", kind: str | None = None) -> None:
        """End their sexual partnership, or if `kind` is not sexual, their friendship."""
        self._views.to_change().separate(self._slot, self._slot_of(other), kind)

    def remove(self) -> None:
        """Take the person out of the population, with nobody in their place."""
        if self.present:
            self._views.to_change().act(commands.REMOVE, self._slot)
        self._views.forget(self)
        super().remove()


class PersonViews:
    """What an `Epidemic` and its people share: the run, and the `Person` who views each slot.

    A `Person` is made only when something asks for it. People are numbered as they are met, so
    neither their `unique_id` nor their order depends on when a rule first looks at them.

    In a copy or a pickle, it carries people's attributes for them. If each carried their own,
    people who refer to one another would be copied one inside the next, and a few hundred would
    pass Python's limit on recursion.
    """

    def __init__(self, model: Any, run: LiveRun, look_back: float, has_hooks: bool) -> None:
        """With `has_hooks`, a user's code runs as each `Person` is made or removed."""
        self.run = run
        self.look_back = look_back  # years
        self.has_everyone = has_hooks  # whether all who have been met have a `Person`
        self._model, self._has_hooks = model, has_hooks
        self._people: dict[int, Person] = {}
        self._met = np.zeros(0, int)  # by slot: the identity last met there, or NONE
        self._unique_ids = np.zeros(0, int)  # and theirs
        self._last_id = 0
        self._turnover: tuple[int, int] | None = None  # at the last `catch_up`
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
            self._holds(person)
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
        columns = self.run.columns
        return (
            slot != NONE
            and columns.identity[slot] == identity
            and columns.compartment[slot] != NONE
        )

    def _holds(self, person: Person) -> bool:
        return self._people.get(person.run_address.slot) is person

    def forget(self, person: Person) -> None:
        if self._holds(person):
            del self._people[person.run_address.slot]

    def at(self, slot: int) -> Person:
        """Within a step, a newcomer may not have been met yet."""
        if slot >= len(self._met) or self._met[slot] != self.run.columns.identity[slot]:
            self._meet(np.array([slot]))
        if slot not in self._people:
            self._people[slot] = self._model.agent_type(self._model, slot)
        return self._people[slot]

    def unique_id_at(self, slot: int) -> int:
        return self._unique_ids.item(slot)

    def new_unique_id(self) -> int:
        """For an agent that is not one of the run's people."""
        self._last_id += 1
        return self._last_id

    def _make_room(self) -> None:
        if more := len(self.run.arrays.people) - len(self._met):
            self._met = np.append(self._met, np.full(more, NONE))
            self._unique_ids = np.append(self._unique_ids, np.zeros(more, int))

    def _meet(self, slots: Array) -> Array:
        """Remove those who held these slots, and number the newcomers. Gives their slots."""
        self._make_room()
        if self._people:
            for slot in slots[np.argsort(self._unique_ids[slots])].tolist():
                if slot in self._people:
                    self._people[slot].remove()
        identities = self.run.identities(slots)
        newcomers = slots[identities != NONE]
        self._met[slots] = identities
        self._unique_ids[newcomers] = self._last_id + 1 + np.arange(len(newcomers))
        self._last_id += len(newcomers)
        return newcomers

    def catch_up(self) -> None:
        """Remove those who have left, and meet the newcomers."""
        if (turnover := self.run.turnover) == self._turnover:
            return
        self._turnover = turnover
        self._make_room()
        newcomers = self._meet(np.flatnonzero(self.run.identities(slice(None)) != self._met))
        if self.has_everyone:
            self._make(newcomers)

    def remove(self, slots: Array) -> None:
        """Take these people out of the population, each by their own `remove` if they have one."""
        if self._has_hooks:
            for slot in slots.tolist():
                self.at(slot).remove()
            return
        self.to_change().act_on_each(commands.REMOVE, slots)
        self._meet(slots)

    def _make(self, slots: Array) -> None:
        for slot in slots.tolist():
            if slot not in self._people:
                self._people[slot] = self._model.agent_type(self._model, slot)

    def in_order(self) -> Array:
        """The slots of all who are present, by `unique_id`. Any who are not yet met come last."""
        self._make_room()
        identities = self.run.identities(slice(None))
        slots = np.flatnonzero(identities != NONE)
        is_met = identities[slots] == self._met[slots]
        turns = np.where(is_met, self._unique_ids[slots], np.iinfo(int).max)
        return slots[np.argsort(turns, kind="stable")]

    def make_everyone(self) -> None:
        """From now on, each person has a `Person` as soon as they are met."""
        self.has_everyone = True
        slots = self.in_order()
        self._make(slots[self.run.identities(slots) == self._met[slots]])
