"""Partner numbers and durations as one run of the agents realises them."""

from collections import defaultdict

import numpy as np

from ..models.compiling.partner_scale import pairing_varies
from ..models.model import Model
from ..models.table import Array
from .agents.codes import PARTNERSHIPS
from .custom_rules import Visit, one_run
from .kernel.indexed_sets import members_of
from .live_run import LiveRun

_LOOKS = 20
_GOLDEN = (5**0.5 - 1) / 2


def _so_far(live: LiveRun) -> dict[str, Array]:
    state, agents = live.arrays, live.model.compiled.agents
    classes, kinds = len(agents.levels.level), len(agents.kinds)
    tallies = np.asarray(state.tallies)[:, PARTNERSHIPS : PARTNERSHIPS + 2 * kinds]
    # Activity class is the last axis of the strata.
    changes = tallies.reshape(-1, classes, kinds, 2).sum(axis=0)
    under_way = state.edges_by_kind.size[:]
    by_kind = {
        "begun": changes[..., 0],
        "ended": changes[..., 1].sum(axis=0) / 2,  # each was counted for both partners
        "couple_years": state.totals.couple_years[:kinds] + live.years * under_way,
    }
    return {name: totals[..., agents.is_sexual] for name, totals in by_kind.items()}


def _partners_by_level(live: LiveRun, factor: str) -> Array:
    """Kind by level by the partner's level: how many partners people have now."""
    state, layout = live.arrays, live.model.layout
    levels, kinds = len(layout.factors[factor]), len(state.edges_by_kind.size)
    counts = np.zeros((kinds, levels, levels))
    for kind in range(kinds):
        couples = state.edges["person"][members_of(state.edges_by_kind, kind)]
        pairs = layout.level_numbers(factor)[state.by_compartment.items["in_set"][couples]]
        np.add.at(counts[kind], tuple(pairs.T), 1)
    return counts + counts.swapaxes(1, 2)


def partner_census(model: Model, seed: int, run: int, until: float) -> dict[str, Array]:
    """Person-years and counts by activity class, from looks spread over one run.

    The columns of "years" are those spent active, with several partners, and in each sexual kind.
    For each factor that shapes partnerships, "by" and its name has `_partners_by_level`, summed.
    """
    agents = model.compiled.agents
    kinds = np.flatnonzero(agents.is_sexual)
    years = np.zeros((len(agents.levels.level), 2 + len(kinds)))
    before = {}
    by_level: dict[str, Array] = defaultdict(lambda: np.zeros(()))

    def look(live: LiveRun) -> None:
        people = live.arrays.people[live.slots]
        held = people["partners"][:, kinds]
        counted = np.column_stack([people["active"], held.sum(axis=1) > 1, held])
        np.add.at(years, people["activity"], counted * until / _LOOKS)
        for factor in model.compiled.agents.shaping:
            key = f"by {factor}"
            by_level[key] = by_level[key] + _partners_by_level(live, factor)

    visits: list[Visit] = [(0.0, lambda live: before.update(_so_far(live)))]
    # In a yearly cycle, each run looks at other seasons, lest they all see the same one.
    in_cycle = model.compiled.table.depends_on_date or pairing_varies(model.compiled)
    offsets = (0.5 + in_cycle * _GOLDEN * (run * _LOOKS + np.arange(_LOOKS))) % 1
    visits += [(until * (number + offset) / _LOOKS, look) for number, offset in enumerate(offsets)]
    live = one_run(model, seed, run, until, visits)
    changes = {name: total - before[name] for name, total in _so_far(live).items()}
    return {"years": years} | changes | by_level
