"""A model: compartments, one table of events, parameters, dated changes and contacts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from . import checks as features
from . import limits
from . import node_attributes as placement
from .errors import FadeoutWarning, InputError, Unsupported, located, require_known
from .expressions import measure, names_in
from .families.base import Family
from .families.core_groups import CoreGroups, Subpopulation
from .families.risk import Risk
from .networks.cleaning import cleaned
from .networks.network import Network
from .schema.contacts import Contacts, Pairing, Partnership, pairing
from .schema.events import Change, Event
from .schema.parameters import Definition, Values, check_name, schedule
from .schema.people import Activity, Behaviour, Condoms, Levels, People, activity_levels, age_edges
from .schema.programmes import Care, Education, Notification, Programme
from .schema.quantities import evaluated, positive
from .spec import Amount, Names, Spec, parsed_by, plain_value, to_amount, to_list
from .table import Array, Table, build_table

# Columns of the results, which therefore cannot name compartments.
_COLUMNS = {"engine", "run", "time", "prevalence", "incidence", "extinct", "probability"}


def _to_members(value: Any) -> Any:
    """A number of people; or on a network, a list of labels or "rest"."""
    value = plain_value(value)
    if isinstance(value, list | tuple | np.ndarray):
        return list(to_list(value))
    return to_amount(value)


@dataclass(frozen=True, eq=False)
class Period:
    """A stretch of time over which no parameter changes."""

    start: float
    values: Values
    table: Table
    pairing: Pairing


class Model(Spec):
    """Everything a solver needs to know. Times are in years and rates per year.

    >>> sis = Model(
    ...     infected=["I"],
    ...     parameters={"beta": 3},
    ...     initial={"S": 990, "I": 10},
    ...     events=[
    ...         Event(name="infection", source="S", to="I", rate="beta", by=["I"]),
    ...         Event(name="recovery", source="I", to="S", duration="6 months"),
    ...     ],
    ... )
    >>> sis.compartments, sis.values()
    (('S', 'I'), {'beta': 3.0})
    """

    infected: Names = ()
    prevalent: Names | None = None
    population: Amount | None = None
    parameters: dict[str, Definition] = {}  # noqa: RUF012 (pydantic copies defaults)
    initial: dict[str, Annotated[Any, parsed_by(_to_members)]] = {}  # noqa: RUF012
    groups: dict[str, Names] = {}  # noqa: RUF012
    events: Sequence[Event] = ()
    contacts: Contacts = Contacts()
    changes: Sequence[Change] = ()
    subpopulations: dict[str, Subpopulation] = {}  # noqa: RUF012
    risk: Risk | None = None
    people: People = People()
    activity: Activity | None = None
    partnerships: dict[str, Partnership] = {}  # noqa: RUF012
    condoms: Condoms | None = None
    behaviour: Sequence[Behaviour] = ()
    education: Sequence[Education] = ()
    screening: Sequence[Programme] = ()
    testing: Care = Care()
    notification: Notification | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.subpopulations and self.risk:
            raise InputError("give [subpopulations] or [risk], not both")
        if not self.compartments:
            raise InputError("list the compartments and their people, such as S = 990", "initial")
        declared = self._family or "infected" in self.model_fields_set
        if not declared and any(event.by for event in self.events):
            raise InputError('this key is required, such as ["I"], above any [table]', "infected")
        limits.within(len(self.changes), limits.CHANGES, "dated changes")
        limits.within(len(self.compartments), limits.COMPARTMENTS, "compartments")
        with located("initial"):
            for name in self.compartments:
                check_name(name, "compartment", _COLUMNS)
        listed = {f"groups.{name}": members for name, members in self.groups.items()}
        for key, members in (listed | {"prevalent": self.prevalent or ()}).items():
            with located(key):
                for name in members:
                    require_known("compartment", name, self.compartments)
        _ = self._periods, self._sides, self._start, self._features, self._age_edges, self._levels
        if self.contacts.kind == "timed":
            _ = self._contact_years
        features.check_features(self)
        return self

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments' names, in the order of every table of results."""
        return tuple(self._initial)

    @cached_property
    def _family(self) -> tuple[str, Family] | None:
        """The formula that generates compartments and rows, with its key."""
        if self.subpopulations:
            return "subpopulations", CoreGroups(members=self.subpopulations)
        return ("risk", self.risk) if self.risk else None

    @cached_property
    def _generated(self) -> dict[str, float]:
        if self._family is None:
            return {}
        with located(self._family[0]):
            return self._family[1].people(schedule(self.parameters, (), {})[0][1])

    @cached_property
    def _initial(self) -> dict[str, Any]:
        return self._generated | self.initial

    def _table(self, values: Values) -> Table:
        rows, infected = [], [*list(self._generated)[1::2], *self.infected]
        if self._family:
            with located(self._family[0]):
                if self._family[1].people(values) != self._generated:
                    raise InputError("the sizes of the classes cannot change on a date")
                extra = len(self.compartments) - len(self._generated)
                rows = list(self._family[1].rows(values, extra))
        return build_table(self.compartments, infected, self.events, values, rows)

    @property
    def _infected(self) -> list[str]:
        return np.array(self.compartments)[self._periods[0].table.infected].tolist()

    def values(self, time: float = 0) -> dict[str, float]:
        """The parameters in force at a time, in years or per year."""
        period = [period for period in self._periods if period.start <= max(time, 0)][-1]
        return {name: float(quantity.value) for name, quantity in period.values.items()}

    def _stepping(self) -> tuple[int, float, float]:
        """The seed, the reporting interval and the end that the agent model uses by default."""
        return 1, 1 / 12, np.inf

    def _introduced(self, given: Any) -> Any:
        return 1 if given is None else given

    def _periods_over(self, grid: Mapping[str, Any]) -> list[Period]:
        periods = []
        for start, values in schedule(self.parameters, self.changes, grid):
            try:
                periods.append(
                    Period(start, values, self._table(values), pairing(self.contacts, values))
                )
            except InputError as error:
                when = f" (after the change at {start:g} years)" if start else ""
                raise type(error)(error.problem + when, error.key) from None
        return periods

    def _batchable(self, grid: Mapping[str, Array]) -> bool:
        """Whether arrays can stand in for these settings, so that all are solved at once."""
        numbers = all(name in self.parameters and grid[name].dtype.kind in "if" for name in grid)
        return (
            numbers
            and not (self._family or self._network)
            and not any(map(names_in, self._dates()))
        )

    def _dates(self) -> list[Any]:
        return [change.at for change in self.changes]

    def _batch(self, grid: Mapping[str, Array]) -> tuple[list[Period], Array]:
        grid, _ = {name: values.astype(float) for name, values in grid.items()}, self._mixed
        periods, shape = self._periods_over(grid), np.shape(next(iter(grid.values())))
        start = self._people(periods[0].values)
        return periods, np.broadcast_to(start, (*shape, start.shape[-1]))

    def _people(self, values: Values) -> Array:
        if self._network:
            return self._placement.people
        counts = []
        for name, amount in self._initial.items():
            with located(f"initial.{name}"):
                if isinstance(amount, list) or amount == placement.REST:
                    raise InputError('labels and "rest" need a network; see contacts.kind')
                counts.append(measure(amount, "number", values))
        people = np.stack(np.broadcast_arrays(*counts), axis=-1).astype(float)
        if self.population is not None:
            with located("population"):
                if not np.all(people.sum(axis=-1) > 0):
                    raise InputError("cannot scale [initial], which holds nobody")
                size = np.asarray(measure(self.population, "number", values))[..., None]
                people = people * size / people.sum(axis=-1, keepdims=True)
        limits.within(people.sum(axis=-1).max(), limits.PEOPLE, "people")
        return people

    @cached_property
    def _periods(self) -> list[Period]:
        return self._periods_over({})

    @cached_property
    def _start(self) -> Array:
        return self._people(self._periods[0].values)

    @cached_property
    def _prevalent(self) -> Array:
        counted = self._periods[0].table.infected
        return counted if self.prevalent is None else np.isin(self.compartments, self.prevalent)

    @cached_property
    def _sides(self) -> Array:
        """0 or 1 for each compartment; partners are on opposite sides if there are two."""
        if not self.contacts.between:
            return np.zeros(len(self.compartments), dtype=np.int64)
        with located("contacts.between"):
            for group in self.contacts.between:
                require_known("group", group, self.groups)
            first, second = (self.groups[group] for group in self.contacts.between)
            for name in self.compartments:
                if (name in first) == (name in second):
                    raise InputError(f"compartment {name!r} must be in exactly one of the groups")
        return np.isin(self.compartments, second).astype(np.int64)

    @property
    def _has_rates(self) -> bool:
        return all(event.rate is not None or event.duration for event in self.events)

    @property
    def _left_out(self) -> list[str]:
        """A warning of what well-mixed solvers leave out, if anything."""
        missing = ", ".join(features.agents_only(self))
        text = f"Only `agents` represents {missing}. R0 and every other solver leave that out."
        return [text] * bool(missing)

    @property
    def _mixed(self) -> list[Period]:
        """The periods, for a solver that takes everyone to mix at random."""
        if not self._has_rates:
            raise Unsupported(
                "a contact event has no well-mixed `rate`, so only `agents` can solve this"
            )
        for message in self._left_out:
            warnings.warn(message, FadeoutWarning, stacklevel=3)
        return self._periods

    @cached_property
    def _kinds(self) -> dict[str, Partnership]:
        """The kinds of link that agents can have."""
        contacts = self.contacts
        if contacts.kind != "partnerships":
            return (
                {"partner": Partnership(form=0, separate=0, acts=contacts.acts)}
                if contacts.given
                else {}
            )
        keys = {key: getattr(contacts, key) for key in ("form", "separate", "max_partners", "acts")}
        return (
            {} if contacts.form is None else {"partner": Partnership(**keys)}
        ) | self.partnerships

    @cached_property
    def _features(self) -> list[Any]:
        """For each period, the person-level tables with numbers in place of amounts."""
        given = {key: getattr(self, key) for key in (*features.KEYS, "contacts")}
        given["partnerships"] = self._kinds
        given["events"] = {
            str(place + 1): event.duration for place, event in enumerate(self.events) if event.timed
        }
        first = self._periods[0].values
        found = [SimpleNamespace(**evaluated(given, one.values, first)) for one in self._periods]
        for now in found:
            for name, kind in now.partnerships.items():
                with located(f"partnerships.{name}.duration"):
                    kind.ending = 1 / positive(kind.duration) if kind.duration else kind.separate
        return found

    @cached_property
    def _network(self) -> Network | None:
        contacts = self.contacts
        with located("contacts"):
            if contacts.graph is None and contacts.file is not None:
                raise InputError("a Model reads no files; use a Scenario, or give a graph", "file")
            reading = contacts.graph and contacts.graph.reading
            if reading and contacts.nodes is not None and reading.people is None:
                problem = "a Model reads no files; use a Scenario, or give a DataFrame"
                raise InputError(problem, "nodes")
            if contacts.graph is None:
                return None
            timed = contacts.kind == "timed"
            return cleaned(contacts.graph, timed, contacts.repeated, self._has_spells)

    @property
    def _has_spells(self) -> bool:
        """Whether timed contacts are partnerships that last from a start to an end."""
        graph = self.contacts.graph
        if self.contacts.kind != "timed" or graph is None or graph.until is None:
            return False
        return all(event.per_contact is None for event in self.events)

    @cached_property
    def _placement(self) -> placement.Placement:
        assert self._network is not None
        if self.population is not None:
            raise InputError("the network sets the number of people", "population")
        values = self._periods[0].values
        return placement.place(
            self._network, self._initial, self._sides, self.contacts.between, values
        )

    @cached_property
    def _contact_years(self) -> Array:
        assert self._network is not None
        return self._years_of(self._network.times)

    @cached_property
    def _spell_end_years(self) -> Array:
        assert self._network is not None
        return self._years_of(self._network.until)

    def _years_of(self, times: Array | None) -> Array:
        assert self._network is not None
        assert times is not None
        unit, start = self.contacts.time_unit, self.contacts.start
        with located("contacts"):
            return placement.contact_years(self._network, times, unit, start)

    def _given(self, attribute: str) -> Array | None:
        known = self._network and self.contacts.given
        return placement.numbers_of(self.contacts.graph, attribute) if known else None

    @cached_property
    def _ages(self) -> Array | None:
        """Each person's age at time 0, if the network gives it and anything depends on it."""
        aimed = any(plan.min_age or plan.max_age for plan in (*self.screening, *self.education))
        return self._given("age") if aimed or "people" in self.model_fields_set else None

    @cached_property
    def _age_edges(self) -> Array:
        with located("people"):
            return age_edges(self._features[0].people)

    @cached_property
    def _activities(self) -> tuple[Levels, Array | None]:
        """The activity classes, and each person's if the network gives it and it is aimed at."""
        plans = (*self.screening, *self.education, *self.behaviour)
        aimed = any(plan.min_activity or getattr(plan, "max_activity", None) for plan in plans)
        if aimed and (given := self._given("activity")) is not None:
            return placement.levels_of(given)
        with located("activity"):
            return activity_levels(self._features[0].activity), None

    @property
    def _strata(self) -> int:
        """Outcomes are counted for each side, age band and activity class."""
        return (int(self._sides.max()) + 1) * len(self._age_edges) * len(self._levels.level)

    @property
    def _levels(self) -> Levels:
        return self._activities[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    __hash__ = None
