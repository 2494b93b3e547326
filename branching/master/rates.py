"""The sparse matrix of rates between listed states.

A state has the people in each compartment, and may have one more entry: the infections so far.
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from ...models import limits
from ...models.table import Array, Table
from ...ode.meanfield import bad_rate, faulty_rows, flows
from .budget import INSTEAD, MOST_RATES

ROUNDING = 1e-12  # of a formula's value
_MOST_CODES = 2.0**62  # so that a state's code fits in an int64
_VALUES_AT_ONCE = 200_000  # states times rows, which keeps the working arrays in the cache


class _Codes:
    """A key for each state, rising in dictionary order, for states within `reach` of these."""

    def __init__(self, states: Array, reach: int = 0) -> None:
        self._reach = reach
        sizes = states.max(axis=0, initial=0) + 1 + 2 * reach
        self._worth = None
        if np.prod(sizes.astype(float)) <= _MOST_CODES:
            self._worth = np.append(np.cumprod(sizes[:0:-1])[::-1], 1)

    def of(self, states: Array) -> Array:
        if self._worth is not None:
            return states @ self._worth
        # With many compartments no number is large enough, but the counts as bytes sort alike.
        digits = np.ascontiguousarray(states + self._reach, ">u8")
        return digits.view(f"S{digits.itemsize * digits.shape[1]}").ravel()

    def after(self, states: Array, step: Array, codes: Array, which: Array) -> Array:
        """The keys of some of these states, whose own are `codes`, once they have taken a step."""
        if self._worth is not None:
            return codes[which] + step @ self._worth
        return self.of(states[which] + step)


def _indices(codes: Array, sought: Array) -> Array:
    if not len(codes):
        return np.zeros(len(sought), np.int64)
    indices = np.minimum(np.searchsorted(codes, sought), len(codes) - 1)
    return np.where(codes[indices] == sought, indices, len(codes))


def in_order(states: Array) -> Array:
    """Sorted and without repeats, as `positions` and `rates_between` need them."""
    return states[np.unique(_Codes(states).of(states), return_index=True)[1]]


def positions(states: Array, wanted: Array) -> Array:
    """Where each wanted state is in the list, or the list's length if it is not there."""
    codes = _Codes(states)
    inside = ((wanted >= 0) & (wanted <= states.max(axis=0, initial=0))).all(axis=1)
    return np.where(inside, _indices(codes.of(states), codes.of(wanted)), len(states))


def people_in(table: Table, states: Array) -> Array:
    return states[:, : len(table.compartments)].astype(float)


def steps_in(table: Table, states: Array) -> Array:
    """Row by entry of these states: the change when the row fires."""
    steps = np.column_stack([table.change, table.new_infections])
    return steps[:, : states.shape[1]].astype(np.int64)


def faults_in(table: Table, states: Array, time: float = 0.0) -> Array:
    """State by row: whether it could fire with a rate that is undefined, or truly below 0."""
    people = people_in(table, states)
    rates = table.rates_at(time, people)
    rounding = (rates < 0) & (rates > -ROUNDING * table.rate)
    return np.broadcast_to(
        faulty_rows(table, people, time) & ~rounding, (len(states), len(table.names))
    )


def require_rates(table: Table, states: Array, time: float = 0.0) -> None:
    """For states that are known to be reached."""
    if not table.formulas:
        return
    for part in in_parts(table, states):
        if (faults := faults_in(table, part, time)).any():
            state, row = np.argwhere(faults)[0]
            raise bad_rate(table, row, time, people_in(table, part)[state])


def firing_rates(table: Table, states: Array, time: float = 0.0) -> Array:
    """State by row. A faulty rate is 0 here, since many listed states can never be reached."""
    people = people_in(table, states)
    moving = flows(table, people, time)
    return np.where(faulty_rows(table, people, time), 0.0, moving) if table.formulas else moving


def in_parts(table: Table, states: Array) -> list[Array]:
    """The states a few thousand at a time, since an array of states by rows can be vast."""
    return np.array_split(states, 1 + len(states) * len(table.names) // _VALUES_AT_ONCE)


def rates_between(table: Table, states: Array, rows: Array | bool = True) -> csr_array:
    """From by to, through some or all `rows`. A last state stands for all those not listed.

    A row that changes no count leads from a state to itself.
    """
    # Rows that make the same change are added up first, so each destination is looked up once.
    used = (table.rate > 0) & rows
    change = steps_in(table, states)
    steps = np.unique(change[used], axis=0)
    makes_step = (change == steps[:, None]).all(axis=2) & used
    keys = _Codes(states, reach=int(np.abs(steps).max(initial=0)))
    codes, size = keys.of(states), len(states) + 1
    blocks, count = [], 0
    for part in in_parts(table, states):
        rates = makes_step @ firing_rates(table, part).T
        part_keys, fires = keys.of(part), rates > 0
        ends = np.zeros(rates.shape, np.int32)
        for index, (step, which) in enumerate(zip(steps, fires, strict=True)):
            ends[index, which] = _indices(codes, keys.after(part, step, part_keys, which))
        firsts = np.append(0, np.cumsum(fires.sum(axis=0))).astype(np.int32)
        blocks.append(csr_array((rates.T[fires.T], ends.T[fires.T], firsts), (len(part), size)))
        count += blocks[-1].nnz
        limits.within(count, MOST_RATES, "rates between states for `exact`", INSTEAD)
    return csr_array(vstack([*blocks, csr_array((1, size))], "csr"))
