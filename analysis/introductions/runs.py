"""Simulated introductions: how many die out, how soon and after how many cases."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass, field, replace
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from ...abm.events.codes import DIED_OUT, RESIDENT_LOST, RUNNING
from ...abm.run_spec import introduction_spec, with_settling
from ...models.errors import Caveat, Unsupported
from ...models.index_cases import TakeOff
from ...models.table import Array
from ...scenarios.scenario import Scenario
from ..engines.ode import ODE
from ..engines.protocols import Simulator, meets_rounds_at_random
from ..engines.registry import label_of
from ..execution.job import Job, TaskResult, batches
from ..execution.workload import Work
from ..results.formatting import number
from ..stats.intervals import Z95, mean_interval, student, wilson
from ..theory.early_spread import EarlySpread
from ..theory.early_stopping import stopping_rule

if TYPE_CHECKING:
    from ...abm.ensemble import Ensemble

# A drift in the second half of the settling earns a warning if it passes both of these.
_NOTICEABLE_DRIFT = 0.05  # as a share of the level
_STANDARD_ERRORS = 3
LARGEST_SIZE = 60  # of the outbreaks that are counted by size
_RUNS_IN_A_LANE = 32  # introductions differ in length, so a lane needs many to be kept busy
LEAST_BLOCKS = 8  # of runs that share a start; with fewer, the design effect is a poor estimate
_PEOPLE_FOR_EACH = 50  # among so many for each run, runs are too little alike to need the estimate
_MORE_SHARE = 4  # times as many runs share a recording as a start, since it costs more
_MOST_AT_ONCE = 2500
_FIRST_SHARE = 0.2  # of the runs that a chance of one half would need: enough for one of 95%
_FEW = 0.002  # of the runs: too few to be worth a warning
_SLIGHT_WIDENING = 0.025  # of the interval, by undecided runs: too little to be worth a warning
_FEW_UNDECIDED = 0.2  # as a share of the runs, over the wanted precision
_TOO_LIKELY = 0.05  # the chance of dying out even from the outbreak level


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
            f"{starts:,.0f} populations in which the {label_of(engine)} let it settle"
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
                        f"The resident may not have settled in the {label_of(engine)}: in the "
                        f"second half of the time allowed, it went from {number(level - drift, 3)} "
                        f"cases to {number(level, 3)}. Give a longer extinction.settling.",
                        engine,
                    )
                )
        return warnings


class Outcome(StrEnum):
    """What an introduction has come to by the horizon."""

    DIED_OUT = "died out"
    ENDED = "ended after an epidemic"
    LASTED = "lasted"
    # It was stopped at `extinction.outbreak`, or in an epidemic too large to follow to its end.
    TOOK_OFF = "took off"
    UNDECIDED = "undecided"  # it neither ended nor reached `extinction.outbreak`
    VOID = "had no resident to invade"


def outcomes(ensemble: "Ensemble", endings: Array) -> Array:
    """The `Outcome` of each run."""
    scenario, rule = cast("Scenario", ensemble.spec.model), ensemble.spec.outbreak
    assert rule is not None
    status, infections = endings["status"], endings["cases"]
    when = {Outcome.VOID: status == RESIDENT_LOST}
    if scenario.extinction.outbreak:
        when |= {Outcome.DIED_OUT: status == DIED_OUT, Outcome.UNDECIDED: status == RUNNING}
    else:
        when |= {
            Outcome.DIED_OUT: (status == DIED_OUT) & (infections < (rule.epidemic or math.inf)),
            Outcome.ENDED: status == DIED_OUT,
            Outcome.LASTED: infections < (rule.infections or math.inf),
        }
    return np.select(list(when.values()), list(map(str, when)), str(Outcome.TOOK_OFF))


def _is_in_contacts(scenario: Scenario, engine: Simulator) -> bool:
    return engine.follows_contacts and scenario.contacts.kind != "mixed"


def _lets_resident_settle(scenario: Scenario, engine: Simulator) -> bool:
    """It does if well-mixed theory's endemic level leaves something out, or if asked to."""
    if not (scenario.extinction.resident and engine.has_individuals):
        return False
    is_asked = scenario.settings.settling is not None
    return is_asked or bool(scenario.compiled.agents_only) or _is_in_contacts(scenario, engine)


@dataclass(frozen=True)
class Tally:
    """Sums over runs, so that batches add up. The arrays count runs that died out."""

    runs: int  # in which cases were introduced
    died_out: int
    ended: int  # after an epidemic
    lasted: int
    undecided: int
    large: int  # those that died out below `extinction.outbreak`, but only after an epidemic
    by_time: Array  # at or before each of the ensemble's times
    by_size: Array
    # A block is n runs that shared a start, of which d died out.
    blocks: Array  # their number, and the sum of n²
    spread: Array  # the sums of d² and dn
    spread_by_time: Array  # the same, for each count of `by_time` and `by_size`
    spread_by_size: Array
    resident_lost: int = 0  # further runs, whose resident died out as it settled
    settled: Array = field(default_factory=lambda: np.array(SettledResident()))

    @classmethod
    def of(
        cls, by_task: Iterable[TaskResult], precision: float | None = None, least: int = 0
    ) -> "Tally":
        """Add up batches, stopping after `least` runs once the interval is narrow enough."""
        sums: dict[str, Any] = {}
        for arrays in by_task:
            sums = {name: sums.get(name, 0) + value for name, value in arrays.items()}
            if precision and sums["runs"] >= max(least, 1):
                so_far = cls(**sums)
                low, high = so_far.interval(so_far.died_out)
                # A few undecided runs widen the interval too. More runs would not make up for many.
                undecided = so_far.undecided / so_far.runs
                widening = undecided if undecided < _FEW_UNDECIDED * precision else 0
                if high - low + widening <= 2 * precision:
                    break
        return cls(**sums)

    @property
    def escaped(self) -> int:
        """Those that ended after an epidemic, lasted or took off: `took_off` in the summary."""
        return self.runs - self.died_out - self.undecided

    def _design_effect(self, count: Any, spread: Array) -> Array:
        """By how much sharing starting populations raises a share's variance; at least 1."""
        (blocks, nn), (dd, dn), share = self.blocks, spread, np.asarray(count / self.runs)
        effect = np.ones(share.shape)
        if 1 < blocks < self.runs:
            # The sum of (d - share × n)² over blocks, against that of independent runs.
            between = (dd - 2 * share * dn + share**2 * nn) * blocks / (blocks - 1)
            independent = self.runs * share * (1 - share)
            np.divide(between, independent, out=effect, where=independent > 0)
        # Student's t allows for the error in the estimate.
        allowance = (student(max(blocks, LEAST_BLOCKS)) / Z95) ** 2
        return 1 + allowance * np.maximum(effect - 1, 0)

    def interval(self, count: Any) -> tuple[Any, Any]:
        effect = float(self._design_effect(self.died_out, self.spread))
        return wilson(count / effect, self.runs / effect)

    def shares(self, counts: Array, spread: Array, is_known: Array) -> dict[str, Array]:
        """Runs that all die out may still be alike in when they do, or in their size."""
        shares, effect = counts / self.runs, self._design_effect(counts, spread)
        ends = wilson(counts / effect, self.runs / effect)
        low, high = (np.where(is_known, shares, end) for end in ends)
        return {"probability": shares, "low": low, "high": high}

    def summary(self) -> dict[str, Any]:
        """Undecided runs could go either way, so the interval is widened to allow for both."""
        estimate = low = high = math.nan
        if self.runs:
            estimate = self.died_out / self.runs
            low = self.interval(self.died_out)[0]
            high = self.interval(self.died_out + self.undecided)[1]
        all_followed = self.died_out + self.ended + self.lasted == self.runs
        summary = {
            "estimate": estimate,
            "low": low,
            "high": high,
            "runs": self.runs,
            "undecided": self.undecided,
            "died_out": self.died_out,
            "took_off": self.escaped,
            "ended_after_epidemic": self.ended if all_followed else None,
            "lasted": self.lasted if all_followed else None,
        }
        if self.settled.any():
            summary |= SettledResident(*self.settled).summary() | {
                "resident_lost": self.resident_lost
            }
        return summary

    def _undecided_matter(self) -> bool:
        low, high = self.interval(self.died_out)
        return self.undecided / self.runs > _SLIGHT_WIDENING * (high - low)

    def warnings(self, engine: Simulator, scenario: Scenario) -> list[Caveat]:
        warnings = SettledResident(*self.settled).warnings(engine.name, self.resident_lost)
        level, key = scenario.extinction.outbreak, "extinction.outbreak"
        if not level:
            return warnings
        if self.undecided and self._undecided_matter():
            text = (
                f"{self.undecided:,} of {self.runs:,} runs of the {engine.label} had neither died "
                f"out nor taken off after {scenario.settings.horizon:g} years. The estimate counts "
                "only those that died out, and the interval allows for the rest; raise "
                "extinction.until to settle them."
            )
            warnings.append(Caveat("undecided-runs", text, engine.name))
        if self.large > _FEW * self.runs:
            text = (
                f"{self.large:,} of the {self.died_out:,} runs that 'died out' in the "
                f"{engine.label} had first caused an epidemic, though never {level:,} cases at "
                f"once. Lower {key}, or leave it out."
            )
            warnings.append(Caveat("outbreak-too-high", text, key))
        lines = level / max(scenario.extinction.cases, 1)
        is_likely = self.escaped and (self.died_out / self.runs) ** lines > _TOO_LIKELY
        if is_likely and _is_in_contacts(scenario, engine):
            text = (
                f"Few simulated runs took off, so reaching {level:,} infected may not mean "
                f"that the infection lasts. Leave out {key}."
            )
            warnings.append(Caveat("outbreak-too-low", text, key))
        return warnings


def tally_batch(ensemble: "Ensemble", first: int, count: int) -> TaskResult:
    """Of consecutive runs, from the start of a block."""
    endings, _ = ensemble.run(first, count)
    outcome, rule = outcomes(ensemble, endings), ensemble.spec.outbreak
    assert rule is not None
    is_dead, introduced = outcome == Outcome.DIED_OUT, outcome != Outcome.VOID
    dead = endings[is_dead]
    sizes = dead["cases"] + sum(group.number for group in ensemble.spec.cases)
    block = np.arange(len(endings)) // ensemble.block
    n = np.bincount(block, introduced)

    def spread(column: Array, columns: int, cumulative: bool = False) -> Array:
        """Each dead run is counted in one column, or in none if that is past the last."""
        if ensemble.block == 1:  # it is not needed, and the table would be large
            return np.zeros((2, columns))
        d = np.zeros((len(n), columns + 1))
        np.add.at(d, (block[is_dead], np.minimum(column, columns)), 1)
        d = (d.cumsum(axis=1) if cumulative else d)[:, :columns]
        return np.array([(d * d).sum(axis=0), n @ d])

    when = np.searchsorted(ensemble.times, dead["time"])
    sums = {
        "blocks": [np.count_nonzero(n), n @ n],
        "spread": spread(np.zeros_like(sizes), 1)[:, 0],
        "spread_by_time": spread(when, len(ensemble.times), cumulative=True),
        "spread_by_size": spread(sizes, LARGEST_SIZE + 1),
        "runs": introduced.sum(),
        "resident_lost": np.sum(~introduced),
        "settled": SettledResident.of(endings[:: ensemble.block]),
        "died_out": len(dead),
        "ended": np.sum(outcome == Outcome.ENDED),
        "lasted": np.sum(outcome == Outcome.LASTED),
        "undecided": np.sum(outcome == Outcome.UNDECIDED),
        "large": np.sum(dead["cases"] >= (rule.epidemic or np.inf)),
        "by_time": np.searchsorted(np.sort(dead["time"]), ensemble.times, "right"),
        "by_size": np.bincount(sizes[sizes <= LARGEST_SIZE], minlength=LARGEST_SIZE + 1),
    }
    return {name: np.asarray(value) for name, value in sums.items()}


def tally_runs(ensemble: "Ensemble", first: int, count: int) -> Tally:
    """In one task, but from enough starts to show how much they differ."""
    step = _runs_together(ensemble, count) if ensemble.block > 1 else count
    firsts = range(first, first + count, step)
    return Tally.of(tally_batch(ensemble, at, min(step, first + count - at)) for at in firsts)


def _runs_for(precision: float) -> float:
    """For a 95% interval of ± `precision` at a chance of one half, which needs the most."""
    return (Z95 / 2 / precision) ** 2


def _most_runs(scenario: Scenario) -> int:
    runs, precision = scenario.settings.introductions, scenario.settings.precision
    return max(runs, math.ceil(_runs_for(precision))) if precision else runs


def _ensemble(
    scenario: Scenario, engine: Simulator, rule: TakeOff, times: Iterable[float]
) -> "Ensemble":
    spec = introduction_spec(scenario, scenario.extinction.introduce, rule)
    if _lets_resident_settle(scenario, engine):
        spec = with_settling(spec, scenario.settings.settling)
    reported = np.array([*times, scenario.settings.horizon])
    block = engine.runs_per_start(spec)
    if block > 1:
        sharing = 1 if scenario.contacts.given else _MORE_SHARE * block  # a given one is not drawn
        recording = engine.ensemble(scenario, reported, spec, block=sharing, may_record=True)
        if recording.recorded:
            return recording
    return engine.ensemble(scenario, reported, spec, block=block)


def find_stopping(scenario: Scenario, engine: Simulator) -> TaskResult:
    """A task that finds the `TakeOff` for `introductions`. It may make some pilot runs."""
    spread, rule = EarlySpread(scenario), TakeOff(scenario.extinction.outbreak)
    to_the_end = _ensemble(scenario, engine, rule, ())
    if not rule.infected:
        is_well_mixed = not engine.has_individuals or (
            ODE.follows_all(scenario) and not meets_rounds_at_random(scenario)
        )
        rule = stopping_rule(spread, to_the_end, _most_runs(scenario), is_well_mixed)
    limits = astuple(replace(rule, epidemic=spread.epidemic))
    return {
        "limits": np.array([limit or 0 for limit in limits]),
        "population": np.array(to_the_end.population),
    }


def introductions(
    scenario: Scenario,
    engine: Simulator,
    times: Iterable[float] = (),
    stopping: TaskResult | None = None,
) -> "Ensemble":
    """`stopping` is from `find_stopping`, if a task has done that already."""
    limits = (stopping or find_stopping(scenario, engine))["limits"].tolist()
    return _ensemble(scenario, engine, TakeOff(*(limit or None for limit in limits)), times)


def introductions_in(
    job: Job, scenario: Scenario, engine: Simulator, times: Iterable[float] = ()
) -> "Ensemble":
    """With the loop compiled, and any pilot runs made where the job makes its runs."""
    job.prepare(introduction_work(scenario, engine).ensemble)
    (stopping,) = job.in_order([partial(find_stopping, scenario, engine)])
    return introductions(scenario, engine, times, stopping)


def introduction_work(scenario: Scenario, engine: Simulator) -> Work:
    """For `Job.plan`, which comes before any pilot run."""
    ensemble = _ensemble(scenario, engine, TakeOff(scenario.extinction.outbreak), ())
    return Work(ensemble, _most_runs(scenario))


def _runs_together(ensemble: "Ensemble", runs: int) -> int:
    """How many introductions are cheaper to make in one batch than in several."""
    if ensemble.in_lanes:
        return ensemble.runs_at_once * _RUNS_IN_A_LANE
    if ensemble.spec.settling:  # a resident's level differs between starts, so many are wanted
        return 1
    if ensemble.recorded and ensemble.block == 1:  # which cost too little to be worth small tasks
        return min(math.ceil(runs / LEAST_BLOCKS), _MOST_AT_ONCE)
    # Each batch builds its own start, which can cost as much as many runs.
    start = np.append(ensemble.spec.start, ensemble.spec.start.sum())  # the last is for arrivals
    could_be_first = [start[np.unique(group.sources)].sum() for group in ensemble.spec.cases]
    hardly_alike = int(min(could_be_first, default=0) / _PEOPLE_FOR_EACH)
    return min(ensemble.block, max(math.ceil(runs / LEAST_BLOCKS), hardly_alike))


def least_runs(scenario: Scenario, ensemble: "Ensemble") -> int:
    """Recordings cost more than runs, so a precision is sought with few and large blocks."""
    runs, precision = scenario.settings.introductions, scenario.settings.precision
    if precision and ensemble.population:
        return max(runs, math.ceil(_FIRST_SHARE * _runs_for(precision)))
    return runs


def planned_batches(
    scenario: Scenario, engine: Simulator, ensemble: "Ensemble"
) -> Iterator[tuple[int, int]]:
    """The runs asked for, then as many more as the wanted precision could need."""
    runs, precision = least_runs(scenario, ensemble), scenario.settings.precision
    weight = engine.introduction_weight(scenario)
    # Twice as many, since runs that share a start count for less than independent ones.
    most = max(math.ceil(2 * _runs_for(precision)), runs) if precision else runs
    done = 0
    while done < runs:
        more = batches(runs - done, weight, _runs_together(ensemble, runs))
        yield from ((done + first, count) for first, count in more)
        # The more runs there are, the more of them can share a start.
        done, runs = runs, min(2 * runs, most) if ensemble.block > 1 else most


def tally_until_precise(
    job: Job, scenario: Scenario, engine: Simulator, ensemble: "Ensemble"
) -> Tally:
    parts = list(planned_batches(scenario, engine, ensemble))
    tasks = (partial(tally_batch, ensemble, *part) for part in parts)
    by_task = job.map(f"{engine.label}: introductions", tasks, len(parts))
    tally = Tally.of(by_task, scenario.settings.precision, least_runs(scenario, ensemble))
    if not tally.runs:
        raise Unsupported(
            f"{SettledResident(*tally.settled).loss(engine.name)}, so it has no endemic level "
            "there; leave out extinction.resident to ask about a population free of infection"
        )
    return tally
