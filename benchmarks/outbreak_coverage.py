"""How often the intervals of `outbreaks` hold the truth.

python benchmarks/outbreak_coverage.py [TRIALS [WORD]] runs the designs whose name has the word.
"""

import math
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd

from fadeout.analysis.studies.outbreaks.estimates import (
    DISPERSION,
    INTERVAL_DROP,
    REGION_DROP,
    Profiles,
    R,
)
from fadeout.analysis.studies.outbreaks.likelihood import SizeLikelihood
from fadeout.scenarios.readers.outbreak_sizes import merged

SEED = 1


class Design(NamedTuple):
    r: float
    dispersion: float
    outbreaks: int
    most_index_cases: int = 1
    smallest: int = 1
    censor_at: float = math.inf
    most_generations: int = 0  # if given, each outbreak is followed for 1 to so many
    reporting: float = 1.0


DESIGNS = {
    "55 outbreaks": Design(0.5, 0.25, 55),
    "Poisson": Design(0.6, math.inf, 100),
    "1 to 3 index cases": Design(0.7, 0.5, 100, most_index_cases=3),
    "single cases unseen": Design(0.7, 0.5, 300, smallest=2),
    "R above 1, censored at 30": Design(1.5, 0.5, 100, censor_at=30),
    "followed for 1 to 10 generations": Design(0.8, 0.5, 200, most_generations=10),
    "half found": Design(0.6, 0.5, 200, reporting=0.5),
    "30% found, with every option": Design(1.2, 0.5, 200, 2, 2, 15, reporting=0.3),
}


def observe(design: Design, rng: np.random.Generator) -> pd.DataFrame:
    def found(cases: np.ndarray) -> np.ndarray:
        return cases.copy() if design.reporting == 1 else rng.binomial(cases, design.reporting)

    index_cases = rng.integers(1, design.most_index_cases + 1, design.outbreaks)
    left = np.full(design.outbreaks, math.inf)
    if design.most_generations:
        left = rng.integers(1, design.most_generations + 1, design.outbreaks)
    size, active = found(index_cases), index_cases.copy()
    while (going := (active > 0) & (size < design.censor_at) & (left > 0)).any():
        force = active[going]
        if design.dispersion < math.inf:
            force = rng.gamma(force * design.dispersion, 1 / design.dispersion)
        active[going] = rng.poisson(design.r * force)
        size[going] += found(active[going])
        left = left - 1
    size = np.minimum(size, design.censor_at).astype(int)
    rows = pd.DataFrame({"size": size, "index_cases": index_cases, "censored": active > 0})
    return merged(rows[size >= design.smallest].assign(count=1))


def trial(design: Design, rng: np.random.Generator) -> list[float]:
    """An interval holds a value just if the profile there is within the drop of its peak."""
    likelihood = SizeLikelihood(observe(design, rng), design.smallest, design.reporting)
    profiles = Profiles(likelihood, None)
    return [
        profiles.maximum - profiles.held(R, design.r)[0] <= INTERVAL_DROP,
        profiles.maximum - profiles.held(DISPERSION, design.dispersion)[0] <= INTERVAL_DROP,
        profiles.maximum - likelihood(design.r, design.dispersion) <= REGION_DROP,
        profiles.peak[R],
    ]


def main(trials: int, word: str) -> None:
    print(f"{trials} data sets each, seed {SEED}; standard error {(0.0475 / trials) ** 0.5:.1%}")
    for name, design in DESIGNS.items():
        if word not in name:
            continue
        rng = np.random.default_rng(SEED)
        outcomes = np.array([trial(design, rng) for _ in range(trials)])
        r, dispersion, region = outcomes[:, :3].mean(axis=0)
        print(
            f"{name}: R {r:.1%}, dispersion {dispersion:.1%}, region {region:.1%}; "
            f"median R {np.median(outcomes[:, 3]):.3f} for {design.r}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400, " ".join(sys.argv[2:]))
