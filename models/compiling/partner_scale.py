"""The default hazard per partner, as a multiple of an event's well-mixed rate."""

import numpy as np

from ..compiled import CompiledModel, GivenNetwork, Period
from ..declaration import Declaration
from ..language.counts import Counts
from ..partner_numbers import partner_scale
from ..schema.calendar import Calendar
from ..schema.parameters import schedule
from ..table import Array
from .periods import period_of


def _on_network(model: Declaration, given: GivenNetwork) -> float:
    side, weights = given.placement.side, np.asarray(given.network.weights)
    if model.contacts.between:
        across = side[given.network.ends].sum(axis=1) == 1
        weights = weights[across]
        couples = len(side) * (side.mean() * (1 - side.mean()))
    else:
        couples = len(side) / 2
    return float(couples / weights.sum()) if weights.any() else 0.0


def default_scale(model: Declaration, compiled: CompiledModel, people: Array) -> float:
    """It gives an average person as many contacts as random mixing would; 0 if none has a partner.

    It is a property of the infection, so it comes from the declared values and no change alters it.
    """
    if given := compiled.agents.given:
        return _on_network(model, given)
    if model.contacts.kind == "mixed":
        return 0.0

    def scale_in(period: Period) -> float:
        most = model.contacts.max_partners
        return partner_scale(period.pairing, most, period.table, people, compiled.sides)

    if not any(change.set for change in model.changes):
        return scale_in(compiled.periods[0])
    declared = schedule(model.parameters, (), {}, Counts(model.layout), Calendar())[0]
    before_any_change = period_of(model, 0.0, declared, compiled.values)
    return scale_in(before_any_change) or scale_in(compiled.periods[0])
