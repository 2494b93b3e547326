"""Galton-Watson processes: generations of cases, from a law for each case's offspring."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...models import limits
from ...models.errors import InputError, shorten
from ...models.language.spec import whole_number
from ...models.table import Array
from ..multitype import survival
from .negative_binomial import log_size
from .one_type import Law, MixedPoisson, Tabulated
from .series import NextOrder, added_up, sizes_by_type

# Past this many cases a simulated line is no longer followed, so that counts cannot overflow.
_LARGE = 10**9
_MOST_VALUES = 1e7  # that `simulate` gives
_LARGEST_BY_FORMULA, _LARGEST_BY_SERIES = 10**6, 20_000  # sizes of outbreaks
_ROUNDING = 1e-12


class Mixture:
    """Shares of cases, each with a law of its own. The rest infect nobody."""

    def __init__(self, parts: list[tuple[float, Law]]) -> None:
        # Never nested, so that each share is of all the cases of this type.
        self.parts: list[tuple[float, Law]] = []
        for share, law in parts:
            inner = law.parts if isinstance(law, Mixture) else [(1.0, law)]
            self.parts += [(share * within, part) for within, part in inner]
        self.shares = np.array([share for share, _ in self.parts])
        self.stopped = max(1 - self.shares.sum(), 0.0)
        self.mean = self.shares @ np.array([law.mean for _, law in self.parts])

    def any_survives(self, chance: Array) -> tuple[float, Array]:
        values, derivatives = zip(*(law.any_survives(chance) for _, law in self.parts), strict=True)
        return float(self.shares @ np.array(values)), self.shares @ np.array(derivatives)

    def can_end(self, mortal: Array) -> bool:
        return self.stopped > 0 or any(law.can_end(mortal) for _, law in self.parts)

    def children(self, parents: Array, rng: np.random.Generator) -> Array:
        split = rng.multinomial(parents, [*self.shares, self.stopped])
        born = [law.children(split[:, index], rng) for index, (_, law) in enumerate(self.parts)]
        return np.sum(born, axis=0)

    def series(self, largest: int) -> NextOrder:
        parts = [(share, law.series(largest)) for share, law in self.parts]

        def next_order(known: Array) -> float:
            childless = self.stopped if len(known) == 1 else 0.0
            return childless + sum(share * series(known) for share, series in parts)

        return next_order

    def thinned(self, kept: float) -> Law:
        return Mixture([(share, law.thinned(kept)) for share, law in self.parts])

    def least_infectious(self, share: float) -> tuple[float, Law]:
        parts = []
        for weight, law in self.parts:
            among, lowest = law.least_infectious(share)
            parts.append((weight * among / share, lowest))
        return share, Mixture(parts)


def stopped_at_random(law: Law, share: float) -> Law:
    return Mixture([(1 - share, law)]) if share else law


def stopped_by_rank(law: Law, share: float, top: float, focus: float) -> Law:
    """A `share` of cases infect nobody, and `focus` of those are in the most infectious `top`."""
    if not share:
        return law
    if not 0 < top < 1:
        raise InputError("expected a share between 0 and 1", "top")
    if focus < top:
        raise InputError(
            f"control at random already puts {top:g} of its effort on the top {top:g} of cases, "
            "so aimed control puts at least that",
            "focus",
        )
    if share * focus > top + _ROUNDING:
        raise InputError(
            f"this would stop {share * focus:g} of all cases from among a top of only {top:g}; "
            "raise `top`, or lower `focus`",
            "individual",
        )
    free_at_top = max(1 - share * focus / top, 0.0)
    free_below = 1 - share * (1 - focus) / (1 - top)
    # Everyone is free with the chance at the top, and those below have the difference besides.
    below, lowest = law.least_infectious(1 - top)
    return Mixture([(free_at_top, law), (max(free_below - free_at_top, 0.0) * below, lowest)])


def _numbers(given: Any, key: str, most: float = 1e6, span: str = "from 0 to a million") -> Array:
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not array.size or not np.all((array >= 0) & (array <= most)):
        raise InputError(f"expected numbers {span}, got {shorten(given)}", key)
    return array


def _for_each_type(numbers: Array, types: int, key: str) -> list[float]:
    if numbers.shape not in ((), (types,)):
        raise InputError("expected a number, or one for each type", key)
    return np.broadcast_to(numbers, types).tolist()


def _tables(chances: Any) -> list[Tabulated]:
    if not isinstance(chances, Mapping) and not all(isinstance(c, Mapping) for c in chances):
        chances = dict(enumerate(chances))
    laws = [chances] if isinstance(chances, Mapping) else list(chances)
    tables = []
    for law in laws or [{}]:
        weights = _numbers(list(law.values()), "chances")
        outcomes = _numbers(list(law), "chances").reshape(len(law), -1)
        if outcomes.shape[1] != len(laws) or np.any(outcomes % 1):
            raise InputError(f"each outcome needs {len(laws)} whole number(s) of cases", "chances")
        if abs(weights.sum() - 1) > 1e-9:
            raise InputError(f"they add up to {weights.sum():.10g}, not 1", "chances")
        tables.append(Tabulated(outcomes, weights))
    return tables


def _any_survives(laws: Sequence[Law], chance: Array) -> tuple[Array, Array]:
    """The chance that some child's line survives, given each type's, and its Jacobian."""
    values, derivatives = zip(*(law.any_survives(chance) for law in laws), strict=True)
    return np.minimum(values, 1), np.array(derivatives)


class Offspring:
    """The law of how many new cases one case causes. Make one with a class method.

    For several types, `mean[i][j]` is the mean number of type j caused by a case of type i, and
    `cases` has a number for each type. `first` is another law, for the first cases alone.

    >>> round(1 - Offspring.negative_binomial(1.5, dispersion=0.5).extinction(), 7)
    0.2324081
    >>> round(Offspring.table([0.25, 0.25, 0.5]).extinction(cases=3), 10)
    0.125
    >>> round(Offspring.geometric([[0, 4], [1, 0]]).extinction(cases=[1, 0]), 10)
    0.4
    """

    def __init__(self, broods: Sequence[Law] = ()) -> None:
        self.laws = tuple(broods)  # each type's own law
        self.mean: Array = np.array([law.mean for law in self.laws])

    @staticmethod
    def poisson(mean: ArrayLike) -> "Offspring":
        """Every case is equally infectious."""
        return Offspring.negative_binomial(mean, np.inf)

    @staticmethod
    def geometric(mean: ArrayLike) -> "Offspring":
        """Transmission at a steady rate for an exponential time."""
        return Offspring.negative_binomial(mean, 1.0)

    @staticmethod
    def negative_binomial(mean: ArrayLike, dispersion: ArrayLike) -> "Offspring":
        """The variance is mean + mean²/dispersion: small is superspreading, infinite is Poisson."""
        shapes = _numbers(dispersion, "dispersion", np.inf, "above 0")
        if not np.all(shapes > 0):
            raise InputError("must be above 0", "dispersion")
        means = np.atleast_2d(_numbers(mean, "mean"))
        if means.shape != (len(means),) * 2:
            raise InputError("expected a number or a square matrix", "mean")
        each = _for_each_type(shapes, len(means), "dispersion")
        return Offspring(list(map(MixedPoisson, means, each)))

    @staticmethod
    def table(chances: Sequence[Any] | Mapping[int, float]) -> "Offspring":
        """The chances of 0, 1, 2, ... cases; or for each type, {(cases of each type): chance}."""
        return Offspring(_tables(chances))

    @property
    def r0(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.mean)).max())

    def controlled(
        self,
        *,
        population: ArrayLike = 0,
        individual: ArrayLike = 0,
        top: float | None = None,
        focus: float | None = None,
    ) -> "Offspring":
        """The law under control. The first two shares may be given for each type of infector.

        `population` is the share of every case's transmissions that is prevented. `individual`
        is the share of cases who infect nobody. Those are picked at random, unless `top` is given:
        then `focus` of them, by default all, come from that most infectious share of their type.

        >>> law = Offspring.negative_binomial(3, dispersion=1)
        >>> [round(law.controlled(individual=0.2, top=top).r0, 3) for top in (None, 0.2)]
        [2.4, 1.434]
        """

        def shares(given: ArrayLike, key: str) -> list[float]:
            return _for_each_type(_numbers(given, key, 1, "from 0 to 1"), len(self.mean), key)

        prevented = zip(self.laws, shares(population, "population"), strict=True)
        laws = [law.thinned(1 - share) if share else law for law, share in prevented]
        stopped = shares(individual, "individual")
        if top is None and focus is None:
            return Offspring(list(map(stopped_at_random, laws, stopped)))
        if top is None or not any(stopped):
            raise InputError("aimed control needs both `individual` and `top`")
        aims = shares(top, "top"), shares(1 if focus is None else focus, "focus")
        return Offspring(list(map(stopped_by_rank, laws, stopped, *aims)))

    def _cases(self, cases: ArrayLike) -> Array:
        numbers = np.atleast_1d(_numbers(cases, "cases"))
        if numbers.shape != (len(self.mean),) or np.any(numbers % 1):
            raise InputError(f"give a whole number for each of the {len(self.mean)} types", "cases")
        return numbers.astype(np.int64)

    def _first(self, first: "Offspring | None") -> "Offspring":
        if first is None:
            return self
        if not isinstance(first, Offspring) or len(first.mean) != len(self.mean):
            raise InputError(f"expected an Offspring with {len(self.mean)} type(s)", "first")
        return first

    def extinction(
        self,
        cases: ArrayLike = 1,
        *,
        generation: int | None = None,
        first: "Offspring | None" = None,
    ) -> float:
        """The chance that these cases' lines all end: ever, or so that `generation` is empty."""
        cases, first_laws = self._cases(cases), self._first(first).laws
        if generation is None:
            chance = self._survival()
            if first is not None:
                chance = _any_survives(first_laws, chance)[0]
        else:
            # A line reaches generation n + 1 if some child's line reaches generation n.
            chance = np.ones(len(self.mean))
            for parents in reversed(range(whole_number(generation, "generation", most=10**6))):
                chance = _any_survives(self.laws if parents else first_laws, chance)[0]
        return float(np.prod((1 - chance) ** cases))

    def _survival(self) -> Array:
        def excess(chance: Array) -> tuple[Array, Array]:
            value, derivative = _any_survives(self.laws, chance)
            return value - chance, derivative - np.eye(len(chance))

        mortal = np.zeros(len(self.mean), bool)
        # A type is mortal if all its children can be of mortal types. Each round can add more.
        for _ in self.laws:
            mortal = np.array([law.can_end(mortal) for law in self.laws])
        return survival(excess, mortal)

    def sizes(
        self, cases: ArrayLike = 1, *, largest: int = 100, first: "Offspring | None" = None
    ) -> Array:
        """Entry n is the chance that the outbreak ends after n cases, the first ones included.

        >>> Offspring.geometric(1).sizes(largest=3).round(4)
        array([0.    , 0.5   , 0.125 , 0.0625])
        """
        return self._sizes(self._cases(cases), largest, "largest", first)

    def containment(
        self, size: int, cases: ArrayLike = 1, *, first: "Offspring | None" = None
    ) -> float:
        """The chance that the outbreak ends with at most `size` cases, the first ones included."""
        return min(float(self._sizes(self._cases(cases), size, "size", first).sum()), 1.0)

    def _sizes(self, cases: Array, largest: int, key: str, first: "Offspring | None") -> Array:
        law = self.laws[0]
        if isinstance(law, MixedPoisson) and len(cases) == 1 and cases[0] and first is None:
            chances = np.zeros(whole_number(largest, key, 1, _LARGEST_BY_FORMULA) + 1)
            sizes = np.arange(cases[0], len(chances))
            chances[sizes] = np.exp(log_size(sizes, cases[0], law.mean[0], law.dispersion))
            return chances
        largest = whole_number(largest, key, 1, _LARGEST_BY_SERIES)
        by_type = sizes_by_type([law.series(largest) for law in self.laws], largest)
        if first is not None:
            series = [law.series(largest) for law in self._first(first).laws]
            by_type = sizes_by_type(series, largest, later=by_type)
        return added_up(by_type, cases)

    def simulate(
        self,
        generations: int,
        cases: ArrayLike = 1,
        *,
        runs: int = 1000,
        seed: int = 1,
        first: "Offspring | None" = None,
    ) -> pd.DataFrame:
        """Cases by run, generation and type. A line that passes a billion is NaN from then on."""
        steps = whole_number(generations, "generations") + 1
        limits.within(
            whole_number(runs, "runs", 1) * steps * len(self.mean), _MOST_VALUES, "values"
        )
        rng = np.random.default_rng(whole_number(seed, "seed"))
        now = np.tile(self._cases(cases), (runs, 1))
        history = np.zeros((runs, steps, len(self.mean)))
        large = np.zeros((runs, 1), bool)
        laws = self._first(first).laws
        for step in range(steps):
            history[:, step] = np.where(large, np.nan, now)
            large |= now.sum(axis=1, keepdims=True) > _LARGE
            by_type = np.where(large, 0, now).T
            born = [law.children(parents, rng) for law, parents in zip(laws, by_type, strict=True)]
            now, laws = np.sum(born, axis=0), self.laws
        keys = dict(zip(["run", "generation", "type"], np.indices(history.shape), strict=True))
        columns = {key: value.ravel() for key, value in (keys | {"cases": history}).items()}
        return pd.DataFrame(columns | {"seed": seed})
