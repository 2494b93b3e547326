"""The arrays for partners from outside the population; see rules/outsiders.py."""

import numpy as np

from ....models.compiling.outsiders import outsiders_of
from ....models.model import Model
from ....models.table import Array
from ...kernel.indexed_sets import NONE
from ...kernel.records import records
from ...run_spec import RunSpec
from ..inputs import Outside, OutsiderCondition
from .partner_levels import Levels


def outside_places(model: Model) -> list[int]:
    """For each kind, how many outsiders one person can have."""
    kinds = model.compiled.agents.kinds.values()
    return [0 if kind.outside is None else kind.max_partners for kind in kinds]


def outside_rules(spec: RunSpec, levels: Levels, hazard: Array, acts: Array) -> Outside:
    """`hazard` is `Inputs.hazard`, and `acts` has each sort of person's factor on its last axis."""
    model, compartments = spec.model, np.arange(len(spec.model.compartments))
    outsiders = [outsiders_of(model, period.values) for period in spec.periods]
    sets = sum(len(kind.chances) for kind in outsiders[0].values())
    form = np.zeros(hazard.shape[:2])
    conditions = records(OutsiderCondition, len(form), sets)
    met = np.zeros((len(form), sets, len(compartments)), np.int64)
    for period, by_kind in enumerate(outsiders):
        table, first = spec.periods[period].table, 0
        for name, kind in by_kind.items():
            index, these = list(model.compiled.agents.kinds).index(name), kind.compartments
            if not table.meets_outside_cases:
                these = np.where(table.is_case(these), NONE, these)
            span = slice(first, first + len(these))
            form[period, index] = kind.share * levels.kinds[period][index].form.max()
            highest = (hazard[period, index, compartments, these] * (these != NONE)).max(axis=1)
            conditions["kind"][period, span] = index
            # The last takes all that is left, whatever the rounding.
            conditions["below"][period, span] = *np.cumsum(kind.chances[:-1]), 1
            conditions["highest_hazard"][period, span] = highest * max(acts[period, index].max(), 1)
            met[period, span], first = these, span.stop
    return Outside(form, conditions, met)
