"""Whether a spec's runs are made in lanes, laying out their arrays, and making a batch of them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...models.machine.jit import MachineCode
from ...models.table import Array
from ..events.counts import make_counts
from ..events.sampler import EventSampler
from ..gauges import gauged
from ..kernel.arena import aligned_bytes
from ..kernel.random import make_streams
from ..kernel.records import Records, records, table_of
from ..reporting import Ending
from ..run_spec import RunSpec
from . import state
from .driver import run_lanes
from .machine import machine_code
from .program import Program, words_of
from .rates import stay_valid
from .state import LANES, STOP, TIME, Channel, Lane, Lanes, Shared
from .translation import Translation, translated


def _aligned(kind: Any, *shape: int) -> Array:
    """Zeros that begin at a cache line, so that no vector is split between two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    return aligned_bytes(size).view(kind).reshape(shape)


def _channels(program: Program) -> Records[Channel]:
    channels = []
    for block in program.blocks:
        for index, channel in enumerate(block.channels):
            in_doubt = channel > program.nothing
            row = channel - program.in_doubt(0) if in_doubt else channel
            channels.append(Channel(row=row, in_doubt=in_doubt, begins_block=index == 0))
    return table_of(Channel, channels)


def make_lanes(translation: Translation) -> Lanes:
    program, sampler = translation.program, make_counts(translation.timed)
    channels = _channels(program)
    words = words_of(program)
    now = sampler.now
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


class LaneRunner:
    """Threads may share it."""

    def __init__(self, translation: Translation) -> None:
        self._translation = translation
        self._idle: list[Lanes] = []
        self._code: MachineCode | None = None

    @classmethod
    def of(cls, spec: RunSpec, counts_years: bool) -> "LaneRunner | None":
        """None if the model is left to thinning."""
        translation = translated(spec, counts_years)
        if translation is None:
            return None
        timed = any(period.table.formulas for period in translation.timed.periods)
        if timed and not stay_valid(make_counts(translation.timed), translation.has_products):
            return None
        return cls(translation)

    def run(
        self,
        key: np.uint64,
        first: int,
        times: Array,
        paths: Array,
        endings: Records[Ending],
        adapted: Callable[[EventSampler], EventSampler],
        share_made: Callable[[Array], float],
    ) -> EventSampler | None:
        """Fill `paths` and `endings`. If a run stops the batch, give the sampler that holds it.

        `adapted` makes a sampler ready for this batch. `share_made` says how far the batch has
        got, from the times of its runs under way.
        """
        try:
            lanes = self._idle.pop()
        except IndexError:
            lanes = make_lanes(self._translation)
        lanes = lanes._replace(sampler=adapted(lanes.sampler))
        if self._code is None:
            self._code = machine_code(self._translation.program)
        code = self._code
        work = (key, first, times, paths, endings)
        clocks = np.asarray(lanes.shared.clocks)
        with gauged(lambda: share_made(clocks[TIME, ~np.isnan(clocks[STOP])])):
            ended = run_lanes(lanes, code.function, code.constants.ctypes.data, *work)
        if ended < len(endings):
            return lanes.sampler
        self._idle.append(lanes)
        return None
