"""Steady states of the mean-field rates: free of infection, and endemic."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .errors import Unsupported
from .meanfield import apply, drift, hazards, jacobian
from .table import OUTSIDE, Array, Table

_NO_STEADY_STATE = (
    "without infection this population {}, so it has no steady state for R0 and extinction to "
    "refer to; balance arrivals and departures, or use `replace = true` for turnover"
)


def transmissions(table: Table) -> Array:
    """The rows in which an uninfected person catches the infection through contact."""
    return np.flatnonzero(table.is_contact & ~table.from_infected & (table.new_infections > 0))


def entries(table: Table) -> tuple[Array, Array]:
    """For each of the `transmissions`, the compartment it leaves and the infected one it enters."""
    rows = transmissions(table)
    caught = (table.to_matrix[rows] * table.infected > 0).argmax(axis=1) if len(rows) else rows
    return table.source[rows], caught


def origins(table: Table) -> dict[int, list[int]]:
    """For each infected compartment, the nearest uninfected ones that lead to it."""
    found: dict[int, list[int]] = {}
    for source, caught in dict.fromkeys(map(tuple, np.transpose(entries(table)).tolist())):
        found.setdefault(caught, []).append(source)
    rows = np.flatnonzero(table.from_infected & ~table.replaces)
    steps = [(int(table.source[row]), int(to)) for row in rows for to in table.products[row]]
    while True:
        reached: dict[int, list[int]] = {}
        for source, to in steps:
            if source in found and to != OUTSIDE and table.infected[to] and to not in found:
                reached[to] = list(dict.fromkeys(reached.get(to, []) + found[source]))
        if not reached:
            return found
        found |= reached


def cure_of(table: Table) -> Array:
    """Where each compartment's people would be had they never been infected; OUTSIDE last."""
    target = np.append(np.where(table.infected, OUTSIDE, np.arange(len(table.infected))), OUTSIDE)
    for compartment, sources in origins(table).items():
        target[compartment] = sources[0]
    return target


def _imported(table: Table) -> Array:
    outside_cause = ~table.from_infected | table.replaces
    return (table.new_infections > 0) & outside_cause & ~table.is_contact


def without_importation(table: Table) -> Table:
    """The table in which every case has an infector: those who would come in infected do not."""
    products = np.where(_imported(table)[:, None], cure_of(table)[table.products], table.products)
    transmitting = np.isin(table.contacts, transmissions(table))
    weights = np.where(transmitting[:, None] & ~table.infected, 0.0, table.weights)
    # A resident who would have been infected from outside stays where they are.
    void = _imported(table) & ~table.replaces & (table.source != OUTSIDE)
    void &= table.infected[table.products[:, 0]]
    products[void, 0] = table.source[void]
    return replace(table, products=products, weights=weights)


def imports_infection(table: Table) -> bool:
    reservoir = table.weights[..., np.isin(table.contacts, transmissions(table)), :]
    return bool(table.rate[..., _imported(table)].any() or reservoir[..., ~table.infected].any())


def _null_projector(matrix: Array) -> Array:
    left, sizes, _ = np.linalg.svd(matrix)
    null = sizes <= 1e-13 * sizes[..., :1]
    return (left * null[..., None, :]) @ left.swapaxes(-1, -2)


def _conserved(matrix: Array) -> Array:
    """The projector onto the totals that a system with this matrix leaves unchanged."""
    if matrix.shape[-1] < 30:
        return _null_projector(matrix)
    # Classes that exchange no people are decomposed apart, which is far quicker.
    linked = matrix.reshape(-1, *matrix.shape[-2:]).any(axis=0)
    block_of = connected_components(csr_array(linked), directed=False)[1]
    order, sizes = np.argsort(block_of, kind="stable"), np.bincount(block_of)
    projector = np.zeros_like(matrix)
    for size in np.unique(sizes):
        blocks = order[sizes[block_of[order]] == size].reshape(-1, size)
        inside = (..., blocks[:, :, None], blocks[:, None, :])
        projector[inside] = _null_projector(matrix[inside])
    return projector


def _frozen(table: Table, state: Array, live: Array) -> tuple[Array, Array]:
    """The linear system x' = A x + b that holds while the forces of infection stay as they are."""
    hazard = hazards(table, state)
    change = table.change[:, live]
    matrix = (change.T * hazard[..., None, :]) @ table.from_matrix[:, live]
    return matrix, (hazard * (table.source == OUTSIDE)) @ change


def _rest(table: Table, state: Array, start: Array, live: Array) -> Array:
    """Where the frozen system comes to rest, keeping the conserved totals of `start`."""
    matrix, inflow = _frozen(table, state, live)
    scale = np.abs(matrix).max(axis=(-2, -1), keepdims=True)
    border = _conserved(matrix) * np.where(scale > 0, scale, 1)
    wanted = apply(border, start[..., live]) - inflow
    rest = np.zeros((*inflow.shape[:-1], len(live)))
    rest[..., live] = np.linalg.solve(matrix + border, wanted[..., None])[..., 0]
    return np.where(rest > 1e-15 * np.abs(rest).max(axis=-1, keepdims=True), rest, 0.0)


def _newton(table: Table, state: Array, live: Array, watched: Array) -> Array | None:
    """Polish a steady state, or give None if it does not converge or `watched` empties."""
    # Totals that no event changes are pinned; left free, they make the Jacobian singular.
    pinned = _conserved(_frozen(table, state, live)[0]) * max(table.rate.max(initial=0), 1e-9)
    state = state.copy()
    for _ in range(120):
        matrix = jacobian(table, state)[np.ix_(live, live)] + pinned
        step = np.zeros_like(state)
        try:
            step[live] = np.linalg.solve(matrix, -drift(table, state)[live])
        except np.linalg.LinAlgError:
            return None
        state = np.maximum(state + step, state / 100)
        size = state[watched].sum()
        if not size > 1e-12 * state.sum():
            return None
        if np.abs(step[watched]).sum() < 1e-8 * size and np.abs(step).sum() < 1e-8 * state.sum():
            return state
    return None


def _settle(table: Table, state: Array, start: Array, live: Array, watched: Array) -> Array | None:
    """Alternate between forces of infection and the rest state they lead to, then polish.

    Unlike integration in time, this is not slowed by stiffness, oscillation or R0 near 1.
    """
    for rounds in (6, 60):
        for _ in range(rounds):
            state = _rest(table, state, start, live)
            if not state[watched].sum() > 1e-12 * state.sum():
                return None
        if (polished := _newton(table, state, live, watched)) is not None:
            return polished
    return None


def uninfected(table: Table, initial: Array) -> Array:
    """The initial state with each case put back where cases come from."""
    state = np.zeros((*initial.shape[:-1], initial.shape[-1] + 1))
    for compartment, target in enumerate(cure_of(table)[:-1]):
        state[..., target] += initial[..., compartment]
    return state[..., :-1]


def infection_free(table: Table, initial: Array) -> Array:
    """The state that the population settles into when nobody is ever infected."""
    table, live = without_importation(table), ~table.infected
    start = uninfected(table, initial)
    start = np.broadcast_to(start, np.broadcast_shapes(start.shape, (*table.rate.shape[:-1], 1)))
    if not live.any():
        return start
    try:
        state = _rest(table, start, start, live)
    except np.linalg.LinAlgError:
        raise Unsupported(_NO_STEADY_STATE.format("keeps growing")) from None
    among_uninfected = ~table.from_infected[table.contacts, None] & live
    if (table.weights * among_uninfected).any():
        for point in np.ndindex(state.shape[:-1]):
            one = replace(table, rate=table.rate[point], weights=table.weights[point])
            settled = _settle(one, state[point], start[point], live, live)
            if settled is None:
                raise Unsupported(_NO_STEADY_STATE.format("does not settle"))
            state[point] = settled
    if table.change[~table.from_infected].sum(axis=1).any():
        _require_balance(table, state, start, live)
    return state


def _require_balance(table: Table, state: Array, start: Array, live: Array) -> None:
    matrix, inflow = _frozen(table, state, live)
    scale = np.abs(matrix).max(axis=(-2, -1))
    growing = np.linalg.eigvals(matrix).real.max(axis=-1) > 1e-10 * scale
    piling_up = np.abs(apply(_conserved(matrix), inflow)).sum(-1) > 1e-9 * inflow.sum(-1)
    if np.any(growing | piling_up):
        raise Unsupported(_NO_STEADY_STATE.format("keeps growing"))
    if len(table.contacts) and np.any(state.sum(axis=-1) < 1e-9 * start.sum(axis=-1)):
        raise Unsupported(_NO_STEADY_STATE.format("dwindles to nobody"))


def endemic(table: Table, initial: Array) -> Array | None:
    """The steady state with infection present, or None. Of several, the most infected."""
    if not table.infected.any():
        return None
    people = max(initial.sum(), 1.0)
    heavy = initial + table.infected * people / table.infected.sum()
    try:
        return _settle(table, heavy, initial, np.ones(len(initial), bool), table.infected)
    except np.linalg.LinAlgError:
        return None
