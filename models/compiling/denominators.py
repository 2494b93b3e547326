"""Contact rows under the mixing of strata, where a share is of a pool of partners and not of N.

The table multiplies a contact row's rate by weights · counts / N, so each row gains a factor of N
over its pool. That is a formula where people move between strata, and otherwise a constant.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from ..errors import InputError
from ..formula import Count, Operation
from ..table import OUTSIDE, Array
from ..theory.mixing import Mixing, Pools
from .rows import Row


def keeps_sizes(rows: Sequence[Row], mixing: Mixing) -> bool:
    """Whether nothing can change the number of people in any stratum that mixing tells apart."""
    return all(
        row.source != OUTSIDE
        and len(row.products) == 1
        and mixing.strata[row.products[0]] == mixing.strata[row.source]
        for row in rows
    )


def _with_fixed_pools(row: Row, pools: Pools, partners: Array, people: Array) -> Row:
    """All the pools in one row. With one pool the weights stay as given, for partnerships' sake."""
    sizes = (partners * people) @ pools.members.T
    everyone = people.sum(axis=-1, keepdims=True)
    scale = pools.chances * everyone / np.where(sizes > 0, sizes, np.inf)
    rate = row.rate * partners[..., row.source]
    if len(pools.members) == 1:
        weights = row.weights * partners * pools.members[0]
        return row._replace(rate=rate * scale[..., 0], weights=weights)
    return row._replace(rate=rate, weights=row.weights * partners * (scale @ pools.members))


def _with_changing_pools(row: Row, pools: Pools, partners: Array) -> Iterator[Row]:
    everyone = Count(np.ones(pools.members.shape[1]))
    for pool, members in enumerate(pools.members):
        if (members & row.infectors).any():
            scale = Operation("divide_or_zero", (everyone, Count(partners * members)))
            rate = row.rate * (partners[..., row.source] * pools.chances[..., pool]) * scale
            yield row._replace(rate=rate, weights=row.weights * partners * members)


def mixed(rows: Sequence[Row], mixing: Mixing | None, people: Array | None) -> Iterator[Row]:
    """The rows with their denominators. `people` is given if the strata keep their sizes."""
    if mixing is None:
        yield from rows
        return
    pools_of = cache(mixing.pools_of)
    never_meet = {row.event: row.name for row in rows if row.mixes}
    for row in rows:
        if not row.mixes:
            yield row
        elif (pools_of(row.source).members & row.infectors).any():
            never_meet.pop(row.event, None)
            if people is None:
                yield from _with_changing_pools(row, pools_of(row.source), mixing.partners)
            else:
                yield _with_fixed_pools(row, pools_of(row.source), mixing.partners, people)
    for name in never_meet.values():
        raise InputError(
            "under the mixing in [strata], those in `from` never meet those in `by`; for contacts "
            "with anyone at random, add mixing = false",
            f"events[{name}]",
        )
