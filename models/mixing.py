"""Who has contact with whom among strata.

A person's partners come from one or more pools of people, each with some chance. Within a pool, a
partner is chosen in proportion to how many partners they have themselves. Every kind of mixing is
of this form: ε-assortative mixing, say, has one's own level as one pool and everyone as another.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import limits
from .table import Array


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
        same, anyone = np.eye(levels, levels + 1), np.zeros((levels, levels + 1))
        anyone[:, -1] = 1
        share = np.asarray(own_share)[..., None, None]
        possible = same + anyone > 0
        return cls(possible.T, share * same + (1 - share) * anyone, possible)


class PoolChoice(NamedTuple):
    """Where one person's partners come from. The last axis is that of `PartnerPools.pools`."""

    chances: Array
    possible: Array


@dataclass(frozen=True, eq=False)
class PartnerPools:
    preferences: Sequence[Preference]  # of the factors that shape contacts
    levels: Array  # factor by compartment: its level, or -1 if the factor does not split it
    partners: Array  # any axes of a grid, then compartment: the product over the factors

    @cached_property
    def strata(self) -> Array:
        """Per compartment, a number that it shares with those that mix as it does."""
        return np.unique(self.levels, axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def pools(self) -> Array:
        """Pool by compartment: 1 if it is in the pool.

        Factors choose independently, so there is a pool for each combination of theirs.
        """
        count = math.prod(len(preference.pools) for preference in self.preferences)
        limits.within(count, limits.POOLS, "pools of partners", "let fewer factors shape contacts")
        members = np.ones((1, self.levels.shape[1]))
        for preference, levels in zip(self.preferences, self.levels, strict=True):
            inside = preference.pools[:, levels] & (levels >= 0)
            members = (members[:, None] * inside).reshape(-1, len(levels))
        return members

    def choice_of(self, compartment: int) -> PoolChoice:
        chances, possible = np.ones(1), np.ones(1, bool)
        for preference, level in zip(self.preferences, self.levels[:, compartment], strict=True):
            chances = chances[..., :, None] * preference.chances[..., level, None, :]
            chances = chances.reshape(*chances.shape[:-2], -1)
            possible = (possible[:, None] & preference.possible[level]).ravel()
        return PoolChoice(chances, possible)

    def partnerships(self, state: Array) -> tuple[Array, Array]:
        """How many each stratum seeks with each other one, and how many it seeks in empty pools."""
        offered = np.bincount(self.strata, self.partners * state)
        examples = np.unique(self.strata, return_index=True)[1]
        chances = np.array([self.choice_of(compartment).chances for compartment in examples])
        supply = self.pools[:, examples] * offered
        size = supply.sum(axis=1)
        sought = offered[:, None] * (chances / np.where(size > 0, size, 1)) @ supply
        return sought, offered * chances[:, size == 0].sum(axis=1)
