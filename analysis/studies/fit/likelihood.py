"""How likely the observations are under an ODE, for many sets of parameters at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import xlogy

from ....models.errors import Caveat, InputError
from ....models.language.units import DAYS_PER_YEAR
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ...engines.limit import Limit
from ...engines.ode import ODE
from .readings import TINY, Readings, binomial_log_chance, count_log_chance, questions_in

REPORTING, DISPERSION = "reporting", "dispersion"
DISPERSIONS = 0.1, 1e6
_LOGARITHMIC_FACTOR = 50
_TOLERANCE, _ROUGH_TOLERANCE = 1e-9, 1e-6  # of the ODE: for the likelihood, and for a variance
_TIME_ROUNDING = 1e-9  # years


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Binomial for surveys, and negative binomial for counts over the times `since` to `time`.

    Points lie in the unit cube. A range of more than a factor of 50 is laid out by logarithm.
    """

    scenario: Scenario
    rows: pd.DataFrame
    ranges: Mapping[str, tuple[float, float]]  # apart from the dispersion
    reporting: float = 1.0
    event: str | None = None
    engine: Limit = ODE

    @property
    def counted(self) -> bool:
        return "count" in self.rows

    @cached_property
    def observed(self) -> Array:
        return self.rows["count" if self.counted else "positive"].to_numpy()

    @cached_property
    def logarithmic(self) -> Array:
        return np.array(
            [high > _LOGARITHMIC_FACTOR * low > 0 for low, high in self.ranges.values()]
        )

    def values(self, points: Array) -> Array:
        """The parameters at points of the cube."""
        low, high = np.array(list(self.ranges.values())).T
        ratio = np.where(self.logarithmic, high, 1) / np.where(self.logarithmic, low, 1)
        return np.clip(
            np.where(self.logarithmic, low * ratio**points, low + (high - low) * points), low, high
        )

    def _readings_of(self, rows: pd.DataFrame) -> Readings:
        return Readings(self.scenario, questions_in(self.scenario, rows, self.event))

    @cached_property
    def _readings(self) -> Readings:
        return self._readings_of(self.rows)

    def expected(self, points: Array, others: pd.DataFrame | None = None) -> Array:
        """Point by row: the prevalence, or the mean count. `others` are rows to ask of instead."""
        rows = self.rows if others is None else others
        readings = self._readings if others is None else self._readings_of(others)
        grid = dict(zip(self.ranges, self.values(points).T, strict=True))
        reporting = np.full(len(points), self.reporting)
        if self.counted:
            reporting = grid.pop(REPORTING, reporting)
        times, tallies = readings.times, readings.tallies
        sums, people = readings.read(
            self.engine.totals_over(self.scenario, grid, times, _TOLERANCE, tallies)
        )
        each = sums / np.maximum(people, TINY)
        if not self.counted:
            return np.broadcast_to(np.clip(each, TINY, 1 - TINY), (len(points), len(rows)))
        mean = each * rows.population.to_numpy() if "population" in rows else sums
        return np.maximum(reporting[:, None] * mean, TINY)

    def _settings(self, point: Array) -> tuple[dict[str, float], float]:
        """The scenario's own values at a point, and the reporting fraction."""
        values = dict(zip(self.ranges, self.values(point).tolist(), strict=True))
        reporting = values.pop(REPORTING, self.reporting) if self.counted else 1.0
        return values, reporting

    def at(self, point: Array) -> Scenario:
        return self.scenario.set(self._settings(point)[0])

    def sampling_variance(self, expected: Array, dispersion: float) -> Array:
        """Each row's, as the likelihood has it."""
        if self.counted:
            return expected + expected**2 / dispersion
        return expected * (1 - expected) / self.rows.tested.to_numpy()

    def variance_with_chance(self, point: Array, weights: Array) -> Array:
        """The variance of weighted sums of the rows, if the data came from one random run.

        `weights` is row by sum. Surveys sample that run, and counts report each of its events
        with the same chance. A `population` column is taken as the real number of people.
        """
        scenario, readings = self.at(point), self._readings
        _, reporting = self._settings(point)
        expected, times = self.expected(point[None])[0], readings.times
        records = self.engine.totals_over(scenario, {}, times, _ROUGH_TOLERANCE, readings.tallies)
        people = np.maximum(readings.read(records[0])[1], TINY)
        if self.counted:
            sampling = expected * (1 - reporting)
            real = self.rows.population.to_numpy() if "population" in self.rows else people
            jacobian = (reporting * np.sqrt(real / people))[:, None] * readings.sums
        else:
            sampling = self.sampling_variance(expected, np.inf)
            jacobian = (readings.sums - readings.people * expected[:, None]) / people[:, None]
        on_records = np.zeros((len(times), weights.shape[1], jacobian.shape[1]))
        by_row = weights[..., None] * jacobian[:, None]
        np.add.at(on_records, readings.end, by_row)
        np.add.at(on_records, readings.since, -by_row * readings.is_total)
        on_people = on_records[..., ~readings.is_total]
        on_firings = on_records[..., readings.is_total] @ readings.tallies.T
        chance = self.engine.variance_of_sums(scenario, times, on_people, on_firings)
        return chance + sampling @ weights**2

    def log_chances(self, expected: Array, dispersion: float | Array) -> Array:
        """The logarithm of each row's chance."""
        if self.counted:
            return count_log_chance(self.observed, expected, dispersion)
        return binomial_log_chance(self.observed, self.rows.tested.to_numpy(), expected)

    def residuals(self, expected: Array, dispersion: float) -> Array:
        """Deviance residuals, whose squares add up to twice the loss of log-likelihood."""
        seen = self.observed
        if self.counted:
            gap = seen - expected
            rest = seen + dispersion
            loss = xlogy(seen, seen / expected) - rest * np.log1p(gap / (expected + dispersion))
        else:
            tested = self.rows.tested.to_numpy()
            gap = seen - tested * expected
            negative = tested - seen
            loss = xlogy(seen, seen / tested / expected)
            loss = loss + xlogy(negative, negative / tested / (1 - expected))
        return np.sign(gap) * np.sqrt(2 * np.maximum(loss, 0))


def _span(years: float | pd.Series) -> str:
    """One length or many, in days if they are under a year, so that they are easy to check."""
    days = np.unique(np.round(np.atleast_1d(years) * DAYS_PER_YEAR, 1))
    if days[0] >= DAYS_PER_YEAR - 1:
        amount, unit = f"{np.mean(years):.3g}", "year"
    else:
        amount, unit = " to ".join(f"{end:g}" for end in np.unique(days[[0, -1]])), "day"
    return unit if amount == "1" else f"{amount} {unit}s"


def with_intervals(
    rows: pd.DataFrame, interval: float | None, calendar: bool
) -> tuple[pd.DataFrame, Caveat]:
    """Counts are over an interval, which a calendar time begins and a scenario's time ends."""
    lengths = interval or rows.gap
    since = rows.time if calendar else rows.time - lengths
    if since.min() < -_TIME_ROUNDING:
        raise InputError(
            f"a count covers the {_span(lengths)} up to its time, so none can be at "
            f"{rows.time.min():g}; "
            "if times mark the beginnings of the intervals, give --start 0"
        )
    note = Caveat(
        "count-period",
        f"Each count covers the {_span(lengths)} {'from' if calendar else 'up to'} its time.",
    )
    return rows.assign(since=since.clip(lower=0), time=since + lengths), note
