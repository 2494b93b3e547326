"""`partnership_ode` and `partnership_branching`: the two limits of `agents` in couples."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...abm.agents.codes import OUTCOMES
from ...abm.output import Columns, Output
from ...models.compiled import Period
from ...models.errors import Unsupported
from ...models.features import IN_COUPLES
from ...models.table import Array, shares
from ...ode.couples.limit import MOST_UNITS_UNASKED, Couples, obstacle, programme_dates
from ...ode.couples.outcomes import CARE
from ...ode.integrator import Resumed, integrate
from ...ode.noise.sums import covariance_by_chance
from ...scenarios.scenario import Scenario
from ..findings import Findings
from ..theory.early_spread import EarlySpread
from .limit import Limit
from .protocols import ChanceEngine, Engine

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


class InCouples(Engine):
    """These decline a model that they cannot follow."""

    follows = IN_COUPLES

    def obstacle_if_unasked(self, scenario: Scenario) -> str | None:
        reason = obstacle(scenario.compiled, MOST_UNITS_UNASKED)
        return reason and f"it {reason}"


class PartnershipOde(InCouples, Limit):
    name = "partnership_ode"
    label = "ODE of couples"
    description = "an infinite population of singles and couples, with no chance"
    method_in_words = "solved the differential equations of its singles and couples"
    colour = "#7A2A00"  # a dark shade of the agents' own
    dashes = "-."

    def path(
        self, scenario: Scenario, times: Array, detailed: bool, resumed: Resumed | None = None
    ) -> Output:
        """With person-years, one stratum that counts care, and any compartments entered."""
        table, couples = scenario.compiled.table, Couples.through_time(scenario)
        by_group = bool(scenario.result_groups.main)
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

    def equations(self, scenario: Scenario) -> tuple[Sequence[Period], Array]:
        couples = Couples.through_time(scenario)
        return couples.periods, couples.start

    def totals(
        self, scenario: Scenario, times: Array, tolerance: float, tallies: Array | None = None
    ) -> Array:
        couples = Couples.through_time(scenario)
        of_couples = couples.tallies(
            scenario.compiled.table.tallies if tallies is None else tallies
        )
        return np.hstack(_by_compartment(couples, times, tolerance, of_couples))

    def covariance_of_sums(
        self, scenario: Scenario, times: Array, on_people: Array, on_firings: Array
    ) -> Array:
        couples = Couples.through_time(scenario)
        on_units = on_people @ couples.units.by_compartment.T
        on_rows = on_firings @ couples.tallies(np.eye(on_firings.shape[-1])).T
        return covariance_by_chance(
            couples.periods, couples.start, times, on_units, on_rows, couples.second_halves
        )

    def steady_states(self, scenario: Scenario) -> Findings:
        """The threshold and the steady states, under the parameters of time 0 and with no moves."""
        findings = Findings(
            dict.fromkeys(["partnership_threshold", "partnership_endemic_prevalence"])
        )
        compiled = scenario.compiled
        try:
            if compiled.table.uses_time or programme_dates(compiled.agents.features[0]):
                raise Unsupported(
                    "some rates depend on time, or screening starts or ends on a date"
                )
            free, infected = (
                Couples.without_infection(scenario),
                Couples.through_time(scenario, False),
            )
            states = [_rows("infection-free", free)]
            findings.summary["partnership_threshold"] = float(free.invasion.r0())
            if infected.rest[infected.table.infected].any():
                states.append(_rows("endemic", infected))
        except Unsupported as error:
            findings.note(
                "no-equilibrium",
                f"There is no steady state of couples to give: {error}.",
                self.name,
            )
            return findings
        people = states[-1].people.to_numpy()
        findings.summary["partnership_endemic_prevalence"] = float(
            shares(people) @ compiled.prevalent
        )
        findings.tables["partnership_equilibria"] = pd.concat(states, ignore_index=True)
        return findings


class PartnershipBranching(InCouples, ChanceEngine):
    name = "partnership_branching"
    label = "theory of couples"
    description = "the first cases in an infinite population of singles and couples"
    method_in_words = "approximated its first infected singles and couples by a branching process"
    colour = "#E69F00"  # orange
    detail_keys = ("partnership_threshold", "partnership_growth_rate", "partnership_theta")

    def is_meant_for(self, scenario: Scenario) -> bool:
        return scenario.contacts.kind == "partnerships"

    def obstacle_if_unasked(self, scenario: Scenario) -> str | None:
        if scenario.extinction.resident and scenario.compiled.table.uses_time:
            return "it cannot follow a resident through rates of time"
        return super().obstacle_if_unasked(scenario)

    def chance(self, spread: EarlySpread) -> float:
        return spread.couples.gone_by(spread.scenario.settings.horizon)

    def theta(self, spread: EarlySpread) -> float:
        return math.nan if spread.table.uses_time else spread.couples.in_the_end.extinction

    def r0(self, spread: EarlySpread) -> float:
        varies = spread.table.uses_time or spread.has_endless_moves
        return math.nan if varies else spread.couples.in_the_end.threshold

    def details(self, spread: EarlySpread) -> Findings:
        if spread.table.uses_time:
            return Findings()
        end = spread.couples.in_the_end
        values = end.threshold, end.growth_rate, end.extinction
        return Findings(dict(zip(self.detail_keys, values, strict=True)))


PARTNERSHIP_ODE = PartnershipOde()
PARTNERSHIP_BRANCHING = PartnershipBranching()
