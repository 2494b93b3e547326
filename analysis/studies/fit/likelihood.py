"""Targets and the rows of data files as one list of figures, and how likely those are.

This is for a model that gave the `expected` figures, as an ODE or one run does. `scatter.py` allows
for runs that differ.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, poch, xlogy

from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.targets import Aim, Question
from ...stats.intervals import Z95, wilson
from .readings import TINY, questions_in

TARGETS = "targets"  # as a source
_TARGET, _SURVEY, _COUNT = range(3)  # laws
_EDGE = 0.002  # of a range's width: how sharply its likelihood falls outside it
# A figure's root is near enough to normal with so many cases, or so even an interval.
_ENOUGH_CASES, _LOPSIDED = 10, 1.25
_NUMBERS = ["observed", "low", "high", "per", "tested", "population", "least", "most"]
Which = Array | slice
EVERY = slice(None)


class FittedFile(NamedTuple):
    name: str
    rows: pd.DataFrame


def _of_target(aim: Aim) -> dict[str, object]:
    is_range = aim.value is None
    return {
        "name": aim.name,
        "source": TARGETS,
        "law": _TARGET,
        "least": aim.low if is_range else aim.value,
        "most": aim.high if is_range else aim.value,
        "observed": (aim.low + aim.high) / 2 if is_range else aim.value,
        "low": aim.low,
        "high": aim.high,
        "per": aim.per,
    }


def _of_file(scenario: Scenario, file: FittedFile) -> pd.DataFrame:
    """A censored count, such as "<5", is anything from its `least` to its `most`."""
    rows = file.rows.reset_index(drop=True)
    least = rows["count" if "count" in rows else "positive"]
    most = rows["most"].fillna(least) if "most" in rows else least
    events = rows.event if "event" in rows else [None] * len(rows)
    names = [
        f"{file.name} ({', '.join(filter(None, [event, group, scenario.calendar.name(time)]))})"
        for event, group, time in zip(events, rows.group, rows.time, strict=True)
    ]
    table = pd.DataFrame({"name": names, "source": file.name, "per": 1})
    table = table.assign(least=least, most=most, observed=(least + most) / 2)
    if "count" in rows:
        ends = {"low": least.where(least < most), "high": most.where(least < most)}
        return table.assign(law=_COUNT, population=rows.get("population"), **ends)
    ends = {"low": wilson(least, rows.tested)[0], "high": wilson(most, rows.tested)[1]}
    return table.assign(
        law=_SURVEY, observed=table.observed / rows.tested, tested=rows.tested, **ends
    )


def _binomial(positive: Array, tested: Array, share: Array) -> Array:
    ways = -betaln(positive + 1, tested - positive + 1) - np.log1p(tested)
    return ways + xlogy(positive, share) + xlogy(tested - positive, 1 - share)


def _negative_binomial(seen: Array, mean: Array, dispersion: Array | float) -> Array:
    ways = -betaln(dispersion, seen + 1) - np.log(dispersion + seen)
    return ways - dispersion * np.log1p(mean / dispersion) + xlogy(seen, mean / (mean + dispersion))


class Likelihood:
    """Surveys are binomial, counts negative binomial, and a target normal in its square root.

    A target has a spread of its own to each side, and a range is flat between its ends.

    Arrays have any axes of points and then one of figures. A `dispersion` broadcasts with them.
    """

    def __init__(self, scenario: Scenario, files: Sequence[FittedFile]) -> None:
        self.questions: list[Question] = [aim.question for aim in scenario.aims]
        parts = [pd.DataFrame(map(_of_target, scenario.aims))] if scenario.aims else []
        for file in files:
            self.questions += questions_in(scenario, file.rows)
            parts.append(_of_file(scenario, file))
        table = pd.concat([part.dropna(axis=1, how="all") for part in parts], ignore_index=True)
        self.table = table.reindex(columns=["name", "source", "law", *_NUMBERS])
        self._law = table["law"].to_numpy()
        self.observed, self._low, self._high, _, *of_files = self.table[_NUMBERS].to_numpy(float).T
        self._tested, self.population, self._least, self._most = of_files
        self.is_count, self._is_survey = self._law == _COUNT, self._law == _SURVEY
        self._is_target = self._law == _TARGET
        self.is_censored = (self._least < self._most) & ~self._is_target
        low, high, least, most = np.sqrt([self._low, self._high, self._least, self._most])
        self._sides = np.maximum(np.array([least - low, high - most]) / Z95, _EDGE * (high - low))
        self._target_sd = (high - low) / np.where(least < most, np.sqrt(12), 2 * Z95)

    @property
    def is_positive(self) -> Array:
        """The figures that a run cannot have given if it has none of what they count."""
        return self._least > 0

    @property
    def is_zero(self) -> Array:
        return (self._most == 0) & ~self._is_target

    @property
    def is_near_normal(self) -> Array:
        """The figures that `as_normal` describes well."""
        fewest = np.fmin(self._least, self._tested - self._most)
        is_even = self._sides.max(axis=0) < _LOPSIDED * self._sides.min(axis=0)
        is_one_value = self._least == self._most
        return is_one_value & np.where(self._is_target, is_even, fewest >= _ENOUGH_CASES)

    def expected(self, sums: Array, people: Array, reported: Array, which: Which = EVERY) -> Array:
        """Each figure in the terms of its data, from a model's sums and the people behind them."""
        each, population = sums / np.maximum(people, TINY), self.population[which]
        counts = reported * np.where(np.isnan(population), sums, each * population)
        return np.where(self.is_count[which], counts, each)

    def _by_law(self, law: int, rows: Array, mean: Array, dispersion: Array | float) -> Array:
        if law == _TARGET:
            gap = np.sqrt(mean) - np.sqrt(mean.clip(self._least[rows], self._most[rows]))
            return -((gap / np.where(gap < 0, *self._sides[:, rows])) ** 2) / 2

        def of(seen: Array, among: Which) -> Array:
            if law == _COUNT:
                return _negative_binomial(seen, mean[..., among], dispersion)
            return _binomial(seen, self._tested[rows][among], mean[..., among].clip(max=1 - TINY))

        least, most = self._least[rows], self._most[rows]
        chances = of(least, EVERY)
        for more in range(1, int((most - least).max()) + 1):
            among = least + more <= most
            chances[..., among] = np.logaddexp(chances[..., among], of(least[among] + more, among))
        return chances

    def log_chances(
        self, expected: Array, dispersion: Array | float, which: Which = EVERY
    ) -> Array:
        """Of each figure apart."""
        rows, chances = np.arange(len(self._law))[which], np.empty(expected.shape)
        for law in np.unique(self._law[rows]):
            among = self._law[rows] == law
            mean = np.maximum(expected[..., among], TINY)
            chances[..., among] = self._by_law(law, rows[among], mean, dispersion)
        return chances

    def log_chance(self, expected: Array, dispersion: Array | float, which: Which = EVERY) -> Array:
        return self.log_chances(expected, dispersion, which).sum(axis=-1)

    def residuals(self, expected: Array, dispersion: float) -> Array:
        """Deviance residuals of data, whose squares add up to twice the loss of log-likelihood."""
        seen, mean = self.observed, np.maximum(expected, TINY)
        # Each is written out, since a difference of two log-chances would lose its digits.
        loss = xlogy(seen, seen / mean)
        if self.is_count.all():
            loss -= (seen + dispersion) * np.log1p((seen - mean) / (mean + dispersion))
        else:
            loss += xlogy(1 - seen, (1 - seen) / np.maximum(1 - mean, TINY))
            loss *= self._tested
        if self.is_censored.any():
            loss = np.where(self.is_censored, -self.log_chances(expected, dispersion), loss)
        return np.where(self.is_censored, -1, np.sign(seen - mean)) * np.sqrt(2 * loss.clip(0))

    def residuals_near(self, _: Array, dispersion: float) -> Callable[[Array], Array]:
        return partial(self.residuals, dispersion=dispersion)

    def _sampling_variance(self, means: Array) -> Array:
        """Of the square roots, with no overdispersion."""
        of_surveys = (1 - means.clip(max=1) + 1 / self._tested) / (4 * self._tested)
        return np.select([self.is_count, self._is_survey], [0.25, of_surveys], self._target_sd**2)

    def _shrinking(self, dispersion: Array | float) -> Array:
        """The mean square root of the gamma factor by which a count is overdispersed."""
        return np.where(self.is_count, poch(dispersion, 0.5) / np.sqrt(dispersion), 1)

    def root_variance(self, means: Array, dispersion: Array | float) -> Array:
        """Of each figure's square root, around a model's `means`."""
        span = (np.sqrt(self._most + 1) - np.sqrt(self._least)) ** 2 / np.fmax(self._tested, 1)
        censoring = np.where(self.is_censored, span / 12, 0)
        overdispersion = means * (1 - self._shrinking(dispersion) ** 2)
        return self._sampling_variance(means) + overdispersion + censoring

    @property
    def roots(self) -> Array:
        """Of the observed figures, raised so that on average they are those of their means."""
        of_data = self._sampling_variance(self.observed) * (self.is_count | self._is_survey)
        return np.sqrt(self.observed + of_data)

    def gaps(self, roots: Array) -> Array:
        """By how much a model's roots pass the observed ones, or the span of a censored one."""
        span = np.sqrt(np.array([self._least, self._most]) / np.fmax(self._tested, 1))
        return roots - np.where(self.is_censored, roots.clip(*span), self.roots)

    def as_normal(self, means: Array, dispersion: Array | float) -> tuple[Array, Array, Array]:
        """Each figure as a measure of the model's square root: its value, and its error's variance.

        The third is the logarithm of the factor from that density to the chance of a count.
        """
        shrinking = self._shrinking(dispersion)
        steps = np.where(self._is_target, 1, 2 * self.roots * np.fmax(self._tested, 1))
        variance = self.root_variance(means, dispersion) / shrinking**2
        return self.roots / shrinking, variance, -np.log(steps * shrinking)
