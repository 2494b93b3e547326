"""Partner numbers and durations as one run of the agents realises them."""

import numpy as np

from ..models.model import Model
from ..models.table import Array
from .agents import codes as layout
from .live_run import LiveRun

_LOOKS = 20


def partner_census(model: Model, seed: int, run: int, until: float) -> dict[str, Array]:
    """Person-years and counts by activity class, from evenly spaced looks at one run."""
    population = LiveRun(model, seed, run)
    classes, kinds = len(model.compiled.agents.levels.level), len(model.compiled.agents.kinds)
    years = np.zeros((classes, 2 + kinds))
    for look in range(_LOOKS):
        population.advance_to(until * (look + 0.5) / _LOOKS)
        people = population.world.people[population.places]
        held = people["partners"][:, :kinds]
        counted = np.column_stack([people["active"], held.sum(axis=1) > 1, held])
        np.add.at(years, people["activity"], counted * until / _LOOKS)
    population.advance_to(until)
    world = population.world
    ties = (
        world.tallies[:, layout.PARTNERSHIPS :][:, : 2 * kinds]
        .reshape(-1, classes, kinds, 2)
        .sum(axis=0)
    )
    couple_years = world.totals["couple_years"][:kinds] + until * world.ties.size
    return {
        "years": years,
        "begun": ties[..., 0],
        "ended": ties[..., 1].sum(axis=0) / 2,
        "couple_years": couple_years,
    }
