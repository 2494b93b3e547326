"""What a solver leaves out of a scenario, in words. Nothing is dropped silently."""

from collections.abc import Sequence

import numpy as np

from ..models.steady import imports_infection
from ..scenarios.scenario import Scenario
from .result import Findings


def _partnership_warnings(scenario: Scenario) -> list[str]:
    period, found = scenario._periods[0], []
    table, sides = period.table, scenario._sides
    if period.pairing.casual == 1:
        if not np.isnan(table.per_partner).all():
            found.append("With casual = 1 every contact is one-off, so per_partner has no effect.")
        return found
    if period.pairing.form == 0 and len(table.contacts):
        found.append("With form = 0 agents have no partners, so only casual contacts happen.")
    same_side = sides[table.source[table.contacts], None] == sides
    if scenario.contacts.between and (table.weights * same_side).any():
        found.append(
            "Some contact events act within one of the groups in contacts.between. Agents have no "
            "partners there, so only the casual share of those contacts happens."
        )
    return found


def caveats_for(scenario: Scenario, engines: Sequence[str]) -> Findings:
    found = Findings()
    if scenario.contacts.kind != "mixed":
        found.notes.append(
            "`agents` simulates the partnerships in [contacts]. R0, the equilibria, `ode`, "
            "`branching`, `exact` and `counts` assume that everyone mixes at random."
        )
        if "agents" in engines:
            found.warnings += _partnership_warnings(scenario)
    if len(scenario._periods) > 1:
        dates = ", ".join(f"{period.start:g}" for period in scenario._periods[1:6])
        more = ", ..." * (len(scenario._periods) > 6)
        found.notes.append(
            "R0, the equilibria and the chance of extinction use the parameters of time 0. "
            f"Trajectories follow the dated changes (year {dates}{more})."
        )
    if imports_infection(scenario._periods[0].table):
        found.notes.append(
            "Infection also comes in from outside. R0 and the chance of extinction leave that out "
            "and follow only the introduced cases; trajectories and the endemic state include it."
        )
    return found


def rounding_note(scenario: Scenario) -> list[str]:
    start = scenario._start
    if np.allclose(start, np.round(start), rtol=0, atol=1e-7):
        return []
    small = int(np.sum((start > 0) & (start < 1)))
    detail = f" ({small} compartments start with less than one person)" if small else ""
    return [
        f"The initial numbers are not all whole{detail}. Each stochastic run rounds them up or "
        "down at random, so that every compartment is right on average and none is dropped."
    ]
