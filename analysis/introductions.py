"""Simulated introductions: how many die out, and what counts as having taken off."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from ..abm.ensemble import Engine, Ensemble
from ..abm.mixer import DIED_OUT, TOOK_OFF
from ..abm.plan import introduction_plan
from ..models.invasion import Invasion
from ..models.table import Array
from ..scenarios.scenario import Scenario
from .jobs import Job, Piece, batches

Z95 = float(ndtri(0.975))


def wilson(successes: float, trials: float) -> tuple[float, float]:
    """Wilson's 95% interval for a proportion."""
    centre = successes + Z95**2 / 2
    margin = Z95 * math.sqrt(successes * (trials - successes) / trials + Z95**2 / 4)
    low, high = (centre - margin) / (trials + Z95**2), (centre + margin) / (trials + Z95**2)
    return (low if successes else 0.0), (high if successes < trials else 1.0)


@dataclass(frozen=True)
class Tally:
    runs: int = 0
    died_out: int = 0
    took_off: int = 0

    @property
    def undecided(self) -> int:
        return self.runs - self.died_out - self.took_off

    def summary(self) -> dict[str, float]:
        """Undecided runs could go either way, so the interval is widened to allow for both."""
        return {
            "estimate": self.died_out / self.runs,
            "low": wilson(self.died_out, self.runs)[0],
            "high": wilson(self.died_out + self.undecided, self.runs)[1],
            "runs": self.runs,
            "undecided": self.undecided,
            "died_out": self.died_out,
            "took_off": self.took_off,
        }


def typical_extinction(process: Invasion, survival: Array) -> float:
    """The extinction probability per case, for the mix of cases in a growing outbreak."""
    values, vectors = np.linalg.eig(process.growth_matrix())
    mix = np.abs(vectors[:, np.real(values).argmax()])
    return float(np.prod((1 - survival) ** (mix / mix.sum())))


def default_outbreak(per_case: float, people: float, endemic_cases: float, introduced: int) -> int:
    """Enough cases that all their lines dying out is a one in a million chance, if N allows.

    It is at least 50 where there is room, since partnerships make each case weaker than theory.
    """
    needed = math.log(1e-6) / math.log(max(per_case, 1e-300)) if per_case < 1 else 100
    room = endemic_cases / 2 if endemic_cases >= 20 else max(people / 10, 2) if people else 10_000
    return max(math.ceil(min(max(needed, 50), room)), 2 * introduced, 1)


def _batch(ensemble: Ensemble, first: int, count: int) -> Piece:
    status = ensemble.run(first, count)[0]["status"]
    return {"tally": np.array([count, np.sum(status == DIED_OUT), np.sum(status == TOOK_OFF)])}


def introduce_repeatedly(scenario: Scenario, engine: Engine, outbreak: int, job: Job) -> Tally:
    plan = introduction_plan(scenario, scenario.extinction.introduce, outbreak)
    ensemble = Ensemble(plan, engine, np.array([scenario._horizon]), scenario.run.seed)
    job.prepare(ensemble)
    parts = batches(scenario.extinction.runs or scenario.run.runs)
    tasks = (partial(_batch, ensemble, first, count) for first, count in parts)
    pieces = job.map(f"{engine}: introductions", tasks, len(parts))
    return Tally(*np.sum([piece["tally"] for piece in pieces], axis=0).tolist())
