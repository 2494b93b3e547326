"""The states of a finite population: where it may start, and all that it may come to."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...models.errors import Unsupported
from ...models.index_cases import Cases
from ...models.infection_paths import moving_on_dates
from ...models.table import CONSTANT, OUTSIDE, Array, Table
from .budget import INSTEAD, MOST_STATES, Budget
from .rates import ROUNDING, firing_rates, in_order, steps_in

StartChances = dict[tuple[int, ...], float]  # the chance of each state, as people per compartment
_MOST_COMPARTMENTS = 30
_MOST_STARTS_TIMES_CASES = 100_000
_MOST_ROUNDS = 3_000  # of events, in a search for the states


def _rounded(expected: Array, turns: Array) -> StartChances:
    """Whole people, by adding one uniform offset to the running totals and rounding them down.

    The result changes only where the offset takes a total past a whole number, so one offset
    from between each two such cuts gives every outcome.
    """
    running = np.cumsum(expected[np.argsort(turns)])
    cuts = np.unique([0, 1, *np.round(-running % 1, 7)])
    start: StartChances = defaultdict(float)
    for offset, chance in zip((cuts[:-1] + cuts[1:]) / 2, np.diff(cuts), strict=True):
        people = np.diff(np.floor(running + offset), prepend=0).astype(int)[turns]
        start[tuple(people.tolist())] += chance
    return start


def _with_one_case(before: StartChances, group: Cases) -> StartChances:
    with_case: StartChances = defaultdict(float)
    for state, chance in before.items():
        shares = group.chances(np.array(state))
        for source, target, share in zip(group.sources, group.targets, shares, strict=True):
            after = list(state)
            if source != OUTSIDE and state[source]:
                after[source] -= 1
            after[target] += 1
            with_case[tuple(after)] += chance * share
    return with_case


def start_states(expected: Array, turns: Array, cases: Sequence[Cases]) -> StartChances:
    """The starts that the stochastic solvers draw: rounded at random, then with cases put in."""
    if len(expected) > _MOST_COMPARTMENTS:
        raise Unsupported(f"`exact` takes up to {_MOST_COMPARTMENTS} compartments; {INSTEAD}")
    start = _rounded(expected, turns)
    for group in cases:
        for _ in range(group.number):
            if len(start) * group.number > _MOST_STARTS_TIMES_CASES:
                raise Unsupported(f"too many cases are introduced for `exact`; {INSTEAD}")
            start = _with_one_case(start, group)
    return {state: chance for state, chance in start.items() if chance > 0}


class _Group(NamedTuple):
    """Compartments that exchange people with each other and with no others, such as one sex's."""

    members: Array  # the infected first
    falls: bool  # whether their total can
    rises: bool


def _groups(change: Array, infected: Array, bounded: bool) -> list[_Group]:
    """`bounded` says that there is a limit on the number infected, so cases alone may multiply."""
    touched = change != 0
    count, labels = connected_components(touched.T @ touched, directed=False)
    groups = []
    for label in range(count):
        members = np.flatnonzero(labels == label)
        net = change[:, members].sum(axis=1)
        rises = bool((net > 0).any())
        if rises and not (bounded and infected[members].all()):
            raise Unsupported(
                f"this population has no upper bound, so `exact` cannot list its states; {INSTEAD}"
            )
        infected_first = members[np.argsort(~infected[members], kind="stable")]
        groups.append(_Group(infected_first, falls=bool((net < 0).any()), rises=rises))
    return groups


def free_counts(change: Array) -> int:
    """How many counts these rows let vary freely: 1 for SIS, 2 for SIR and 3 for SEIR."""
    return int(np.linalg.matrix_rank(change)) if len(change) else 0


class _Filling(NamedTuple):
    """One compartment filled in. Each array has an entry for each state, as far as it is known."""

    compartment: int
    people: Array
    earlier: Array  # the entry of the filling before that it goes on from


def _fillings(
    groups: list[_Group], sizes: Array, infected: Array, below: float, budget: Budget
) -> list[_Filling]:
    """Compartments are filled one at a time, in every way that those before them leave room for."""
    fillings = []
    cases = np.zeros(1)
    for (members, falls, rises), size in zip(groups, sizes, strict=True):
        room = np.full(len(cases), np.inf if rises else size, float)
        for member in members:
            most = np.minimum(room, below - 1 - cases) if infected[member] else room
            if member == members[-1] and not (falls or rises):
                # The total is fixed, so the last compartment has whoever is left.
                earlier = np.flatnonzero(most == room)
                people = room[earlier]
            else:
                _require_few((most + 1).sum(), budget)
                ways = (most + 1).astype(np.int64)
                earlier = np.repeat(np.arange(len(ways)), ways)
                people = np.arange(len(earlier)) - (np.cumsum(ways) - ways)[earlier]
            room = room[earlier] - people
            cases = cases[earlier] + infected[member] * people
            fillings.append(_Filling(member, people, earlier))
    return fillings


def _require_few(states: float, budget: Budget) -> None:
    if states > (most := max(budget.states)):
        raise Unsupported(f"this has more than the {most:,} states that `exact` takes; {INSTEAD}")


def _written_out(fillings: list[_Filling]) -> Array:
    entries = np.arange(len(fillings[-1].people))
    states = np.zeros((len(entries), len(fillings)), np.int64)
    for compartment, people, earlier in reversed(fillings):
        states[:, compartment] = people[entries]
        entries = earlier[entries]
    return states


def all_states(
    change: Array, infected: Array, start: StartChances, below: float, budget: Budget
) -> Array:
    """State by compartment: all with fewer than `below` infected that keep the starts' totals."""
    groups = _groups(change, infected, below < np.inf)
    starts = np.array(list(start))
    totals = [starts[:, group.members].sum(axis=1) for group in groups]
    # They are counted before any is written out, so that declining takes no time.
    blocks, count = [], 0
    for sizes in np.unique(np.transpose(totals), axis=0):
        blocks.append(_fillings(groups, sizes, infected, below, budget))
        count += len(blocks[-1][-1].people)
        _require_few(count, budget)
    budget.require_room(count, free_counts(change))
    return in_order(np.concatenate([_written_out(fillings) for fillings in blocks]))


def _as_bytes(states: Array) -> set[bytes]:
    return set(states.view(f"V{states.itemsize * states.shape[1]}").ravel().tolist())


def reachable_states(
    tables: Sequence[Table],
    start: StartChances,
    below: float,
    budget: Budget,
    infections: float = np.inf,
) -> Array:
    """As `all_states`, by following the events, for a population that only its rates bound.

    If the states of `start` count `infections`, it stops short of so many.
    """
    after = np.array(list(start), np.int64)
    change, width = steps_in(tables[0], after), after.shape[1]
    infected = np.append(tables[0].infected, False)[:width]
    moved = moving_on_dates(tables[0])
    used = np.any([table.rate > 0 for table in tables], axis=0) | moved
    most = budget.most_states(free_counts(change[used]))
    seen: set[bytes] = set()
    rounds = []
    for _ in range(_MOST_ROUNDS):
        is_inside = (after @ infected < below) & (after[:, -1] < infections) & (after >= 0).all(1)
        new = _as_bytes(after[is_inside]) - seen
        states = np.frombuffer(b"".join(new), np.int64).reshape(-1, width)
        rounds.append(states)
        if not new:
            return in_order(np.concatenate(rounds))
        seen |= new
        if len(seen) > most:
            break
        fires = np.any([_may_fire(table, states) for table in tables], axis=0) | moved
        origins, rows = np.nonzero(fires)
        after = states[origins] + change[rows]
    # Rates of counts may set a ceiling on births, which a larger budget would reach.
    may_be_bounded = (
        tables[0].uses_counts or change[used, : len(tables[0].infected)].sum(1).max() <= 0
    )
    remedy = budget.remedy if most < min(len(seen), MOST_STATES) and may_be_bounded else INSTEAD
    raise Unsupported(f"this population has more states than `exact` can list; {remedy}")


def _may_fire(table: Table, states: Array) -> Array:
    """State by row. A rate of time is taken to be above 0 at some time."""
    timed = np.array([*(formula.uses_time for formula in table.formulas), False])
    rate_formula = np.where(timed[table.rate_formula], CONSTANT, table.rate_formula)
    return firing_rates(replace(table, rate_formula=rate_formula), states) > ROUNDING * table.rate
