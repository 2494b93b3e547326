"""Hethcote and Yorke (1984), chapter 3. It has no numbers, so its theorems are the claims."""

import numpy as np

from ....abm.output import Columns, Output
from ....models.table import Array
from ....ode.integrator import integrate
from ....scenarios.files import load
from ....scenarios.scenario import Scenario
from ...families import subpopulations
from ...results.parts import Chart
from ...theory.equilibria import endemic_prevalence, reproduction_number
from .claims import TRUE, Claim, Tables, exactly

TITLE = "core-group: Hethcote and Yorke (1984)"
_STARTS = (1e-4, 0.1, 1)  # prevalences
_TIMES = np.array([0, 9.0, 10])  # all is steady by the last year, which gives the incidence


def _path_from(scenario: Scenario, sizes: Array, prevalence: float) -> Output:
    """Compartments come in pairs: a subpopulation's susceptibles, then its infected."""
    start = np.outer(sizes, [1 - prevalence, prevalence]).ravel()
    model = scenario.compiled
    return Output(integrate(model.periods, start, _TIMES), Columns.of(model.table))


def compute() -> tuple[list[Claim], Tables]:
    scenario = load("core-group")
    findings = subpopulations.findings(scenario)
    summary = findings.summary["subpopulations"]
    table = findings.tables["subpopulations"]
    sizes = table.people.to_numpy()
    steady = table.prevalence.to_numpy()
    # The book's symbols: q is the chance of transmission in a contact, and h the infectivity.
    q = scenario.values()["q"]
    h = summary["infectivity"]
    formula = h * table.contact_number / (q + h * table.contact_number)
    paths = [_path_from(scenario, sizes, prevalence) for prevalence in _STARTS]
    spread = max(np.abs(path.counts[-1, 1::2] / sizes - steady).max() for path in paths)
    incidence = (paths[0].infections[-1] - paths[0].infections[-2]) / sizes.sum()
    contact_number = summary["mean_contact_number"]
    below = scenario.set(q=q * 0.99 / contact_number)
    modulus = subpopulations.findings(below).summary["subpopulations"]["stability_modulus"]
    claims = [
        Claim(
            "Theorem 3.1", "every start ends at one equilibrium (largest gap)", exactly(0), spread
        ),
        Claim(
            "Theorem 3.4",
            "infection dies out at K̄ = 0.99 (prevalence)",
            exactly(0),
            endemic_prevalence(below),
        ),
        Claim("Lemma 3.3", "s(A) is negative at K̄ = 0.99", TRUE, modulus < 0),
        Claim(
            "Lemma 3.3",
            f"s(A) is positive at K̄ = {contact_number:.2f}",
            TRUE,
            summary["stability_modulus"] > 0,
        ),
        Claim(
            "Section 3.2",
            "K̄ is the spectral radius",
            exactly(contact_number),
            reproduction_number(scenario),
        ),
        Claim(
            "Equation 3.7",
            "its root is the h that 3.4 defines",
            exactly(h),
            q * table.activity_share @ steady,
        ),
        Claim(
            "Equation 3.8", "its root is the h of 3.7", exactly(summary["infectivity_quadratic"]), h
        ),
        Claim("Equation 3.6", "the core's prevalence", exactly(formula[0]), steady[0]),
        Claim("Equation 3.6", "the others' prevalence", exactly(formula[1]), steady[1]),
        Claim("Equation 3.10", "yearly incidence", exactly(summary["yearly_incidence"]), incidence),
    ]
    return claims, {f"core_group_{name}": table for name, table in findings.tables.items()}


def charts(tables: Tables) -> list[Chart]:
    chart = subpopulations.phase_portrait(load("core-group"), tables["core_group_subpopulations"])
    return [chart.renamed("core-group-3.2", "Figure 3.2, with illustrative values")]
