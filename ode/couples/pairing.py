"""Singles pair and couples part, as in `agents`.

Each single proposes at half of `form`, times their keenness, to a single of the other side drawn
in proportion to keenness. With the chance `same_activity` the draw is within their own class.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ...models import limits
from ...models.formula import Count, Formula, Operation
from ...models.schema.contacts import ONE_OFF
from ...models.schema.effects import conduct
from ...models.schema.values import Features
from ...models.table import Array
from ..steady_state import steady_state
from .rows import UnitRow, every_unit, table_of
from .units import SINGLE, PersonType, Units

_LARGEST_TRACE = 1e-6  # more would slow pairing enough to show


def _trace(features: Features, keenness: Array) -> float:
    """A share of everyone, added to each pool of singles.

    Where one side is so scarce that its singles are taken at once, this keeps every rate of pairing
    below the most that a rate may be. Rates that met that cap would lose their proportions.
    """
    form = max(kind.form for kind in features.partnerships.values())
    return min(form * float(keenness.max()) ** 2 / limits.RATE, _LARGEST_TRACE)


def pairing_rows(units: Units, features: Features, infected: Array) -> Iterator[UnitRow]:
    """A row has one source, so each pairing is two rows: one single becomes the couple, one goes.

    An infected single is the one who becomes it, so that a branching process follows their line.
    """
    levels = units.levels.level
    keenness = levels * conduct(features, levels, ONE_OFF).partners
    singles = units.members * keenness * (units.size == 1)[:, None, None]
    only = np.eye(len(units.all))
    trace = _trace(features, keenness)

    @cache
    def per_single_sought(activity: int | None) -> Formula:
        """One over each side's keenness, within one class or all, added up over the two sides."""
        classes = slice(None) if activity is None else slice(activity, activity + 1)
        pools = [singles[:, units.sides == side, classes] for side in (0, units.sides.max())]
        first, second = (
            Operation("divide_or_zero", (every_unit(units), Count(pool + trace * units.size)))
            for pool in (pool.sum(axis=(1, 2)) for pool in pools)
        )
        return first + second

    @cache
    def meeting(shared_class: int | None) -> Formula:
        assortative = features.contacts.same_activity if len(levels) > 1 else 0
        if not assortative:
            return per_single_sought(None)
        at_large = (1 - assortative) * per_single_sought(None)
        if shared_class is None:
            return at_large
        return at_large + assortative * per_single_sought(shared_class)

    kinds = list(features.partnerships.values())
    for couple, (people, kind) in enumerate(units.all):
        if kind == SINGLE:
            continue
        first, second = people
        rate = kinds[kind].form / 2 * keenness[first.activity] * keenness[second.activity]
        if first == second:  # each such couple takes two of them
            rate /= 2
        formula = meeting(first.activity if first.activity == second.activity else None)
        goes, becomes = sorted(
            (units.index_of([first]), units.index_of([second])), key=infected.__getitem__
        )
        yield UnitRow("pairing", becomes, (couple,), rate, formula, only[goes])
        yield UnitRow("pairing", goes, (), rate, formula, only[becomes], is_second_half=True)


def parting_rows(units: Units, features: Features, leaving: float = 0.0) -> Iterator[UnitRow]:
    """`leaving` is a rate at which each partner is replaced by their like, as in a burn-in."""
    kinds = list(features.partnerships.values())
    for couple, (people, kind) in enumerate(units.all):
        if kind != SINGLE:
            singles = tuple(units.index_of([person]) for person in people)
            yield UnitRow("parting", couple, singles, kinds[kind].ending + 2 * leaving)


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
    for index, (members, kind) in enumerate(units.all):
        alike = [
            PersonType(int(units.sides[person.compartment]), person.activity) for person in members
        ]
        # Two people who differ only in compartment make the same couple either way round.
        orders = len(set(members)) / len(set(alike))
        chance = orders * np.prod([share[person] for person in members])
        state[index] = settled[plain.index_of(alike, kind)] * chance
    return state
