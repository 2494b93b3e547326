"""A model: compartments, one table of events, parameters, dated changes and contacts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from . import limits
from .contacts import Contacts, Pairing, pairing
from .core_groups import CoreGroups, Subpopulation
from .errors import InputError, located, require_known
from .events import Change, Event
from .expressions import measure, names_in
from .family import Family
from .parameters import Definition, Values, check_name, schedule
from .risk import Risk
from .spec import Amount, Names, Spec
from .table import Array, Table, build_table

# Columns of the results, which therefore cannot name compartments.
_COLUMNS = {"engine", "run", "time", "prevalence", "incidence", "extinct", "probability"}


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
    initial: dict[str, Amount] = {}  # noqa: RUF012
    groups: dict[str, Names] = {}  # noqa: RUF012
    events: Sequence[Event] = ()
    contacts: Contacts = Contacts()
    changes: Sequence[Change] = ()
    subpopulations: dict[str, Subpopulation] = {}  # noqa: RUF012
    risk: Risk | None = None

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
        _ = self._periods, self._start, self._sides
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
        return numbers and not self._family and not any(map(names_in, self._dates()))

    def _dates(self) -> list[Any]:
        return [change.at for change in self.changes]

    def _batch(self, grid: Mapping[str, Array]) -> tuple[list[Period], Array]:
        grid = {name: values.astype(float) for name, values in grid.items()}
        periods, shape = self._periods_over(grid), np.shape(next(iter(grid.values())))
        start = self._people(periods[0].values)
        return periods, np.broadcast_to(start, (*shape, start.shape[-1]))

    def _people(self, values: Values) -> Array:
        counts = []
        for name, amount in self._initial.items():
            with located(f"initial.{name}"):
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

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    __hash__ = None
