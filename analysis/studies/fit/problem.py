"""What is to be fitted, which every method and engine takes in the same form."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....models.errors import InputError, located
from ....models.language.expressions import measure
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.study_keys import Distribution
from ...engines.limit import Limit
from ...grids.grid import points_of
from .likelihood import Likelihood
from .priors import Priors
from .readings import Readings
from .reporting import REPORTING, Reporting
from .scatter import Scattered

DISPERSION = "dispersion"
Ranges = Mapping[str, tuple[float, float]]
_DISPERSIONS = 0.1, 1e6
_TOLERANCE = 1e-9  # of the ODE
_TRIED = np.array([0.5, 0.0001, 0.9999])  # quantiles of the priors, at which they are checked


@dataclass(frozen=True, eq=False)
class Problem:
    """Free values come as a DataFrame, with a row for each point."""

    scenario: Scenario
    likelihood: Likelihood
    reporting: Reporting
    priors: Priors  # with the dispersion last, if that is free
    dispersions: tuple[float, float]  # its range, whose ends are equal if it is not
    chance: Scattered | None = None

    @property
    def law(self) -> Likelihood | Scattered:
        """Of the data, around an ODE's figures."""
        return self.chance or self.likelihood

    @cached_property
    def readings(self) -> Readings:
        return Readings(self.scenario, self.likelihood.questions)

    @property
    def fits_dispersion(self) -> bool:
        return self.dispersions[0] < self.dispersions[1]

    @property
    def of_data(self) -> list[str]:
        """The free names that are no settings of the scenario."""
        return [*self.reporting.of_data, *([DISPERSION] if self.fits_dispersion else [])]

    def settings(self, values: pd.DataFrame) -> dict[str, Array]:
        return {str(name): values[name].to_numpy() for name in values if name not in self.of_data}

    def scenarios(self, values: pd.DataFrame) -> list[Scenario]:
        points = pd.DataFrame(self.settings(values), values.index).to_dict("index").values()
        return [self.scenario.set(point) for point in points]

    def dispersion(self, values: pd.DataFrame) -> Array | float:
        """As a column, if it is free."""
        return values[[DISPERSION]].to_numpy() if self.fits_dispersion else self.dispersions[1]

    def records(self, engine: Limit, values: pd.DataFrame, readings: Readings) -> Array:
        """Point by time by column."""
        grid, times = self.settings(values), readings.times
        records = engine.totals_over(self.scenario, grid, times, _TOLERANCE, readings.tallies)
        return np.broadcast_to(records, (len(values), *records.shape[1:]))

    def expected(self, engine: Limit, values: pd.DataFrame) -> Array:
        """Point by figure."""
        read = self.readings.read(self.records(engine, values, self.readings))
        return self.likelihood.expected(*read, self.reporting.at(values))


def _dispersions(scenario: Scenario, ranges: Ranges) -> tuple[float, float]:
    if DISPERSION in scenario.parameters:
        problem = "a fit to counts has its own use for this name; rename it"
        raise InputError(problem, f"parameters.{DISPERSION}")
    dispersions = ranges.get(DISPERSION, _DISPERSIONS)
    if not dispersions[0] > 0:
        raise InputError("a dispersion is above 0", DISPERSION)
    return dispersions


def problem_of(
    scenario: Scenario, likelihood: Likelihood, ranges: Ranges, reported: Any
) -> Problem:
    """Priors are flat over any ranges; and with none for the scenario, those of [uncertainty]."""
    counts = [
        question if is_count else None
        for question, is_count in zip(likelihood.questions, likelihood.is_count, strict=True)
    ]
    reporting = Reporting(scenario, reported, list(ranges), counts)
    low, high = _dispersions(scenario, ranges) if any(counts) else _DISPERSIONS[1:] * 2
    ranges = {name: ranges[name] for name in ranges if name != DISPERSION or not any(counts)}
    with located(REPORTING):
        for end in ranges[REPORTING] if REPORTING in reporting.of_data else ():
            measure(end, "probability")  # refuses one that is not
    laws = {} if set(ranges) - set(reporting.of_data) else dict(scenario.uncertainty)
    laws |= {name: Distribution(low=ends[0], high=ends[1]) for name, ends in ranges.items()}
    if not laws:
        raise InputError(
            "give a parameter and its range, such as --param beta=1:5, or a prior in [uncertainty]"
        )
    tried = pd.DataFrame({name: law.quantiles(_TRIED) for name, law in laws.items()})
    if of_model := [name for name in laws if name not in reporting.of_data]:
        points_of(scenario, tried.loc[:, of_model])
    reporting.require_shares(tried)
    if low < high:
        laws[DISPERSION] = Distribution(distribution="loguniform", low=low, high=high)
    # The runs need none of these, and are quicker to set up without them.
    bare = scenario.set(dict.fromkeys(["arms", "draws", "uncertainty", "economics", "targets"]))
    return Problem(bare, likelihood, reporting, Priors(laws), (low, high))
