"""People's attributes as Python reads them, one person at a time or many."""

import numpy as np

from ..kernel.indexed_sets import NONE
from ..kernel.records import Array
from .state import AgentState


class PersonColumns:
    """Views of a state's arrays, by slot.

    A `memoryview` gives one plain number several times as fast as NumPy does, and `np.asarray`
    makes it an array again without a copy.
    """

    def __init__(self, state: AgentState) -> None:
        people, edges = state.people, state.edges
        self.compartment = state.by_compartment.items["in_set"].data  # NONE in a vacant slot
        self.identity = people["identity"].data
        self.born = people["born"].data
        self.activity = people["activity"].data
        self.active = people["active"].data
        self.flag_bits = people["flag_bits"].data
        self.traits = np.asarray(state.traits).data
        self.is_infected: list[bool] = state.sampler.compartments["infected"].tolist()
        self._first_end = people["first_end"].data
        self._holder, self._next_end = edges["person"].data, edges["next"].data
        self._kind = edges["kind"].data
        self._is_sexual: list[bool] = state.inputs.kinds["sexual"][0].tolist()

    def partners_of(self, person: int, sexual: bool) -> list[int]:
        """Either sexual partners or friends."""
        partners = []
        end = self._first_end[person]
        while end != NONE:
            edge, side = divmod(end, 2)
            if self._is_sexual[self._kind[edge]] == sexual:
                partners.append(self._holder[edge, 1 - side])
            end = self._next_end[edge, side]
        return partners

    def partners_of_each(self, people: Array, sexual: bool) -> tuple[Array, Array]:
        """The same walk for many at once. Gives indices into `people`, and a partner for each."""
        index, end = np.arange(len(people)), np.asarray(self._first_end)[people]
        indices, partners = [index[:0]], [index[:0]]
        while (has_more := end != NONE).any():
            index, (edge, side) = index[has_more], np.divmod(end[has_more], 2)
            is_wanted = np.array(self._is_sexual)[np.asarray(self._kind)[edge]] == sexual
            indices.append(index[is_wanted])
            partners.append(np.asarray(self._holder)[edge, 1 - side][is_wanted])
            end = np.asarray(self._next_end)[edge, side]
        index = np.concatenate(indices)
        order = np.argsort(index, kind="stable")
        return index[order], np.concatenate(partners)[order]
