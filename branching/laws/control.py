"""Control that stops some cases from infecting anybody."""

import numpy as np

from ...models.errors import InputError
from ...models.table import Array
from .one_type import Brood
from .series import NextOrder

_ROUNDING = 1e-12


class Mixture:
    """Shares of cases, each with a law of its own. The rest infect nobody."""

    def __init__(self, parts: list[tuple[float, Brood]]) -> None:
        # Never nested, so that each share is of all the cases of this type.
        self.parts: list[tuple[float, Brood]] = []
        for share, law in parts:
            inner = law.parts if isinstance(law, Mixture) else [(1.0, law)]
            self.parts += [(share * within, part) for within, part in inner]
        self.shares = np.array([share for share, _ in self.parts])
        self.stopped = max(1 - self.shares.sum(), 0.0)
        self.mean = self.shares @ np.array([law.mean for _, law in self.parts])

    def any_survives(self, chance: Array) -> tuple[float, Array]:
        values, slopes = zip(*(law.any_survives(chance) for _, law in self.parts), strict=True)
        return float(self.shares @ np.array(values)), self.shares @ np.array(slopes)

    def can_end(self, mortal: Array) -> bool:
        return self.stopped > 0 or any(law.can_end(mortal) for _, law in self.parts)

    def children(self, parents: Array, rng: np.random.Generator) -> Array:
        split = rng.multinomial(parents, [*self.shares, self.stopped])
        born = [law.children(split[:, place], rng) for place, (_, law) in enumerate(self.parts)]
        return np.sum(born, axis=0)

    def series(self, largest: int) -> NextOrder:
        parts = [(share, law.series(largest)) for share, law in self.parts]

        def next_order(known: Array) -> float:
            childless = self.stopped if len(known) == 1 else 0.0
            return childless + sum(share * series(known) for share, series in parts)

        return next_order

    def thinned(self, kept: float) -> Brood:
        return Mixture([(share, law.thinned(kept)) for share, law in self.parts])

    def least_infectious(self, share: float) -> tuple[float, Brood]:
        parts = []
        for weight, law in self.parts:
            among, lowest = law.least_infectious(share)
            parts.append((weight * among / share, lowest))
        return share, Mixture(parts)


def stopped_at_random(law: Brood, share: float) -> Brood:
    return Mixture([(1 - share, law)]) if share else law


def stopped_by_rank(law: Brood, share: float, top: float, focus: float) -> Brood:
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
