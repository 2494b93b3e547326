"""Rates and moves in a large, well-mixed population. States are people per compartment."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..models import limits
from ..models.errors import Unsupported
from ..models.formula import Count, Operation
from ..models.formulas.derivatives import rates_with_jacobian
from ..models.table import OUTSIDE, Array, DatedMove, Table, shares

_LEAST_PEOPLE = 1e-90  # a compartment with fewer is empty, as far as a solver can tell
_NOBODY = 1e-9  # of the starting population
_THE_OUTSIDE = np.ones(1)
_MOMENT = 1e-7  # years
_MOST_NAMED = 12  # compartments in an error


def apply(matrix: Array, vector: Array) -> Array:
    """Matrix times vector, over any leading axes."""
    if matrix.ndim == 2 and vector.ndim > 1:  # one product of matrices is far quicker than many
        return vector @ matrix.T
    return (matrix @ vector[..., None])[..., 0]


def nobody(start: Array) -> float:
    """The most people that an ODE from this start cannot tell from none."""
    return min(_NOBODY * max(float(start.sum()), 1.0), 0.5)


def contact_factors(table: Table, state: Array) -> Array:
    """Per row: the weighted share of the population that multiplies its rate, or else 1."""
    pressure = apply(table.weights, shares(state))
    factor = np.ones((*pressure.shape[:-1], len(table.names)))
    factor[..., table.contacts] = pressure
    return factor


def _usable(table: Table, rates: Array) -> Array:
    """Rates that a solver can take a trial step with; `faulty_rows` says if they are wrong.

    A rate such as cap / I has no bound as its source empties, and is held to the fastest allowed.
    """
    if np.abs(rates).max(initial=0) <= limits.RATE:
        return rates
    fastest = np.where(table.source == OUTSIDE, limits.RATE * limits.PEOPLE, limits.RATE)
    return np.where(np.isnan(rates), 0.0, np.clip(rates, -fastest, fastest))


def hazards(table: Table, state: Array, time: Any = 0.0) -> Array:
    """Each row's yearly rate per person in its source; for an arrival, its total rate."""
    rates = _usable(table, table.rates_at(time, state)) if table.formulas else table.rate
    return rates * contact_factors(table, state)


def at_risk(table: Table, state: Array) -> Array:
    """Per row: the people that it can happen to, or 1 for an arrival."""
    if state.ndim == 1:
        return np.concatenate([state, _THE_OUTSIDE])[table.source]
    return np.where(table.source == OUTSIDE, 1.0, state[..., table.source])


def flows(table: Table, state: Array, time: Any = 0.0) -> Array:
    """How often each row fires, per year."""
    return hazards(table, state, time) * at_risk(table, state)


def drift(table: Table, state: Array, time: Any = 0.0) -> Array:
    """The ODE's right-hand side: each compartment's change per year."""
    moving = flows(table, state, time)
    return table.effect @ moving if moving.ndim == 1 else moving @ table.change


def flow_jacobian(table: Table, state: Array, time: Any = 0.0) -> Array:
    """Any leading axes, then row by compartment: the derivative of `flows`, as events see it.

    A contact row's flow is rate · source · (weights · state) / N, which gives a term for each of
    the factors that vary. The term for N is left out where no event changes N.
    """
    factors = contact_factors(table, state)
    rates = table.rate
    through_rates = None
    if table.formulas:
        exact, derivatives = rates_with_jacobian(table, state, time)
        rates = _usable(table, exact)
        derivatives = np.where(
            np.isfinite(derivatives) & (rates == exact)[..., None], derivatives, 0.0
        )
        through_rates = derivatives * (factors * at_risk(table, state))[..., None]
    jacobian = (rates * factors)[..., None] * table.from_matrix
    exposed = (rates * at_risk(table, shares(state)))[..., table.contacts]
    jacobian[..., table.contacts, :] += exposed[..., None] * table.weights
    if table.resizes:  # anyone added to N dilutes every contact
        jacobian[..., table.contacts, :] -= (exposed * factors[..., table.contacts])[..., None]
    return jacobian if through_rates is None else jacobian + through_rates


def jacobian(table: Table, state: Array, time: float = 0.0) -> Array:
    """Compartment by compartment: the derivative of `drift`."""
    return table.effect @ flow_jacobian(table, state, time)


def faulty_rows(table: Table, state: Array, time: Any = 0.0) -> Array:
    """Per row: whether it could fire here, and its rate is negative, infinite or undefined."""
    rates = table.rates_at(time, state)
    faulty = ~(np.isfinite(rates) & (rates >= 0))
    if not faulty.any():
        return faulty
    return faulty & (at_risk(table, state) > 0) & (contact_factors(table, state) > 0)


def rate_fault(table: Table, state: Array, time: float, error: float) -> Unsupported | None:
    """`bad_rate`, if a rate is faulty in a state that a solver has found to this relative error.

    A fault that the error could explain is none, as in r * (1 - N / K) with N a hair above K.
    """
    state = np.where(state > _LEAST_PEOPLE, state, 0.0)
    faulty = faulty_rows(table, state, time)
    if not faulty.any():
        return None
    for nearby_time, nearby_state in _nearby(state, time, error):
        faulty = faulty & faulty_rows(table, nearby_state, nearby_time)
        if not faulty.any():
            return None
    return first_bad_rate(table, faulty, time, state)


def first_bad_rate(table: Table, faulty: Array, time: Any, state: Array) -> Unsupported:
    """`bad_rate`, at the first point of any batch that has a `faulty` row."""
    *point, row = np.argwhere(faulty)[0].tolist()
    people = np.broadcast_to(state, (*faulty.shape[:-1], state.shape[-1]))[tuple(point)]
    when = np.broadcast_to(time, faulty.shape[:-1])[tuple(point)]
    in_grid = point[len(point) - (table.rate.ndim - 1) :]  # any axes before those are of time
    return bad_rate(at_point(table, tuple(in_grid)), row, float(when), people)


def _nearby(state: Array, time: float, error: float) -> Iterator[tuple[float, Array]]:
    """Everyone, then each compartment alone, and then the time, moved a little each way."""
    for step in (-error, error):
        yield time, state * (1 + step)
    for compartment in range(state.shape[-1]):
        for step in (-error, error):
            yield time, state * (1 + step * (np.arange(state.shape[-1]) == compartment))
    yield time + _MOMENT, state
    yield max(time - _MOMENT, 0.0), state


def _formula_at_point(amount: Any, point: tuple[int, ...]) -> Any:
    if isinstance(amount, Operation):
        return Operation(amount.name, tuple(_formula_at_point(x, point) for x in amount.operands))
    if isinstance(amount, Count) and amount.weights.ndim > 1:
        return Count(amount.weights[point])
    return amount[point] if isinstance(amount, np.ndarray) and amount.ndim else amount


def at_point(table: Table, point: tuple[int, ...]) -> Table:
    """The well-mixed rates at one point of a grid of parameters."""
    if table.rate.ndim == 1:
        return table
    formulas = tuple(_formula_at_point(formula, point) for formula in table.formulas)
    return replace(table, rate=table.rate[point], weights=table.weights[point], formulas=formulas)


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


@dataclass(frozen=True, eq=False)
class MoveOfUnits(DatedMove):
    """In a table whose compartments hold singles and couples. It still takes people."""

    taken: Array  # per row: how many of the unit's people
    spared: Array  # per row: how many more it could have taken
    eligible: Array  # per compartment: how many it could take

    def chance_of_rows(self, state: Array) -> Array:
        """That just so many of a unit's people are taken."""
        share = self.share
        if share is None:
            total = state @ self.eligible
            share = np.minimum(self.people, total) / np.where(total > 0, total, 1)
        share = np.asarray(share)[..., None]
        return share**self.taken * (1 - share) ** self.spared


def expected_firings(table: Table, move: DatedMove, state: Array) -> Array:
    """For each of the move's rows, how many people it takes."""
    eligible = at_risk(table, state)[..., move.rows] * move.chances
    arrives = table.source[move.rows[0]] == OUTSIDE
    if isinstance(move, MoveOfUnits) and not arrives:
        return eligible * move.chance_of_rows(state)
    if move.share is not None:
        return eligible * np.asarray(move.share)[..., None]
    people = np.asarray(move.people, float)[..., None]
    if arrives:
        return eligible * people
    total = eligible.sum(axis=-1, keepdims=True)
    return eligible * (np.minimum(people, total) / np.where(total > 0, total, 1))
