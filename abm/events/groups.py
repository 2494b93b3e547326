"""Plain Python that lays out the groups of compartments whose people the formulas count.

A formula's count is a weighted sum of a few groups. An event within a stratum usually changes no
group, and one between strata changes a few, which only a few formulas read.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...models.table import Array
from ..kernel.records import Records, records
from .formulas import COUNT
from .sampler import Compartment, FormulaInForce, FormulaStep, Group, Term


class GroupArrays(NamedTuple):
    """The fields of an `EventSampler` that have these names."""

    groups: Records[Group]
    links: Array


def _pairs(rows: Sequence[int] | Array, columns: Sequence[int] | Array, *shape: int) -> csr_array:
    """A matrix that is true at these places."""
    places = np.asarray(rows, int), np.asarray(columns, int)
    return csr_array((np.ones(len(rows), bool), places), shape=shape)


def slots_reading(
    formulas: Records[FormulaInForce],
    steps: Records[FormulaStep],
    terms: Records[Term],
    groups: int,
) -> csr_array:
    """Group by slot, in any period."""
    read, slots = [], []
    for (_, slot), formula in np.ndenumerate(np.asarray(formulas)):
        own = steps[formula["first_step"] : formula["end_step"]]
        counts = own[own["code"] == COUNT]
        for first, end in zip(counts["first_term"], counts["end_term"], strict=True):
            read += terms["group"][first:end].tolist()
            slots += [slot] * (end - first)
    return _pairs(read, slots, groups, np.shape(formulas)[1])


def lay_out_groups(
    members: Sequence[Sequence[int]],
    readers: csr_array,
    slot_of_action: Array,
    actors: Array,
    compartments: Records[Compartment],
) -> GroupArrays:
    """It fills in the compartments too. `slot_of_action` is by period and action."""
    size, groups = len(compartments), records(Group, len(members))
    each = np.repeat(np.arange(len(members)), [len(group) for group in members])
    belongs = _pairs([index for group in members for index in group], each, size, len(members))
    used_by = np.tile(actors, len(slot_of_action))
    affected = readers @ _pairs(slot_of_action.ravel(), used_by, readers.shape[1], size)
    first_slot, first_actor = belongs.nnz, belongs.nnz + readers.nnz
    compartments["first_group"], compartments["end_group"] = belongs.indptr[:-1], belongs.indptr[1:]
    groups["first_slot"] = first_slot + readers.indptr[:-1]
    groups["end_slot"] = first_slot + readers.indptr[1:]
    groups["first_actor"] = first_actor + affected.indptr[:-1]
    groups["end_actor"] = first_actor + affected.indptr[1:]
    groups["work"] = affected @ (compartments["actions"] + 1.0) + np.diff(readers.indptr)
    cells = {b"": 0}
    for index, joined in enumerate(np.split(belongs.indices, belongs.indptr[1:-1])):
        compartments["cell"][index] = cells.setdefault(joined.tobytes(), len(cells))
    links = np.concatenate([belongs.indices, readers.indices, affected.indices])
    return GroupArrays(groups, links.astype(np.int32))
