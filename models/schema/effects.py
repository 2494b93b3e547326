"""What behaviour, condoms and treatment do, as numbers. Agents and their theory both read these."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..infection_paths import WayBack, either, ever_occupied, recovery_chances, trace_ways_back
from ..table import Array, Table
from .values import Features

_NEGOTIATION_WEIGHT = {"lower": 0.0, "mean": 0.5, "higher": 1.0}

Cure = dict[int, float]  # the compartments that a successful treatment leads to, with their chances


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
    use = features.condoms.use if features.condoms else 0
    usual = use.get(kind, 0) if isinstance(use, dict) else use
    return Conduct(1 - (1 - usual) * unprotected, acts, partners, unprotected)


def negotiation_weight(features: Features) -> float:
    """On the wish of the partner who is keener on condoms."""
    return _NEGOTIATION_WEIGHT[features.condoms.rule if features.condoms else "mean"]


def condom_protection(features: Features) -> float:
    return features.condoms.availability * features.condoms.efficacy if features.condoms else 0


def _ways(table: Table, features: Features) -> dict[int, WayBack]:
    """For each infected compartment, where treatment could lead."""
    named = defaultdict(list)
    for name, cure in features.testing.cures.items():
        for compartment in table.layout.members(name):
            named[compartment].append(cure)
    given = {
        compartment: WayBack([table.layout.moved(compartment, *cures)], [], np.zeros(0, int))
        for compartment, cures in named.items()
    }
    others = [
        compartment
        for compartment in np.flatnonzero(table.infected).tolist()
        if compartment not in given
    ]
    return given | trace_ways_back(table, others, with_infection=True)


def _cure(table: Table, case: int, way: WayBack, period: Table) -> Cure | None:
    if len(way.compartments) == 1:
        return {way.compartments[0]: 1.0}
    assert period.chance is not None
    chances = recovery_chances(table, case, way, period.chance)
    return None if chances is None else dict(zip(way.recovered, chances.tolist(), strict=True))


def cures_of(table: Table, features: Features, periods: Sequence[Table]) -> list[list[Cure]]:
    """By period and compartment. Where treatment is open it does nothing; see `require_cures`."""
    ways, by_period = _ways(table, features), []
    for period in periods:
        cures = [{compartment: 1.0} for compartment in range(len(table.compartments))]
        for case, way in ways.items():
            # The theory of couples needs the same outcomes in every period.
            outcomes = dict.fromkeys([case, *way.recovered], 0.0)
            cures[case] = outcomes | (_cure(table, case, way, period) or cures[case])
        by_period.append(cures)
    return by_period


def require_cures(table: Table, features: Features, periods: Sequence[Table]) -> None:
    """Before anyone is treated. A compartment that nobody can be in needs no cure."""
    possible = ever_occupied(table, with_infection=True)
    for case, way in _ways(table, features).items():
        if possible[case] and not all(_cure(table, case, way, period) for period in periods):
            name, ways = table.compartments[case], way.compartments
            example = f'{{ {name} = "{table.compartments[ways[0]] if ways else "S"}" }}'
            why = f"; it could be {either(table, ways)}, and recovery does not say which"
            problem = f"say where treatment takes {name!r}, such as {example}{why if ways else ''}"
            raise InputError(problem, "testing.cures")


def detectable(table: Table, features: Features) -> Array:
    """Per compartment: whether a perfect test would be positive."""
    detects = features.testing.detects
    return table.layout.mask(detects) if detects else table.infected
