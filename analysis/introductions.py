"""Simulated introductions: how many die out, how soon and after how many cases."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..abm.ensemble import Ensemble
from ..abm.mixer import DIED_OUT, TOOK_OFF
from ..abm.plan import introduction_plan
from ..models.table import Array
from ..scenarios.scenario import Scenario
from .jobs import Job, Piece, batches
from .moments import Z95, wilson

LARGEST_SIZE = 60


@dataclass(frozen=True)
class Tally:
    """Sums over runs, so that batches add up. The arrays count runs that died out."""

    runs: int
    died_out: int
    took_off: int
    years: float  # from the start to each run's end
    by_time: Array  # at or before each of the ensemble's times
    by_size: Array
    blocks: Array  # of runs that shared a start: their number, and the sums of d², dn and n²

    @classmethod
    def of(cls, pieces: Iterable[Piece], precision: float | None = None, least: int = 0) -> "Tally":
        """Add up batches, stopping after `least` runs once the interval is narrow enough."""
        sums: dict[str, Any] = {}
        for piece in pieces:
            sums = {name: sums.get(name, 0) + value for name, value in piece.items()}
            if precision and sums["runs"] >= least:
                low, high = cls(**sums).interval(sums["died_out"])
                if high - low <= 2 * precision:
                    break
        return cls(**sums)

    @property
    def undecided(self) -> int:
        return self.runs - self.died_out - self.took_off

    @property
    def design_effect(self) -> float:
        """By how much sharing starting populations raises the estimate's variance; at least 1."""
        (blocks, dd, dn, nn), share = self.blocks, self.died_out / self.runs
        if not 1 < blocks < self.runs or share in (0, 1):
            return 1.0
        between = (dd - 2 * share * dn + share**2 * nn) * blocks / (blocks - 1)
        return max(between / (self.runs * share * (1 - share)), 1.0)

    def interval(self, count: Any) -> tuple[Any, Any]:
        return wilson(count / self.design_effect, self.runs / self.design_effect)

    def shares(self, counts: Array) -> dict[str, Array]:
        low, high = self.interval(counts)
        return {"probability": counts / self.runs, "low": low, "high": high}

    def summary(self) -> dict[str, float]:
        """Undecided runs could go either way, so the interval is widened to allow for both."""
        return {
            "estimate": self.died_out / self.runs,
            "low": self.interval(self.died_out)[0],
            "high": self.interval(self.died_out + self.undecided)[1],
            "runs": self.runs,
            "undecided": self.undecided,
            "died_out": self.died_out,
            "took_off": self.took_off,
        }

    def warnings(self, engine: str, level: int, scenario: Scenario) -> list[str]:
        found, cases = [], max(scenario.extinction.cases, 1)
        if self.undecided:
            found.append(
                f"{self.undecided:,} of {self.runs:,} `{engine}` runs had neither died out nor "
                f"taken off after {scenario._horizon:g} years. The estimate counts only those that "
                "died out, and the interval allows for the rest; raise extinction.until to settle "
                "them."
            )
        in_contacts = engine == "agents" and scenario.contacts.kind != "mixed" and self.took_off
        if in_contacts and (self.died_out / self.runs) ** (level / cases) > 0.05:
            found.append(
                f"Few `agents` runs took off, so reaching {level:,} infected may not mean that the "
                "infection lasts; try a higher extinction.outbreak."
            )
        return found


def tally_batch(ensemble: Ensemble, first: int, count: int) -> Piece:
    endings = ensemble.run(first, count)[0]
    dead = endings[endings["status"] == DIED_OUT]
    sizes = dead["cases"] + sum(group.number for group in ensemble.plan.cases)
    block = np.arange(count) // ensemble.block
    d, n = np.bincount(block, endings["status"] == DIED_OUT), np.bincount(block)
    found = {
        "blocks": [len(n), d @ d, d @ n, n @ n],
        "runs": count,
        "died_out": len(dead),
        "took_off": np.sum(endings["status"] == TOOK_OFF),
        "years": endings["time"].sum(),
        "by_time": np.searchsorted(np.sort(dead["time"]), ensemble.times, "right"),
        "by_size": np.bincount(sizes[sizes <= LARGEST_SIZE], minlength=LARGEST_SIZE + 1),
    }
    return {name: np.asarray(value) for name, value in found.items()}


def introductions(
    scenario: Scenario, engine: str, level: int, times: Iterable[float] = ()
) -> Ensemble:
    plan = introduction_plan(scenario, scenario.extinction.introduce, level)
    # Starts differ less the larger the population, and cost more to build.
    block = max(int(plan.start.sum() / 20), 1) if engine == "agents" else 1
    return Ensemble(plan, engine, np.array([*times, scenario._horizon]), scenario.run.seed, block)


def planned_batches(scenario: Scenario, engine: str) -> Iterator[tuple[int, int]]:
    """The runs asked for, then as many more as the wanted precision could need."""
    runs, precision = scenario._introductions, scenario._precision
    weight = min(scenario._start.sum() / 10, 1e5) * (engine == "agents")
    yield from batches(runs, weight)
    more = math.ceil(2 * (Z95 / 2 / precision) ** 2) - runs if precision else 0
    yield from ((runs + first, count) for first, count in batches(max(more, 0), weight))


def introduce_repeatedly(scenario: Scenario, ensemble: Ensemble, job: Job) -> Tally:
    job.prepare(ensemble)
    parts = list(planned_batches(scenario, ensemble.engine))
    tasks = (partial(tally_batch, ensemble, first, count) for first, count in parts)
    pieces = job.map(f"{ensemble.engine}: introductions", tasks, len(parts))
    return Tally.of(pieces, scenario._precision, scenario._introductions)
