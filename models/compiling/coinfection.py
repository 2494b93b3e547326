"""How many infections the people in each compartment have.

Without [infections], the events show it. A case catches a second infection if their infector could
not have brought an uninfected person to the same compartment, since it must then hold something
that the case had already. That tells coinfection from a change of strain, and from reinfection that
only hastens an infection's course.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from ..errors import InputError
from ..formulas.rate_parts import case_counts
from ..linear import reaching
from ..table import CONSTANT, OUTSIDE, Array, Table


def _infectors(table: Table, named: Sequence[Array | None]) -> Array:
    """Row by compartment: the cases from whom something is caught, by contact or by a count."""
    infected = table.infected
    infectors = np.zeros((len(named), len(infected)), bool)
    for row, by in enumerate(named):
        if by is not None and not (table.from_infected[row] and by[~infected].any()):
            infectors[row] = by & infected
    # Cases also have rates such as cap / I, so only a formula that infects the uninfected counts.
    infects = (table.new_cases > 0) & ~table.from_infected & ~table.is_contact
    for formula in set(table.rate_formula[infects].tolist()) - {CONSTANT}:
        for count in case_counts(table.formulas[formula], infected):
            counted = count.weights.reshape(-1, len(infected)).any(axis=0)
            infectors[(table.rate_formula == formula) & ~table.is_contact] |= counted
    return infectors


def _inferred(table: Table, named: Sequence[Array | None]) -> Array:
    infected, source, went = table.infected, table.source, table.products[:, 0]
    into_a_case = table.is_case(went) & (source != OUTSIDE) & ~table.replaces
    infectors = _infectors(table, named)
    is_caught = into_a_case & infectors.any(axis=1)
    first, again = is_caught & ~table.from_infected, is_caught & table.from_infected
    if not again.any():
        return infected.astype(np.int64)

    def steps(rows: Array) -> Array:
        matrix = np.zeros((len(infected), len(infected)), bool)
        matrix[source[rows], went[rows]] = True
        return matrix

    own_course = steps(into_a_case & table.from_infected & ~is_caught)
    # An own event beside a catch is its importation, unless that infection leads there anyway.
    progress = own_course & ~steps(again)
    spreading = np.asarray(infectors[first].any(axis=0))
    infectious = reaching(own_course, spreading)
    second = np.zeros_like(own_course)
    for rows in np.unique(infectors[:, spreading], axis=1).T:  # those of one sort of infector
        onwards = progress | (own_course & steps(again & rows))
        alone = reaching(onwards.T, np.asarray(steps(first & rows).any(axis=0)))
        second |= steps(again & rows) & ~alone & infectious
    # Two infections may also be caught at once, which does not make them one.
    single = steps(first).any(axis=0) & ~second.any(axis=0)
    if not (second.any() and single.any()):
        return infected.astype(np.int64)
    catches = np.where(own_course | steps(again), second, np.inf)
    graph = csgraph_from_dense(catches, null_value=np.inf)
    further = dijkstra(graph, indices=np.flatnonzero(single), min_only=True)
    return (infected + np.where(np.isfinite(further), further, 0)).astype(np.int64)


def _require_apart(table: Table, named: Sequence[Array | None]) -> None:
    """Each infection must be one that could be there without the others."""
    unclaimed = table.infected & ~np.any(list(table.infections.values()), axis=0)
    if unclaimed.any():
        name = table.compartments[unclaimed.argmax()]
        raise InputError(f"{name!r} is in none of [infections]; leave this key out", "infected")
    stays = (table.source != OUTSIDE) & ~table.replaces
    for (name, cases), (other, others) in permutations(table.infections.items(), 2):
        key = f"infections.{name}"
        if others[cases].all():
            problem = f"everyone who has it has {other} too; name a part of an infection"
            raise InputError(f"{problem} in [groups]", key)
        own, rival = (np.append(mask, False) for mask in (cases, others))
        starts = stays & ~own[table.source] & own[table.products[:, 0]]
        for row in np.flatnonzero(starts).tolist():
            event, by = table.names[row], named[row]
            if rival[table.source[row]] and not rival[table.products[row, 0]]:
                raise InputError(
                    f"{event!r} puts it in the place of {other}; list strains that displace each "
                    "other under one infection",
                    key,
                )
            if by is not None and table.infected[by].all() and (by & others & ~cases).any():
                raise InputError(
                    f"in {event!r} it is caught from people who have {other} and not {name}; list "
                    "the sites or strains of one infection under one name",
                    key,
                )


def with_infections(table: Table, named: Sequence[Array | None]) -> Table:
    """`named` has each row's `by` as a mask, whatever the weights are at present."""
    layout = table.layout
    if not layout.infections:
        return replace(table, coinfection=_inferred(table, named))
    infections = {name: layout.mask([name]) for name in layout.infections}
    table = replace(table, infections=infections, coinfection=layout.carried)
    _require_apart(table, named)
    return table
