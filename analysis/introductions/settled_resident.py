"""What became of a resident strain in the starts in which `agents` let it settle."""

import math
from typing import NamedTuple

import numpy as np

from ...abm.events.codes import RESIDENT_LOST
from ...models.errors import Caveat
from ...models.table import Array
from ..results.formatting import number
from ..stats.intervals import mean_interval

# A drift in the second half of the settling earns a warning if it passes both of these.
_NOTICEABLE_DRIFT = 0.05  # as a share of the level
_STANDARD_ERRORS = 3


class SettledResident(NamedTuple):
    """Sums over starts, so that batches add up. All but `lost` are of those with a resident."""

    lost: float = 0  # starts in which it died out
    starts: float = 0
    level: float = 0  # its cases at time 0
    level_squared: float = 0
    drift: float = 0  # the change in its cases since halfway
    drift_squared: float = 0

    @classmethod
    def of(cls, endings: Array) -> "SettledResident":
        """From the ending of one run for each start."""
        kept = endings[endings["residents"] > 0]
        level = kept["residents"].astype(float)
        drift = level - kept["residents_halfway"]
        lost = float(np.sum(endings["status"] == RESIDENT_LOST))
        return cls(lost, len(kept), level.sum(), (level**2).sum(), drift.sum(), (drift**2).sum())

    def _mean_and_sd(self, total: float, squares: float) -> tuple[float, float]:
        mean = total / self.starts
        return mean, math.sqrt(max(squares - total * mean, 0) / max(self.starts - 1, 1))

    def summary(self) -> dict[str, float]:
        """Empty if nothing was left to settle."""
        if not self.starts:
            return {}
        mean, sd = self._mean_and_sd(self.level, self.level_squared)
        low, high = mean_interval(mean, sd, int(self.starts), 0)
        return {"resident": mean, "resident_low": float(low), "resident_high": float(high)}

    def loss(self, engine: str) -> str:
        starts = self.lost + self.starts
        return (
            f"the resident died out before the invader came in {self.lost:,.0f} of the "
            f"{starts:,.0f} populations in which `{engine}` let it settle"
        )

    def warnings(self, engine: str, runs_lost: int) -> list[Caveat]:
        warnings = []
        if self.lost:
            warnings.append(
                Caveat(
                    "resident-lost",
                    f"{runs_lost:,} runs are left out, because {self.loss(engine)}. The chance is "
                    "that of invading a resident that has lasted.",
                    engine,
                )
            )
        if self.starts > 1:
            level = self.level / self.starts
            drift, sd = self._mean_and_sd(self.drift, self.drift_squared)
            by_chance = _STANDARD_ERRORS * sd / math.sqrt(self.starts)
            if abs(drift) > max(_NOTICEABLE_DRIFT * level, by_chance):
                warnings.append(
                    Caveat(
                        "resident-unsettled",
                        f"The resident may not have settled in `{engine}`: in the second half of "
                        f"the time allowed, it went from {number(level - drift, 3)} cases to "
                        f"{number(level, 3)}. Give a longer extinction.settling.",
                        engine,
                    )
                )
        return warnings
