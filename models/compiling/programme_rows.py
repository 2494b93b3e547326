"""Programmes as rows and dated moves of the event table, which is how well-mixed engines meet them.

An offer at a rate, or in a round, has a row for each compartment and outcome. A move that follows
an event splits the event's rows in two. `Table.declared` undoes it all for those who follow people.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from graphlib import TopologicalSorter
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from ..care import Cure, chances_positive, cures_of, failures, infection_names
from ..compiled import CompiledModel, Period
from ..declaration import Declaration
from ..formula import Formula, split
from ..language.expressions import checked
from ..programmes import CARE_OF_ACTION, NOWHERE, aimed_at, destinations, tables_of_rules, ways_back
from ..schema.values import Features, ProgrammeValues
from ..table import CONSTANT, INSTANT, OUTSIDE, Array, DatedMove, ProgrammeRows, Table
from .evaluating import evaluated

_COUNT_OF = {"test": "tests", "diagnosis": "diagnoses", "treatment": "treatments"}


class _Branch(NamedTuple):
    """One way in which an event or an offer can turn out, for someone in one compartment."""

    row: int  # of the declared table, or OUTSIDE for a programme's own
    source: int
    products: tuple[int, ...]
    chance: Any
    happens: tuple[str, ...]  # as `on` names it
    counts: tuple[str, ...]
    programme: int = OUTSIDE  # whose own it is


def newcomers(table: Table) -> Array:
    """Row by product: whether it is someone who enters the population."""
    is_new = table.products != OUTSIDE
    is_new[:, 0] &= table.replaces | (table.source == OUTSIDE)
    return is_new


def stays(table: Table) -> Array:
    """Per row: whether its first product is the person whom it happens to."""
    return ~table.replaces & (table.products[:, 0] != OUTSIDE)


def _diagnoses(model: Declaration, table: Table) -> Array:
    is_marked = [event != OUTSIDE and model.events[event].diagnosis for event in table.event]
    return np.array(is_marked, bool) & stays(table) & (table.source != OUTSIDE)


def happenings(model: Declaration, table: Table) -> list[tuple[str, ...]]:
    """Per row: the names by which a programme can follow it."""
    return [
        tuple(dict.fromkeys([name, *CARE_OF_ACTION["test"] * bool(is_diagnosis)]))
        for name, is_diagnosis in zip(table.names, _diagnoses(model, table), strict=True)
    ]


def begins_at_time_0(model: Declaration, index: int, rule: ProgrammeValues) -> bool:
    """0 is the default start, so the only reason to write it is that the programme begins then."""
    return rule.start == 0 and "start" in model.all_programmes[index].model_fields_set


def dates_of_programmes(model: Declaration, compiled: CompiledModel) -> set[float]:
    """Those on which their rows may change. Rounds keep their own dates."""
    dates = set()
    for index in compiled.followed:
        rule = compiled.agents.features[0].all_programmes[index]
        if not (rule.every or rule.at):
            dates |= {rule.start, _end_of(rule)}
            if rule.move and begins_at_time_0(model, index, rule):
                dates.add(INSTANT)
    return dates - {0.0, math.inf}


def _end_of(rule: ProgrammeValues) -> float:
    return math.inf if rule.end is None else rule.end + INSTANT * (rule.rate is None)


class _Builder:
    """For one period. Only rates and coverages may be arrays over a grid, or vary with time."""

    def __init__(
        self, model: Declaration, compiled: CompiledModel, period: Period, indices: Sequence[int]
    ) -> None:
        self.model, self.compiled, self.date = model, compiled, period.start
        self.table, self.first = period.table.declared, compiled.table.declared
        self.rules: dict[int, ProgrammeValues] = {}

        def values_of(declared: BaseModel, **left_out: Any) -> Any:
            copy = BaseModel.model_copy(declared, update=left_out)
            return evaluated(copy, period.values, compiled.values, model.calendar, period.start)

        for index in indices:
            declared = model.all_programmes[index]
            rate = declared.rate
            self.rules[index] = replace(
                values_of(declared, rate=None, coverage=1),
                rate=None if rate is None else checked(rate, "rate", period.values).value,
                coverage=checked(declared.coverage, "probability", period.values).value,
            )
            if rate is None and isinstance(self.rules[index].coverage, Formula):
                # Only a rate can vary. Such a programme is here for a rough figure alone.
                usual = compiled.agents.features[0].all_programmes[index].coverage
                self.rules[index] = replace(self.rules[index], coverage=float(usual))
        testing = values_of(model.testing, retest_coverage=1)
        self.features: Features = replace(compiled.agents.features[0], testing=testing)
        self.cures: Sequence[Sequence[Cure]] = []
        if any(not rule.move for rule in self.rules.values()):
            assert self.table.chance is not None
            chance = self.table.chance.reshape(-1, len(self.table.names))[0]
            (self.cures,) = cures_of(
                self.first, self.features, [replace(self.table, chance=chance)]
            )

    def _is_in_force(self, index: int, of_the_uninfected: bool) -> bool:
        rule = self.rules[index]
        start = rule.start or -math.inf
        if begins_at_time_0(self.model, index, rule):
            start = INSTANT if rule.move and of_the_uninfected else 0
        return start <= self.date < _end_of(rule)

    def _treated(self, compartment: int, infections: Sequence[bool]) -> Cure:
        """Where treatment for some of the infections leads."""
        chances, failing = {compartment: 1.0}, failures(self.first, self.features)
        for infection in np.flatnonzero(infections).tolist():
            after = defaultdict(float)
            for before, chance in chances.items():
                after[before] += chance * failing[infection]
                for to, cured in self.cures[infection][before].items():
                    after[to] += chance * (1 - failing[infection]) * cured
            chances = after
        return chances

    def _tested(self, compartment: int, positive: Array) -> tuple[float, Cure]:
        """The chance of a negative result, and of each place that a positive one leads to."""
        negative, *results = product([False, True], repeat=len(positive))
        after = defaultdict(float)
        for result in results:
            for to, chance in self._treated(compartment, result).items():
                after[to] += chance * np.where(result, positive, 1 - positive).prod()
        return np.where(negative, positive, 1 - positive).prod(), after

    def _moved_to(self, index: int) -> Array:
        """NOWHERE for those whom it does not serve. It can renew the time of those it moved."""
        rule, layout = self.rules[index], self.table.layout
        moved_to = destinations(layout, rule)
        is_served = moved_to != np.arange(len(moved_to))
        if rule.goes_back:
            is_served |= ways_back(layout, moved_to).to[0] != NOWHERE
        return np.where(is_served & aimed_at(layout, rule), moved_to, NOWHERE)

    def _taking(self, index: int, source: int, to: int) -> list[tuple[int, float]]:
        """Where someone who is served goes, with its chance. The rows are alike in every period."""
        takes, moves = self.rules[index].takes, self.model.all_programmes[index].move
        is_certain = all(list(move.to.values()) == [1] for move in moves)
        return [(to, 1.0)] if is_certain else [(to, takes), (source, 1 - takes)]

    def _outcomes(self, index: int) -> Iterator[tuple[int, int, float, tuple[str, ...]]]:
        """Of an offer that is taken up: from where, to where, its chance, and the care given."""
        rule, names = self.rules[index], infection_names(self.first)
        if rule.move:
            for source, to in enumerate(self._moved_to(index).tolist()):
                if to != NOWHERE:
                    yield from ((source, *way, ()) for way in self._taking(index, source, to))
            return
        positive = chances_positive(self.first, self.features, rule)
        for source in np.flatnonzero(aimed_at(self.table.layout, rule)).tolist():
            if rule.action == "test":
                negative, treated = self._tested(source, positive[:, source])
                yield source, source, negative, ("test",)
            else:
                treated = self._treated(source, np.isin(names, rule.treats or names).tolist())
            yield from ((source, to, treated[to], CARE_OF_ACTION[rule.action]) for to in treated)

    def _offers(self, index: int) -> Iterator[_Branch]:
        name, served = self.rules[index].name, self.compiled.count_names[index].served
        for source, to, chance, care in self._outcomes(index):
            counts = served, *(_COUNT_OF[step] for step in care)
            yield _Branch(OUTSIDE, source, (to,), chance, (name, *care), counts, index)

    def _events(self) -> Iterator[_Branch]:
        table, diagnoses = self.table, _diagnoses(self.model, self.table)
        rows = zip(table.source.tolist(), table.products.tolist(), strict=True)
        happens = zip(happenings(self.model, table), stays(table), strict=True)
        for row, ((source, products), (names, is_here)) in enumerate(
            zip(rows, happens, strict=True)
        ):
            counts = tuple(_COUNT_OF.values()) if diagnoses[row] else ()
            yield _Branch(row, source, tuple(products), 1.0, names if is_here else (), counts)

    def _is_dated(self, branch: _Branch) -> bool:
        if branch.row == OUTSIDE:
            return self.rules[branch.programme].rate is None
        return any(branch.row in move.rows for move in self.table.moves)

    def _split(self, branches: Sequence[_Branch], index: int, column: int) -> Iterator[_Branch]:
        """By whether one of the products takes up a move that is offered then. First, not."""
        rule, moved_to = self.rules[index], self._moved_to(index)
        is_new = newcomers(self.table)[:, column]
        for branch in branches:
            if rule.on_entry:
                offers = int(branch.row != OUTSIDE and is_new[branch.row])
            else:
                offers = sum(name in rule.on for name in branch.happens)
            if not offers or moved_to[branch.products[column]] == NOWHERE:
                yield branch
                continue
            of_a_case = not rule.on_entry and self.table.is_case(np.array(branch.source))
            is_in_force = self._is_in_force(index, not (of_a_case or self._is_dated(branch)))
            declines = (1 - rule.coverage * is_in_force) ** offers
            yield branch._replace(chance=branch.chance * declines)
            before, (source, *after) = branch.products[:column], branch.products[column:]
            for to, chance in self._taking(index, source, int(moved_to[source])):
                yield branch._replace(
                    products=(*before, to, *after),
                    chance=branch.chance * (1 - declines) * chance,
                    happens=(*branch.happens, rule.name),
                    counts=(*branch.counts, self.compiled.count_names[index].served),
                )

    def branches(self) -> list[_Branch]:
        """Each declared row's first stays in its place, and all the rest come after those."""
        rules, branches = self.rules, list(self._events())
        leaders = {}
        for index, rule in rules.items():
            if rule.on:
                leaders[index] = [other for other in rules if rules[other].name in rule.on]
            elif rule.on_entry:
                for column in range(self.table.products.shape[1]):
                    branches = list(self._split(branches, index, column))
            else:
                branches += self._offers(index)
        for index in TopologicalSorter(leaders).static_order():
            if rules[index].on:
                branches = list(self._split(branches, index, 0))
        firsts = {branch.row: at for at, branch in reversed(list(enumerate(branches)))}
        in_place = dict.fromkeys(firsts[row] for row in range(len(self.table.names)))
        return [branches[at] for at in in_place | dict.fromkeys(range(len(branches)))]

    def rate_of(self, branch: _Branch) -> Any:
        """For one of a programme's own rows."""
        rule = self.rules[branch.programme]
        of_a_case = self.table.infected[branch.source]
        if rule.rate is None:
            return 0.0
        offers = rule.rate * rule.coverage
        return offers * (branch.chance * self._is_in_force(branch.programme, not of_a_case))

    def returns(self) -> Iterator[tuple[_Branch, float]]:
        """With their rates."""
        layout = self.table.layout
        for index, rule in self.rules.items():
            if rule.move and rule.lasts:
                counts = (self.compiled.count_names[index].ended,)
                back = ways_back(layout, destinations(layout, rule)).to[0]
                for source in np.flatnonzero(back != NOWHERE).tolist():
                    branch = _Branch(OUTSIDE, source, (back[source],), 1.0, (), counts, index)
                    yield branch, 1 / max(rule.lasts.mean, INSTANT)

    def rounds(self, branches: Sequence[_Branch], chances: Array) -> Iterator[DatedMove]:
        for index, rule in self.rules.items():
            rows = np.flatnonzero([branch.programme == index for branch in branches])
            end = math.inf if rule.end is None else rule.end
            dates = [(date, 0.0, date) for date in sorted({*rule.at}) if rule.start <= date <= end]
            dates += [(rule.start, rule.every, end)] if rule.every else []
            has_a_past = not begins_at_time_0(self.model, index, rule)
            for when in dates if len(rows) else ():
                yield DatedMove(
                    rows, chances[..., rows], rule.coverage, None, *when, has_a_past=has_a_past
                )


def _name_of(compiled: CompiledModel, branch: _Branch, is_a_return: bool) -> str:
    """One that no event has."""
    features = compiled.agents.features[0]
    rule, key = features.all_programmes[branch.programme], tables_of_rules(features)
    name = rule.name or key[branch.programme]
    name += " ended" * is_a_return
    while name in compiled.table.event_names:
        name += " programme"
    return name


def _counts(compiled: CompiledModel, branches: Sequence[_Branch]) -> Mapping[str, Array]:
    names = [*_COUNT_OF.values(), *compiled.programme_counts]
    return {name: np.array([branch.counts.count(name) for branch in branches]) for name in names}


def with_programmes(
    model: Declaration,
    compiled: CompiledModel,
    period: Period,
    indices: Sequence[int] | None = None,
) -> Period:
    """With rows for some of the declared programmes; by default, those that need no memory."""
    indices = compiled.followed if indices is None else indices
    if not indices:
        return period
    builder = _Builder(model, compiled, period, indices)
    table, branches, returns = builder.table, builder.branches(), list(builder.returns())
    own = {at: builder.rate_of(each) for at, each in enumerate(branches) if each.row == OUTSIDE}
    own |= {at: rate for at, (_, rate) in enumerate(returns, len(branches))}
    offers, branches = branches, [*branches, *(branch for branch, _ in returns)]
    part_of, shape = np.array([branch.row for branch in branches]), table.rate.shape[:-1]

    def per_row(declared: Array, otherwise: Any) -> Array:
        return np.where(part_of == OUTSIDE, otherwise, declared[..., part_of])

    chances = np.stack([np.broadcast_to(branch.chance, shape) for branch in branches], axis=-1)
    rate, rate_formula = per_row(table.rate, 0.0) * chances, per_row(table.rate_formula, CONSTANT)
    formulas = list(table.formulas)
    for row, amount in own.items():
        rate[..., row], formula = split(amount)
        if formula is not None:
            formulas += [formula] * all(formula.key != other.key for other in formulas)
            rate_formula[row] = [other.key for other in formulas].index(formula.key)
    products = np.full((len(branches), table.products.shape[1]), OUTSIDE)
    for row, branch in enumerate(branches):
        products[row, : len(branch.products)] = branch.products
    names = [
        _name_of(compiled, branch, row >= len(offers)) if row in own else table.names[branch.row]
        for row, branch in enumerate(branches)
    ]
    moves = []
    for move in table.moves:
        rows = np.flatnonzero(np.isin(part_of, move.rows))
        whole = move.chances[..., np.searchsorted(move.rows, part_of[rows])]
        moves.append(replace(move, rows=rows, chances=whole * chances[..., rows]))
    assert table.chance is not None
    table = replace(
        table,
        names=tuple(names),
        source=np.array([branch.source for branch in branches]),
        products=products,
        replaces=per_row(table.replaces, False),
        rate=rate,
        per_partner=per_row(table.per_partner, np.nan),
        per_act=per_row(table.per_act, np.nan),
        event=per_row(table.event, OUTSIDE),
        rate_formula=rate_formula,
        partner_formula=per_row(table.partner_formula, CONSTANT),
        formulas=tuple(formulas),
        moves=(*moves, *builder.rounds(offers, chances)),
        timers=tuple(
            replace(timer, rows=np.flatnonzero(np.isin(part_of, timer.rows)))
            for timer in table.timers
        ),
        chance=per_row(table.chance, 1.0) * chances,
        programmes=ProgrammeRows(len(table.names), part_of),
        care=_counts(compiled, branches),
        programme_names=frozenset(names[row] for row in own),
    )
    return replace(period, table=table)
