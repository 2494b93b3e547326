"""Who has contact with whom among strata.

A person's partners come from one or more pools of people, each with some chance. Within a pool, a
partner is chosen in proportion to how many partners they have themselves. Every kind of mixing is
of this form: ε-assortative mixing, say, has one's own level as one pool and everyone as another.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..table import Array


class Preference(NamedTuple):
    """One factor's pools."""

    pools: Array  # pool by level: whether the level is in it
    chances: Array  # any axes of a grid, then level by pool
    possible: Array  # level by pool; the same on every date, whatever the chances then are

    @classmethod
    def by_matrix(cls, chances: Array, possible: Array) -> "Preference":
        return cls(np.eye(len(possible), dtype=bool), chances, possible)

    @classmethod
    def opposite(cls) -> "Preference":
        other = ~np.eye(2, dtype=bool)
        return cls.by_matrix(other.astype(float), other)

    @classmethod
    def proportionate(cls, levels: int) -> "Preference":
        return cls(np.ones((1, levels), bool), np.ones((levels, 1)), np.ones((levels, 1), bool))

    @classmethod
    def assortative(cls, levels: int, own_share: Any) -> "Preference":
        own, anyone = np.eye(levels, levels + 1), np.zeros((levels, levels + 1))
        anyone[:, -1] = 1
        share = np.asarray(own_share)[..., None, None]
        possible = own + anyone > 0
        return cls(possible.T, share * own + (1 - share) * anyone, possible)


class Pools(NamedTuple):
    """Where one person's partners come from."""

    chances: Array  # any axes of a grid, then pool
    members: Array  # pool by compartment: whether it is in the pool


@dataclass(frozen=True, eq=False)
class Mixing:
    preferences: Sequence[Preference]  # of the factors that shape contacts
    levels: Array  # factor by compartment: its level, or -1 if the factor does not split it
    partners: Array  # any axes of a grid, then compartment: the product over the factors

    @cached_property
    def strata(self) -> Array:
        """Per compartment, a number that it shares with those that mix as it does."""
        return np.unique(self.levels, axis=1, return_inverse=True)[1].ravel()

    def pools_of(self, compartment: int) -> Pools:
        """Factors choose independently, so there is a pool for each combination of theirs."""
        chances, members = np.ones(1), np.ones((1, self.levels.shape[1]), bool)
        for preference, levels in zip(self.preferences, self.levels, strict=True):
            used = preference.possible[levels[compartment]]
            own = preference.chances[..., levels[compartment], used]
            inside = preference.pools[used][:, levels] & (levels >= 0)
            chances = chances[..., :, None] * own[..., None, :]
            chances = chances.reshape(*chances.shape[:-2], -1)
            members = (members[:, None] & inside).reshape(-1, len(levels))
        return Pools(chances, members)

    def partnerships(self, state: Array) -> tuple[Array, Array]:
        """How many each stratum seeks with each other one, and how many it seeks in empty pools."""
        offered = np.bincount(self.strata, self.partners * state)
        examples = np.unique(self.strata, return_index=True)[1]
        sought, unmet = np.zeros((len(offered), len(offered))), np.zeros(len(offered))
        for stratum, compartment in enumerate(examples):
            chances, members = self.pools_of(compartment)
            supply = members[:, examples] * offered
            size = supply.sum(axis=1)
            sought[stratum] = offered[stratum] * (chances / np.where(size > 0, size, 1)) @ supply
            unmet[stratum] = offered[stratum] * chances[size == 0].sum()
        return sought, unmet
