"""The table's rates in a large, well-mixed population. States are people per compartment."""

import threading
from typing import Any

import numpy as np

from ..errors import Unsupported
from ..table import OUTSIDE, Array, Table

# Before SciPy 1.17, LSODA keeps its state in globals.
LSODA_LOCK = threading.Lock()
_MOST_NAMED = 12  # compartments in an error


def apply(matrix: Array, vector: Array) -> Array:
    """Matrix times vector, over any leading axes."""
    return (matrix @ vector[..., None])[..., 0]


def shares(state: Array) -> Array:
    """Each compartment's share of the population; all 0 if there is nobody."""
    total = state.sum(axis=-1, keepdims=True)
    return state / np.where(total > 0, total, 1)


def hazards(table: Table, state: Array, time: Any = 0.0) -> Array:
    """Each row's yearly rate per person in its source; for an arrival, its total rate."""
    pressure = apply(table.weights, shares(state))
    factor = np.ones((*pressure.shape[:-1], len(table.names)))
    factor[..., table.contacts] = pressure
    return table.rates_at(time, state) * factor


def at_risk(table: Table, state: Array) -> Array:
    """Per row: the people that it can happen to, or 1 for an arrival."""
    return np.where(table.source == OUTSIDE, 1.0, state[..., table.source])


def flows(table: Table, state: Array, time: Any = 0.0) -> Array:
    """How often each row fires, per year."""
    return hazards(table, state, time) * at_risk(table, state)


def drift(table: Table, state: Array, time: Any = 0.0) -> Array:
    """The ODE's right-hand side: each compartment's change per year."""
    moving = flows(table, state, time)
    return table.effect @ moving if moving.ndim == 1 else moving @ table.change


def flow_gradient(table: Table, state: Array) -> Array:
    """Row by compartment: the derivative of `flows`, among the changes that events can make.

    A contact row's flow is rate · source · (weights · state) / N, which gives a term for each of
    the three factors that vary. The term for N is left out where no event changes N.
    """
    gradient = hazards(table, state)[:, None] * table.from_matrix
    if state.sum() > 0:
        exposed = (table.rate * at_risk(table, shares(state)))[table.contacts]
        gradient[table.contacts] += exposed[:, None] * table.weights
        if table.resizes:  # anyone added to N dilutes every contact
            gradient[table.contacts] -= (exposed * apply(table.weights, shares(state)))[:, None]
    return gradient


def jacobian(table: Table, state: Array) -> Array:
    """Compartment by compartment: the derivative of `drift`."""
    return table.effect @ flow_gradient(table, state)


def solve_in_time(slope: Any, span: tuple[float, float], start: Array, **options: Any) -> Any:
    """SciPy's `solve_ivp` with LSODA, which notices stiffness by itself."""
    from scipy.integrate import solve_ivp

    with LSODA_LOCK:
        solution = solve_ivp(slope, span, start, "LSODA", **options)
    if not solution.success:
        raise Unsupported(f"the ODE could not be solved: {solution.message}")
    return solution


def bad_rate(table: Table, row: int, time: float, state: Array) -> Unsupported:
    """The error that stops any solver which meets a negative or undefined rate."""
    named = [
        f"{name} = {people:.6g}"
        for name, people in zip(table.compartments, state, strict=True)
        if people or len(state) <= _MOST_NAMED
    ]
    shown = ", ".join([*named[:_MOST_NAMED], "..."] if len(named) > _MOST_NAMED else named)
    with np.errstate(all="ignore"):
        values = table.multipliers(time, state)[
            [table.rate_formula[row], table.partner_formula[row]]
        ]
    fault = "negative" if np.any(values < 0) else "undefined or infinite"
    return Unsupported(
        f"the rate of {table.names[row]!r} is {fault} in year {time:.6g}, with {shown}; "
        "keep it in range, for example with max(0, ...)"
    )
