"""The model's events, screening and moves, as they befall singles and couples in one period."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...models.compiled import Period
from ...models.compiling.acts import act_condom_use, act_shares
from ...models.compiling.sexual_contacts import ContactRows
from ...models.formula import Count, Formula, Operation
from ...models.partner_numbers import partner_hazards
from ...models.programmes import aimed_at
from ...models.schema.contacts import ONE_OFF
from ...models.schema.effects import condom_protection, conduct, negotiation_weight
from ...models.table import OUTSIDE, Array, DatedMove
from ..meanfield import MoveOfUnits
from .outcomes import UnitOutcome, UnitRules
from .rows import UnitRow, per_person
from .units import SINGLE, PersonType, Unit, Units


def _over_units(amount: Any, units: Units) -> Any:
    """The same formula, counting the people in singles and couples."""
    if isinstance(amount, Count):
        return Count(units.by_compartment @ amount.weights)
    if isinstance(amount, Operation):
        return Operation(
            amount.name, tuple(_over_units(operand, units) for operand in amount.operands)
        )
    return amount


@dataclass(frozen=True, eq=False)
class UnitEvents:
    """Every period gives the same rows in the same order, some perhaps with a rate of 0."""

    period: Period
    rules: UnitRules
    scale: float  # from `partner_scale`
    contacts: ContactRows

    @cached_property
    def _at_random(self) -> Array:
        return self.contacts.at_random(self.period.pairing.casual)

    @cached_property
    def _formulas(self) -> list[Formula | None]:
        """The last is for CONSTANT."""
        return [
            *(_over_units(formula, self.rules.units) for formula in self.rules.table.formulas),
            None,
        ]

    @cached_property
    def _one_off_formulas(self) -> list[Formula]:
        factor = per_person(self.rules.units)
        return [factor if formula is None else formula * factor for formula in self._formulas]

    def _risk(self, kind: str) -> Array:
        """Contact row by class by class: the factor that behaviour and condoms put on it."""
        features, levels = self.rules.features, self.rules.units.levels.level
        use, acts, *_ = conduct(features, levels, kind)
        weight = negotiation_weight(features)
        used = weight * np.maximum.outer(use, use) + (1 - weight) * np.minimum.outer(use, use)
        in_act = act_condom_use(features, self.contacts, kind)[self.rules.table.contacts]
        used = used + (1 - used) * in_act[:, None, None]
        both_active = np.outer(levels > 0, levels > 0)
        risk = np.add.outer(acts, acts) / 2 * both_active * (1 - used * condom_protection(features))
        return np.where(self.contacts.sexual[self.rules.table.contacts, None, None], risk, 1.0)

    @cached_property
    def _keenness(self) -> Array:
        """By class: the factor that behaviour puts on seeking one-off contacts."""
        return conduct(self.rules.features, self.rules.units.levels.level, ONE_OFF).partners

    @cached_property
    def _per_mean_keenness(self) -> list[Formula]:
        """By side. It is empty if behaviour cannot make one class keener than another."""
        units, behaviour = self.rules.units, self.rules.features.behaviour
        if not any(change.min_activity for change in behaviour):
            return []
        people = [
            units.members[:, units.sides == side].sum(axis=1) for side in np.unique(units.sides)
        ]
        return [
            Operation("divide_or_zero", (Count(held.sum(axis=1)), Count(held @ self._keenness)))
            for held in people
        ]

    @cached_property
    def _one_off_weights(self) -> Array:
        """Contact row by the class of the person at risk by the infector's side by unit."""
        units, table, keenness = self.rules.units, self.rules.table, self._keenness
        both = np.outer(keenness, keenness if self._per_mean_keenness else np.ones_like(keenness))
        sexual = self.contacts.sexual[table.contacts, None, None]
        risk = self._risk(ONE_OFF) * np.where(sexual, both, 1.0)
        sides = np.equal.outer(np.unique(units.sides), units.sides)
        return np.einsum(
            "ucb,rc,sc,rab->rasu", units.members, table.weights, sides, risk, optimize=True
        )

    def _one_off(
        self, row: int, contact: int, person: PersonType
    ) -> Iterator[tuple[float, Formula, Array]]:
        """Rates, formulas and weights. Each seeks the other in proportion to their keenness."""
        table, per_mean = self.rules.table, self._per_mean_keenness
        rate = self._at_random[row] * table.rate[row]
        formula = self._one_off_formulas[table.rate_formula[row]]
        by_side = self._one_off_weights[contact, person.activity]
        if not (per_mean and self.contacts.sexual[row]):
            yield rate, formula, by_side.sum(axis=0)
            return
        per_own_mean = per_mean[self.rules.units.sides[person.compartment]]
        for per_other_mean, weights in zip(per_mean, by_side, strict=True):
            yield rate / 2 * weights.any(), formula * (per_own_mean + per_other_mean), weights

    @cached_property
    def _along(self) -> list[tuple[Array, Array]]:
        """For each kind of partnership: its `partner_hazards`, and its `_risk`."""
        table, features, along = self.rules.table, self.rules.features, []
        for name, kind in features.partnerships.items():
            acts = (kind.acts or 0) * act_shares(features, self.contacts, name)
            along.append(
                (partner_hazards(table, self._at_random, self.scale, acts), self._risk(name))
            )
        return along

    def _rows(
        self,
        name: str,
        source: int,
        outcomes: Iterable[UnitOutcome],
        rate: float,
        formula: Formula | None = None,
        weights: Array | None = None,
    ) -> Iterator[UnitRow]:
        for outcome in outcomes:
            products = outcome.products(self.rules.units)
            yield UnitRow(
                name,
                source,
                products,
                rate * outcome.chance,
                formula,
                weights,
                outcome.fired,
                outcome.care,
            )

    def _events_of(self, source: int, unit: Unit, who: int) -> Iterator[UnitRow]:
        table, person = self.rules.table, unit.people[who]
        for row in np.flatnonzero(table.source == person.compartment).tolist():
            outcomes = list(self.rules.fire(UnitOutcome.before(unit), who, row))
            what = table.names[row], source, outcomes
            if not table.is_contact[row]:
                yield from self._rows(
                    *what, table.rate[row], self._formulas[table.rate_formula[row]]
                )
                continue
            contact = int(np.searchsorted(table.contacts, row))
            for one_off in self._one_off(row, contact, person):
                yield from self._rows(*what, *one_off)
            if unit.kind != SINGLE:
                (hazards, risk), partner = self._along[unit.kind], unit.people[1 - who]
                rate = hazards[contact, partner.compartment]
                rate *= risk[contact, person.activity, partner.activity]
                yield from self._rows(*what, rate, self._formulas[table.partner_formula[row]])

    def _testing_rate(self, person: PersonType) -> float:
        layout, total = self.rules.table.layout, 0.0
        level = self.rules.units.levels.level[person.activity]
        for programme in self.rules.features.screening:
            end = np.inf if programme.end is None else programme.end
            most = np.inf if programme.max_activity is None else programme.max_activity
            if (
                programme.start <= self.period.start < end
                and aimed_at(layout, programme)[person.compartment]
                and programme.min_activity <= level <= most
                and (level > 0 or not programme.is_for_the_active)
            ):
                total += (programme.rate or 0) * programme.coverage
        return total

    def rows(self) -> Iterator[UnitRow]:
        rules, table = self.rules, self.rules.table
        for row in np.flatnonzero(table.source == OUTSIDE).tolist():
            nobody = UnitOutcome((), SINGLE, fired=(row,))
            outcomes = rules.with_newcomers(nobody, table.products[row].tolist())
            formula = self._formulas[table.rate_formula[row]]
            yield from self._rows(table.names[row], OUTSIDE, outcomes, table.rate[row], formula)
        testing_rates = {person: self._testing_rate(person) for person in rules.units.people}
        for source, unit in enumerate(rules.units.all):
            for who, person in enumerate(unit.people):
                yield from self._events_of(source, unit, who)
                if rules.features.screening:
                    tested = rules.test(UnitOutcome.before(unit), who, rules.notification_steps)
                    yield from self._rows("screening", source, tested, testing_rates[person])


def _after(rules: UnitRules, move: DatedMove, now: UnitOutcome, who: int) -> Iterator[UnitOutcome]:
    """The ways in which the move can take one person."""
    person = now.people[who]
    assert person is not None
    for row, chance in zip(move.rows.tolist(), move.chances, strict=True):
        if rules.table.source[row] == person.compartment:
            yield from rules.fire(now.given(chance), who, row)


def _outcomes(rules: UnitRules, move: DatedMove) -> Iterator[tuple[int, int, UnitOutcome]]:
    """Each with its source, and the number of eligible people in it."""
    table = rules.table
    sources = table.source[move.rows]
    if sources[0] == OUTSIDE:
        for row, chance in zip(move.rows.tolist(), move.chances, strict=True):
            nobody = UnitOutcome((), SINGLE, chance, fired=(row,))
            for outcome in rules.with_newcomers(nobody, table.products[row].tolist()):
                yield OUTSIDE, 1, outcome
        return
    for source, unit in enumerate(rules.units.all):
        eligible = [who for who, person in enumerate(unit.people) if person.compartment in sources]
        outcomes = [UnitOutcome.before(unit)]
        for who in eligible:
            outcomes += [taken for now in outcomes for taken in _after(rules, move, now, who)]
        yield from ((source, len(eligible), outcome) for outcome in outcomes[1:])


def move_of_units(
    rules: UnitRules, move: DatedMove, first_row: int
) -> tuple[list[UnitRow], DatedMove]:
    """Its rows, and the move that fires them once they stand from `first_row` on.

    Each partner is taken or spared independently.
    """
    outcomes = list(_outcomes(rules, move))
    name = rules.table.names[move.rows[0]]
    rows = [
        UnitRow(name, source, outcome.products(rules.units), 0.0, fired=outcome.fired)
        for source, _, outcome in outcomes
    ]
    taken = np.array([len(outcome.fired) for _, _, outcome in outcomes])
    is_source = np.isin(np.arange(len(rules.units.compartments)), rules.table.source[move.rows])
    return rows, MoveOfUnits(
        rows=first_row + np.arange(len(rows)),
        chances=np.array([outcome.chance for _, _, outcome in outcomes]),
        share=move.share,
        people=move.people,
        first=move.first,
        every=move.every,
        last=move.last,
        taken=taken,
        spared=np.array([eligible for _, eligible, _ in outcomes]) - taken,
        eligible=rules.units.by_compartment @ is_source,
    )
