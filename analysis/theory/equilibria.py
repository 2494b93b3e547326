"""R0 and the steady states of the well-mixed ODE."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...branching.early_theory import EarlyTheory
from ...models.compiled import Period
from ...models.features import WELL_MIXED, left_out
from ...models.infection_paths import imports_infection
from ...models.model import Model
from ...models.stages.staging import Stages
from ...models.table import Array, Table, shares
from ...ode.equilibria import endemic_by_stage, seeded
from ...ode.steady_state import NoSteadyState, is_stable
from ...scenarios.files import ScenarioLike, load


def well_mixed_periods(model: Model, follows_triggers: bool = False) -> Sequence[Period]:
    """It warns of what the ODE leaves out or approximates."""
    periods = model.compiled.require_well_mixed(
        follows_timers=True, follows_triggers=follows_triggers
    )
    model.compiled.stages.warn()
    return periods


def _prevalence(model: Model, stages: Stages, state: Array | None) -> float:
    return 0.0 if state is None else float(shares(stages.summed(state)) @ model.compiled.prevalent)


def reproduction_number(model: Model) -> float:
    model.compiled.require_well_mixed(follows_timers=True)
    theory = EarlyTheory(model, None)
    theory.stages_used.warn()
    return float(theory.r0)


def endemic_prevalence(model: Model) -> float:
    """NaN if the ODE reaches no steady state, as when rates depend on time."""
    stages = Stages([well_mixed_periods(model)[0].table])
    if stages.table.depends_on_date:
        return np.nan
    try:
        return _prevalence(model, stages, endemic_by_stage(stages, model.compiled.start))
    except NoSteadyState:
        return np.nan


def endemic_once_seeded(model: Model) -> Array:
    """People by compartment, once every part of the population has had a case; 0 if none lasts."""
    compiled = model.compiled
    steady = endemic_by_stage(compiled.stages, seeded(compiled.periods[0].table, compiled.start))
    return np.zeros(len(compiled.start)) if steady is None else compiled.stages.summed(steady)


def _held_still(table: Table) -> str | None:
    """What a steady state means, in a model that need not come to one."""
    notes = []
    if table.uses_time:
        notes.append(
            "Rates of time need not let the model come to rest. The endemic state is the one it "
            "would reach with every rate held at that of time 0, so it does not say whether the "
            "infection persists. The infection-free state is that of time 0."
        )
    if table.new_year:
        notes.append("R₀ is for whole academic years. The endemic state holds the cohorts still.")
    if any(not move.cohorts for move in table.moves):
        notes.append("R₀ and the equilibria leave out the moves on a date.")
    return " ".join(notes) or None


@dataclass(frozen=True)
class Equilibria:
    """The ODE's steady states, in people per compartment, under the parameters of time 0.

    `r0` is per generation and `growth_rate` per year. `endemic` is the state that the ODE
    reaches from [initial], or None if the infection dies away or is absent from the start. If the
    ODE grows or cycles for ever, `unsettled` says so, and `endemic_prevalence` is NaN.

    With rates of time, `r0` and `growth_rate` are those of whole cycles, or of the rates that hold
    in the end, and there is then no `next_generation`. `endemic` has every rate held at that of
    time 0. Moves on a date are left out. `note` says so where either applies.
    `leaves_out` names what else the ODE does not follow, such as [contacts].

    >>> result = equilibria("school")
    >>> round(result.r0**2, 4), round(result.endemic["Im"] / 1150, 6), result.endemic_stable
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
    note: str | None = None
    leaves_out: tuple[str, ...] = ()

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
    well_mixed_periods(model, follows_triggers=True)  # its `leaves_out` names them
    theory = EarlyTheory(model, None)
    stages, table, free = theory.stages, theory.table, theory.state
    infected = unsettled = None
    try:
        infected = endemic_by_stage(stages, model.compiled.start)
    except NoSteadyState as error:
        unsettled = str(error)
    r0, matrix, types = float(theory.r0), theory.next_generation, model.compiled.infected

    def named(state: Array) -> dict[str, float]:
        return dict(zip(model.compartments, stages.summed(state).tolist(), strict=True))

    return Equilibria(
        r0=r0,
        growth_rate=theory.growth_rate,
        next_generation=None if matrix is None else pd.DataFrame(matrix, types, types),
        infection_free=named(free),
        infection_free_stable=r0 < 1 and not imports_infection(table),
        endemic=None if infected is None else named(infected),
        endemic_stable=None if infected is None else is_stable(table, infected),
        endemic_prevalence=np.nan if unsettled else _prevalence(model, stages, infected),
        unsettled=unsettled,
        note=_held_still(table),
        leaves_out=tuple(part.name for part in left_out(model.compiled.features, WELL_MIXED)),
    )
