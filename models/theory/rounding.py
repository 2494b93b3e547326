"""The order in which fractions of people are rounded, so that a run starts with whole ones.

Systematic rounding adds one uniform number to the running totals and rounds them down. That keeps
every mean, and any whole total of compartments that are next to each other in the order.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..table import Array, Table


def rounding_turns(table: Table, sides: Array) -> Array:
    """Per compartment: its place in the order, which does not depend on how they were declared.

    The infected come first, which keeps the number of cases. The others follow with their strata
    in reverse. Each stratum then wraps round those after it, which keeps its size too.
    """
    parts = list(table.layout.parts.values())
    names = [(str(part.base), sorted(part.levels.items())) for part in parts]
    # Compartments that exchange people, such as one sex's, go by the first of their names.
    touched = csr_array(table.change != 0)
    closed = connected_components(touched.T @ touched, directed=False)[1]
    by_name = sorted(range(len(parts)), key=names.__getitem__)
    first = {closed[place]: names[place] for place in reversed(by_name)}
    shared = sorted(set.intersection(*(set(part.levels) for part in parts)))

    def stratum(place: int) -> tuple[object, ...]:
        return sides[place], first[closed[place]], [parts[place].levels[name] for name in shared]

    cases = sorted((place for place in by_name if table.infected[place]), key=stratum)
    others = sorted((place for place in by_name if not table.infected[place]), key=stratum)
    return np.argsort([*cases, *reversed(others)])
