"""Whether a spec's runs are made in lanes, and making a batch of them."""

from collections.abc import Callable

import numpy as np

from ...models.table import Array
from ..events.counts import make_counts
from ..events.sampler import EventSampler
from ..gauges import gauged
from ..kernel.records import Records
from ..reporting import Ending
from ..run_spec import RunSpec
from .build import make_lanes
from .driver import run_lanes
from .machine import MachineCode, machine_code
from .rates import stay_valid
from .state import STOP, TIME, Lanes
from .translation import Translation, translated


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
        code = self._code = self._code or machine_code(self._translation.program)
        work = (key, first, times, paths, endings)
        clocks = np.asarray(lanes.shared.clocks)
        with gauged(lambda: share_made(clocks[TIME, ~np.isnan(clocks[STOP])])):
            ended = run_lanes(lanes, code.function, code.constants.ctypes.data, *work)
        if ended < len(endings):
            return lanes.sampler
        self._idle.append(lanes)
        return None
