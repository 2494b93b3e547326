"""Care and moves that repeat, as events at their mean rates, for the size of an epidemic."""

from dataclasses import replace

import numpy as np

from ..compiled import CompiledModel, Period
from ..declaration import Declaration
from ..schema.values import ProgrammeValues
from ..table import Table
from .programme_rows import with_programmes


def _ends_infections(rule: ProgrammeValues, names: set[str]) -> bool:
    """Or is a move that follows an event, as a vaccine at diagnosis uses up transmission."""
    if rule.on:
        return bool(rule.move) and not rule.partners and not names & set(rule.on)
    return rule.action in ("test", "treat") and not rule.on_entry


def with_mean_treatment(model: Declaration, compiled: CompiledModel, period: Period) -> Table:
    """Even by programmes that need a memory: as if at every age, with no delay and no capacity."""
    table = period.table
    rules = compiled.agents.features[0].all_programmes
    # These could set off a circle of moves, or split a contact.
    passed_over = {*(rule.name for rule in rules if rule.on)}
    passed_over |= {table.names[row] for row in table.contacts}
    indices = [
        index
        for index, rule in enumerate(rules)
        if index in compiled.followed or _ends_infections(rule, passed_over)
    ]
    table = with_programmes(model, compiled, period, indices).table
    rate = table.rate.copy()
    for move in table.moves:
        if move.share is not None and move.first <= move.every:
            is_of_cases = table.from_infected[move.rows]
            rate[move.rows] = is_of_cases * move.share * move.chances / (move.every or np.inf)
    return replace(table, rate=rate)
