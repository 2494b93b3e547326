"""The deterministic limit of agents in couples: trajectories, steady states and the threshold."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...abm.agents.codes import OUTCOMES
from ...abm.output import Columns, Output
from ...models.errors import Unsupported
from ...models.model import Model
from ...models.table import Array, shares
from ...ode.couples.limit import Couples, programme_dates
from ...ode.couples.outcomes import CARE
from ...ode.integrator import Resumed, integrate
from ...ode.noise.sums import variance_by_chance
from ...scenarios.scenario import Scenario
from ..findings import Findings

_TOLERANCE = 1e-8


def _by_compartment(
    couples: Couples,
    times: Array,
    tolerance: float,
    tallies: Array,
    with_years: bool = False,
    resumed: Resumed | None = None,
) -> tuple[Array, Array, Array]:
    """People, running totals and any person-years, each with a first axis of time."""
    start = resumed or couples.start
    lines = integrate(couples.periods, start, times, tolerance, tallies, with_years)
    count, people = len(couples.start), couples.units.by_compartment
    units, totals, years = np.hsplit(lines, [count, count + tallies.shape[1]])
    return units @ people, totals, years @ people if with_years else years


def integrate_couples(
    scenario: Scenario,
    grid: Mapping[str, Array],
    times: Array,
    tolerance: float = _TOLERANCE,
    tallies: Array | None = None,
) -> Array:
    """As `integrate_over`, with `tallies` for the rows of the model's own table."""
    paths = []
    for point in pd.DataFrame(grid).to_dict("records") or [{}]:
        one = scenario.set(point)
        couples = Couples.through_time(one)
        own = couples.tallies(one.compiled.table.tallies if tallies is None else tallies)
        paths.append(np.hstack(_by_compartment(couples, times, tolerance, own)))
    return np.array(paths)


def detailed_output_in_couples(
    model: Model, times: Array, resumed: Resumed | None = None
) -> Output:
    """With person-years, one stratum that counts care, and by group the compartments entered."""
    table, couples = model.compiled.table, Couples.through_time(model)
    by_group = bool(model.result_groups.main)
    entered = table.entered if by_group else table.entered[:, :0]
    parts = [couples.tallies(table.tallies), couples.care, couples.tallies(entered)]
    people, totals, years = _by_compartment(
        couples, times, _TOLERANCE, np.hstack(parts), True, resumed
    )
    usual, care, entered = np.hsplit(totals, np.cumsum([part.shape[1] for part in parts[:2]]))
    stratum = np.zeros((len(times), len(OUTCOMES) + len(table.event_names)))
    stratum[:, [OUTCOMES.index(name) for name in CARE]] = care
    columns = Columns.of(table, with_person_years=True, strata=1, with_entered=by_group)
    return Output(np.hstack([people, usual, years, stratum, entered]), columns)


def variance_in_couples(model: Model, times: Array, on_people: Array, on_firings: Array) -> Array:
    """`variance_by_chance`, with weights on the model's own compartments and rows."""
    couples = Couples.through_time(model)
    on_units = on_people @ couples.units.by_compartment.T
    on_rows = on_firings @ couples.tallies(np.eye(on_firings.shape[-1])).T
    return variance_by_chance(
        couples.periods, couples.start, times, on_units, on_rows, couples.second_halves
    )


def _rows(name: str, couples: Couples) -> pd.DataFrame:
    is_couple = couples.units.size == 2
    return pd.DataFrame(
        {
            "equilibrium": name,
            "compartment": couples.units.compartments,
            "people": couples.rest @ couples.units.by_compartment,
            "partnered": (couples.rest * is_couple) @ couples.units.by_compartment,
        }
    )


def steady_couples(scenario: Scenario) -> Findings:
    """The threshold and the steady states, under the parameters of time 0 and with no moves."""
    found = Findings(dict.fromkeys(["partnership_threshold", "partnership_endemic_prevalence"]))
    compiled = scenario.compiled
    try:
        if compiled.table.uses_time or programme_dates(compiled.agents.features[0]):
            raise Unsupported("some rates depend on time, or screening starts or ends on a date")
        free, infected = Couples.without_infection(scenario), Couples.through_time(scenario, False)
        states = [_rows("infection-free", free)]
        found.summary["partnership_threshold"] = float(free.invasion.r0())
        if infected.rest[infected.table.infected].any():
            states.append(_rows("endemic", infected))
    except Unsupported as error:
        found.note(
            "no-equilibrium",
            f"There is no steady state of couples to give: {error}.",
            "partnership_ode",
        )
        return found
    people = states[-1].people.to_numpy()
    found.summary["partnership_endemic_prevalence"] = float(shares(people) @ compiled.prevalent)
    found.tables["partnership_equilibria"] = pd.concat(states, ignore_index=True)
    return found
