"""The singles and couples that `agents` has after its burn-in, in a large population."""

import numpy as np

from ...models.schema.values import Features
from ...models.table import Array
from ..steady_state import steady_state
from .pairing import pairing_rows, parting_rows
from .rows import table_of
from .units import Person, Units


def _by_class(units: Units, people: Array, infected: Array) -> Array:
    """Compartment by class. Cases who are not active swap with active people on their side."""
    levels = units.levels
    by_class = np.outer(people, levels.share)
    idle = levels.level == 0
    idle_share = levels.share[idle].sum()
    if not 0 < idle_share < 1:
        return by_class
    for side in np.unique(units.sides):
        cases, others = (people * (units.sides == side) * kind for kind in (infected, ~infected))
        swaps = min(cases.sum() * idle_share, others.sum() * (1 - idle_share))
        if swaps > 0:
            gained = swaps * (cases / cases.sum() - others / others.sum())
            by_class += np.outer(gained, levels.share / np.where(idle, -idle_share, 1 - idle_share))
    return np.maximum(by_class, 0)


def after_burn_in(
    units: Units, features: Features, leaving: float, people: Array, infected: Array
) -> Array:
    """Per unit. Nobody changes compartment in a burn-in, so only side and class matter."""
    by_class = _by_class(units, people, infected)
    sides = np.unique(units.sides)
    by_side = (units.sides == sides[:, None]) @ by_class
    plain = Units([f"side {side}" for side in sides], sides, units.levels, units.kinds)
    healthy = np.zeros(len(plain.all), bool)
    rows = [*pairing_rows(plain, features, healthy), *parting_rows(plain, features, leaving)]
    all_single = np.zeros(len(plain.all))
    all_single[: by_side.size] = by_side.ravel()
    settled = steady_state(table_of(rows, plain, healthy), all_single)
    share = by_class / np.where(by_side > 0, by_side, 1)[units.sides]
    state = np.zeros(len(units.all))
    for place, (members, kind) in enumerate(units.all):
        alike = [Person(int(units.sides[one.compartment]), one.activity) for one in members]
        # Two people who differ only in compartment make the same couple either way round.
        orders = len(set(members)) / len(set(alike))
        chance = orders * np.prod([share[one] for one in members])
        state[place] = settled[plain.place(alike, kind)] * chance
    return state
