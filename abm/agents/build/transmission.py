"""The tables of hazards along partnerships, which `rules/hazards.py` reads."""

import numpy as np

from ....models import limits
from ....models.compiling.sexual_contacts import contact_rows
from ....models.errors import InputError, Unsupported
from ....models.partner_numbers import partner_hazards
from ....models.table import CONSTANT, Array
from ...kernel.records import Numbers
from ...run_spec import RunSpec
from .network import has_spells, has_timed_contacts

_MOST_HAZARDS = 5e7
_ROUNDING = 1e-9


def hazard_tables(spec: RunSpec) -> tuple[Array, Array]:
    """`Inputs.row_hazard`, and `Inputs.hazard`, which is its sum over each compartment's rows."""
    agents, table = spec.model.compiled.agents, spec.periods[0].table
    periods, kinds = len(spec.periods), len(agents.kinds)
    rows, compartments = len(table.contacts), len(table.compartments)
    scale = spec.model.partner_scale(spec.start if spec.cases else None)
    size = periods * kinds * max(rows, compartments) * compartments
    limits.within(size, _MOST_HAZARDS, "hazards between compartments")
    contacts = contact_rows(spec.model, spec.model.compiled)
    rate_only = np.isnan(table.per_partner) & np.isnan(table.per_act) & contacts.along
    if rate_only.any() and not scale and any(period.pairing.form for period in spec.periods[1:]):
        raise InputError(
            "with no partnerships at time 0, give `per_partner` or `per_act`", "events"
        )
    # A timed contact with no length is one act, so its hazards are chances.
    instants = has_timed_contacts(agents) and not has_spells(agents)
    by_row = np.zeros((periods, kinds, rows, compartments))
    for place, period in enumerate(spec.periods):
        at_random = contacts.at_random(period.pairing.casual)
        for kind, values in enumerate(spec.features[place].partnerships.values()):
            acts = 1 if instants else values.acts or 0
            by_row[place, kind] = partner_hazards(period.table, at_random, scale, acts)
        varies = period.table.partner_formula[table.contacts] != CONSTANT
        if instants and by_row[place][:, varies].any():
            raise Unsupported("the chance that a timed contact passes something on cannot vary")
    directed = table.from_matrix[table.contacts].T @ by_row
    if instants and directed.max(initial=0) > 1 + _ROUNDING:
        raise InputError("the chances of what one contact can do add up to more than 1", "events")
    return by_row, np.ascontiguousarray(directed)


def rows_along_partnerships(spec: RunSpec, row_hazard: Numbers[float]) -> Array:
    """Period by row: whether it has a hazard along any kind of partnership."""
    table = spec.periods[0].table
    along = np.zeros((len(spec.periods), len(table.names)), bool)
    along[:, table.contacts] = np.asarray(row_hazard).any(axis=(1, 3))
    return along
