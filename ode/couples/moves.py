"""A move on a date, among singles and couples. Each partner is taken or spared independently."""

from collections.abc import Iterator

import numpy as np

from ...models.table import OUTSIDE, DatedMove
from ..dated_moves import MoveOfUnits
from .outcomes import Outcome, Rules
from .rows import Row
from .units import SINGLE


def _after(rules: Rules, move: DatedMove, now: Outcome, who: int) -> Iterator[Outcome]:
    """The ways in which the move can take one person."""
    person = now.people[who]
    assert person is not None
    for row, chance in zip(move.rows.tolist(), move.chances, strict=True):
        if rules.table.source[row] == person.compartment:
            yield from rules.fire(now.given(chance), who, row)


def _outcomes(rules: Rules, move: DatedMove) -> Iterator[tuple[int, int, Outcome]]:
    """Each with its source, and the number of eligible people in it."""
    table = rules.table
    sources = table.source[move.rows]
    if sources[0] == OUTSIDE:
        for row, chance in zip(move.rows.tolist(), move.chances, strict=True):
            nobody = Outcome((), SINGLE, chance, fired=(row,))
            for outcome in rules.with_newcomers(nobody, table.products[row].tolist()):
                yield OUTSIDE, 1, outcome
        return
    for source, unit in enumerate(rules.units.all):
        eligible = [who for who, one in enumerate(unit.people) if one.compartment in sources]
        outcomes = [Outcome.before(unit)]
        for who in eligible:
            outcomes += [taken for now in outcomes for taken in _after(rules, move, now, who)]
        yield from ((source, len(eligible), outcome) for outcome in outcomes[1:])


def move_of_units(rules: Rules, move: DatedMove, first_row: int) -> tuple[list[Row], DatedMove]:
    """Its rows, and the move that fires them once they stand from `first_row` on."""
    found = list(_outcomes(rules, move))
    name = rules.table.names[move.rows[0]]
    rows = [
        Row(name, source, outcome.places(rules.units), 0.0, fired=outcome.fired)
        for source, _, outcome in found
    ]
    taken = np.array([len(outcome.fired) for _, _, outcome in found])
    is_source = np.isin(np.arange(len(rules.units.compartments)), rules.table.source[move.rows])
    return rows, MoveOfUnits(
        rows=first_row + np.arange(len(rows)),
        chances=np.array([outcome.chance for _, _, outcome in found]),
        share=move.share,
        people=move.people,
        first=move.first,
        every=move.every,
        last=move.last,
        taken=taken,
        spared=np.array([eligible for _, eligible, _ in found]) - taken,
        eligible=rules.units.by_compartment @ is_source,
    )
