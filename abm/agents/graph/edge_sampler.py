"""Picking an edge in proportion to its hazard, by composition and rejection.

Discordant edges, along which something can happen, are filed in bins, each with a bound on their
hazard. Picking a bin, then an edge, then thinning by the bound costs O(1) however hazards differ.
An edge moves up a bin at once, but down only when it is picked. One whose bound is `low`, short
of the most that its hazard can be, must be looked at when either person changes. The others need
not, which is worth a few rejected proposals.
"""

import numpy as np

from ...kernel.indexed_sets import NONE, pick_ahead, put
from ...kernel.jit import compiled, inlined
from ...kernel.random import Stream, uniform
from ...kernel.references import prefetch
from ..state import AgentState, Edge, susceptibility_to

# A bin spans a factor of two. Octave 1 begins at 2⁻¹⁵ a year, and the first and last take in all
# that lies beyond them.
OCTAVES = 39
_FIRST_EXPONENT = -15
# How a float64 is stored.
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023


@inlined
def bound_of(state: AgentState, hazard_bin: int) -> float:
    """0 for NONE."""
    return state.hazard_bins[hazard_bin + 1].bound


@inlined
def _bin_for(state: AgentState, hazard: float) -> int:
    """Bins are numbered in order of first use, so that sums over them are short."""
    if hazard == 0:
        return NONE
    # Hot loop: the exponent is read from the float's bits, in place of taking a logarithm.
    exponent = int(np.float64(hazard).view(np.int64) >> _FRACTION_BITS) - _EXPONENT_BIAS
    octave = state.hazard_bins[min(max(exponent - _FIRST_EXPONENT + 1, 1), OCTAVES)]
    if octave.bin_of_octave == 0:
        state.totals.bins_used += 1
        octave.bin_of_octave = state.totals.bins_used
    chosen = state.hazard_bins[octave.bin_of_octave]
    chosen.bound = max(chosen.bound, hazard)
    return octave.bin_of_octave - 1


@inlined
def _mark_low(state: AgentState, record: Edge, low: bool) -> None:
    for side in range(2):
        # Hot loop: this adds 1, 0 or −1 with no branch.
        state.by_compartment.items[record.person[side]].low_edges += int(low) - int(record.low)
    record.low = low


@compiled
def file_edge(state: AgentState, edge: int, hazard: float) -> None:
    """Put an edge in the bin for its hazard, or in none if that is 0."""
    record, hazard_bin = state.edges[edge], _bin_for(state, hazard)
    put(state.discordant, edge, hazard_bin)
    kind = state.inputs.kinds[state.sampler.now.period, record.kind]
    highest = kind.highest_hazard * record.weight
    if state.totals.has_traits:  # a change in these files the edge again
        person, partner = int(record.person[0]), int(record.person[1])
        highest *= max(
            susceptibility_to(state, person, partner), susceptibility_to(state, partner, person), 1
        )
    _mark_low(state, record, bound_of(state, hazard_bin) < highest)
    record.rejections = 0


@inlined
def unfile_edge(state: AgentState, edge: int) -> None:
    put(state.discordant, edge, NONE)
    _mark_low(state, state.edges[edge], False)


@inlined
def total_edge_rate(state: AgentState) -> float:
    """The rate of proposals, before any formulas."""
    total = 0.0
    for hazard_bin in range(state.totals.bins_used):
        total += state.discordant.size[hazard_bin] * bound_of(state, hazard_bin)
    return total


@inlined
def propose_edge(state: AgentState, stream: Stream) -> tuple[int, float]:
    """An edge, and a mark that is uniform up to its bound. NONE in the clock's headroom."""
    ceiling = state.sampler.now.partner_ceiling * state.totals.acts_ceiling
    mark = uniform(stream) * (stream.rate / ceiling)
    hazard_bin = 0
    while mark >= state.discordant.size[hazard_bin] * bound_of(state, hazard_bin):
        mark -= state.discordant.size[hazard_bin] * bound_of(state, hazard_bin)
        hazard_bin += 1
        if hazard_bin == state.totals.bins_used:
            return NONE, 0.0
    edge, soon, later = pick_ahead(state.discordant, hazard_bin, stream)
    prefetch(state.edges, later)
    for side in range(2):
        prefetch(state.by_compartment.items, state.edges[soon].person[side])
    return edge, uniform(stream) * bound_of(state, hazard_bin)
