"""A table's ODE on a tape, with the flows of `meanfield.py`."""

from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...models import limits
from ...models.formula import Count, Curve, Formula, Operation, Time
from ...models.table import CONSTANT, OUTSIDE, Array, Table
from ..troughs import TRACE, TRACES_IN_A_TROUGH, siphons, trace_among
from ..turning_times import corners
from .tape import Legs, Tape

TOLERANCE = 1e-10
SHARE_OF_TOLERANCE = 1e-3  # an absolute error, as a share of the relative error of a total
# People. A formula may start to fill a compartment at any moment, which no step could follow to a
# smaller error.
_ERROR_IF_FILLED = 1e-15
_DEEPEST = 1e-240  # people; arithmetic on fewer could underflow
_SMALL_POPULATION = 100
_LARGEST = 1e300
_KEEP_SIGN = ("add", "multiply", "divide", "divide_or_zero", "minimum", "maximum")
_FIRST_STEP = 0.1  # in mean waits for the fastest event
_KNOWN: WeakKeyDictionary[Table, "Equations"] = WeakKeyDictionary()


def _may_be_negative(part: Formula) -> bool:
    if not isinstance(part, Operation):
        return False
    numbers = [operand for operand in part.operands if not isinstance(operand, Formula)]
    return part.name not in _KEEP_SIGN or any(np.any(number < 0) for number in numbers)


def _may_cancel(part: Any) -> bool:
    """Whether rounding could hide a few cases from it, as from 1 - exp(-I / N)."""
    if not (isinstance(part, Operation) and part.uses_counts):
        return False
    is_difference = part.name == "add" and any(map(_may_be_negative, part.nodes()))
    return is_difference or part.name in ("subtract", "log")


class Equations:
    """The variables are the counts, the running totals of `tallies`, and any person-years.

    One more has a derivative of 0, or of NaN wherever only `Integrator` can tell how to go on: at
    a faulty rate, in a trough that is too deep, or if the population has grown too large. The
    inputs are the date, the most people, and each curve's value and slope.
    """

    def __init__(
        self, table: Table, tallies: Array | None, with_years: bool, tolerance: float
    ) -> None:
        self.tallies, self.with_years, self.tolerance = tallies, with_years, tolerance
        self.error_of_cases = SHARE_OF_TOLERANCE * tolerance * TRACE
        if table.formulas:
            self.error_of_cases = _ERROR_IF_FILLED
        self.may_cancel = any(_may_cancel(part) for part, _ in table.together.parts)
        self.curves = [part for part, _ in table.together.parts if isinstance(part, Curve)]
        self._fastest = table.rate[..., table.source != OUTSIDE].max(initial=0)
        is_plain = (table.source != OUTSIDE) & (table.rate_formula == CONSTANT) & ~table.is_contact
        self._stiffness = table.rate[..., is_plain & table.changes_counts].max(initial=0)
        count = len(table.compartments)
        tallies = np.zeros((len(table.names), 0)) if tallies is None else tallies
        tape = Tape(count + tallies.shape[1] + with_years * count + 1, 2 + 2 * len(self.curves))
        # Rounding below 0 must not grow into a negative epidemic.
        people = tape.apply("maximum", tape.state[:count], tape.zero)
        everyone = tape.total(people)
        flows, self.fault = self._flows(tape, table, people, everyone)
        changes = [tape.product(matrix.T, flows) for matrix in (table.change, tallies)]
        errors = np.full(len(tape.state), self._error(tape, everyone))
        too_deep = self._follow_troughs(tape, table, people, errors)
        too_many = tape.apply("fault", tape.apply("subtract", tape.inputs[1:2], everyone), tape.one)
        alarm = tape.total(np.concatenate([self.fault, too_deep, too_many]))
        # A total that some rows take from, as in `Table.entered`, may rightly be below 0.
        least = np.zeros(len(tape.state))
        least[count + np.flatnonzero((tallies < 0).any(axis=0))] = -np.inf
        changes = np.concatenate([*changes, people[: with_years * count], alarm])
        self.system = tape.system(changes, errors, least)

    def _formulas(self, tape: Tape, table: Table, people: Array) -> Array:
        """The register of each. A part that several share is worked out once."""
        parts = table.together.parts
        weights = [part.weights for part, _ in parts if isinstance(part, Count)]
        matrix = np.stack(np.broadcast_arrays(*weights), -2) if weights else np.zeros((0, 0))
        counts, curves = iter(tape.product(matrix, people)[:, None]), iter(tape.inputs[2:, None])
        registers: list[Array] = []
        for part, operands in parts:
            if isinstance(part, Operation):
                result = tape.apply(part.name, *(registers[index] for index in operands))
            elif isinstance(part, Count):
                result = next(counts)
            elif isinstance(part, Time):
                result = tape.apply("add", tape.inputs[:1], tape.time)
            elif isinstance(part, Curve):
                value, slope = next(curves), next(curves)
                result = tape.apply("add", value, tape.apply("multiply", slope, tape.time))
            else:
                result = tape.constants(np.asarray(part, float)[..., None])
            registers.append(result)
        return np.concatenate([registers[index] for index in table.together.wanted])

    def _flows(
        self, tape: Tape, table: Table, people: Array, everyone: Array
    ) -> tuple[Array, Array]:
        """Those of the rows, and a register that is NaN if any is among the `faulty_rows`."""
        exposed = np.append(people, tape.one)[table.source]
        met = tape.apply("divide_or_zero", tape.product(table.weights, people), everyone)
        exposed[table.contacts] = tape.apply("multiply", exposed[table.contacts], met)
        rates, fault = tape.constants(table.rate), tape.zero
        if len(rows := np.flatnonzero(table.rate_formula != CONSTANT)):
            formulas = self._formulas(tape, table, people)[table.rate_formula[rows]]
            varying = tape.apply("scale", rates[rows], formulas)
            fault = tape.total(tape.apply("fault", varying, exposed[rows]))
            bounds = tape.constants([limits.RATE, limits.RATE * limits.PEOPLE])
            fastest = np.where(table.source[rows] == OUTSIDE, bounds[1], bounds[0])
            rates[rows] = tape.apply("bounded", varying, fastest)
        return tape.apply("multiply", rates, exposed), fault

    def _error(self, tape: Tape, everyone: Array) -> Array:
        share = tape.constants(SHARE_OF_TOLERANCE * self.tolerance)
        return tape.apply("multiply", tape.apply("maximum", everyone, tape.one), share)

    def _follow_troughs(self, tape: Tape, table: Table, people: Array, errors: Array) -> Array:
        """Make the error of cases shrink with their siphons, and say if each is too deep."""
        members = siphons(table)
        # These are totals of absolute values, so that a wild step cannot make one look empty.
        signed = np.concatenate([people, tape.state[: len(people)]])
        totals = tape.product(np.hstack([2.0 * members, -1.0 * members]), signed)
        depths = tape.apply("divide_or_zero", tape.one, totals)
        weights = tape.constants([1 / self.error_of_cases, 1 / SHARE_OF_TOLERANCE / self.tolerance])

        @cache
        def error_within(holders: bytes) -> int:
            inverses = np.append(tape.one, depths[np.frombuffer(holders, bool)])
            inverse = tape.total(inverses, weights[np.minimum(np.arange(len(inverses)), 1)])
            return tape.apply("divide", tape.one, inverse)[0]

        for compartment in np.flatnonzero(table.infected):
            errors[compartment] = error_within(members[:, compartment].tobytes())
        trough = TRACES_IN_A_TROUGH * trace_among(_SMALL_POPULATION, True)
        deepest = tape.constants(1 / (trough if self.may_cancel else _DEEPEST))
        return tape.apply("fault", tape.apply("subtract", deepest, depths), tape.one)

    def explicit(self, start: Array, since: float, dates: Array, most: float) -> Array | None:
        """The lines at some rising dates, or None. No step passes over any of them."""
        bends = [corners(curve, since, dates[-1]) for curve in self.curves]
        ends = np.unique(np.concatenate([dates, *bends]))
        starts = np.append(since, ends[:-1])
        lengths = ends - starts
        inputs = [starts, np.full(len(ends), min(most, _LARGEST))]
        for curve in self.curves:  # from inside each leg, since one that repeats may jump
            early, late = (curve.at(starts + share * lengths, start) for share in (0.25, 0.75))
            inputs += 1.5 * early - 0.5 * late, 2 * (late - early) / np.where(lengths, lengths, 1)
        legs = Legs(lengths, np.column_stack(inputs), np.searchsorted(dates, ends))
        if legs.are_too_long_for(self._stiffness):
            return None
        first = np.concatenate([start, np.zeros((*start.shape[:-1], 1))], -1)
        path = self.system.solve(first, legs, self.tolerance, _FIRST_STEP / (1 + self._fastest))
        return None if path is None else path[..., :-1]


class Evaluator:
    """For a solver that steps in Python. People may have leading axes. It serves one thread."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._for_points = equations, cache(equations.system.evaluator)

    def _registers(self, date: float, people: Array) -> Array:
        inputs = [date, _LARGEST]
        for curve in self._equations.curves:
            inputs += curve.at(date, people), 0.0
        return self._for_points(people.shape[:-1])(0.0, inputs, people)

    def changes(self, date: float, people: Array) -> Array:
        """The derivatives of the counts, and of any totals and person-years."""
        return self._registers(date, people).take(self._equations.system.changes[:-1], axis=-1)

    def has_fault(self, date: float, people: Array) -> bool:
        """Whether there are any `faulty_rows`."""
        return bool(np.isnan(self._registers(date, people)[..., self._equations.fault]).any())


def equations_of(
    table: Table,
    tallies: Array | None = None,
    with_years: bool = False,
    tolerance: float = TOLERANCE,
) -> Equations:
    """A table keeps its latest, since a path comes back to it after each move."""
    known = _KNOWN.get(table)
    is_alike = known and (known.with_years, known.tolerance) == (with_years, tolerance)
    if not (known and is_alike and known.tallies is tallies):
        known = _KNOWN[table] = Equations(table, tallies, with_years, tolerance)
    return known
