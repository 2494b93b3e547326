"""The agent model as a Mesa model."""

import copy
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property, partial, wraps
from typing import Any, NamedTuple, Self

import mesa
import networkx as nx
import pandas as pd

from ...models.errors import InputError, located
from ...models.language.expressions import measure
from ...models.language.spec import to_amount, to_names, whole_number
from ...models.model import Model
from .. import history
from ..agents.state import LogEntry
from ..custom_rules import step_once, take_request
from ..live_run import LiveRun
from ..run_spec import trajectory_spec
from . import repairs, seeds
from .people import People
from .person import Person, PersonViews
from .space import PartnershipSpace, ReplaceableProperty

_JUST_BEFORE = 1 - 1e-9  # the last step reaches the scenario's end, whatever the rounding
_IN_ANY_CLASS = {
    *vars(type("Empty", (), {})),
    *("__annotations__", "__firstlineno__", "__static_attributes__", "__parameters__"),
    "__slotnames__",  # which pickling leaves
    "observables",  # and Mesa from 3.5
}
_HOOKS_OF_A_PERSON = {"__new__", "__init__", "__setattr__", "remove"}
_HOOKS_OF_A_MODEL = {"register_agent", "deregister_agent"}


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


def _count(compartment: int, model: "Epidemic") -> int:
    return int(model.person_views.run.arrays.by_compartment.size[compartment])


def _overridden(subclass: type, base: type) -> set[str]:
    """The names that it, or any other of its bases, gives a meaning of its own."""
    names = set()
    for kind in subclass.__mro__:
        if kind not in base.__mro__:
            names |= vars(kind).keys() - _IN_ANY_CLASS
    return names


class Epidemic(mesa.Model):
    """The agent model, one reporting interval a step. Subclass it to act between steps.

    `every` is the step in years, or text such as "1 month"; it defaults to the scenario's. Left
    alone, the model takes the same path as run number `run` of an ensemble with the same `seed`,
    whatever the step. `years` is the clock. Set `agent_type` to use a `Person` subclass. With
    `log=True` it keeps `events` and `transmission_tree`. `on_event` is called for each event that
    `watch` names. A subclass is set up at the beginning of any burn-in, and is stepped through it
    as soon as its `__init__` returns.

    `rng` is Mesa's name for `seed`. Either takes a whole number, a NumPy generator, or None for
    fresh entropy. With no seed, a `run` is one of the scenario's own; with neither, the model takes
    fresh entropy, and `seed` records it. A copy or a pickle of the model continues the same path.

    >>> from fadeout.scenarios import load
    >>> model = Epidemic(load("school"), seed=1, every="6 months")
    >>> model.step()
    >>> model.years, sum(model.counts.values()), len(model.graph)
    (0.5, 1150, 1150)
    """

    agent_type: type[Person] = Person
    watch: Collection[str] = ()
    look_back: float | str = 0  # for how long people's `former_partners` are kept

    def __init_subclass__(cls, **keywords: Any) -> None:
        """Its rules can act only once its `__init__` is done, so the burn-in follows that."""
        super().__init_subclass__(**keywords)
        if cls.__init__ is Epidemic.__init__ and "__init__" not in vars(cls):
            return  # that ends with the burn-in
        set_up: Any = cls.__init__

        @wraps(set_up)
        def set_up_and_burn_in(self: Epidemic, *given: Any, **named: Any) -> None:
            set_up(self, *given, **named)
            if type(self) is cls and hasattr(self, "person_views"):
                self._step_through_burn_in()

        cls.__init__ = set_up_and_burn_in

    def __init__(
        self,
        scenario: Model,
        *,
        seed: Any = seeds.Default.LEFT_OUT,
        rng: Any = seeds.Default.LEFT_OUT,
        run: int | None = None,
        every: float | str | None = None,
        log: bool = False,
    ) -> None:
        if not isinstance(scenario, Model):
            raise InputError("expected a scenario; read one with fadeout.scenarios.load")
        defaults = scenario.defaults
        self._until = defaults.until
        source = seeds.one_of(seed, rng, default=None if run is None else defaults.seed)
        run = 0 if run is None else whole_number(run, "run")
        if request := take_request(scenario):
            source, run = request.seed, request.run
        self._ensemble_seed = seeds.seed_from(source)
        super().__init__(rng=seeds.mesa_seed(self._ensemble_seed, run))
        with located("every"):
            self.every = defaults.every if every is None else measure(every, "duration", None)
            if not self.every > 0:
                raise InputError("must be above 0")
        if type(self).on_event is not Epidemic.on_event and not self.watch:
            raise InputError('name the events for `on_event`, such as ["diagnosis"]', "watch")
        watch = to_names(list(self.watch) if isinstance(self.watch, set) else self.watch)
        with located("look_back"):
            look_back = float(measure(to_amount(self.look_back), "duration"))
        spec = request.spec if request else trajectory_spec(scenario)
        spec = replace(spec, remembered=max(spec.remembered, look_back))
        if request and request.log:
            log = True
        burnt_in = type(self) is Epidemic  # which has no rules to step
        starts = request.starts if request else None
        live_run = LiveRun(
            scenario, self._ensemble_seed, run, log, watch, spec, burnt_in, starts=starts
        )
        repairs.free_earlier_models(self, live_run.arrays.arena.nbytes)
        if request:
            request.prepare(live_run)
        self.person_views = PersonViews(self, live_run, look_back, self._has_hooks())  # not API
        self._intervals = 0
        self.person_views.catch_up()
        reporters: dict[str, Any] = {"years": "years", "prevalence": "prevalence"}
        if seeds.is_drawn(source):
            # A batch keeps only what is collected, and its runs could not otherwise be repeated.
            reporters["seed"] = "_ensemble_seed"
        reporters |= {name: partial(_count, index) for index, name in enumerate(self.counts)}
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)
        if type(self).__init__ is Epidemic.__init__:
            self._step_through_burn_in()

    @classmethod
    def _has_rules(cls) -> bool:
        """Not if it overrides nothing, and so a study can make its runs without it."""
        return any(
            name.startswith("__") or hasattr(Epidemic, name) for name in _overridden(cls, Epidemic)
        )

    def _has_hooks(self) -> bool:
        """Whether a user's code runs as a `Person` is made or removed, which cannot be put off."""
        kind = self.agent_type
        return not isinstance(kind, type) or bool(
            _overridden(kind, Person) & _HOOKS_OF_A_PERSON
            or _overridden(type(self), Epidemic) & _HOOKS_OF_A_MODEL
        )

    def _step_through_burn_in(self) -> None:
        """`steps` counts up to 0, which Mesa's own wrapper around `step` could not do."""
        live = self.person_views.run
        if live.years >= 0:
            return
        horizon, live.horizon = live.horizon, 0.0
        self._intervals = math.floor(live.years / self.every * _JUST_BEFORE)
        while live.years < 0:
            self.steps = self._intervals + 1
            step_once(live, partial(type(self).step, self))
        live.horizon, self.steps, self._intervals = horizon, 0, 0
        live.begin_log()
        for value in vars(self).values():
            if isinstance(value, mesa.DataCollector):
                repairs.keep_only_latest(value)

    def __getstate__(self) -> dict[str, Any]:
        for value in vars(self).values():
            if isinstance(value, mesa.DataCollector):
                repairs.make_picklable(value)
        return vars(self).copy()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        repairs.keep_stepping(self)

    def __copy__(self) -> Self:
        """A whole copy, since a shallow one would step the original."""
        return copy.deepcopy(self)

    def register_agent(self, agent: mesa.Agent) -> None:
        views = self.person_views
        if isinstance(agent, Person):
            repairs.give_id(self, agent, views.unique_id_at(agent.run_address.slot))
        else:
            repairs.give_id(self, agent, views.new_unique_id())
        super().register_agent(agent)

    def _make_everyone(self) -> None:
        """Mesa's sets of agents are live, so from now on they are kept whole."""
        views = vars(self).get("person_views")
        if views is None or views.has_everyone:
            return
        were_made = len(super().agents)
        views.make_everyone()
        if were_made:
            for agents in (super().agents, *super().agents_by_type.values()):
                agents.sort("unique_id", ascending=True, inplace=True)

    @mesa.Model.agents.getter
    def agents(self) -> Any:
        """Mesa's set of agents, with a `Person` for everyone. `people` is faster."""
        self._make_everyone()
        return super().agents

    @property
    def agents_by_type(self) -> Any:
        self._make_everyone()
        return super().agents_by_type

    @property
    def agent_types(self) -> list[type]:
        self._make_everyone()
        return super().agent_types

    def remove_all_agents(self) -> None:
        self._make_everyone()
        super().remove_all_agents()

    @ReplaceableProperty
    def people(self) -> People:
        """Everyone who is here now, in the order of `agents`, with their attributes as arrays."""
        return People(self.person_views, self.person_views.in_order())

    def _tell(self, entry: LogEntry) -> None:
        views = self.person_views
        views.drop_graph()
        people = []
        for side in range(2):
            slot = int(entry.slot[side])
            is_present = views.is_present(slot, int(entry.identity[side]))
            people.append(views.at(slot) if is_present else None)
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

    def set(self, settings: Mapping[str, Any] | None = None, /, **parameters: Any) -> None:
        """Change parameters or dotted keys from now on, as `--set` takes them.

        >>> from fadeout.scenarios import load
        >>> model = Epidemic(load("school"), every="1 year")
        >>> model.step()
        >>> model.set(screening="screening + 1")
        >>> model.values()["screening"]
        1.0
        """
        if given := dict(settings or {}) | parameters:
            self.person_views.to_change().set(given)

    def values(self) -> dict[str, float]:
        """The parameters now in force, in years or per year."""
        run = self.person_views.run
        in_force = [name for name, history in run.memory.histories.items() if history.in_force]
        return run.model.values(self.years, in_force)

    def fork(self, seed: Any = None, **parameters: Any) -> Self:
        """A copy with the same past, and these parameters or dotted keys changed from now on.

        With no `seed` it keeps the random streams, so it differs only by what was changed.

        >>> from fadeout.scenarios import load
        >>> model = Epidemic(load("school"), every="1 year")
        >>> model.step()
        >>> model.fork(screening=2).counts == model.counts
        True
        """
        twin = copy.deepcopy(self)
        if seed is not None:
            Epidemic.reseed(twin, seed)
        Epidemic.set(twin, parameters)
        return twin

    def reseed(self, seed: Any) -> None:
        """Draw all that is yet to be drawn from another seed."""
        self._ensemble_seed = seeds.seed_from(seed)
        self.seed = self._ensemble_seed
        self.person_views.to_change().reseed(self._ensemble_seed)
        # In place, since Mesa's sets of agents hold on to them.
        self.random.seed(self._ensemble_seed)
        self.rng.bit_generator.state = type(self.rng.bit_generator)(self._ensemble_seed).state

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

    @ReplaceableProperty
    def space(self) -> PartnershipSpace:
        """`graph` as a Mesa `Network`, for Mesa to draw. It is made anew after any change."""
        return self.person_views.space()

    @property
    def events(self) -> pd.DataFrame:
        """The log so far, a row for each event."""
        return history.event_table(self.person_views.run)

    @property
    def transmission_tree(self) -> nx.DiGraph:
        """Who infected whom. A node is one infection: (label, 1) for a person's first."""
        return history.tree_of(history.infection_table(self.person_views.run))
