"""A duration as a chain of exponential stages with the same mean and variance."""

from typing import NamedTuple

import numpy as np

from ..table import Array, Timer

MOST_STAGES = 25  # for one duration, so that the least cv is 0.2
_ROUNDING = 1e-9


class PhaseType(NamedTuple):
    """Any axes of a grid, then stage. Everyone starts in the first stage."""

    rates: Array  # of leaving each stage
    ends: Array  # the chance that the duration is then over, and does not go on to the next


def cv_used(timer: Timer, most: int) -> Array:
    """That of a chain of at most so many stages."""
    return np.maximum(timer.cv, most**-0.5) if most > 1 else np.ones_like(timer.cv)


def is_exact(timer: Timer, most: int) -> bool:
    """Whether the chain has the very distribution: a gamma with a whole number as its shape."""
    if timer.distribution != "gamma" or np.any(timer.cv < most**-0.5 - _ROUNDING):
        return False
    shape = timer.cv**-2.0
    return bool(np.all(np.abs(shape - np.round(shape)) < _ROUNDING))


def _quick_and_slow(spread: Array, distribution: str) -> tuple[Array, Array]:
    """The rates of two stages with a mean of 1, this variance, and the distribution's skewness."""
    second = (1 + spread) / 2  # each moment over its factorial
    third = (
        (1 + spread) * ((1 + spread) ** 2 if distribution == "lognormal" else 1 + 2 * spread) / 6
    )
    # The two stages' means have this sum and this product.
    total, product = (third - second) / (second - 1), (third - second**2) / (second - 1)
    longer = (total + np.sqrt(total**2 - 4 * product)) / 2
    return longer / product, 1 / longer


def chain_for(timer: Timer, most: int) -> PhaseType:
    """Where the points of a grid need different numbers of stages, some go unused."""
    spread = cv_used(timer, most)[..., None] ** 2
    mean = timer.mean[..., None]
    # With a cv up to 1, it is a mixture of k - 1 and k stages, all left at the same rate.
    narrow = np.minimum(spread, 1)
    count = np.ceil(1 / narrow - _ROUNDING)
    root = np.sqrt(np.maximum(count * (1 + narrow - count * narrow), 0))
    early = (count * narrow - root) / (1 + narrow)
    early = np.where(early > _ROUNDING, early, 0.0)
    is_wide = spread > 1 + _ROUNDING
    stage = np.arange(1, max(int(count.max()), 2 if is_wide.any() else 1) + 1)
    ends = np.where(stage >= count, 1.0, early * (stage == count - 1))
    # Above 1, a quick stage may be followed by a slow one. The narrow ones' 2 is not used.
    quick, slow = _quick_and_slow(np.where(is_wide, spread, 2.0), timer.distribution)
    wide_rates = np.where(stage == 1, quick, slow)
    wide_ends = np.where(stage == 1, 1 - slow * (1 - 1 / quick), 1.0)
    rates = np.where(is_wide, wide_rates, count - early) / mean
    return PhaseType(rates, np.where(is_wide, wide_ends, ends))


class Clock:
    """All the stages of one timer, given as it stands in each period.

    A dated change leaves alone the durations that are under way, as it does for agents. So each
    distinct duration has a chain of its own, and the period decides which of them is entered.
    """

    def __init__(self, by_period: list[Timer], most: int) -> None:
        chains: list[PhaseType] = []
        firsts: dict[bytes, int] = {}
        self.first: list[int] = []  # per period: the stage in which the timer starts
        for timer in by_period:
            key = timer.mean.tobytes() + timer.cv.tobytes()
            if key not in firsts:
                firsts[key] = sum(chain.rates.shape[-1] for chain in chains)
                chains.append(chain_for(timer, most))
            self.first.append(firsts[key])
        rates = np.concatenate([chain.rates for chain in chains], axis=-1)
        ends = np.concatenate([chain.ends for chain in chains], axis=-1)
        self.stages: int = rates.shape[-1]
        self.ending_rate = rates * ends
        self.onward_rate = rates * (1 - ends)
        self._at_time_0 = chains[0]

    def under_way(self, leaving: Array | float = 0.0) -> Array:
        """Per stage: its share of those whose timers are running, if they also leave at a rate."""
        rates, ends = self._at_time_0
        goes_on = rates * (1 - ends) / (rates + leaving)
        reached = np.ones_like(goes_on)
        reached[..., 1:] = np.cumprod(goes_on[..., :-1], axis=-1)
        years = np.zeros((*reached.shape[:-1], self.stages))  # later chains are still empty
        years[..., : reached.shape[-1]] = reached / (rates + leaving)
        return years / years.sum(axis=-1, keepdims=True)
