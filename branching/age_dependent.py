"""The branching process of cases whose durations are not exponential.

A case's life is cut into spells. One begins when a timer starts, and ends when the timer is due
or the case leaves its compartments. Spells are independent, so they form a branching process whose
type is the compartment in which each begins. Every timer here runs only among the infected, and
no two run at once.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import fractional_matrix_power
from scipy.optimize import brentq
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import gammainccinv, gammaincinv, ndtri

from ..models.infection_paths import without_importation
from ..models.linear import leading_eigenvalue
from ..models.table import Array, Table, Timer
from ..ode.next_generation import BranchingProcess, linearised
from .multitype import any_survives, mortal_types, survival

_UNTIMED = -1
_IMAGINARY_STEP = 1e-30  # a derivative taken this way has no error from subtraction
_MOST_HALVINGS = 40  # of the distance to the fastest decay that is possible
_LARGEST_EXPONENT = 200  # of e, safely within a float
_LEAST_CV = 1e-7  # below this, a duration differs from a fixed one by no more than rounding
_TAIL = 1e-17  # the share of the mean that lies beyond each end of the nodes
_WIDEST_STEP = 0.12  # between the logarithms of two nodes
_SMALL_NORM = 0.25
_TAYLOR_TERMS = 12  # enough for full precision at that norm


def _expm1(matrix: Array) -> Array:
    """exp(M) - I over any leading axes. Unlike SciPy's `expm`, it stays precise for a small M."""
    norm = max(np.abs(matrix).sum(axis=-1).max(initial=0), _SMALL_NORM)
    halvings = math.ceil(math.log2(norm / _SMALL_NORM))
    small = matrix / 2**halvings
    result = small / _TAYLOR_TERMS
    for term in range(_TAYLOR_TERMS - 1, 0, -1):
        result = (small + small @ result) / term
    for _ in range(halvings):
        result = 2 * result + result @ result
    return result


class Transform:
    """E[exp(M T)] for a matrix M and a random duration T: a Laplace transform of T.

    While one timer runs, a case is a Markov chain with rates M, so this says where it is at the
    end. A fixed duration needs one matrix exponential, and the others a sum of them over nodes.

    That sum is the trapezoidal rule in log T, whose error falls exponentially with its step. Each
    node is twice an earlier one, so nearly every exponential is the square of one already known.
    """

    def __init__(self, timer: Timer) -> None:
        self.mean, cv = float(timer.mean), float(timer.cv)
        self._distribution = timer.distribution if cv > _LEAST_CV else "fixed"
        self._spread = cv**2
        self._per_doubling, self._years, self._weights = 1, np.array([self.mean]), np.ones(1)
        if self._distribution != "fixed":
            self._place_nodes()

    def _place_nodes(self) -> None:
        """They follow the density times T, since exp(M T) - I is small where T is."""
        variance = math.log1p(self._spread)
        self._per_doubling = math.ceil(math.log(2) / min(_WIDEST_STEP, math.sqrt(variance) / 2))
        step = math.log(2) / self._per_doubling
        if self._distribution == "gamma":
            shape = 1 / self._spread + 1
            low, high = gammaincinv(shape, _TAIL), gammainccinv(shape, _TAIL)
            logs = np.arange(math.log(low / shape), math.log(high / shape) + step, step)
            centre, density = 1 + self._spread, np.exp(shape * (logs - np.expm1(logs)))
        else:
            reach = -ndtri(_TAIL) * math.sqrt(variance)
            logs = np.arange(-reach, reach + step, step)
            centre, density = math.exp(variance / 2), np.exp(-(logs**2) / (2 * variance))
        self._years = self.mean * centre * np.exp(logs)
        self._weights = density / density.sum() * self.mean / self._years

    @property
    def cost(self) -> int:
        """Roughly how many matrix products `change` takes."""
        return len(self._years) + 2 * _TAYLOR_TERMS * min(self._per_doubling, len(self._years))

    @property
    def tail_rate(self) -> float:
        """E[exp(a T)] is infinite for any a above this."""
        if self._distribution == "gamma":
            return 1 / (self.mean * self._spread)
        return math.inf if self._distribution == "fixed" else 0.0

    def change(self, matrix: Array) -> Array:
        """E[exp(M T)] - I over any leading axes, for an M under which nothing grows."""
        total = np.zeros_like(matrix)
        for first in range(min(self._per_doubling, len(self._years))):
            at_node = _expm1(matrix * self._years[first])
            for weight in self._weights[first :: self._per_doubling]:
                total += weight * at_node
                at_node = 2 * at_node + at_node @ at_node
        return total

    def change_with_growth(self, matrix: Array) -> Array:
        """The same for one real matrix, under which growth may be anything below `tail_rate`."""
        identity = np.eye(len(matrix))
        if self._distribution == "gamma":  # its far tail then matters, which the nodes leave out
            base = identity - matrix / self.tail_rate
            return np.real(fractional_matrix_power(base, -1 / self._spread)) - identity
        if self._distribution == "fixed":
            return _expm1(matrix * self.mean)
        return self.change(matrix)


@dataclass(frozen=True, eq=False)
class _Spell:
    """Types among which a case moves while one timer runs, or while none does."""

    transform: Transform | None
    types: Array
    moves: Array  # those that happen to these types; the next three are type by one of these
    staying: Array  # the rate of a move after which the spell goes on
    leaving: Array  # the rate of one that cuts it short
    due: Array  # the chance of each outcome when the timer is due
    into: Array  # move by type: where a case that stays goes

    @property
    def rates(self) -> Array:
        """Type by type: the Markov chain of a case during the spell."""
        return self.staying @ self.into - np.diag((self.staying + self.leaving).sum(axis=1))

    @property
    def restarts(self) -> Array:
        """Per type: whether the event has no outcome left, as when a mutation is taken out."""
        return ~np.any(self.due, axis=1)


class AgeDependentProcess:
    """As `BranchingProcess`, for one table with timers, around an infection-free state."""

    def __init__(self, table: Table, state: Array) -> None:
        table = without_importation(table)
        self._process = process = linearised(table, state)
        self.types = process.types
        self.mortal = mortal_types(process)
        count = len(self.types)
        rows = np.flatnonzero(table.from_infected)
        type_of = np.cumsum(table.infected) - 1
        source, destination = type_of[table.source[rows]], process.move_products[:, 0]
        timer_of = np.full(count + 1, _UNTIMED)
        is_due = np.zeros(len(rows), bool)
        for index, timer in enumerate(table.timers):
            timer_of[type_of[table.timed_in(timer)]] = index
            is_due |= np.isin(rows, timer.rows)
        stays = (destination < count) & (timer_of[destination] == timer_of[source])
        stays &= ~is_due & ~table.replaces[rows]
        links = coo_array(
            (np.ones(stays.sum()), (source[stays], destination[stays])), (count, count)
        )
        _, group = connected_components(links, directed=False)
        group[timer_of[:count] == _UNTIMED] = _UNTIMED  # one solve does for all of these
        transforms = [Transform(timer) for timer in table.timers]
        self._spells = []
        for types in (np.flatnonzero(group == label) for label in np.unique(group)):
            moves = np.flatnonzero(np.isin(source, types))
            rates = process.move_rate[np.ix_(types, moves)]
            due = rates * is_due[moves]
            total = due.sum(axis=1, keepdims=True)
            timer = timer_of[types[0]]
            spell = _Spell(
                transform=None if timer == _UNTIMED else transforms[timer],
                types=types,
                moves=moves,
                staying=rates * stays[moves],
                leaving=rates * (~stays & ~is_due)[moves],
                due=due / np.where(total > 0, total, 1),
                into=(destination[moves, None] == types).astype(float),
            )
            self._spells.append(spell)

    def reached_from(self, first: Array) -> Array:
        """The types that cases of the `first` types can lead to, those included."""
        return self._process.descendants(first)

    @property
    def cost(self) -> float:
        """Roughly how many multiplications one `generation` takes."""
        return sum(
            (len(spell.types) + 1) ** 3 * (spell.transform.cost if spell.transform else 1)
            for spell in self._spells
        )

    def generation(self, chance: Array, ending: Any = 0.0) -> Array:
        """Each type's survival, if that of the spells which it leads to is `chance`.

        A case that ends counts as `ending`. With 1 - z there, chances are 1 minus the generating
        function of the number of cases. They may be complex, and have leading axes.
        """
        process = self._process
        ends = (process.move_products == len(self.types)).all(axis=1)
        after = np.where(ends, ending, any_survives(chance, process.move_products))
        born = any_survives(chance, process.move_products[:, 1:])
        spread = any_survives(chance, process.transmission_products) @ process.transmission_rate.T
        result = np.empty_like(after, shape=chance.shape)
        for spell in self._spells:
            size = len(spell.types)
            births, caught = born[..., spell.moves], spread[..., spell.types]
            # With t years left on the timer, survival u follows du/dt = slope · u + gain.
            matrix = spell.rates - (spell.staying * births[..., None, :]) @ spell.into
            matrix = matrix - caught[..., None] * np.eye(size)
            gain = caught + births @ spell.staying.T + after[..., spell.moves] @ spell.leaving.T
            if spell.transform is None:
                mortal = self.mortal[spell.types]
                matrix = np.where(mortal[:, None], matrix, -np.eye(size))
                lasting = np.linalg.solve(-matrix, np.where(mortal, gain, 1)[..., None])[..., 0]
            else:
                at_end = after[..., spell.moves] @ spell.due.T
                at_end = at_end + spell.restarts * chance[..., spell.types]
                # One more state, which is always 1, carries the gain.
                system = np.zeros((*gain.shape[:-1], size + 1, size + 1), gain.dtype)
                system[..., :size, :size], system[..., :size, size] = matrix, gain
                change = spell.transform.change(system)[..., :size, :]
                lasting = at_end + (change[..., :size] @ at_end[..., None])[..., 0]
                lasting += change[..., size]
            result[..., spell.types] = lasting
        return result

    def survival(self) -> Array:
        """Per type: the chance that the line of a case who has just entered it lasts for ever."""
        identity = np.eye(len(self.types))

        def excess(chance: Array) -> tuple[Array, Array]:
            nudged = self.generation(chance + 1j * _IMAGINARY_STEP * identity)
            return nudged[0].real - chance, np.imag(nudged).T / _IMAGINARY_STEP - identity

        return survival(excess, self.mortal)

    def _stay(self, spell: _Spell, among: Array, rate: float) -> tuple[Array, Array]:
        """From type to type: the years spent, and the chance of being there when the timer is due.

        Both are discounted at `rate`. Only the spell's types that are `among` these are entered.
        """
        assert spell.transform is not None
        size = len(spell.types)
        system = np.eye(2 * size, k=size)
        system[:size, :size] = (spell.rates - rate * np.eye(size)) * np.outer(among, among)
        transform = spell.transform.change_with_growth if rate < 0 else spell.transform.change
        change = transform(system)[:size]
        return np.maximum(change[:, size:], 0), np.maximum(change[:, :size] + np.eye(size), 0)

    @cached_property
    def in_the_mean(self) -> BranchingProcess:
        """An exponential process with the same expected offspring, and so the same R0."""
        process = self._process
        moves, caught = process.move_rate.copy(), process.transmission_rate.copy()
        births = np.zeros_like(moves)
        restarts = np.zeros((len(self.types), len(self.types)))
        for spell in (spell for spell in self._spells if spell.transform):
            years, at_end = self._stay(spell, np.ones(len(spell.types)), 0.0)
            block = np.ix_(spell.types, spell.moves)
            moves[block] = years @ spell.leaving + at_end @ spell.due
            births[block] = years @ spell.staying
            caught[spell.types] = years @ caught[spell.types]
            restarts[np.ix_(spell.types, spell.types)] = at_end * spell.restarts
        nobody = len(self.types)
        newborn = process.move_products.copy()
        newborn[:, 0] = nobody
        same = np.full((nobody, newborn.shape[1]), nobody)
        same[:, 0] = np.arange(nobody)
        return BranchingProcess(
            self.types,
            np.hstack([moves, restarts]),
            np.vstack([process.move_products, same]),
            np.hstack([caught, births]),
            np.vstack([process.transmission_products, newborn]),
        )

    def _surplus(self, rate: float, among: Array) -> float:
        """Above 0 if cases grow faster than `rate`, and below 0 if they grow more slowly."""
        process, identity = self._process, np.eye(len(self.types))
        made = process.made(process.move_products)
        born = process.made(process.move_products[:, 1:])
        caught = process.transmission_rate @ process.made(process.transmission_products)
        matrix = process.growth_matrix().T - rate * identity
        for spell in (
            spell for spell in self._spells if spell.transform and among[spell.types].any()
        ):
            years, at_end = self._stay(spell, among[spell.types], rate)
            meanwhile = spell.leaving @ made[spell.moves] + spell.staying @ born[spell.moves]
            same_type = identity[spell.types]
            then = spell.due @ made[spell.moves] + spell.restarts[:, None] * same_type
            matrix[spell.types] = (
                years @ (meanwhile + caught[spell.types]) + at_end @ then - same_type
            )
        return float(leading_eigenvalue(matrix[np.ix_(among, among)]))

    def growth_rate(self, among: Array) -> float:
        """The root of the Euler-Lotka equation, for a set of types that lead to no others.

        Cases cannot dwindle faster than the longest spells end, which is the answer if there is no
        root. With fixed durations they may all be gone by some date, and the answer is NaN.
        """
        floors = [(-np.inf, np.nan)]  # the least rate to try, and the answer if it is reached
        for spell in self._spells:
            if spell.transform and (inside := among[spell.types]).any():
                decay = float(leading_eigenvalue(spell.rates[np.ix_(inside, inside)]))
                tail, most = spell.transform.tail_rate, _LARGEST_EXPONENT / spell.transform.mean
                floors.append((decay - min(tail, most), decay - tail if tail < most else np.nan))
        floor, at_floor = max(floors, key=lambda pair: pair[0])
        low = high = 0.0
        if self._surplus(0.0, among) > 0:
            high = 1.0
            while self._surplus(high, among) > 0:
                low, high = high, 2 * high
        else:
            for _ in range(_MOST_HALVINGS):
                high, low = low, max(2 * low - 1, (low + min(floor, 0)) / 2)
                if self._surplus(low, among) > 0:
                    break
            else:
                return at_floor
        return float(brentq(self._surplus, low, high, (among,), xtol=1e-13))  # type: ignore[arg-type]
