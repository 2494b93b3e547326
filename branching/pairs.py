"""A branching process whose units are infected singles and couples with a case in them.

Following the couple counts what random mixing misses: contacts spent on a partner who is already
infected, and partners who reinfect each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..models.compiled import Period
from ..models.errors import Unsupported
from ..models.index_cases import Cases, Introduce, introduced
from ..models.model import Model
from ..models.table import OUTSIDE, Array
from ..ode.couples.limit import Couples
from ..ode.couples.units import PersonType
from ..ode.introduction import invaded
from ..ode.next_generation import linearised
from .multitype import survival_by_type
from .timing import lasting_until


@dataclass(frozen=True)
class PairBranching:
    """What `partnership_branching` gives.

    `threshold` is the mean number of new singles and couples that one of them sets off; infection
    can last only above 1. `growth_rate` is per year. `by_unit` has the chance of extinction from
    each kind of infected single ("I") and couple ("S+I").
    """

    extinction: float
    threshold: float
    growth_rate: float
    by_unit: dict[str, float]


def _units_infected(couples: Couples, state: Array, source: int, target: int) -> Array:
    """Per unit: the chance that it is the result, if an active person in `source` is infected."""
    units = couples.units
    infected = np.zeros(len(units.all))
    for number, (people, kind) in zip(state, units.all, strict=True):
        for who, person in enumerate(people):
            if person.compartment == source and units.levels.level[person.activity] > 0:
                case = PersonType(target, person.activity)
                infected[units.index_of([case, *people[:who], *people[who + 1 :]], kind)] += number
    if source == OUTSIDE or not infected.any():  # a case who is added to the population is single
        for activity, share in enumerate(units.levels.share):
            infected[units.index_of([PersonType(target, activity)])] = share
    return infected / infected.sum()


def _first_unit(couples: Couples, state: Array, group: Cases) -> Array:
    """Per unit: the chance that one of these cases starts in it."""
    units = couples.units
    active = state @ (units.members @ (units.levels.level > 0))
    routes = zip(group.sources.tolist(), group.targets.tolist(), strict=True)
    return group.chances(active) @ np.array(
        [_units_infected(couples, state, *route) for route in routes]
    )


def _units_met(model: Model, couples: Couples) -> Array:
    """The singles and couples that the cases arrive among."""
    compiled, resident = model.compiled, model.defaults.resident
    if not resident:
        is_steady = model.arrives_in == "steady" and not model.calendar.burn_in
        return couples.rest if is_steady and not compiled.table.uses_time else couples.start
    if compiled.table.uses_time:
        raise Unsupported("partnership branching cannot follow a resident through rates of time")
    for name in resident:
        cases = compiled.layout.mask([name]) & compiled.table.infected
        if not couples.rest @ couples.units.by_compartment @ cases:
            raise Unsupported(f"the resident ({name}) does not persist among couples")
    return couples.rest


class CoupleProcess:
    """The singles and couples that introduced cases lead to."""

    def __init__(self, model: Model, introduce: Introduce) -> None:
        self._couples = couples = Couples.for_introduction(model)
        self._state = _units_met(model, couples)
        people = self._state @ couples.units.by_compartment
        groups = introduced(invaded(model).table, introduce, people)
        self._numbers = np.array([group.number for group in groups])
        # Group by infected unit: the chance that one of its cases starts there.
        self._first = np.array([_first_unit(couples, self._state, group) for group in groups])
        self._first = self._first[:, couples.table.infected]

    @property
    def arrival(self) -> tuple[Sequence[Period], Array, Array]:
        """The periods, the units that the cases meet, and the expected units that they make."""
        cases = np.zeros(len(self._state))
        cases[self._couples.table.infected] = self._numbers @ self._first
        return self._couples.periods, self._state, cases

    def _all_end(self, survival: Array) -> float:
        return float(
            np.prod((1 - self._first @ survival / self._first.sum(axis=1)) ** self._numbers)
        )

    def gone_by(self, years: float) -> float:
        return self._all_end(lasting_until(self._couples.periods, self._state, years))

    @cached_property
    def in_the_end(self) -> PairBranching:
        """If the values of time 0 held."""
        if self._couples.table.uses_time:
            raise Unsupported("partnership branching has no long run with rates of time")
        process = linearised(self._couples.table, self._state)
        survival = survival_by_type(process)
        # A strain that is not introduced, and cannot arise, plays no part.
        involved = process.descendants(self._first.sum(axis=0) > 0)
        return PairBranching(
            extinction=self._all_end(survival),
            threshold=float(process.r0(involved)),
            growth_rate=process.growth_rate(involved),
            by_unit=dict(zip(process.types, (1 - survival).tolist(), strict=True)),
        )


def partnership_branching(model: Model, introduce: Introduce | None = None) -> PairBranching:
    """Extinction in a large population of monogamous couples, with any casual contacts.

    It is the limit of `agents` as N grows, under the parameters of time 0. Introduced cases are
    single or partnered by chance. The result has `extinction`, `threshold`, `growth_rate` and
    `by_unit`.

    >>> from fadeout.scenarios import load
    >>> round(partnership_branching(load("school"), {"Im": 1}).extinction, 2)
    0.73
    """
    return CoupleProcess(model, model.to_introduce(introduce)).in_the_end
