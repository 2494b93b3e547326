"""The agent model as a Mesa model, whose agents are live views of the compiled loop's arrays."""

import copy
from collections.abc import Collection
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import mesa
import networkx as nx
import numpy as np
import pandas as pd

from ..models.errors import InputError, located
from ..models.language.expressions import measure
from ..models.language.spec import to_names, whole_number
from ..models.model import Model
from . import epidemic_seeds as seeds
from . import history, mesa_repairs
from .agents import commands
from .agents.state import LogEntry
from .kernel.indexed_sets import NONE
from .live_run import LiveRun

_JUST_BEFORE = 1 - 1e-9  # the last step reaches the scenario's end, whatever the rounding


class RunAddress(NamedTuple):
    """Where a person is in the run's arrays. The identity tells them from others who hold it."""

    place: int
    identity: int


class Person(mesa.Agent):
    """One person. Reading `state` gives their compartment now; assigning to it moves them.

    >>> from fadeout.scenarios import load
    >>> model = Epidemic(load("school"), seed=1)
    >>> for person in model.agents.select(lambda person: person.state == "If"):
    ...     person.state = "Ef"
    >>> model.counts["If"]
    0
    """

    def __init__(self, model: "Epidemic", place: int) -> None:
        super().__init__(model)
        self._epidemic = model
        self.run_address = RunAddress(place, int(model.person_views.run.identities(place)))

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
    def _place(self) -> int:
        return self._views.place_of(self)

    @property
    def label(self) -> Any:
        """This person's node in `model.graph`."""
        return self._views.run.label(self.run_address.identity)

    @property
    def present(self) -> bool:
        """False once the person has left the population."""
        return self._views.is_present(*self.run_address)

    @property
    def state(self) -> str:
        return self._views.run.state(self._place)

    @state.setter
    def state(self, compartment: str) -> None:
        self._views.to_change().set_state(self._place, compartment)

    @property
    def infected(self) -> bool:
        return self.state in self._views.run.model.compiled.infected

    def _trait(self, name: str) -> Any:
        return self._views.run.traits(self._place)[name].item()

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
        self._views.to_change().act(commands.EDUCATE, self._place, bool(value))

    def test(self) -> bool:
        """Test the person as `[testing]` says, with all that follows. True if positive."""
        return self._views.to_change().test(self._place)

    def treat(self) -> None:
        """Treat the person now, which fails with the chance `testing.failure`."""
        self._views.to_change().act(commands.TREAT, self._place)

    @property
    def partners(self) -> list["Person"]:
        places = self._views.run.partners(self._place)
        return [self._views.at(place) for place in places]

    def pair_with(self, other: "Person", kind: str | None = None) -> None:
        """Start a partnership, by default of the first kind. It ends by chance like any other."""
        self._views.to_change().pair(self._place, self._views.place_of(other), kind)

    def separate_from(self, other: "Person") -> None:
        self._views.to_change().separate(self._place, self._views.place_of(other))

    def remove(self) -> None:
        """Take the person out of the population, with nobody in their place."""
        if self.present:
            self._views.to_change().act(commands.REMOVE, self._place)
        self._views.forget(self)
        super().remove()


class PersonViews:
    """What an `Epidemic` and its people share: the run, and the `Person` who views each place.

    In a copy or a pickle, it carries people's attributes for them. If each carried their own,
    people who refer to one another would be copied one inside the next, and a few hundred would
    pass Python's limit on recursion.
    """

    def __init__(self, model: "Epidemic", run: LiveRun) -> None:
        self.run = run
        self._model = model
        self._people: dict[int, Person] = {}
        self._graph: nx.Graph | None = None

    def __getstate__(self) -> dict[str, Any]:
        carried = [(one, vars(one)) for one in self._people.values() if self.carries(one)]
        return vars(self) | {"_graph": None, "carried": carried}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for person, attributes in state.pop("carried"):
            vars(person).update(attributes)
        vars(self).update(state)

    def carries(self, person: Person) -> bool:
        """Not those who have left, nor those with `__slots__` or their own way to be pickled."""
        return (
            self._people.get(person.run_address.place) is person
            and type(person).__getstate__ is Person.__getstate__
            and not hasattr(person, "__setstate__")
            and isinstance(object.__getstate__(person), dict)
        )

    def graph(self) -> nx.Graph:
        if self._graph is None:
            self._graph = self.run.graph()
            nx.freeze(self._graph)
        return self._graph

    def drop_graph(self) -> None:
        self._graph = None

    def to_change(self) -> LiveRun:
        """The run, for a caller who will change it."""
        self.drop_graph()
        return self.run

    def is_present(self, place: int, identity: int) -> bool:
        return place != NONE and bool(self.run.identities(place) == identity)

    def place_of(self, person: Person) -> int:
        if not person.present:
            raise InputError(f"person {person.label} has left the population")
        return person.run_address.place

    def at(self, place: int) -> Person:
        """Within a step, a newcomer may not have been met yet."""
        if place in self._people and not self._people[place].present:
            self._people[place].remove()
        if place not in self._people:
            self._people[place] = self._model.agent_type(self._model, place)
        return self._people[place]

    def forget(self, person: Person) -> None:
        if self._people.get(person.run_address.place) is person:
            del self._people[person.run_address.place]

    def catch_up(self) -> None:
        """Remove those who have left, and meet the newcomers."""
        places = np.array(list(self._people), int)
        were = np.array([person.run_address.identity for person in self._people.values()], int)
        for place in places[self.run.identities(places) != were].tolist():
            self._people[place].remove()
        for place in self.run.places.tolist():
            if place not in self._people:
                self._people[place] = self._model.agent_type(self._model, place)


class Occurrence(NamedTuple):
    """An event as `Epidemic.on_event` is told of it. Someone who has left is None.

    >>> from fadeout.scenarios import load
    >>> class Clinic(Epidemic):
    ...     watch = ["diagnosis"]
    ...     def on_event(self, event: Occurrence):
    ...         for partner in event.person.partners:
    ...             partner.treat()
    >>> Clinic(load("young-adults", population=500)).step()
    """

    name: str
    time: float
    person: Any
    other: Any  # the infector, partner or notifier, if there is one


def _count(compartment: str, model: "Epidemic") -> int:
    return model.counts[compartment]


class Epidemic(mesa.Model):
    """The agent model, one reporting interval a step. Subclass it to act between steps.

    `every` is the step in years, or text such as "1 month"; it and `seed` default to the
    scenario's. Left alone, the model takes the same path as run number `run` of an ensemble with
    that seed, whatever the step. `years` is the clock. Set `agent_type` to use a `Person` subclass.
    With `log=True` it keeps `events` and `transmission_tree`. `on_event` is called for each event
    that `watch` names.

    `rng` is Mesa's name for `seed`. Either takes a whole number, a NumPy generator, or None for
    fresh entropy. A copy or a pickle of the model continues the same path.

    >>> from fadeout.scenarios import load
    >>> model = Epidemic(load("school"), seed=1, every="6 months")
    >>> model.step()
    >>> model.years, sum(model.counts.values()), len(model.graph)
    (0.5, 1150, 1150)
    """

    agent_type: type[Person] = Person
    watch: Collection[str] = ()

    def __init__(
        self,
        scenario: Model,
        *,
        seed: Any = seeds.Default.SCENARIO_SEED,
        rng: Any = seeds.Default.SCENARIO_SEED,
        run: int = 0,
        every: float | str | None = None,
        log: bool = False,
    ) -> None:
        if not isinstance(scenario, Model):
            raise InputError("expected a scenario; read one with fadeout.scenarios.load")
        defaults = scenario.defaults
        self._until = defaults.until
        source, run = seeds.one_of(seed, rng), whole_number(run, "run")
        self._ensemble_seed = seeds.seed_from(source, defaults.seed)
        batch = seeds.batch_variables()
        seeds.check_batch(batch, source, self._ensemble_seed, run)
        super().__init__(rng=seeds.mesa_seed(self._ensemble_seed, run))
        self._agents_made = 0
        with located("every"):
            self.every = defaults.every if every is None else measure(every, "duration", None)
            if not self.every > 0:
                raise InputError("must be above 0")
        if type(self).on_event is not Epidemic.on_event and not self.watch:
            raise InputError('name the events for `on_event`, such as ["diagnosis"]', "watch")
        watch = to_names(list(self.watch) if isinstance(self.watch, set) else self.watch)
        live_run = LiveRun(scenario, self._ensemble_seed, run, log, watch)
        self.person_views = PersonViews(self, live_run)  # for `Person`; not part of the API
        self._intervals = 0
        self.person_views.catch_up()
        reporters: dict[str, Any] = {"years": "years", "prevalence": "prevalence"}
        if batch and seeds.is_drawn(source):
            # A batch keeps only what is collected, and its runs could not otherwise be repeated.
            reporters["seed"] = "_ensemble_seed"
        reporters |= {name: partial(_count, name) for name in self.counts}
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)

    def __getstate__(self) -> dict[str, Any]:
        for value in vars(self).values():
            if isinstance(value, mesa.DataCollector):
                mesa_repairs.make_picklable(value)
        return vars(self).copy()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        mesa_repairs.keep_stepping(self)

    def __copy__(self) -> Self:
        """A whole copy, since a shallow one would step the original."""
        return copy.deepcopy(self)

    def register_agent(self, agent: mesa.Agent) -> None:
        if mesa_repairs.release(self):
            self._agents_made += 1
            agent.unique_id = self._agents_made
        super().register_agent(agent)

    def _tell(self, entry: LogEntry) -> None:
        views = self.person_views
        views.drop_graph()
        people = []
        for side in range(2):
            place = int(entry.place[side])
            people.append(
                views.at(place) if views.is_present(place, entry.identity[side]) else None
            )
        self.on_event(Occurrence(views.run.names[entry.what], float(entry.time), *people))
        views.drop_graph()  # the run goes on from here

    def on_event(self, event: Occurrence) -> None:
        """Override this to act at the moment of each event that `watch` names."""

    def step(self) -> None:
        """Advance one interval, collect data, and stop `running` at the scenario's end."""
        self.person_views.to_change().advance_to((self._intervals + 1) * self.every, self._tell)
        self._intervals += 1
        self.person_views.catch_up()
        self.datacollector.collect(self)
        self.running = self.running and self.years < self._until * _JUST_BEFORE

    # Not a property, so that a subclass may keep something of its own under this name.
    @cached_property
    def seed(self) -> int:
        """The seed that repeats this run, also when it was drawn from entropy or a generator."""
        return self._ensemble_seed

    @property
    def years(self) -> float:
        return self.person_views.run.years

    @property
    def counts(self) -> dict[str, int]:
        """People in each compartment."""
        return self.person_views.run.counts()

    @property
    def prevalence(self) -> float:
        return self.person_views.run.prevalence()

    @property
    def graph(self) -> nx.Graph:
        """Current partnerships, with each person's `state`. It is frozen: edit through people."""
        return self.person_views.graph()

    @property
    def events(self) -> pd.DataFrame:
        """The log so far, a row for each event."""
        return history.event_table(self.person_views.run)

    @property
    def transmission_tree(self) -> nx.DiGraph:
        """Who infected whom. A node is one infection: (label, 1) for a person's first."""
        return history.tree_of(history.infection_table(self.person_views.run))
