"""Contact rows under the mixing of strata, where a share is of a pool of partners and not of N.

The table multiplies a contact row's rate by weights · counts / N, so each row gains a factor of N
over its pool. That is a formula where people move between strata, and otherwise a constant.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..formula import Count, Operation
from ..mixing import PartnerPools, PoolChoice
from ..schema.events import Event
from ..table import OUTSIDE, Array
from .rows import Row


def keeps_sizes(rows: Sequence[Row], mixing: PartnerPools) -> bool:
    """Whether nothing can change the number of people in any stratum that mixing tells apart."""
    return all(
        row.source != OUTSIDE
        and len(row.products) == 1
        and mixing.strata[row.products[0]] == mixing.strata[row.source]
        for row in rows
    )


def _in_fixed_pools(row: Row, choice: PoolChoice, mixing: PartnerPools, scales: Array) -> Row:
    """All of a person's pools share one row. `scales` is N over each pool's size."""
    partners, pools = mixing.partners, mixing.pools
    rate, scale = row.rate * partners[..., row.source], choice.chances * scales
    if choice.possible.sum() > 1:
        return row._replace(rate=rate, weights=row.weights * partners * (scale @ pools))
    # With one pool the weights keep their size, since they act along partnerships too.
    pool = choice.possible.argmax()
    return row._replace(rate=rate * scale[..., pool], weights=row.weights * partners * pools[pool])


def _in_changing_pools(row: Row, choice: PoolChoice, mixing: PartnerPools) -> Iterator[Row]:
    """Each pool has a row, and a formula, of its own."""
    partners, pools = mixing.partners, mixing.pools
    everyone = Count(np.ones(pools.shape[1]))
    for pool in np.flatnonzero(choice.possible & (pools @ row.infectors > 0)):
        offered = partners * pools[pool]
        scale = Operation("divide_or_zero", (everyone, Count(offered)))
        rate = row.rate * (partners[..., row.source] * choice.chances[..., pool]) * scale
        yield row._replace(rate=rate, weights=row.weights * offered)


def apart_from_partners(
    rows: Sequence[Row], events: Sequence[Event], sexes: Array | None
) -> Iterator[Row]:
    """With a row of its own, which is not to be `mixed`, for each hazard along partnerships.

    Where strata steer the choice of partners, the hazard must not count that again. `sexes` has
    each compartment's, if partners are always of the other.
    """

    def across(row: Row) -> Any:
        return True if sexes is None else sexes != sexes[row.source]

    # An event that could only pass within a sex is left as it is, to be warned of.
    crosses = {row.event for row in rows if row.mixes and (row.infectors & across(row)).any()}
    for row in rows:
        if not (row.mixes and events[row.event].names_partners):
            yield row
            continue
        if events[row.event].rate is not None or events[row.event].duration:
            key = "per_act" if row.per_partner is None else "per_partner"
            yield row._replace(**{key: getattr(row, key) * 0})
        weights = row.weights * across(row) if row.event in crosses else row.weights
        yield row._replace(rate=0.0, weights=weights, mixes=False)


def mixed(rows: Sequence[Row], mixing: PartnerPools | None, people: Array | None) -> Iterator[Row]:
    """The rows with their denominators. `people` is given if the strata keep their sizes."""
    if mixing is None:
        yield from rows
        return
    scales = None
    if people is not None:
        sizes = (mixing.partners * people) @ mixing.pools.T
        scales = people.sum(axis=-1, keepdims=True) / np.where(sizes > 0, sizes, np.inf)
    never_meet = {row.event: row.name for row in rows if row.mixes}
    for row in rows:
        if not row.mixes:
            yield row
            continue
        choice = mixing.choice_of(row.source)
        if choice.possible @ (mixing.pools @ row.infectors):
            never_meet.pop(row.event, None)
            if scales is None:
                yield from _in_changing_pools(row, choice, mixing)
            else:
                yield _in_fixed_pools(row, choice, mixing, scales)
    for name in never_meet.values():
        raise InputError(
            "under the mixing in [strata], those in `from` never meet those in `by`; for contacts "
            "with anyone at random, add mixing = false",
            f"events[{name}]",
        )
