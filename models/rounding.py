"""The order in which fractions of people are rounded, so that a run starts with whole ones.

Systematic rounding adds one uniform number to the running totals and rounds them down. That keeps
every mean, and any whole total of compartments that are next to each other in the order.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .table import Array, Table

_ROUNDING = 1e-7  # of a person


def _whole_entries(table: Table, entries: Sequence[str], people: Array) -> dict[int, int]:
    """A number for each compartment of an entry that splits whole people into fractions."""
    masks = np.array([~table.infected, *(table.layout.mask([name]) for name in sorted(entries))])
    members = defaultdict(list)
    for compartment in np.flatnonzero(masks[1:].any(axis=0) & ~_is_whole(people)).tolist():
        members[tuple(masks[:, compartment])].append(compartment)
    whole = [members[key] for key in sorted(members) if _is_whole(people[members[key]].sum())]
    return {
        compartment: number
        for number, compartments in enumerate(whole)
        for compartment in compartments
    }


def _is_whole(people: Array) -> Array:
    return np.abs(people - np.round(people)) < _ROUNDING


def rounding_turns(table: Table, sides: Array, entries: Sequence[str], people: Array) -> Array:
    """Per compartment: its place in the order, which does not depend on how they were declared.

    The infected come first, which keeps the number of cases. The others follow with their strata
    in reverse. Each stratum then wraps round those after it, which keeps its size too.

    Ahead of all go those `entries` of [initial] that hold a whole number of `people`, each in one
    stretch, to keep that number. Every other one is in reverse, which keeps the strata's sizes if
    there are two, and keeps them close if there are more.
    """
    parts = list(table.layout.parts.values())
    names = [(str(part.base), sorted(part.levels.items())) for part in parts]
    # Compartments that exchange people, such as one sex's, go by the first of their names.
    touched = csr_array(table.change != 0)
    closed = connected_components(touched.T @ touched, directed=False)[1]
    by_name = sorted(range(len(parts)), key=names.__getitem__)
    first = {closed[compartment]: names[compartment] for compartment in reversed(by_name)}
    shared = sorted(set.intersection(*(set(part.levels) for part in parts)))

    def stratum(compartment: int) -> tuple[object, ...]:
        return (
            sides[compartment],
            first[closed[compartment]],
            [parts[compartment].levels[name] for name in shared],
        )

    entry_of, ordered = _whole_entries(table, entries, people), sorted(by_name, key=stratum)
    turns = []
    for entry in sorted(set(entry_of.values())):
        members = [compartment for compartment in ordered if entry_of.get(compartment) == entry]
        turns += reversed(members) if entry % 2 else members
    rest = [compartment for compartment in ordered if compartment not in entry_of]
    cases = [compartment for compartment in rest if table.infected[compartment]]
    others = [compartment for compartment in rest if not table.infected[compartment]]
    return np.argsort([*turns, *cases, *reversed(others)])
