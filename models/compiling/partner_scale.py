"""The default hazard per partner, as a multiple of an event's well-mixed rate."""

from dataclasses import replace

import numpy as np

from ..compiled import CompiledModel, GivenNetwork, Period
from ..declaration import Declaration
from ..language.counts import Counts
from ..partner_numbers import partner_scale
from ..schema.calendar import Calendar
from ..schema.parameters import schedule
from ..table import Array, shares
from .partner_levels import kinds_by_level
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


def pairing_varies(compiled: CompiledModel) -> bool:
    """Whether any rate of forming or parting follows a curve."""
    keys = (key for features in compiled.in_every_mode.features for key in features.curves)
    return any(key[0] == "partnerships" and key[2] in ("form", "separate") for key in keys)


def default_scale(model: Declaration, compiled: CompiledModel, people: Array) -> float:
    """It gives an average person as many contacts as random mixing would; 0 if none has a partner.

    It is a property of the infection, so it comes from the declared values and no change alters it.
    Rates of forming and parting that differ by level are taken at their means over the people.
    """
    if given := compiled.agents.given:
        return _on_network(model, given)
    if model.contacts.kind == "mixed" or pairing_varies(compiled):
        return 0.0

    def scale_in(period: Period) -> float:
        most, rates = model.contacts.max_partners, period.pairing
        if compiled.agents.shaping and model.contacts.form is not None:
            kind, share = kinds_by_level(model, period.values)["partner"], shares(people)
            rates = replace(rates, form=kind.form @ share, separate=kind.ending @ share)
        return partner_scale(rates, most, period.table, people, compiled.sides)

    if not any(change.set for change in model.changes):
        return scale_in(compiled.periods[0])
    declared = schedule(model.parameters, (), {}, Counts(model.layout), Calendar())[0]
    before_any_change = period_of(model, 0.0, declared, compiled.values)
    return scale_in(before_any_change) or scale_in(compiled.periods[0])
