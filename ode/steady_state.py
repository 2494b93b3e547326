"""Where the ODE comes to rest from a given state, with the rates of time 0 and no moves.

A model may have several steady states, or a whole line of them, and solving for one can land on
any. So the ODE is followed until it is close to rest, and Newton's method adds the last digits.

`Integrator` is not used, since it carries only the `infected` through a deep trough, and would
lose any other infection there. Rest does not depend on when a wave comes back, so here a trace in
every compartment will do, and is several times quicker.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..models.errors import Unsupported
from ..models.formulas.rate_parts import parts
from ..models.infection_paths import typical_rates
from ..models.linear import LARGE, can_grow, compact, factorised, solve_shifted
from ..models.table import CONSTANT, OUTSIDE, Array, Table
from .compiled.equations import Evaluator, equations_of
from .integrator import LSODA_LOCK, bdf
from .meanfield import drift, flows, jacobian, rate_fault

# These four are shares of the population.
_TRACE = 1e-18  # kept in each compartment, so that infection comes back from however deep a trough
_NOBODY = 1e-11  # a tenth of a person, in the largest population that there can be
_CLOSE = 1e-6
_ROUNDING = 1e-13

_TOLERANCE, _TOLERANCE_IF_LARGE = 1e-8, 1e-5
_MOST_STEPS = 40_000
_NEWTON_STEPS = 30
_LOOK_EVERY = 3  # times as long as has passed so far
_MOST_LOOKS = 32
_RUNAWAY = 1e12  # times the starting population
_GROWN = 1e3  # likewise, for a path that found no rest
_FIRST_LOOK = 10  # in typical waits for an event
_STILL_MOVING = 0.01  # of the population, moved at the present drift in as long again
_NEAR = 1e-3  # of each compartment: how far from the path Newton's method may land
_LEAST_TURNS = 8  # of a path that is taken to be circling
_FADING = 0.8  # the most that late swings can be, as a share of early ones
_OF_DAMPING = 0.25  # or else the least share of the linear rate at which they must fade
_NEUTRAL = 1e-4  # less fading than this could be the solver's error
_MOST_UNSEEN = 10_000  # steps between looks


class NoSteadyState(Unsupported):
    """The ODE has no steady state to reach from here."""


def _idle(table: Table, present: Array) -> Array:
    """Per row: whether its rate is 0 for want of anyone else, as beta * I is with nobody in I."""
    idle = np.zeros(len(table.names), bool)
    for formula in set(table.rate_formula[~table.is_contact].tolist()) - {CONSTANT}:
        _, remains = parts(table.formulas[formula], ~present)
        idle[table.rate_formula == formula] = not remains
    return idle


def occupied(table: Table, present: Array, at_rest: Array | None = None) -> Array:
    """The compartments that can ever hold anyone, given those that do now.

    With `at_rest`, formulas keep the values that they have in that state.
    """
    present = present.copy()
    while True:
        possible = (table.rate > 0) & np.append(present, True)[table.source]
        if table.formulas and at_rest is not None:
            possible &= table.rates_at(0.0, at_rest * present) > 0
        elif table.uses_counts:
            possible &= ~_idle(table, present)
        possible[table.contacts] &= table.weights @ present > 0
        products = table.products[possible]
        newly = products[(products != OUTSIDE) & ~present[products]]
        if not len(newly):
            return present
        present[newly] = True


def _closed_groups(table: Table) -> Array:
    """A label for each compartment's group that people never enter or leave; OUTSIDE for none."""
    change = sparse.csr_array(table.change[table.rate > 0])
    touched = abs(change)
    labels = connected_components(touched.T @ touched, directed=False)[1]
    resized = touched.T @ (change.sum(axis=1) != 0) > 0
    return np.where(np.isin(labels, labels[resized]), OUTSIDE, labels)


def is_steady(table: Table, state: Array) -> Array:
    """Whether the flows in and out of every compartment balance, over any leading axes."""
    slack = 1e-7 * (np.abs(flows(table, state)) @ np.abs(table.change))
    # A formula that is 0 at rest, such as 1 - N / K, is rounded on the scale of its constant.
    fastest = np.maximum(table.rate, typical_rates(table, state)).max(axis=-1, initial=0)
    slack += _ROUNDING * (state.sum(axis=-1) * fastest)[..., None]
    return np.all((np.abs(drift(table, state)) <= slack) & (state >= 0), axis=-1)


def _has_growing_mode(matrix: Array) -> bool:
    # Totals that no event changes give eigenvalues of 0, up to rounding.
    return bool(np.linalg.eigvals(matrix).real.max() > 1e-10 * np.abs(matrix).max())


def is_stable(table: Table, state: Array) -> bool:
    """Whether a state that the ODE reaches would outlast a nudge, or a case of an absent strain."""
    matrix = jacobian(table, state)
    if len(state) > LARGE:
        # That the ODE came to it shows the rest, and eigenvalues would take minutes.
        return not can_grow(matrix[np.ix_(state == 0, state == 0)])
    return not _has_growing_mode(matrix)


class _Approach:
    """The ODE from one start, in the compartments that can hold anyone."""

    def __init__(self, table: Table, start: Array) -> None:
        self.table = table
        self.start = start
        self.compiled = Evaluator(equations_of(table))
        self.live = occupied(table, start > 0)
        self.people = float(start.sum()) or 1.0
        self.groups = _closed_groups(table)
        rates = typical_rates(table, start)
        per_person = rates[(rates > _ROUNDING * table.rate) & (table.source != OUTSIDE)]
        self.pace = float(np.median(per_person)) if len(per_person) else 1.0  # per year

    def whole(self, live_people: Array) -> Array:
        """A state with every compartment, from one with only those that can hold anyone."""
        state = np.zeros(len(self.live))
        state[self.live] = live_people
        return state

    def _jacobian(self, state: Array) -> Array:
        matrix = jacobian(self.table, state)
        return matrix if self.live.all() else matrix[np.ix_(self.live, self.live)]

    def solver(self) -> Any:
        from scipy.integrate import LSODA

        def rhs(_: float, live_people: Array) -> Array:
            trace = _TRACE * self.pace * live_people.sum()
            return self.compiled.changes(0.0, self.whole(live_people))[self.live] + trace

        fastest = max(self.table.rate[self.table.source != OUTSIDE].max(initial=0), self.pace)
        settings: dict[str, Any] = {
            "t0": 0,
            "y0": self.start[self.live],
            "t_bound": np.finfo(float).max,
            "first_step": 1e-9 / max(self.table.rate.max(), self.pace),
            # Well below what the trace keeps in any compartment, or a step could cross to below 0.
            "atol": 1e-3 * _TRACE * self.pace / fastest * self.people,
        }

        def live_jacobian(_: float, live_people: Array) -> Array:
            return self._jacobian(self.whole(live_people))

        if not sparse.issparse(compact(self._jacobian(self.live * 1.0))):
            return LSODA(rhs, rtol=_TOLERANCE, jac=live_jacobian, **settings)
        # LSODA is the quicker, but takes only dense matrices.
        solver = bdf(
            rhs,
            rtol=_TOLERANCE_IF_LARGE,
            jac=lambda time, live_people: sparse.csc_array(live_jacobian(time, live_people)),
            **settings,
        )
        solver.lu = factorised
        return solver

    def _conserving(self, state: Array) -> Array:
        """Undo the rounding in each closed group's total."""
        bins = self.groups + 1  # since OUTSIDE is -1
        wanted, held = np.bincount(bins, self.start), np.bincount(bins, state)
        factor = wanted / np.where(held > 0, held, 1)
        return np.where(self.groups == OUTSIDE, state, state * factor[bins])

    def _rest_between(self, low: Array, state: Array, high: Array, years: float) -> Array | None:
        """The steady state that Newton's method finds, unless something rare would grow there."""
        for _ in range(_NEWTON_STEPS):
            # As a long implicit step in time, this keeps every total that the events keep.
            matrix = compact(self._jacobian(state))
            change = drift(self.table, state)[self.live]
            step = self.whole(solve_shifted(matrix, 1 / (100 * years), change))
            before = state
            state = self._conserving(np.maximum(state + step, 0))
            if not np.all((low <= state) & (state <= high)):
                return None
            people = max(state.sum(), self.people)
            if np.all(np.abs(state - before) <= _TOLERANCE * state + _ROUNDING * people):
                break
        else:
            return None
        lasting = occupied(self.table, state > _NOBODY * people, at_rest=state)
        rest = self._conserving(state * lasting)
        # The trough of an epidemic can look like rest, so ask whether what is gone would grow back.
        gone = self.live & ~lasting
        returns = can_grow(jacobian(self.table, rest)[np.ix_(gone, gone)])
        return rest if is_steady(self.table, rest) and not returns else None

    def close_to(self, now: Array, years: float) -> Array | None:
        """The steady state that the path has all but reached."""
        people = max(now.sum(), self.people)
        if np.abs(drift(self.table, now)).sum() * years > _STILL_MOVING * people:
            return None
        slack = _NEAR * now + _CLOSE * people
        return self._rest_between(now - slack, now, now + slack, years)

    def circling(self, times: Array, path: Array) -> Array | None:
        """The stable state at the centre of swings that are fading, however slowly."""
        widest = path[:, np.ptp(path, axis=0).argmax()]
        turns = np.count_nonzero(np.diff(widest > np.median(widest)))
        if turns < _LEAST_TURNS:
            return None
        third = np.ptp(times) / 3
        early, late = widest[times <= times[0] + third], widest[times >= times[-1] - third]
        if np.ptp(late) >= np.ptp(early):
            return None
        centre = np.trapezoid(path, times, axis=0) / np.ptp(times)
        slack = _CLOSE * self.people
        low, high = path.min(axis=0) - slack, path.max(axis=0) + slack
        rest = self._rest_between(low, centre, high, times[-1])
        if rest is None or _has_growing_mode(matrix := self._jacobian(rest)):
            return None
        # Swings round a weakly damped state need fade no faster than its own small ones do.
        modes = np.linalg.eigvals(matrix)
        damping = -modes.real[np.abs(modes.imag) > np.abs(modes.real)]
        expected = 2 * third * damping.min() if len(damping) else np.inf
        fading = max(_FADING, np.exp(-_OF_DAMPING * expected)) if expected > _NEUTRAL else _FADING
        return rest if np.ptp(late) <= fading * np.ptp(early) else None


def _present(state: Array) -> Array:
    return np.where(state > _NOBODY * state.sum(), state, 0.0)


def _require_rates(table: Table, state: Array, years: float = 0.0) -> None:
    time = 0.0 if table.uses_time else years
    if table.formulas and (fault := rate_fault(table, _present(state), time, _CLOSE)):
        raise fault


def steady_state(table: Table, start: Array) -> Array:
    """The steady state that the ODE reaches from `start`. Raises an error if it reaches none."""
    _require_rates(table, start)
    if not drift(table, start).any():
        return start.astype(float)
    approach = _Approach(table, start)
    looks = iter(_FIRST_LOOK / approach.pace * float(_LOOK_EVERY) ** np.arange(_MOST_LOOKS))
    look = next(looks)
    times, path = [], []  # since the last look
    with LSODA_LOCK:
        solver = approach.solver()
        for _ in range(_MOST_STEPS):
            failure = solver.step()
            # Written with `not`, so that NaN counts as running away.
            if failure is not None or not solver.y.sum() < _RUNAWAY * approach.people:
                break
            times.append(solver.t)
            path.append(approach.whole(np.maximum(solver.y, 0)))
            if table.formulas and approach.compiled.has_fault(0.0, _present(path[-1])):
                _require_rates(table, path[-1], solver.t)
            if solver.t >= look or len(times) >= _MOST_UNSEEN:
                rest = approach.close_to(path[-1], solver.t)
                if rest is None:
                    rest = approach.circling(np.array(times), np.array(path))
                if rest is not None:
                    return rest
                if solver.t >= look and (look := next(looks, None)) is None:
                    break
                times, path = [], []
    growing = not solver.y.sum() < _GROWN * approach.people
    raise NoSteadyState("keeps growing" if growing else "does not settle")
