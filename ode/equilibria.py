"""Steady states of the mean-field rates: free of infection, and endemic."""

import numpy as np

from ..models.errors import Unsupported
from ..models.infection_paths import (
    caused_by_cases,
    contact_strength,
    either,
    is_one_compartment,
    origins,
    transmissions,
    ways_back,
    without_importation,
)
from ..models.linear import LARGE
from ..models.stages.staging import Stages
from ..models.table import OUTSIDE, Array, Table
from .meanfield import apply, at_point, hazards, rate_fault
from .steady_state import NoSteadyState, is_steady, steady_state

_NO_STEADY_STATE = (
    "without infection this population {}, so it has no steady state for R0 and extinction to "
    "refer to; balance arrivals and departures, or use `replace = true` for turnover"
)
_SEEDED_SHARE = 1e-3
_FEW = 0.01  # of the population; where so few cases are put back is not worth a question
_ERROR = 1e-9  # relative, in a state that is solved for
_DWINDLED = 1e-9  # of the starting population


def _conserved(matrix: Array) -> Array:
    """The projector onto the totals that a system with this matrix leaves unchanged."""
    left, sizes, _ = np.linalg.svd(matrix)
    null = sizes <= 1e-13 * sizes[..., :1]
    return (left * null[..., None, :]) @ left.swapaxes(-1, -2)


def _linear_rest(table: Table, start: Array) -> Array:
    """Where the uninfected come to rest if they act independently, so that x' = A x + b.

    Rest means A x = -b. If events conserve some totals, such as each sex's size, that has many
    solutions, and the right one has the totals of `start`. With P the projector onto those totals,
    (A + P) x = P · start - b says both things at once.
    """
    live = ~table.infected
    hazard = hazards(table, start)
    change = table.change[:, live]
    matrix = (change.T * hazard[..., None, :]) @ table.from_matrix[:, live]
    inflow = (hazard * (table.source == OUTSIDE)) @ change
    conserved = _conserved(matrix)
    scale = np.abs(matrix).max(axis=(-2, -1))
    if table.resizes:
        # There is no rest if births outrun deaths, or if arrivals feed a total that nothing drains.
        growing = np.linalg.eigvals(matrix).real.max(axis=-1) > 1e-10 * scale
        piling_up = np.abs(apply(conserved, inflow)).sum(-1) > 1e-9 * inflow.sum(-1)
        if np.any(growing | piling_up):
            raise NoSteadyState("keeps growing")
    # Left free, the conserved totals would make the matrix singular.
    border = conserved * np.where(scale > 0, scale, 1)[..., None, None]
    wanted = apply(border, start[..., live]) - inflow
    rest = np.zeros(start.shape)
    try:
        rest[..., live] = np.linalg.solve(matrix + border, wanted[..., None])[..., 0]
    except np.linalg.LinAlgError:
        raise NoSteadyState("keeps growing") from None
    # What is left in a compartment that should be empty is rounding.
    return np.where(rest > 1e-15 * np.abs(rest).max(axis=-1, keepdims=True), rest, 0.0)


def _origin_shares(table: Table, state: Array, sources: list[int]) -> Array:
    """The share of new cases that comes from each of these compartments, or else of people."""
    rows = transmissions(table)
    openness = contact_strength(table, state)[..., rows] @ (table.source[rows, None] == sources)
    weights = openness * state[..., sources]
    for fallback in (state[..., sources], 1.0):
        weights = np.where(weights.any(axis=-1, keepdims=True), weights, fallback)
    return weights / weights.sum(axis=-1, keepdims=True)


def _ways_back(table: Table, initial: Array) -> dict[int, list[int]]:
    cases = (initial * table.infected).reshape(-1, initial.shape[-1]).any(axis=0)
    return ways_back(table, np.flatnonzero(cases).tolist())


def _put_back(table: Table, initial: Array, ways: dict[int, list[int]]) -> Array:
    shape = np.broadcast_shapes(initial.shape, (*table.rate.shape[:-1], 1))
    state = np.broadcast_to(initial * ~table.infected, shape).astype(float)
    for compartment, sources in ways.items():
        shares = _origin_shares(table, initial, sources) if len(sources) > 1 else 1.0
        state[..., sources] += initial[..., compartment, None] * shares
    return state


def uninfected(table: Table, initial: Array) -> Array:
    """The initial state with its cases put back; in proportion, if there are several ways."""
    return _put_back(table, initial, _ways_back(table, initial))


def _require_settled(table: Table, initial: Array, rest: Array) -> None:
    """Ask, if it makes a lasting difference which way the cases are put back."""
    ways = _ways_back(table, initial)
    unsettled = [case for case, sources in ways.items() if not is_one_compartment(table, sources)]
    if np.all(initial[..., unsettled].sum(axis=-1) <= _FEW * initial.sum(axis=-1)):
        return
    declared = {
        case: [table.layout.part(source).base for source in ways[case]] for case in unsettled
    }
    for base in {base for bases in declared.values() for base in bases}:
        chosen = {
            case: [ways[case][bases.index(base)]]
            for case, bases in declared.items()
            if base in bases
        }
        other = _rest_without_infection(table, _put_back(table, initial, ways | chosen))
        if np.any(np.abs(other - rest).sum(axis=-1) / 2 > _FEW * rest.sum(axis=-1)):
            case = min(unsettled, key=table.compartments.__getitem__)
            raise Unsupported(
                f"without their infection, the cases in initial.{table.compartments[case]} could "
                f"be in {either(table, ways[case])}, and recovery does not say which; for R0 and "
                "extinction, give [initial] with those people where they were before infection"
            )


def _rest_without_infection(table: Table, start: Array) -> Array:
    """Solved at once for a whole batch of tables where that can be done, and checked."""
    live = ~table.infected
    state = start.copy()
    solved = np.zeros(start.shape[:-1], bool)
    # Contacts among the uninfected, such as peer education, make the system nonlinear.
    among_uninfected = ~table.from_infected[table.contacts, None] & live
    # So do rates of counts, in the rows that can fire with no case present.
    can_fire = ~table.from_infected & ~table.is_contact & table.changes_counts
    can_fire[caused_by_cases(table)] = False
    counting = np.array([*(formula.uses_counts for formula in table.formulas), False])
    has_counts = counting[table.rate_formula[can_fire]].any()
    nonlinear = (table.weights * among_uninfected).any() or has_counts
    if live.sum() <= LARGE and not nonlinear:
        state = _linear_rest(table, start)
        solved = is_steady(table, state)
        if table.formulas and (fault := rate_fault(table, start, 0.0, _ERROR)):
            raise fault
        if not table.resizes:
            solved = solved & np.isclose(state.sum(axis=-1), start.sum(axis=-1), rtol=1e-9)
    for point in map(tuple, np.argwhere(~solved)):
        state[point] = steady_state(at_point(table, point), start[point])
    if len(table.contacts) and np.any(state.sum(axis=-1) < _DWINDLED * start.sum(axis=-1)):
        raise NoSteadyState("dwindles to nobody")
    return state


def infection_free(table: Table, initial: Array) -> Array:
    """The state that the population settles into when nobody is ever infected."""
    table = without_importation(table)
    start = uninfected(table, initial)
    if table.infected.all():
        return start
    try:
        rest = _rest_without_infection(table, start)
        _require_settled(table, initial, rest)
        return rest
    except NoSteadyState as error:
        raise Unsupported(_NO_STEADY_STATE.format(error)) from None


def endemic_by_stage(stages: Stages, people: Array) -> Array | None:
    """The steady state that the ODE reaches from `people`, or None if that has no infection.

    They are by declared compartment, and the result is over hidden stages.
    """
    table = stages.table
    if not table.infected.any():
        return None
    try:
        state = steady_state(table, stages.at_start(people))
    except NoSteadyState as error:
        raise NoSteadyState(
            f"with infection this population {error}, so no endemic state was found"
        ) from None
    return state if state[table.infected].any() else None


def seeded(table: Table, state: Array, compartments: Array | None = None) -> Array:
    """The state with a few cases in each of some compartments, by default all the infected.

    They are taken from the compartments that cases come from, so that every total stays the same.
    """
    state = state.astype(float)
    sources_of = origins(table)
    for target in np.flatnonzero(table.infected) if compartments is None else compartments:
        sources = sources_of.get(int(target), [])
        cases = _SEEDED_SHARE * state[sources]
        state[sources] -= cases
        state[target] += cases.sum() if sources else 1.0
    return state
