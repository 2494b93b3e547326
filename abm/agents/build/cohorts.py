"""What agents need to know of cohorts, beyond their move on a date."""

import math

import numpy as np

from ....models.model import Model
from ....models.table import Array


def cohort_compartments(model: Model) -> tuple[Array, Array]:
    """Per compartment, `CompartmentRule.cohort` and `next_cohort`."""
    layout = model.layout
    compartments = range(len(layout.names))
    for name, factor in model.strata.items():
        if factor.cohorts:
            cohort, following = layout.level_numbers(name), np.roll(factor.names, -1).tolist()
            return cohort, np.array(
                [layout.moved(at, following[cohort[at]]) for at in compartments]
            )
    return np.zeros(len(compartments), int), np.array(compartments)


def in_whole_stays(model: Model, years: float, offers_on_entry: bool) -> float:
    """A burn-in after which each cohort is at the level where it began.

    After two stays, nobody is left who met anyone who was there at the beginning.
    """
    new_year = model.compiled.table.new_year
    if new_year is None:
        return years
    stays = min(math.ceil(years / new_year.cycle), 2)
    return max(stays, offers_on_entry) * new_year.cycle
