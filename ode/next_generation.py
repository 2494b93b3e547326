"""What a case does while infection is still rare: the ground of both R0 and branching."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..models.errors import Unsupported
from ..models.formulas.derivatives import rates_with_jacobian
from ..models.infection_paths import caused_by_cases, without_importation
from ..models.linear import closure, leading_eigenvalue, reaching
from ..models.table import Array, Table, shares
from .meanfield import at_risk, contact_factors, first_bad_rate

_ROUNDING = 1e-12  # of a formula's value


@dataclass(frozen=True, eq=False)
class BranchingProcess:
    """Cases of several types, acting independently. Arrays may have leading axes.

    In a move, a case is replaced by the move's products; in a transmission it stays, and the
    products are added. Products are indices of types, padded with the number of types.
    """

    types: tuple[str, ...]
    move_rate: Array  # type by move
    move_products: Array
    transmission_rate: Array  # type by transmission
    transmission_products: Array
    of_people: bool = True  # as in `Table`

    def made(self, products: Array) -> Array:
        """Event by type: how many of its products have that type."""
        return (products[:, :, None] == np.arange(len(self.types))).sum(axis=1)

    @cached_property
    def next_generation(self) -> tuple[Array, Array]:
        """F and V, with a column for each type of infector: new cases, and all other change."""
        made = self.made(self.move_products)
        leaving = self.move_rate.sum(axis=-1)[..., None] * np.eye(len(self.types))
        # Of a move's infected products, one is the person itself: its own type if it is there, and
        # otherwise the first listed. That one is carried on, in V. Any others are new, in F.
        present = made > 0
        is_case = self.move_products < len(self.types)
        first = self.made(np.where(is_case.cumsum(axis=1) == 1, self.move_products, -1))
        if not self.of_people:  # when a couple parts, either is as likely to be the one
            first = made / np.maximum(made.sum(axis=1, keepdims=True), 1)
        stays = (self.move_rate * present.T).sum(axis=-1)[..., None] * np.eye(len(self.types))
        carried = stays + (self.move_rate * ~present.T) @ first
        extra = self.move_rate @ made - carried
        caught = self.transmission_rate @ self.made(self.transmission_products)
        new = np.maximum(caught + extra, 0)
        return new.swapaxes(-1, -2), (leaving - carried).swapaxes(-1, -2)

    def growth_matrix(self) -> Array:
        """F - V: the expected numbers of cases change at this matrix times themselves."""
        new, transitions = self.next_generation
        return new - transitions

    def growth_rate(self, among: Array) -> float:
        """The yearly exponential growth rate of the expected number of cases of these types."""
        return float(leading_eigenvalue(self.growth_matrix()[np.ix_(among, among)]))

    def descendants(self, first: Array) -> Array:
        """The types that cases of the `first` types can lead to, those included."""
        arises_from = self.growth_matrix() > 0
        return reaching(arises_from, np.broadcast_to(first, arises_from.shape[:-1]))

    def r0(self, among: Array | None = None) -> Array:
        """The spectral radius of F V^-1; infinite if cases that never end keep transmitting.

        With `among`, a set of `descendants`, other types of case are left out.
        """
        new, transitions = self.next_generation
        if among is not None:
            new = new * among[..., None, :]
        steps = (transitions < 0).swapaxes(-1, -2)  # from one type to another, in the same person
        # A column of V adds up to the rate at which that type stops being a case.
        ends = transitions.sum(axis=-2) > 1e-14 * np.abs(transitions).sum(axis=-2)
        endless = ~reaching(steps, ends)
        # Give endless types an exit, and afterwards see whether any of them lies on a cycle.
        exits = endless[..., None] * np.eye(len(self.types))
        matrix = new @ np.linalg.inv(transitions + exits)
        # Only the types that a new case can have add to the eigenvalues.
        born = new.any(axis=(*range(new.ndim - 2), -1))
        radius = np.maximum(leading_eigenvalue(matrix[..., born, :][..., born]), 0)
        if not endless.any():
            return radius
        infects = (new > 0).swapaxes(-1, -2)
        leads = closure(steps | infects)
        becomes = closure(steps)
        # A case stays for ever among types that can all come back to each other. If it infects a
        # type that can lead back to its own, it has no end of such offspring.
        trapped = endless & np.all(~becomes | becomes.swapaxes(-1, -2), axis=-1)
        returns = (infects & leads.swapaxes(-1, -2)).any(axis=-1)
        return np.where((trapped & returns).any(axis=-1), np.inf, radius)


def invasion(table: Table, state: Array) -> BranchingProcess:
    """Linearise the table around a state that is free of infection."""
    return linearised(without_importation(table), state)


def _require_finite(table: Table, values: Array, rows: Array) -> None:
    """`values` has a last axis of these rows."""
    if not np.isfinite(values).all():
        row = rows[np.argwhere(~np.isfinite(values))[0, -1]]
        raise Unsupported(
            f"the rate of {table.names[row]!r} has no finite limit per case as cases become rare "
            "(as with sqrt(I) or cap / I), so there is no linearisation to give R0 or a branching "
            "process; bound it, as in min(gamma, cap / I)"
        )


def rates_while_rare(table: Table, state: Array, time: Any = 0.0) -> Array:
    """Per row: the limit of its rate as cases become rare, or 0 if it then plays no part."""
    if not table.formulas:
        return table.rate
    rates = table.rates_at(time, state)
    if np.all(np.isfinite(rates) & (rates >= 0)):
        return rates
    rates, _ = rates_with_jacobian(table, state, time)
    acts_on_cases = table.from_infected & (contact_factors(table, state) > 0)
    catches = np.isin(np.arange(len(table.names)), caused_by_cases(table))
    matters = acts_on_cases | (catches & (at_risk(table, state) > 0))
    _require_finite(table, np.where(matters, rates, 0.0), np.arange(len(table.names)))
    negative = matters & (rates < -_ROUNDING * table.rate)
    if negative.any():
        raise first_bad_rate(table, negative, time, state)
    return np.where(np.isfinite(rates) & (rates > 0), rates, 0.0)


def caught_per_case(table: Table, state: Array, time: Any, rates: Array, rows: Array) -> Array:
    """Row by infected compartment: the firings that each case adds to rows `caused_by_cases`."""
    contacts = table.is_contact[rows]
    # While cases are rare, the share of contacts that meet a susceptible person does not change.
    exposed = rates[..., rows[contacts]] * shares(state)[..., table.source[rows[contacts]]]
    weights = table.weights[..., np.searchsorted(table.contacts, rows[contacts]), :]
    by_contact = exposed[..., None] * weights[..., table.infected]
    if not table.uses_counts:
        return by_contact
    caught = np.zeros((*by_contact.shape[:-2], len(rows), by_contact.shape[-1]))
    caught[..., contacts, :] = by_contact
    reached = (contact_factors(table, state) * at_risk(table, state))[..., rows, None]
    if reached.any():
        derivatives = rates_with_jacobian(table, state, time)[1][..., rows, :][..., table.infected]
        derivatives = np.where(reached > 0, derivatives, 0.0)
        _require_finite(table, derivatives.sum(axis=-1), rows)
        if (falls := derivatives.min(axis=-1) < -_ROUNDING * table.rate[..., rows]).any():
            *point, row = np.argwhere(falls)[0].tolist()
            when = np.broadcast_to(time, falls.shape[:-1])[tuple(point)]
            raise Unsupported(
                f"the rate of {table.names[rows[row]]!r} is negative in year "
                f"{when:.6g} as soon as there is a case; keep it in range, as with max(0, ...)"
            )
        caught = caught + reached * np.maximum(derivatives, 0)
    return caught


def linearised(table: Table, state: Array, time: Any = 0.0) -> BranchingProcess:
    """`invasion`, for a table that imports no infection. Its rates are those of these times."""
    infected = np.flatnonzero(table.infected)
    type_of = np.full(len(table.compartments) + 1, len(infected))
    type_of[infected] = np.arange(len(infected))
    moves = np.flatnonzero(table.from_infected)
    catches = caused_by_cases(table)
    rates = rates_while_rare(table, state, time)
    owner = table.from_matrix[np.ix_(moves, infected)].T
    return BranchingProcess(
        types=tuple(table.compartments[index] for index in infected),
        move_rate=(rates * contact_factors(table, state))[..., None, moves] * owner,
        move_products=type_of[table.products[moves]],
        transmission_rate=caught_per_case(table, state, time, rates, catches).swapaxes(-1, -2),
        transmission_products=type_of[table.products[catches]],
        of_people=table.of_people,
    )
