"""How many infections make an epidemic: about as many as a critical outbreak has.

Let M be the number of infections that would use up transmission, which is R0 over the lasting fall
in R that one finished infection leaves. A critical outbreak lasts about M^(1/3) generations, and
has about M^(2/3) infections. So a fall counts as lasting by its mean over that time.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..models.infection_paths import caused_by_cases, without_importation
from ..models.linear import leading_mix
from ..models.table import Array, Table
from .equilibria import uninfected
from .meanfield import at_risk, jacobian
from .next_generation import BranchingProcess, caught_per_case, linearised, rates_while_rare

_TRACE = 1e-13  # of the population, so that an empty compartment shows how open it is to infection
_SLOWEST_ENDING = 1e-12  # per year, for a case that would never end
_NO_FALL = 1e-6  # as a share of the fall while the person is infected
_ROUNDING = 1e-9
_DATES = 16  # over which rates of time are averaged
_GOLDEN = (math.sqrt(5) - 1) / 2  # spreads dates evenly over any cycle
_ROUNDS = 25  # each cuts the error in log M by two thirds


class _TypicalCase(NamedTuple):
    """One infection in a growing outbreak, from catching it to its end."""

    generation: float  # the mean years from one infection to those that it causes
    openness: Array  # per compartment: the share of R0 that each person there accounts for
    caught_from: Array  # per compartment: the chance that the person was there
    change: Array  # per compartment: the people gained by the time that it is over


def _with_rates(table: Table) -> Table:
    """A hazard along a partnership stands in for a missing well-mixed rate. Only ratios matter."""
    along = np.nan_to_num(np.fmax(table.per_partner, table.per_act))
    return replace(without_importation(table), rate=np.where(table.rate > 0, table.rate, along))


def _mean_process(table: Table, state: Array, dates: Array) -> BranchingProcess:
    processes = [linearised(table, state, date) for date in dates]
    return replace(
        processes[0],
        move_rate=np.mean([process.move_rate for process in processes], axis=0),
        transmission_rate=np.mean([process.transmission_rate for process in processes], axis=0),
    )


def _typical_case(table: Table, state: Array, first: Array, dates: Array) -> _TypicalCase | None:
    """None if the cases of the `first` types cause no chain of infection."""
    process = _mean_process(table, state, dates)
    new, transitions = process.next_generation
    stays = np.linalg.inv(transitions + _SLOWEST_ENDING * np.eye(len(new)))
    involved = process.descendants(first)
    matrix = (new @ stays).clip(0) * np.outer(involved, involved)
    if not matrix.any():
        return None
    mix, value = leading_mix(matrix), leading_mix(matrix.T)
    years = stays @ mix  # in each infected compartment
    offspring = value @ new @ years
    if not offspring > _ROUNDING * matrix.max() * (value @ mix):
        return None

    rows, moves = caused_by_cases(table), np.flatnonzero(table.from_infected)
    crowd = state + _TRACE * state.sum() * ~table.infected
    per_case = [
        caught_per_case(table, crowd, date, rates_while_rare(table, crowd, date), rows)
        for date in dates
    ]
    exposed = np.maximum(at_risk(table, crowd)[rows], _TRACE)
    per_person = (np.mean(per_case, axis=0) @ years) / exposed
    worth = process.made(process.transmission_products) @ value
    catches = years @ process.transmission_rate / (new @ years).sum()

    cases = np.zeros(len(state))
    cases[table.infected] = years
    # While infected, the person also missed what would have happened to them anyway, as ageing.
    missed = jacobian(table, state) @ (uninfected(table, state + cases) - state)
    change = catches @ table.change[rows] + years @ process.move_rate @ table.change[moves] - missed
    return _TypicalCase(
        generation=float(value @ new @ stays @ years / offspring),
        openness=(per_person * worth / offspring) @ table.from_matrix[rows],
        caught_from=catches @ table.from_matrix[rows],
        change=change,
    )


def exhausting_infections(table: Table, state: Array, first: Array, horizon: float) -> float | None:
    """M, for cases of the `first` types in this infection-free state. For SIS it is infinite.

    It is None with no transmission. Someone who dies of the infection is as lost to it as someone
    who becomes immune.
    """
    table, free = _with_rates(table), ~table.infected
    dates = horizon * (_GOLDEN * np.arange(_DATES if table.uses_time else 1) % 1)
    case = _typical_case(table, state, first, dates)
    if case is None:
        return None
    recovering = jacobian(table, state)[np.ix_(free, free)]
    least = _NO_FALL * (case.openness @ case.caught_from)
    infections, years = math.inf, case.generation
    for _ in range(_ROUNDS):
        left = np.linalg.solve(np.eye(len(recovering)) - years * recovering, case.change[free])
        fall = -float(case.openness[free] @ left)
        if not fall > least:
            return math.inf
        if math.isclose(infections, infections := 1 / fall, rel_tol=_ROUNDING / 10):
            break
        years = case.generation * infections ** (1 / 3)
    return infections


def concentration(activity: Array, shares: Array) -> float:
    """The factor in M when people catch and pass on infection in proportion to their activity."""
    first, second, third = (shares @ activity**power for power in (1, 2, 3))
    return float(first * second / third) if third else 1.0


def epidemic_size(exhausting: float) -> int | None:
    """C, the new infections from which an outbreak is an epidemic. None if it never is."""
    size = min(exhausting / 5, 2 * exhausting ** (2 / 3))
    # Rounding error must not add an infection.
    return max(math.ceil(size * (1 - _ROUNDING)), 1) if math.isfinite(size) else None
