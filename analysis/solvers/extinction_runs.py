"""Simulated introductions: how many die out, how soon and after how many cases."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...abm.ensemble import Ensemble
from ...abm.events.status import DIED_OUT, RESIDENT_LOST, TOOK_OFF
from ...abm.run_spec import introduction_spec, with_settling
from ...models.errors import Unsupported
from ...models.model import Model
from ...models.table import Array
from ...models.theory.index_cases import TakeOff, large_share
from ...scenarios.scenario import Scenario
from ..execution.job import Job, Piece, batches
from ..execution.workload import Work
from ..stats.intervals import Z95, wilson
from .engines.registry import SOLVERS
from .engines.settled_resident import Settled

LARGEST_SIZE = 60  # of the outbreaks that are counted by size
_RUNS_IN_A_LANE = 32  # introductions differ in length, so a lane needs many to be kept busy
_LEAST_BLOCKS = 16  # of runs that share a start; with fewer, the design effect is a poor estimate
_SAME_DATE = 1 + 1e-11  # as a factor; it allows for the simulators' own rounding of dates
_FEW = 0.002  # of the runs: too few to be worth a warning
_SLIGHT_WIDENING = 0.025  # of the interval, by undecided runs: too little to be worth a warning
_FEW_UNDECIDED = 0.2  # as a share of the runs, over the wanted precision
_TOO_LIKELY = 0.05  # the chance of dying out even from the outbreak level


def _is_in_contacts(scenario: Scenario, engine: str) -> bool:
    return SOLVERS[engine].follows_contacts and scenario.contacts.kind != "mixed"


def _lets_resident_settle(scenario: Scenario, engine: str) -> bool:
    """It does if well-mixed theory's endemic level leaves something out, or if asked to."""
    if not (scenario.extinction.resident and SOLVERS[engine].has_individuals):
        return False
    is_asked = scenario.settings.settling is not None
    return is_asked or bool(scenario.compiled.agents_only) or _is_in_contacts(scenario, engine)


@dataclass(frozen=True)
class Tally:
    """Sums over runs, so that batches add up. The arrays count runs that died out."""

    runs: int  # in which cases were introduced
    died_out: int
    took_off: int
    large: int  # those that died out only after infecting a large share of the population
    met_a_change: int  # those still undecided at the first dated change or move
    by_time: Array  # at or before each of the ensemble's times
    by_size: Array
    # A block is n runs that shared a start, of which d died out.
    blocks: Array  # their number, and the sums of d², dn and n²
    resident_lost: int = 0  # further runs, whose resident died out as it settled
    settled: Array = field(default_factory=lambda: np.array(Settled()))

    @classmethod
    def of(cls, pieces: Iterable[Piece], precision: float | None = None, least: int = 0) -> "Tally":
        """Add up batches, stopping after `least` runs once the interval is narrow enough."""
        sums: dict[str, Any] = {}
        for piece in pieces:
            sums = {name: sums.get(name, 0) + value for name, value in piece.items()}
            if precision and sums["runs"] >= max(least, 1):
                low, high = cls(**sums).interval(sums["died_out"])
                # A few undecided runs widen the interval too. More runs would not make up for many.
                undecided = cls(**sums).undecided / sums["runs"]
                widening = undecided if undecided < _FEW_UNDECIDED * precision else 0
                if high - low + widening <= 2 * precision:
                    break
        return cls(**sums)

    @property
    def undecided(self) -> int:
        return self.runs - self.died_out - self.took_off

    @property
    def design_effect(self) -> float:
        """By how much sharing starting populations raises the estimate's variance; at least 1."""
        blocks, dd, dn, nn = self.blocks
        share = self.died_out / self.runs
        if not 1 < blocks < self.runs or share in (0, 1):
            return 1.0
        # The sum of (d - share × n)² over blocks, against that of independent runs.
        between = (dd - 2 * share * dn + share**2 * nn) * blocks / (blocks - 1)
        return max(between / (self.runs * share * (1 - share)), 1.0)

    def interval(self, count: Any) -> tuple[Any, Any]:
        return wilson(count / self.design_effect, self.runs / self.design_effect)

    def shares(self, counts: Array) -> dict[str, Array]:
        low, high = self.interval(counts)
        return {"probability": counts / self.runs, "low": low, "high": high}

    def summary(self) -> dict[str, float]:
        """Undecided runs could go either way, so the interval is widened to allow for both."""
        estimate = low = high = math.nan
        if self.runs:
            estimate = self.died_out / self.runs
            low = self.interval(self.died_out)[0]
            high = self.interval(self.died_out + self.undecided)[1]
        found = {
            "estimate": estimate,
            "low": low,
            "high": high,
            "runs": self.runs,
            "undecided": self.undecided,
            "died_out": self.died_out,
            "took_off": self.took_off,
        }
        if self.settled.any():
            found |= Settled(*self.settled).summary() | {"resident_lost": self.resident_lost}
        return found

    def _undecided_matter(self) -> bool:
        low, high = self.interval(self.died_out)
        return self.undecided / self.runs > _SLIGHT_WIDENING * (high - low)

    def warnings(self, engine: str, level: int, scenario: Scenario) -> list[str]:
        found = Settled(*self.settled).warnings(engine, self.resident_lost)
        horizon = scenario.settings.horizon
        if self.undecided and self._undecided_matter():
            found.append(
                f"{self.undecided:,} of {self.runs:,} `{engine}` runs had neither died out nor "
                f"taken off after {horizon:g} years. The estimate counts only those that "
                "died out, and the interval allows for the rest; raise extinction.until to settle "
                "them."
            )
        if scenario.extinction.outbreak and self.large > _FEW * self.runs:
            found.append(
                f"{self.large:,} of the {self.died_out:,} `{engine}` runs that 'died out' had "
                f"first infected a large share of the population, though never {level:,} at once. "
                "Lower extinction.outbreak, or leave it out."
            )
        in_contacts = _is_in_contacts(scenario, engine)
        # Theory chose the level for random mixing, so the runs' own chance is held against it.
        lines = level / max(scenario.extinction.cases, 1)
        if in_contacts and self.took_off and (self.died_out / self.runs) ** lines > _TOO_LIKELY:
            found.append(
                f"Few `{engine}` runs took off, so reaching {level:,} infected may not mean that "
                "the infection lasts; try a higher extinction.outbreak."
            )
        return found


def tally_batch(ensemble: Ensemble, first: int, count: int) -> Piece:
    endings, _ = ensemble.run(first, count)
    return tally_endings(ensemble, endings)


def tally_endings(ensemble: Ensemble, endings: Array) -> Piece:
    """Of consecutive runs, from the start of a block."""
    count = len(endings)
    dead = endings[endings["status"] == DIED_OUT]
    sizes = dead["cases"] + sum(group.number for group in ensemble.spec.cases)
    start = ensemble.spec.start
    large = large_share(ensemble.spec.periods[0].table, start) * start.sum()
    block = np.arange(count) // ensemble.block
    introduced = endings["status"] != RESIDENT_LOST
    d, n = np.bincount(block, endings["status"] == DIED_OUT), np.bincount(block, introduced)
    found = {
        "blocks": [np.count_nonzero(n), d @ d, d @ n, n @ n],
        "runs": introduced.sum(),
        "resident_lost": count - introduced.sum(),
        "settled": Settled.of(endings[:: ensemble.block]),
        "died_out": len(dead),
        "took_off": np.sum(endings["status"] == TOOK_OFF),
        "large": np.sum(dead["cases"] >= (large or np.inf)),
        "met_a_change": np.sum(reaches_a_change(ensemble.spec.model, endings["time"])),
        "by_time": np.searchsorted(np.sort(dead["time"]), ensemble.times, "right"),
        "by_size": np.bincount(sizes[sizes <= LARGEST_SIZE], minlength=LARGEST_SIZE + 1),
    }
    return {name: np.asarray(value) for name, value in found.items()}


def reaches_a_change(model: Model, time: Any) -> Any:
    """Whether a run that ends at this time, or at each of these, may be altered by a change."""
    return time * _SAME_DATE >= first_change(model)


def first_change(model: Model) -> float:
    """The date of the first move, or change after time 0; infinite if there is none."""
    changes = [period.start for period in model.compiled.periods[1:2]]
    return min([*changes, *(move.first for move in model.compiled.table.moves)], default=math.inf)


def introductions(
    scenario: Scenario,
    engine: str,
    take_off: TakeOff,
    times: Iterable[float] = (),
    with_changes: bool = False,
) -> Ensemble:
    spec = introduction_spec(scenario, scenario.extinction.introduce, take_off, with_changes)
    if _lets_resident_settle(scenario, engine):
        spec = with_settling(spec, scenario.settings.settling)
    reported = np.array([*times, scenario.settings.horizon])
    return Ensemble(spec, engine, reported, scenario.run.seed, SOLVERS[engine].runs_per_start(spec))


def _runs_for(precision: float) -> float:
    """For a 95% interval of ± `precision` at a chance of one half, which needs the most."""
    return (Z95 / 2 / precision) ** 2


def introduction_work(scenario: Scenario, engine: str, take_off: TakeOff) -> Work:
    """For `Job.plan`. With a wanted precision, it allows for a chance of one half."""
    runs, precision = scenario.settings.introductions, scenario.settings.precision
    if precision:
        runs = max(runs, math.ceil(_runs_for(precision)))
    return Work(introductions(scenario, engine, take_off), runs)


def _runs_together(ensemble: "Ensemble", runs: int) -> int:
    """How many introductions are cheaper to make in one batch than in several."""
    if ensemble.in_lanes:
        return ensemble.runs_at_once * _RUNS_IN_A_LANE
    if ensemble.spec.settling:  # a resident's level differs between starts, so many are wanted
        return 1
    # Each batch builds its own start, which can cost as much as many runs.
    return min(ensemble.block, math.ceil(runs / _LEAST_BLOCKS))


def planned_batches(scenario: Scenario, ensemble: Ensemble) -> Iterator[tuple[int, int]]:
    """The runs asked for, then as many more as the wanted precision could need."""
    runs, precision = scenario.settings.introductions, scenario.settings.precision
    weight = SOLVERS[ensemble.engine].introduction_weight(scenario)
    at_once = _runs_together(ensemble, runs)
    yield from batches(runs, weight, at_once)
    # Twice as many, since runs that share a start count for less than independent ones.
    more = math.ceil(2 * _runs_for(precision)) - runs if precision else 0
    yield from ((runs + first, count) for first, count in batches(max(more, 0), weight, at_once))


def introduce_repeatedly(scenario: Scenario, ensemble: Ensemble, job: Job) -> Tally:
    job.prepare(ensemble)
    parts = list(planned_batches(scenario, ensemble))
    tasks = (partial(tally_batch, ensemble, first, count) for first, count in parts)
    pieces = job.map(f"{ensemble.engine}: introductions", tasks, len(parts))
    return tally_until_precise(scenario, ensemble.engine, pieces)


def tally_until_precise(scenario: Scenario, engine: str, pieces: Iterable[Piece]) -> Tally:
    tally = Tally.of(pieces, scenario.settings.precision, scenario.settings.introductions)
    if not tally.runs:
        raise Unsupported(
            f"{Settled(*tally.settled).loss(engine)}, so it has no endemic level there; "
            "leave out extinction.resident to ask about a population free of infection"
        )
    return tally
