"""Coordinates in which the ODE follows an infection through a trough of any depth.

A siphon, as in Petri nets, is a set of compartments that stays empty once it is empty: a strain,
with all its stages and strata. While it holds next to nobody its equations are linear, so they also
hold for any multiple of its people. It is therefore carried as the logarithm of its total, and as
magnified counts whose total never falls below a trace. Neither underflows, and both are smooth.
"""

from weakref import WeakKeyDictionary

import numpy as np

from ..models.formula import Count
from ..models.formulas.rate_parts import parts
from ..models.linear import closure, in_any
from ..models.table import CONSTANT, Array, Table
from .meanfield import flows

TRACE = 1e-9  # people; few enough that every rate is linear in them
TRACES_IN_A_TROUGH = 10  # LSODA magnifies a siphon that falls below so many
# Where a rate is a difference, as is 1 - exp(-I / N), rounding would hide a smaller trace.
_ROUGH_SHARE, _MOST_ROUGH = 1e-7, 1e-3  # of the population; and in people
FEWEST = 1e-250  # people; fewer are reported as this many
_NO_IMPORTS = 1e-20  # cases a year
_KNOWN_SIPHONS: WeakKeyDictionary[Table, Array] = WeakKeyDictionary()


def trace_among(people: float, may_cancel: bool) -> float:
    return min(_ROUGH_SHARE * people, _MOST_ROUGH) if may_cancel else TRACE


def packed(logs: Array) -> Array:
    """People from their logarithms. Fewer than FEWEST stay a logarithm, known by its minus sign."""
    return np.where((logs < np.log(FEWEST)) & (logs > -np.inf), logs, np.exp(logs))


def people_in(counts: Array) -> Array:
    """From `packed` counts."""
    return np.where(counts < 0, FEWEST, counts)


def logs_of(counts: Array) -> Array:
    """From `packed` counts."""
    with np.errstate(divide="ignore"):
        return np.where(counts < 0, counts, np.log(np.abs(counts)))


def log_sum(logs: Array, axis: int) -> Array:
    return np.logaddexp.reduce(logs, axis=axis)


def _fraction(logs: Array) -> Array:
    """Arithmetic is slow near underflow, so this stops at a fraction that counts for nothing."""
    return np.exp(np.maximum(logs, -300.0))


def _infectors(table: Table) -> Array:
    """Row by compartment: the cases of whom some are needed, apart from the row's own source."""
    needed = np.zeros(table.change.shape, bool)
    counted = ~table.is_contact & (table.rate_formula != CONSTANT)
    for index in np.unique(table.rate_formula[counted]):
        caused, remains = parts(table.formulas[index], table.infected)
        rows = counted & (table.rate_formula == index) & ~(remains & table.from_infected)
        for node in caused.nodes() if caused else ():
            if isinstance(node, Count) and not node.weights[..., ~table.infected].any():
                needed[rows] |= in_any(node.weights, 1)
    partners = in_any(table.weights, 2)
    with_anyone = table.from_infected[table.contacts] & partners[:, ~table.infected].any(axis=1)
    needed[table.contacts] = partners & ~with_anyone[:, None]
    return needed & table.infected


def _linked(first: Array, second: Array) -> Array:
    """The product of two matrices of truth values, which is quickest in floating point."""
    return first.astype(np.float32) @ second.astype(np.float32) > 0


def _find_siphons(table: Table) -> Array:
    infected = table.infected
    infectors, sources = _infectors(table)[:, infected], table.from_matrix[:, infected] > 0
    fills = table.change[:, infected].T > 0
    fires = in_any(table.rate, 1)
    # A second infection needs both a case and an infector, so a siphon need hold only one of them.
    needs_both = infectors.any(axis=1) & table.from_infected
    feeding = closure(_linked(fills & fires & ~needs_both, sources | infectors))
    multiplying = sources[table.new_infections > 0].any(axis=0) | infectors.any(axis=0)
    # The rest cannot bring an infection back, and need only the siphon of all the infected.
    can_return = closure(_linked(fills, sources))[multiplying].any(axis=0)
    members = np.vstack([feeding[can_return], np.ones(len(feeding), bool)])
    while needs_both.any():
        leaks = _linked(members, fills) & fires & needs_both
        leaks &= ~_linked(members, sources.T) & _linked(~members, infectors.T)
        if not leaks.any():
            break
        members |= _linked(_linked(leaks, infectors), feeding)
    distinct = list({row.tobytes(): row for row in members if row.any()}.values())
    whole = np.zeros((len(distinct), len(infected)), bool)
    whole[:, infected] = distinct
    return whole


def siphons(table: Table) -> Array:
    """Siphon by compartment: its members. Importation is left to `imports_into`."""
    if table not in _KNOWN_SIPHONS:
        _KNOWN_SIPHONS[table] = _find_siphons(table)
    return _KNOWN_SIPHONS[table]


def imports_into(table: Table, members: Array, people: Array, time: float) -> Array:
    """Any leading axes, then per siphon: whether cases enter it with no infector."""
    return flows(table, people * ~table.infected, time) @ table.change @ members.T > _NO_IMPORTS


class Magnified:
    """Some siphons of a table. In a batch, `active` says which are magnified at each point.

    A siphon of X people is magnified by 1 + trace / X. A compartment's coordinate is the sum of its
    magnified counts in the siphons that hold it, or else its people. A siphon's own coordinate is
    its level, asinh(log(X / trace)). The asinh shortens the solver's steps towards the surface, so
    that none passes over a whole wave. An axis of siphons is first, before those of any batch.
    """

    def __init__(self, members: Array, active: Array, trace: float) -> None:
        self.members, self._trace = members, trace
        self.held = members.any(axis=0)
        self._active = active.astype(float)
        self._within = members.reshape(len(members), *[1] * (active.ndim - 1), -1)
        self._ones = self._within.astype(float)
        # Added to a logarithm, this leaves out a compartment that is in other siphons only.
        self._only_own = np.where(self._within, 0.0, -np.inf)
        self._only_own[0, ..., ~self.held] = 0.0

    def _zooms(self, levels: Array) -> tuple[Array, Array, Array]:
        """Logarithms of magnification: by siphon, by siphon and compartment, and by compartment."""
        depth = -np.sinh(levels)
        zoom = (
            np.maximum(depth, 0) + np.log1p(np.exp(-np.minimum(np.abs(depth), 40)))
        ) * self._active
        raised = self._ones * zoom[..., None]
        return zoom, raised, log_sum(raised + self._only_own, 0) if len(zoom) > 1 else raised[0]

    def coordinates(self, counts: Array) -> tuple[Array, Array]:
        """Those of the compartments and of the siphons, from `packed` counts."""
        logs = logs_of(counts)
        log_totals = log_sum(np.where(self._within, logs, -np.inf), -1) - np.log(self._trace)
        levels = np.arcsinh(np.where(self._active, log_totals, 0.0))
        return np.where(self.held, np.exp(logs + self._zooms(levels)[2]), people_in(counts)), levels

    def counts(self, scaled: Array, levels: Array) -> Array:
        """The reverse of `coordinates`."""
        return np.where(self.held, packed(logs_of(scaled) - self._zooms(levels)[2]), scaled)

    def people(self, scaled: Array, levels: Array) -> Array:
        return scaled * _fraction(-self._zooms(levels)[2])

    def states(self, scaled: Array, levels: Array) -> tuple[Array, Array]:
        """The true state, then one with each siphon magnified; and the siphons' `_zooms`."""
        zoom, raised, total = self._zooms(levels)
        return scaled * _fraction(np.concatenate([-total[None], raised - total])), zoom

    def _totals(self, values: Array) -> Array:
        return np.einsum("...i,...i", values[1:], self._ones)

    def _growth(self, states: Array, drifts: Array) -> Array:
        return self._totals(drifts) * self._active / (self._totals(states) + FEWEST)

    def rhs(self, states: Array, drifts: Array, zoom: Array, levels: Array) -> tuple[Array, Array]:
        """The derivatives of `coordinates`, from the drift in each of `states`."""
        growth = self._growth(states, drifts)
        kept_up = drifts[1:] + (np.expm1(-zoom) * growth)[..., None] * states[1:]
        scaled = np.where(self.held, (kept_up * self._ones).sum(axis=0), drifts[0])
        return scaled, growth / np.cosh(levels)

    def jacobian(self, states: Array, drifts: Array, levels: Array, plain: Array) -> Array:
        """Of `rhs` by the compartments' coordinates, at one point. It is close enough for LSODA.

        `plain` is the ordinary Jacobian, with every siphon magnified at once.
        """
        zoom, raised, total = self._zooms(levels)
        growth, totals = self._growth(states, drifts), self._totals(states) + FEWEST
        matrix = plain * _fraction(np.minimum(total[:, None] - total, 0))
        weights = self.members * _fraction(raised - total)
        of_growth = (weights @ matrix - growth[:, None] * weights) / totals[:, None]
        hidden = np.expm1(-zoom)[:, None]
        matrix += np.diag(growth @ (hidden * weights))
        matrix += (hidden * states[1:] * self.members).T @ of_growth
        return np.vstack([matrix, of_growth / np.cosh(levels)[:, None]])
