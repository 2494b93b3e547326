"""The large-population limit of agents in couples: its table, its start and its steady states.

It exists when a person has one partner at a time, and what happens next depends only on the two
people's compartments and activity classes. Anything with a clock or a memory has no place in it.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...models.care import chances_positive, cures_of, diagnosed_by_rows, failures
from ...models.compiled import CompiledModel, Period
from ...models.compiling.sexual_contacts import contact_rows, require_known_contacts
from ...models.errors import Unsupported
from ...models.features import IN_COUPLES, left_out
from ...models.infection_paths import without_importation
from ...models.model import Model
from ...models.partner_numbers import leaving_rates
from ...models.schema.values import Features
from ...models.table import OUTSIDE, Array, Table, shares
from ..introduction import before_introduction, introduction_periods, invaded
from ..next_generation import BranchingProcess, linearised
from ..steady_state import NoSteadyState, steady_state
from ..without_infection import free_at_time_0
from .events import UnitEvents, move_of_units
from .outcomes import CARE, UnitRules
from .pairing import after_burn_in, pairing_rows, parting_rows
from .rows import UnitRow, table_of
from .units import Units, count_units

MOST_UNITS = 1000
MOST_UNITS_UNASKED = 330  # which takes about a second


def obstacle(compiled: CompiledModel, most_units: int = MOST_UNITS) -> str | None:
    """Why the model has no limit in couples that can be solved, as the end of a sentence."""
    agents = compiled.agents
    if agents.features[0].contacts.kind != "partnerships":
        return 'needs contacts.kind = "partnerships", with max_partners = 1'
    if beyond := left_out(compiled.features, IN_COUPLES):
        parts = [
            f"{part.name} (it needs {part.remedy})" if part.remedy else part.name for part in beyond
        ]
        return f"cannot follow {'; '.join(parts)}"
    units = count_units(compiled.sides, len(agents.levels.level), len(agents.kinds))
    if units > most_units:
        unasked = ", unless it is asked for with --engine" if units <= MOST_UNITS else ""
        return f"takes up to {most_units:,} sorts of single and couple{unasked}, not {units:,}"
    return None


def _require_couples(compiled: CompiledModel) -> None:
    if reason := obstacle(compiled):
        raise Unsupported(f"the theory of couples {reason}")


def programme_dates(features: Features) -> list[float]:
    """Those on which screening starts or ends, apart from time 0."""
    return [
        date
        for programme in features.screening
        for date in (programme.start, programme.end)
        if date
    ]


def _cut_at_programmes(
    periods: Sequence[Period], features: Sequence[Features]
) -> list[tuple[Period, Features]]:
    """The periods, cut again wherever a programme starts or ends."""
    starts = [period.start for period in periods]
    dates = np.unique([*starts, *programme_dates(features[0])])
    indices = np.searchsorted(starts, dates, "right") - 1
    return [
        (replace(periods[index], start=float(date)), features[index])
        for date, index in zip(dates, indices, strict=True)
    ]


class Couples:
    """A model's `periods` again, with singles and couples for compartments.

    `people` is the number in each of the model's own compartments at time 0.
    """

    def __init__(
        self, model: Model, dated: Sequence[tuple[Period, Features]], people: Array
    ) -> None:
        model = model.with_declared_tables()
        compiled, dated = model.compiled, [(period.declared, rest) for period, rest in dated]
        require_known_contacts(model, compiled)
        self._model, self._people = model, people
        self._contacts = contact_rows(model, compiled)
        self._first, self._features = dated[0]
        self._scale = model.partner_scale(people)
        self.units = Units(
            compiled.compartments,
            compiled.sides,
            compiled.agents.levels,
            list(compiled.agents.kinds),
        )
        self._infected = self.units.by_compartment @ self._first.table.infected > 0
        all_rules = [self._rules(period.table, features) for period, features in dated]
        listed = [
            self._rows_in(period, rules)
            for (period, _), rules in zip(dated, all_rules, strict=True)
        ]
        can_fire = np.any([[row.rate > 0 for row in rows] for rows in listed], axis=0)
        self.periods: list[Period] = []
        for (period, _), rules, rows in zip(dated, all_rules, listed, strict=True):
            self._rows = [rows[index] for index in np.flatnonzero(can_fire)]
            moves = []
            for move in period.table.moves:
                move_rows, unit_move = move_of_units(rules, move, len(self._rows))
                self._rows += move_rows
                moves.append(unit_move)
            table = table_of(self._rows, self.units, self._infected, moves)
            if period.table.resident is not None:
                has_resident = self.units.by_compartment @ period.table.resident > 0
                table = replace(table, resident=has_resident & ~self._infected)
            self.periods.append(replace(period, table=table))

    @classmethod
    def through_time(cls, model: Model, burns_in: bool = True) -> "Couples":
        """From [initial], with the dated changes and moves."""
        _require_couples(model.compiled)
        if burns_in:
            dated = _cut_at_programmes(model.whole_run, model.whole_run_features)
        else:
            dated = _cut_at_programmes(model.compiled.periods, model.compiled.agents.features)
        return cls(model, dated, model.compiled.start)

    @classmethod
    def without_infection(cls, model: Model) -> "Couples":
        """With no case and none imported, as things are at time 0."""
        compiled = model.compiled
        _require_couples(compiled)
        table = replace(without_importation(compiled.table), moves=())
        first = replace(compiled.periods[0], table=table), compiled.agents.features[0]
        return cls(model, [first], free_at_time_0(compiled.table, compiled.start))

    @classmethod
    def for_introduction(cls, model: Model) -> "Couples":
        """From the people that cases arrive among. Any resident does not count as infected."""
        _require_couples(invaded(model))
        dated = _cut_at_programmes(introduction_periods(model), model.compiled.agents.features)
        return cls(model, dated, before_introduction(model))

    def _rules(self, table: Table, features: Features) -> UnitRules:
        events, declared = self._model.events, self._model.compiled.table
        is_diagnosis = [event != OUTSIDE and events[event].diagnosis for event in table.event]
        return UnitRules(
            table,
            features,
            self.units,
            diagnoses=np.array(is_diagnosis, bool) * np.array(diagnosed_by_rows(declared), int),
            positive=chances_positive(declared, features, None),
            cures=cures_of(declared, features, [table])[0],
            failures=failures(declared, features),
        )

    def _rows_in(self, period: Period, rules: UnitRules) -> list[UnitRow]:
        return [
            *UnitEvents(period, rules, self._scale, self._contacts).rows(),
            *pairing_rows(self.units, rules.features, self._infected),
            *parting_rows(self.units, rules.features),
        ]

    @property
    def table(self) -> Table:
        """That of time 0."""
        return self.periods[0].table

    @cached_property
    def start(self) -> Array:
        """Per unit."""
        table, people = self._first.table, self._people
        leaving = float(leaving_rates(table, people) @ shares(people))
        return after_burn_in(self.units, self._features, leaving, people, table.infected)

    def tallies(self, by_model_row: Array) -> Array:
        """Row by counter, from the same for the model's own table."""
        counts = [by_model_row[list(row.fired)].sum(axis=0) for row in self._rows]
        return np.reshape(counts, (len(self._rows), by_model_row.shape[1]))

    @property
    def second_halves(self) -> list[int]:
        """The rows that complete a pairing, each of which fires with the row before it."""
        return [index for index, row in enumerate(self._rows) if row.is_second_half]

    @property
    def care(self) -> Array:
        """Row by each of CARE."""
        counts = [[row.care.count(name) for name in CARE] for row in self._rows]
        return np.reshape(counts, (len(self._rows), len(CARE)))

    @cached_property
    def rest(self) -> Array:
        """Per unit: where the start leads under the rates of time 0."""
        try:
            return steady_state(self.table, self.start)
        except NoSteadyState as error:
            raise Unsupported(f"this population of couples {error}") from None

    @cached_property
    def invasion(self) -> BranchingProcess:
        """If it starts with no case: the branching process of infected singles and couples."""
        return linearised(self.table, self.rest)
