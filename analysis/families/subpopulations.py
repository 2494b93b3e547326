"""Hethcote and Yorke's outputs for a scenario with [subpopulations], in their units of days."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from ...models.errors import Caveat
from ...models.families.core_groups import CoreGroups
from ...models.language.units import DAYS_PER_YEAR
from ...models.linear import leading_eigenvalue, reaching
from ...models.table import Array
from ...ode.integrator import integrate
from ...ode.meanfield import drift
from ...scenarios.scenario import Scenario
from ..findings import Findings
from ..results.figures.style import BLUE, GREY, VERMILION, Axes, as_percent, legend_above, literal
from ..results.formatting import formatted, number, percent
from ..results.parts import Chart, Section
from ..results.result import Result
from ..theory.equilibria import endemic_once_seeded

# The family lays out each subpopulation's susceptible and infected compartments in turn.
_INFECTED = slice(1, None, 2)
_FIRST_TWO_INFECTED = [1, 3]
# Where the phase portrait's paths start, as shares of its two axes.
_STARTS = [(0.01, 0.01), (0, 0.4), (0, 1), (0.5, 1), (1, 1), (1, 0.5), (1, 0), (0.4, 0)]


def _largest(matrix: Array) -> float:
    return float(leading_eigenvalue(matrix))


def infectivity(shares: Array, transmission: Array, contact_numbers: Array) -> float:
    """h, the root of equation 3.7; 0 at or below the threshold."""
    active = contact_numbers > 0
    b, q, k = shares[active], transmission[active], contact_numbers[active]
    if b @ k <= 1:
        return 0.0
    root: Any = brentq(lambda h: np.sum(q * b * k / (q + h * k)) - 1, 0, 1, xtol=1e-15)
    return root


def infectivity_of_two(b: Array, q: Array, k: Array) -> float:
    """h, the positive root of equation 3.8."""
    middle = q[1] * k[0] + q[0] * k[1] - (q @ b) * k.prod()
    return float(np.roots([k.prod(), middle, -q.prod() * (b @ k - 1)]).real.max(initial=0))


def _components(names: list[str], transmission: Array) -> tuple[pd.DataFrame, Array]:
    """The parts within which infection passes both ways, and who is infected in the long run."""
    count, labels = connected_components(transmission > 0, connection="strong")
    parts = labels == np.arange(count)[:, None]
    r0 = np.array([_largest(transmission[np.ix_(inside, inside)]) for inside in parts])
    reached = reaching(transmission > 0, r0[labels] > 1)
    fed = np.where((parts & reached).any(axis=1), "kept up by others", "dies out")
    members = [", ".join(np.array(names)[inside]) for inside in parts]
    fate = np.where(r0 > 1, "persists on its own", fed)
    return pd.DataFrame({"members": members, "r0": r0, "fate": fate}), reached


def findings(scenario: Scenario) -> Findings:
    if scenario.events or scenario.initial:
        note = Caveat(
            "not-plain-sis",
            "The outputs by subpopulation assume plain SIS, so added events leave them out.",
        )
        return Findings(notes=[note])
    family = CoreGroups(members=scenario.subpopulations)
    period = scenario.compiled.periods[0]
    names = list(family.members)
    sizes = scenario.compiled.start.reshape(-1, 2).sum(axis=1)
    contacts, recovery = (np.divide(rate, DAYS_PER_YEAR) for rate in family.rates(period.values))
    steady = endemic_once_seeded(scenario)
    transmission = contacts / recovery
    linear = contacts * sizes - np.diag(sizes * recovery)
    parts, reached = _components(names, transmission)
    prevalence = reached * steady[_INFECTED] / sizes
    table = pd.DataFrame({"subpopulation": names, "people": sizes, "prevalence": prevalence})
    table["contact_number"] = numbers = transmission.sum(axis=0)
    table["yearly_incidence"] = DAYS_PER_YEAR * prevalence * recovery
    summary = {
        "stability_modulus": _largest(linear),
        "growth_rate_per_day": _largest(linear / sizes[:, None]),
        "transmission_matrix": transmission,
        "yearly_incidence": table.yearly_incidence @ sizes / sizes.sum(),
    } | dict.fromkeys(["mean_contact_number", "infectivity", "infectivity_quadratic"])
    if family.proportionate:
        b = table["activity_share"] = family.activity_shares(period.values)
        q = family.column("transmission", "probability", period.values)
        summary["mean_contact_number"] = b @ numbers
        summary["infectivity"] = infectivity(b, q, numbers)
        if len(b) == 2:
            summary["infectivity_quadratic"] = infectivity_of_two(b, q, numbers)
        table["fractional_infectivity"] = b * q * prevalence / (summary["infectivity"] or np.nan)
    matrix = pd.DataFrame(transmission, pd.Index(names, name="to"), pd.Index(names, name="from"))
    tables = {"subpopulations": table, "components": parts}
    tables["transmission"] = matrix.melt(value_name="contacts", ignore_index=False).reset_index()
    summary |= {"irreducible": len(parts) == 1, "members": table.to_dict("records")}
    findings = Findings({"subpopulations": summary}, tables)
    if len(parts) > 1:
        findings.warn(
            "reducible-mixing",
            f"Infection cannot pass both ways between {len(parts)} parts of the population, so "
            "each has its own threshold. R₀ is the largest, and the figures by subpopulation are "
            "those reached once every part has had a case.",
        )
    return findings


def phase_portrait(scenario: Scenario, table: pd.DataFrame) -> Chart:
    def draw(ax: Axes) -> None:
        steady, sizes = table.prevalence.to_numpy(), table.people.to_numpy()
        top = np.where(steady[:2] > 0, np.minimum(2.2 * steady[:2], 1), 0.5)

        def state(first_two: ArrayLike) -> Array:
            infected = np.concatenate([first_two, steady[2:]])
            return np.column_stack([sizes * (1 - infected), sizes * infected]).ravel()

        x, y = np.meshgrid(*(np.linspace(0.03, 0.97, 13) * edge for edge in top))
        states = np.array([state(point) for point in zip(x.ravel(), y.ravel(), strict=True)])
        flow = drift(scenario.compiled.table, states)[:, _FIRST_TWO_INFECTED] / sizes[:2] / top
        # Arrows show only the direction, so each is scaled to the same length on the page.
        arrows = (flow / (np.hypot(*flow.T)[:, None] + 1e-300) * top).T
        ax.quiver(x, y, *arrows, angles="xy", scale_units="xy", scale=22, color=GREY)
        recovery = CoreGroups(members=scenario.subpopulations).rates(scenario.compiled.values)[1]
        slowest = recovery.min()
        times = np.append(0, np.geomspace(1e-3, 60, 150)) / slowest
        for corner in _STARTS:
            path = integrate(scenario.compiled.periods[:1], state(top * corner), times)
            ax.plot(*(path[:, _FIRST_TWO_INFECTED] / sizes[:2]).T, color=BLUE, linewidth=1.6)
        ax.plot(
            *steady[:2], "o", color=VERMILION, markersize=11, label="equilibrium", clip_on=False
        )
        labels = [
            f"Prevalence in {literal(scenario.layout.label(name))}"
            for name in table.subpopulation[:2]
        ]
        ax.set(xlim=(0, top[0]), ylim=(0, top[1]), xlabel=labels[0], ylabel=labels[1])
        as_percent(ax.xaxis)
        as_percent(ax.yaxis)
        legend_above(ax)

    others = " The other subpopulations start at their equilibrium." if len(table) > 2 else ""
    return Chart("phase-portrait", f"Paths from different starts, under the ODE.{others}", draw)


def sections(scenario: Scenario, result: Result) -> list[Section]:
    summary, table = result.summary["subpopulations"], result.tables["subpopulations"]
    text = (
        f"The stability modulus is {number(summary['stability_modulus'])}, and a rare infection "
        f"grows at {number(summary['growth_rate_per_day'])} a day. At equilibrium there are "
        f"{number(summary['yearly_incidence'])} cases per person a year."
    )
    if summary["infectivity"] is not None:
        text += f" The mean contact number is {number(summary['mean_contact_number'])} and the "
        text += f"infectivity h is {number(summary['infectivity'])}."
    shown = formatted(
        table, prevalence=percent, activity_share=percent, fractional_infectivity=percent
    )
    shown["subpopulation"] = table.subpopulation.map(scenario.layout.label)
    charts = [phase_portrait(scenario, table)] if len(table) > 1 else []
    sections = [Section("Subpopulations at equilibrium", [text], shown, charts)]
    if not summary["irreducible"]:
        sections.append(Section("Components", table=formatted(result.tables["components"])))
    return sections
