"""The search for a fit's best peak from several starts, as a job's tasks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from ....models.table import Array
from ...execution.job import Job
from .maximum import Estimator, Mle

_STARTS = 4
_MOST_PEAKS = 3 * _STARTS
_HIGHER = 0.01  # in log-likelihood: a profile that finds this much more has met another peak


def _highest(peaks: list[Mle]) -> Mle:
    return max(peaks, key=lambda peak: peak.log_likelihood)


def _profile(job: Job, estimator: Estimator, peak: Mle) -> tuple[Array, Mle]:
    """The low and the high ends around a peak, and the highest point met on the way."""
    edges = product(range(len(peak.point)), (0, 1))
    tasks = [partial(estimator.interval_end, peak, axis, edge) for axis, edge in edges]
    by_task = list(job.map("intervals", tasks, len(tasks)))
    ends = np.array([arrays["end"] for arrays in by_task]).reshape(-1, 2).T
    return ends, _highest([Mle.of(arrays) for arrays in by_task])


def peaks_from(job: Job, estimator: Estimator, starts: Sequence[Array] = ()) -> list[Mle]:
    """Highest first. By default it starts from the likeliest of a scatter of points."""
    starts = starts or list(estimator.starts(_STARTS))
    tasks = (partial(estimator.maximise_task, start) for start in starts)
    peaks = [Mle.of(arrays) for arrays in job.map("best fit", tasks, len(starts))]
    return sorted(peaks, key=lambda peak: -peak.log_likelihood)


def best_peak(job: Job, estimator: Estimator, peaks: list[Mle]) -> tuple[Mle, Array, bool]:
    """The best peak, ends that span every peak nearly as high, and whether there are several."""
    while True:
        best = _highest(peaks)
        ends, met = _profile(job, estimator, best)
        if met.log_likelihood < best.log_likelihood + _HIGHER or len(peaks) > _MOST_PEAKS:
            break
        (arrays,) = job.in_order([partial(estimator.maximise_task, met.point)])
        peaks.append(Mle.of(arrays))
    several = False
    for rival in peaks:
        outside = np.any((rival.point < ends[0]) | (rival.point > ends[1]))
        if outside and best.log_likelihood - rival.log_likelihood < estimator.drop:
            several = True
            # Its interval too ends where the likelihood has dropped from the best peak's.
            rival_ends, _ = _profile(
                job, estimator, replace(rival, log_likelihood=best.log_likelihood)
            )
            ends = np.array(
                [np.minimum(ends[0], rival_ends[0]), np.maximum(ends[1], rival_ends[1])]
            )
    return best, ends, several
