"""Partner numbers and durations as one run of the agents realises them."""

import numpy as np

from ..models.model import Model
from ..models.table import Array
from .agents.codes import PARTNERSHIPS
from .custom_rules import Visit, one_run
from .live_run import LiveRun

_LOOKS = 20


def _so_far(live: LiveRun) -> dict[str, Array]:
    state, agents = live.arrays, live.model.compiled.agents
    classes, kinds = len(agents.levels.level), len(agents.kinds)
    tallies = np.asarray(state.tallies)[:, PARTNERSHIPS : PARTNERSHIPS + 2 * kinds]
    # Activity class is the last axis of the strata.
    changes = tallies.reshape(-1, classes, kinds, 2).sum(axis=0)
    under_way = state.edges_by_kind.size[:]
    return {
        "begun": changes[..., 0],
        "ended": changes[..., 1].sum(axis=0) / 2,  # each was counted for both partners
        "couple_years": state.totals.couple_years[:kinds] + live.years * under_way,
    }


def partner_census(model: Model, seed: int, run: int, until: float) -> dict[str, Array]:
    """Person-years and counts by activity class, from evenly spaced looks at one run.

    The columns of "years" are those spent active, with several partners, and in each kind.
    """
    classes, kinds = len(model.compiled.agents.levels.level), len(model.compiled.agents.kinds)
    years = np.zeros((classes, 2 + kinds))
    before = {}

    def look(live: LiveRun) -> None:
        people = live.arrays.people[live.slots]
        held = people["partners"][:, :kinds]
        counted = np.column_stack([people["active"], held.sum(axis=1) > 1, held])
        np.add.at(years, people["activity"], counted * until / _LOOKS)

    visits: list[Visit] = [(0.0, lambda live: before.update(_so_far(live)))]
    visits += [(until * (number + 0.5) / _LOOKS, look) for number in range(_LOOKS)]
    live = one_run(model, seed, run, until, visits)
    return {"years": years} | {name: total - before[name] for name, total in _so_far(live).items()}
