"""All that can come of one event in a single or a couple, with any care that follows at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import NamedTuple

from ...models.care import Cure
from ...models.schema.values import Features
from ...models.table import OUTSIDE, Array, Table
from .units import PersonType, Unit, Units

CARE = ("tests", "diagnoses", "treatments", "notifications")


class UnitOutcome(NamedTuple):
    """A unit, part of the way through an event. `who`, below, is an index into its `people`."""

    people: tuple[PersonType | None, ...]  # None for one who has left
    kind: int
    chance: float = 1.0
    parted: bool = False
    newcomers: tuple[PersonType, ...] = ()
    fired: tuple[int, ...] = ()  # rows of the model's own table
    care: tuple[str, ...] = ()  # from CARE

    @classmethod
    def before(cls, unit: Unit) -> "UnitOutcome":
        return cls(unit.people, unit.kind)

    def given(self, chance: float, *care: str) -> "UnitOutcome":
        return self._replace(chance=self.chance * chance, care=self.care + care)

    def products(self, units: Units) -> tuple[int, ...]:
        """The units that there are afterwards."""
        present = [person for person in self.people if person is not None]
        if len(present) == 2 and not self.parted:
            units_after = [units.index_of(present, self.kind)]
        else:
            units_after = [units.index_of([person]) for person in present]
        return (*units_after, *(units.index_of([person]) for person in self.newcomers))


@dataclass(frozen=True, eq=False)
class UnitRules:
    """Those of `agents`, for one period. Outcomes are listed even where their chance is 0.

    A set of infections is a number, with a bit for each.
    """

    table: Table
    features: Features
    units: Units
    diagnoses: Array  # per row: the infections that it diagnoses
    positive: Array  # the chance of that result, by infection and compartment, as is the next
    cures: list[list[Cure]]
    failures: list[float]

    @property
    def notification_steps(self) -> int:
        return self.features.notification.steps if self.features.notification else 0

    def _moved(self, now: UnitOutcome, who: int, compartment: int) -> UnitOutcome:
        """Leaving or changing side ends a partnership."""
        people, person = list(now.people), now.people[who]
        assert person is not None
        people[who] = None if compartment == OUTSIDE else PersonType(compartment, person.activity)
        sides = self.units.sides
        parts = compartment == OUTSIDE or sides[compartment] != sides[person.compartment]
        return now._replace(people=tuple(people), parted=now.parted or bool(parts))

    def with_newcomers(self, now: UnitOutcome, compartments: list[int]) -> Iterator[UnitOutcome]:
        """Each is single, and has an activity class drawn afresh."""
        entering = [compartment for compartment in compartments if compartment != OUTSIDE]
        shares = self.units.levels.share
        for classes in product(range(len(shares)), repeat=len(entering)):
            newcomers = now.newcomers + tuple(map(PersonType, entering, classes))
            chance = prod(shares[activity] for activity in classes)
            yield now.given(chance)._replace(newcomers=newcomers)

    def fire(self, now: UnitOutcome, who: int, row: int) -> Iterator[UnitOutcome]:
        destination, *entering = self.table.products[row].tolist()
        if self.table.replaces[row]:
            destination, entering = OUTSIDE, [destination, *entering]
        now = self._moved(now, who, destination)._replace(fired=(*now.fired, row))
        outcomes = [now]
        if self.diagnoses[row] and destination != OUTSIDE:
            cared_for = now.given(1, "tests", "diagnoses", "treatments")
            outcomes = self._notify(cared_for, who, self.notification_steps, self.diagnoses[row])
        for outcome in outcomes:
            yield from self.with_newcomers(outcome, entering)

    def _cure(self, now: UnitOutcome, who: int, infection: int) -> Iterator[UnitOutcome]:
        person, failure = now.people[who], self.failures[infection]
        assert person is not None
        cure = self.cures[infection][person.compartment]
        stays = cure.get(person.compartment, 0.0)
        yield now.given(stays + (1 - stays) * failure)
        for destination, chance in cure.items():
            if destination != person.compartment:
                yield self._moved(now, who, destination).given((1 - failure) * chance)

    def _treat(self, now: UnitOutcome, who: int, infections: int) -> list[UnitOutcome]:
        outcomes = [now.given(1, "treatments")]
        for infection in range(len(self.cures)):
            if infections >> infection & 1:
                outcomes = [
                    after for each in outcomes for after in self._cure(each, who, infection)
                ]
        return outcomes

    def test(self, now: UnitOutcome, who: int, steps: int) -> Iterator[UnitOutcome]:
        person = now.people[who]
        assert person is not None
        chances = self.positive[:, person.compartment]
        yield now.given(prod(1 - chances), "tests")
        for infections in range(1, 1 << len(chances)):
            chance = prod(
                positive if infections >> infection & 1 else 1 - positive
                for infection, positive in enumerate(chances)
            )
            for treated in self._treat(now.given(chance, "tests", "diagnoses"), who, infections):
                yield from self._notify(treated, who, steps, infections)

    def _notify(
        self, now: UnitOutcome, who: int, steps: int, infections: int
    ) -> Iterator[UnitOutcome]:
        notification = self.features.notification
        if notification is None or not steps or len(now.people) == 1 or now.parted:
            yield now
            return
        yield now.given(1 - notification.coverage)
        reached, partner = now.given(notification.coverage, "notifications"), 1 - who
        if notification.action == "treat":
            yield from self._treat(reached, partner, infections)
        else:
            yield from self.test(reached, partner, steps - 1)
