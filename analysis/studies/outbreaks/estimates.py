"""The peak of a likelihood of R and the dispersion, and its profiles."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtri

R, DISPERSION = "R", "dispersion"
# How far the log-likelihood falls at the edge of a 95% interval, and of the 95% joint region.
INTERVAL_DROP, REGION_DROP = float(chdtri(1, 0.05)) / 2, float(chdtri(2, 0.05)) / 2

# An interval that reaches an end of its span is open there. While one parameter is held, the
# other ranges much further, since the best R can be a multiple of a tiny dispersion.
_SPANS = {R: (1e-6, 1e4), DISPERSION: (1e-6, 1e12)}
_FREE_SPAN = (1e-12, 1e12)
_SCAN_POINTS = 13
_TOLERANCE = 1e-7  # in the log of a parameter
_TIE = 1e-5  # in the log-likelihood


class ProfileInterval(NamedTuple):
    """An open end is 0 or infinity. The estimate is NaN if the data favour no value."""

    estimate: float
    low: float
    high: float


def _maximise(function: Callable[[float], float], span: tuple[float, float]) -> tuple[float, float]:
    """The maximum, and where it is. A scan comes first, since the far ends are flat."""
    logs = np.linspace(math.log(span[0]), math.log(span[1]), _SCAN_POINTS)
    scanned = [function(math.exp(log)) for log in logs]
    best = int(np.argmax(scanned))
    optimum = minimize_scalar(
        lambda log: -function(math.exp(log)),
        bounds=(logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]),
        method="bounded",
        options={"xatol": _TOLERANCE},
    )
    maximum, log = max((-optimum.fun, optimum.x), (scanned[best], logs[best]))
    return float(maximum), math.exp(log)


class Profiles:
    """The peak of a log-likelihood of R and the dispersion. The dispersion may be `fixed`."""

    def __init__(self, likelihood: Callable[[float, float], float], fixed: float | None) -> None:
        self.likelihood, self.fixed = likelihood, fixed
        self.held = cache(self._held)
        dispersion = (
            fixed or _maximise(lambda k: self.held(DISPERSION, k)[0], _SPANS[DISPERSION])[1]
        )
        self.maximum, r = self.held(DISPERSION, dispersion)
        self.peak = {R: r, DISPERSION: dispersion}

    def _held(self, name: str, value: float) -> tuple[float, float]:
        """The highest log-likelihood with one parameter held, and the other's value there."""
        if name == DISPERSION:
            return _maximise(lambda r: self.likelihood(r, value), _FREE_SPAN)
        if self.fixed:
            return self.likelihood(value, self.fixed), self.fixed
        return _maximise(lambda dispersion: self.likelihood(value, dispersion), _FREE_SPAN)

    def _fits(self, name: str, value: float, drop: float) -> bool:
        return self.held(name, value)[0] >= self.maximum - drop

    def _end(self, name: str, edge: float, open_end: float, drop: float) -> float:
        peak = self.peak[name]
        is_past_edge = peak >= edge if open_end else peak <= edge
        if is_past_edge or self._fits(name, edge, drop):
            return open_end

        def margin(log: float) -> float:
            return self.held(name, math.exp(log))[0] - (self.maximum - drop)

        end = math.exp(brentq(margin, math.log(peak), math.log(edge), xtol=_TOLERANCE))
        # If a still larger R would fit better, the search made this end, and the data did not.
        if name == DISPERSION and not open_end and self.held(name, end)[1] > _FREE_SPAN[1] / 2:
            return open_end
        return end

    def interval(self, name: str, drop: float = INTERVAL_DROP) -> tuple[float, float]:
        least, most = _SPANS[name]
        return self._end(name, least, 0.0, drop), self._end(name, most, math.inf, drop)

    def estimate(self, name: str) -> ProfileInterval:
        least, most = _SPANS[name]
        at_zero = self._fits(name, least, _TIE) or self.peak[name] < 2 * _FREE_SPAN[0]
        at_infinity = self._fits(name, most, _TIE) or self.peak[name] >= most
        # With no finite R to go with it, the dispersion at the peak is wherever the search stopped.
        adrift = name == DISPERSION and (
            self._fits(R, _SPANS[R][1], _TIE) or self.peak[R] >= _SPANS[R][1]
        )
        if (at_zero and at_infinity) or adrift:
            best = math.nan
        elif at_zero:
            best = 0.0
        else:
            best = math.inf if at_infinity else self.peak[name]
        return ProfileInterval(best, *self.interval(name))


def twin_above_one(r: float, dispersion: float) -> float:
    """The R above 1 whose outbreaks, given that they end, have the same sizes as this R's.

    R enters the chance of n cases as (R / (1 + R/k)^(k + 1))^n, which peaks at R = 1.
    """
    dispersion = min(dispersion, _FREE_SPAN[1])

    def decay(value: float) -> float:
        return math.log(value) - (dispersion + 1) * math.log1p(value / dispersion)

    most = _SPANS[R][1]
    if decay(most) >= decay(r):
        return math.inf
    return float(brentq(lambda value: decay(value) - decay(r), 1, most))
