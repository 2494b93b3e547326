"""Several infections in the same people: each as a model of its own, and what belongs to it."""

from collections.abc import Sequence

import numpy as np

from .infection_paths import trace_ways_back
from .table import OUTSIDE, Array, Table


def infection_of(table: Table, members: Array) -> str | None:
    """The one infection that everyone in these compartments has, if there is just one."""
    shared = [name for name, cases in table.infections.items() if cases[members].all()]
    return shared[0] if len(shared) == 1 and members.any() else None


def infection_in(table: Table, event: str) -> str | None:
    """The one infection that an event starts or ends, or else the one that all its people have."""
    rows = np.array(table.names) == event
    before, after = table.source[rows], table.products[rows, 0]
    stays = (after != OUTSIDE) & ~table.replaces[rows]
    inside = {name: np.append(cases, False) for name, cases in table.infections.items()}
    changed = [name for name, has in inside.items() if (has[before] != has[after])[stays].any()]
    shared = changed or [name for name, has in inside.items() if has[before].all()]
    return shared[0] if len(shared) == 1 and rows.any() else None


def prevalent_with(table: Table, prevalent: Array, infection: str) -> Array:
    """Per compartment: whether its people would count as cases if they had only this infection."""
    cases = np.flatnonzero(table.infections[infection])
    alone = cases.tolist()
    if not prevalent[cases].all():
        for other in sorted(table.infections.keys() - {infection}):
            coinfected = filter(table.infections[other].__getitem__, alone)
            ways = trace_ways_back(table.of_infection(other), coinfected, with_infection=True)
            cured = {case: min(way.compartments, default=case) for case, way in ways.items()}
            alone = [cured.get(case, case) for case in alone]
    counted = np.zeros_like(prevalent)
    counted[cases] = prevalent[cases] & prevalent[alone]
    return counted


def beside(table: Table, names: Sequence[str]) -> dict[str, Array]:
    """The cases of each infection that the names leave. A name may be one strain of an infection.

    Someone who has a named infection and another one is a case of that other.
    """
    named = [table.layout.mask([name]) for name in names]
    whole = {
        infection: cases
        for infection, cases in table.infections.items()
        if np.any(named, axis=0)[cases].all()
    }
    parts = [part for part in named if not any(cases[part].all() for cases in whole.values())]
    left = {}
    for infection, cases in table.infections.items():
        if infection not in whole:
            strains = [part for part in parts if cases[part].all()]
            left[infection] = cases & ~np.any([np.zeros_like(cases), *strains], axis=0)
    return left
