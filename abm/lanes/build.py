"""Plain Python that lays out the arrays of `Lanes`."""

import math
from typing import Any

import numpy as np

from ...models.table import Array
from ..events.counts import make_counts
from ..kernel.random import make_streams
from ..kernel.records import Records, records, table_of
from . import state
from .packing import words_of
from .program import Program
from .state import LANES, Channel, Lane, Lanes, Shared
from .translation import Translation

_CACHE_LINE = 64  # bytes


def _aligned(kind: Any, *shape: int) -> Array:
    """Zeros that begin at a cache line, so that no vector is split between two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -room.ctypes.data % _CACHE_LINE
    return room[start : start + size].view(kind).reshape(shape)


def _channels(program: Program) -> Records[Channel]:
    found = []
    for block in program.blocks:
        for place, channel in enumerate(block.channels):
            in_doubt = channel > program.nothing
            row = channel - program.in_doubt(0) if in_doubt else channel
            found.append(Channel(row=row, in_doubt=in_doubt, begins_block=place == 0))
    return table_of(Channel, found)


def make_lanes(translation: Translation) -> Lanes:
    program, sampler = translation.program, make_counts(translation.timed)
    channels, words, now = _channels(program), words_of(program), sampler.now
    shared = Shared(
        clocks=_aligned(float, state.CLOCKS, LANES),
        counts=_aligned(float, program.compartments + state.TOTALS, LANES),
        years=_aligned(float, program.compartments, LANES),
        numbers=_aligned(float, translation.numbers.shape[1], LANES),
        rates=_aligned(float, len(channels), LANES),
        generators=_aligned(np.uint64, 4, LANES),
        next_event=_aligned(np.uint64, words.shape[1], LANES),
        fired=_aligned(np.int64, program.nothing + 1, LANES),
    )
    clocks = np.asarray(shared.clocks)
    clocks[state.EXTINCT_AT] = now.extinct_at
    clocks[state.OUTBREAK_INFECTED] = now.outbreak_infected
    clocks[state.OUTBREAK_INFECTIONS] = now.outbreak_infections
    clocks[state.MOST_PEOPLE] = now.most_people
    addresses = np.array([0, *(np.asarray(array).ctypes.data for array in shared)], np.int64)
    addresses[0] = addresses[1:].ctypes.data
    return Lanes(
        shared=shared,
        addresses=addresses,
        runs=records(Lane, LANES),
        streams=make_streams(LANES),
        moves_made=np.zeros((LANES, len(sampler.moves)), np.int64),
        low=np.ones((LANES, now.formula_slots)),
        high=np.ones((LANES, now.formula_slots)),
        channels=channels,
        words=words,
        period_numbers=translation.numbers,
        period_rates=translation.rates,
        sampler=sampler,
    )
