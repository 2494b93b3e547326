"""The states of a small population, and the sparse matrix of rates between them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from ..models.errors import Unsupported
from ..models.table import OUTSIDE, Array, Table
from ..models.theory.index_cases import Cases
from ..models.theory.meanfield import flows

Start = dict[tuple[int, ...], float]
INSTEAD = "use `counts`, which simulates the same process, or `branching` for a large population"
# By the number of counts that vary freely, since factorising costs far more as that grows.
MOST_STATES = {1: 1_000_000, 2: 150_000, 3: 15_000, 4: 6_000}
_MOST_COMPARTMENTS = 30


def start_states(expected: Array, cases: Sequence[Cases]) -> Start:
    """The starts that the stochastic solvers draw: rounded at random, then with cases put in."""
    if len(expected) > _MOST_COMPARTMENTS:
        raise Unsupported(f"`exact` takes up to {_MOST_COMPARTMENTS} compartments; {INSTEAD}")
    running, found = np.cumsum(expected), Counter()
    cuts = np.unique([0, 1, *np.round(-running % 1, 7)])
    for offset, chance in zip((cuts[:-1] + cuts[1:]) / 2, np.diff(cuts), strict=True):
        found[tuple(np.diff(np.floor(running + offset), prepend=0).astype(int).tolist())] += chance
    for group in cases:
        for _ in range(group.number):
            if len(found) * group.number > 100_000:
                raise Unsupported(f"too many cases are introduced for `exact`; {INSTEAD}")
            before, found = found, Counter()
            for state, chance in before.items():
                shares = group.chances(np.array(state))
                for source, target, share in zip(group.sources, group.targets, shares, strict=True):
                    after = list(state)
                    after[source] -= bool(source != OUTSIDE and state[source])
                    after[target] += 1
                    found[tuple(after)] += chance * share
    return {state: chance for state, chance in found.items() if chance > 0}


def _circles(change: Array, infected: Array, bounded: bool) -> list[tuple[Array, bool, bool]]:
    """Compartments that exchange people, with whether their total can fall and can rise."""
    touched = change != 0
    count, labels = connected_components(touched.T @ touched, directed=False)
    circles = []
    for label in range(count):
        members = np.flatnonzero(labels == label)
        net = change[:, members].sum(axis=1)
        if (net > 0).any() and not (bounded and infected[members].all()):
            raise Unsupported(
                f"this population has no upper bound, so `exact` cannot list its states; {INSTEAD}"
            )
        circles.append(
            (
                members[np.argsort(~infected[members], kind="stable")],
                (net < 0).any(),
                (net > 0).any(),
            )
        )
    return circles


def all_states(change: Array, infected: Array, start: Start, below: float) -> Array:
    """State by compartment: all with fewer than `below` infected that keep the starts' totals."""
    circles, starts = _circles(change, infected, below < np.inf), np.array(list(start))
    most = MOST_STATES[int(np.clip(np.linalg.matrix_rank(change) if len(change) else 0, 1, 4))]
    totals = [starts[:, members].sum(axis=1) for members, _, _ in circles]
    found: list[Array] = []
    for sizes in np.unique(np.transpose(totals), axis=0):
        states = np.zeros((1, len(infected)), np.int64)
        for (members, falls, rises), size in zip(circles, sizes, strict=True):
            for member in members:
                room = np.where(rises, np.inf, size - states[:, members].sum(axis=1))
                if member == members[-1] and not (falls or rises):
                    states[:, member] = room
                    states = states[states @ infected < below]
                    continue
                choices = 1 + (
                    np.minimum(room, below - 1 - states @ infected) if infected[member] else room
                )
                if choices.sum() + sum(map(len, found)) > most:
                    raise Unsupported(
                        f"this has more than the {most:,} states that `exact` takes; {INSTEAD}"
                    )
                choices = choices.astype(np.int64)
                states = np.repeat(states, choices, axis=0)
                states[:, member] = np.arange(len(states)) - np.repeat(
                    np.cumsum(choices) - choices, choices
                )
        found.append(states)
    states = np.concatenate(found)
    return states[np.unique(_codes(states, states), return_index=True)[1]]


def _codes(states: Array, wanted: Array) -> Array:
    """One number for each wanted state, rising in dictionary order; -1 if out of range."""
    sizes = states.max(axis=0, initial=0) + 1
    if np.prod(sizes.astype(float)) > 2.0**62:
        raise Unsupported(f"this has too many states for `exact`; {INSTEAD}")
    inside = ((wanted >= 0) & (wanted < sizes)).all(axis=1)
    return np.where(inside, np.ravel_multi_index(tuple(wanted.T), sizes, mode="clip"), -1)


def positions(states: Array, wanted: Array) -> Array:
    """Where each wanted state is in the list, or the list's length if it is not there."""
    codes, sought = _codes(states, states), _codes(states, wanted)
    places = np.searchsorted(codes, sought)
    return np.where(np.append(codes, -2)[places] == sought, places, len(states))


def rates_between(table: Table, states: Array, rows: Array | bool = True) -> csr_array:
    """From by to, through some or all `rows`. A last state stands for all those not listed."""
    steps, step_of = np.unique(table.change, axis=0, return_inverse=True)
    moving = flows(table, states.astype(float)) * rows
    rates = moving @ (step_of[:, None] == np.arange(len(steps)))
    origins, kinds = np.nonzero(rates * steps.any(axis=1))
    ends = positions(states, states[origins] + steps[kinds].astype(np.int64))
    return coo_array((rates[origins, kinds], (origins, ends)), (len(states) + 1,) * 2).tocsr()
