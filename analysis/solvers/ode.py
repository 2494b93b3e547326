"""The deterministic limit of the event table: trajectories, equilibria and R0."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...abm.output import Columns, Output
from ...models.model import Model
from ...models.table import Array
from ...models.theory.equilibria import endemic, infection_free
from ...models.theory.infection_paths import imports_infection
from ...models.theory.long_run import NoRest, is_stable
from ...models.theory.meanfield import shares
from ...models.theory.next_generation import invasion
from ...models.trajectory import integrate
from ...scenarios.batch import batch, can_batch
from ...scenarios.files import ScenarioLike, load
from ...scenarios.scenario import Scenario


def output_of(
    model: Model, times: Array, tolerance: float = 1e-10, with_years: bool = False
) -> Output:
    """`integrate` from the model's own start, with the columns named as a run's are."""
    periods = model.compiled.require_well_mixed()
    lines = integrate(periods, model.compiled.start, times, tolerance, with_years=with_years)
    return Output(lines, Columns.of(model.compiled.table, with_years))


def detailed_output_of(model: Model, times: Array) -> Output:
    """With person-years, and if there are levels or groups, the compartments that cases entered."""
    if not model.result_groups.main:
        return output_of(model, times, with_years=True)
    table = model.compiled.table
    entries = np.flatnonzero(table.cases_into.any(axis=0))
    tallies = np.hstack([table.tallies, table.cases_into[:, entries]])
    periods = model.compiled.require_well_mixed()
    lines = integrate(periods, model.compiled.start, times, tallies=tallies, with_years=True)
    columns = Columns.of(table, with_person_years=True, with_entered=True)
    first = columns.first_person_year
    usual, into_entries, years = np.hsplit(lines, [first, first + len(entries)])
    entered = np.zeros_like(years)
    entered[:, entries] = into_entries
    return Output(np.hstack([usual, years, entered]), columns)


def integrate_over(
    scenario: Scenario,
    grid: Mapping[str, Array],
    times: Array,
    tolerance: float = 1e-8,
    tallies: Array | None = None,
) -> Array:
    """`integrate` for each point of a grid, given as equally long columns."""
    if grid and can_batch(scenario, grid):
        return integrate(*batch(scenario, grid), times, tolerance, tallies)
    points = (scenario.set(point) for point in pd.DataFrame(grid).to_dict("records") or [{}])
    return np.array(
        [
            integrate(
                one.compiled.require_well_mixed(), one.compiled.start, times, tolerance, tallies
            )
            for one in points
        ]
    )


def _prevalence(model: Model, state: Array | None) -> float:
    return 0.0 if state is None else float(shares(state) @ model.compiled.prevalent)


def reproduction_number(model: Model) -> float:
    table = model.compiled.require_well_mixed()[0].table
    return float(invasion(table, infection_free(table, model.compiled.start)).r0())


def endemic_prevalence(model: Model) -> float:
    """NaN if the ODE reaches no steady state."""
    try:
        return _prevalence(
            model, endemic(model.compiled.require_well_mixed()[0].table, model.compiled.start)
        )
    except NoRest:
        return np.nan


@dataclass(frozen=True)
class Equilibria:
    """The ODE's steady states, in people per compartment, under the parameters of time 0.

    `r0` is per generation and `growth_rate` per year. `endemic` is the state that the ODE
    reaches from [initial], or None if the infection dies away or is absent from the start. If the
    ODE grows or cycles for ever, `unsettled` says so, and `endemic_prevalence` is NaN.

    >>> found = equilibria("school")
    >>> round(found.r0**2, 4), round(found.endemic["Im"] / 1150, 6), found.endemic_stable
    (2.3467, 0.156127, True)
    """

    r0: float
    growth_rate: float
    next_generation: pd.DataFrame | None
    infection_free: dict[str, float]
    infection_free_stable: bool
    endemic: dict[str, float] | None
    endemic_stable: bool | None
    endemic_prevalence: float
    unsettled: str | None = None

    @property
    def table(self) -> pd.DataFrame:
        """One row for each equilibrium and compartment."""
        states = [("infection-free", self.infection_free, self.infection_free_stable)]
        if self.endemic:
            states.append(("endemic", self.endemic, bool(self.endemic_stable)))
        rows = [(kind, *item, stable) for kind, state, stable in states for item in state.items()]
        return pd.DataFrame(rows, columns=["equilibrium", "compartment", "people", "stable"])


def equilibria(scenario: ScenarioLike | Model) -> Equilibria:
    """R0 from the next-generation matrix, and the steady states with their stability.

    >>> round(equilibria(load("school", beta_m=9, beta_f=14)).r0 ** 2, 4)
    0.8889
    """
    model = scenario if isinstance(scenario, Model) else load(scenario)
    table = model.compiled.require_well_mixed()[0].table
    free = infection_free(table, model.compiled.start)
    infected = unsettled = None
    try:
        infected = endemic(table, model.compiled.start)
    except NoRest as error:
        unsettled = str(error)
    process = invasion(table, free)
    r0 = float(process.r0())
    new, transitions = process.next_generation
    try:
        matrix = pd.DataFrame(new @ np.linalg.inv(transitions), process.types, process.types)
    except np.linalg.LinAlgError:
        matrix = None

    def named(state: Array) -> dict[str, float]:
        return dict(zip(model.compartments, state.tolist(), strict=True))

    return Equilibria(
        r0=r0,
        growth_rate=float(process.growth_rate()),
        next_generation=matrix,
        infection_free=named(free),
        infection_free_stable=r0 < 1 and not imports_infection(table),
        endemic=None if infected is None else named(infected),
        endemic_stable=None if infected is None else is_stable(table, infected),
        endemic_prevalence=np.nan if unsettled else _prevalence(model, infected),
        unsettled=unsettled,
    )
