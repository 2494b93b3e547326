"""What behaviour, condoms and treatment do, as numbers. Agents and their theory both read these."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..table import Array, Table
from ..theory.infection_paths import either, ever_occupied, ways_back
from .contacts import ONE_OFF
from .values import Features

_NEGOTIATION_WEIGHT = {"lower": 0.0, "mean": 0.5, "higher": 1.0}


class Conduct(NamedTuple):
    """Each is by activity class."""

    condom_use: Array  # the share of acts in which a condom is wanted
    acts: Array  # a factor, as is the next
    partners: Array
    unprotected: Array  # the factor that `extra_use` puts on acts with no condom wanted


def conduct(
    features: Features,
    levels: Array,
    kind: str,
    states: Collection[str] = (),
    group: str | None = None,
    age: float = 0.0,
) -> Conduct:
    """In one kind of partnership, for people who are in `states`, such as "educated"."""
    unprotected, acts, partners = np.ones((3, len(levels)))
    for change in features.behaviour:
        if change.when in ("always", *states) and change.takes_in(group, age):
            applies = levels >= change.min_activity
            unprotected[applies] *= 1 - change.extra_use
            acts[applies] *= change.acts
            partners[applies] *= change.partners
    if kind == ONE_OFF:  # each such contact is a new partner as well as an act
        acts = acts * partners
    use = features.condoms.use if features.condoms else 0
    usual = use.get(kind, 0) if isinstance(use, dict) else use
    return Conduct(1 - (1 - usual) * unprotected, acts, partners, unprotected)


def negotiation_weight(features: Features) -> float:
    """On the wish of the partner who is keener on condoms."""
    return _NEGOTIATION_WEIGHT[features.condoms.rule if features.condoms else "mean"]


def condom_protection(features: Features) -> float:
    return features.condoms.availability * features.condoms.efficacy if features.condoms else 0


def _cures(table: Table, features: Features) -> dict[int, list[int]]:
    """For each infected compartment, where treatment could lead."""
    named = defaultdict(list)
    for name, cure in features.testing.cures.items():
        for place in table.layout.members(name):
            named[place].append(cure)
    given = {place: [table.layout.moved(place, *cures)] for place, cures in named.items()}
    others = [place for place in np.flatnonzero(table.infected).tolist() if place not in given]
    return given | ways_back(table, others, with_infection=True)


def cures_of(table: Table, features: Features) -> Array:
    """Where treatment leads from each compartment; see `require_cures` for where that is open."""
    cures = np.arange(len(table.compartments))
    for place, ways in _cures(table, features).items():
        cures[place] = ways[0] if len(ways) == 1 else place
    return cures


def require_cures(table: Table, features: Features) -> None:
    """Before anyone is treated. A compartment that nobody can be in needs no cure."""
    possible = ever_occupied(table, with_infection=True)
    for place, ways in _cures(table, features).items():
        if len(ways) != 1 and possible[place]:
            name = table.compartments[place]
            example = f'{{ {name} = "{table.compartments[ways[0]] if ways else "S"}" }}'
            why = f"; it could be {either(table, ways)}, and recovery does not say which"
            problem = f"say where treatment takes {name!r}, such as {example}{why if ways else ''}"
            raise InputError(problem, "testing.cures")


def detectable(table: Table, features: Features) -> Array:
    """Per compartment: whether a perfect test would be positive."""
    detects = features.testing.detects
    return table.layout.mask(detects) if detects else table.infected
