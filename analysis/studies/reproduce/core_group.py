"""Hethcote and Yorke (1984), chapter 3. It has no numbers, so its theorems are the claims."""

import numpy as np

from ....scenarios.files import load
from ...results.parts import Chart
from ...solvers.ode import endemic_prevalence, integrate, reproduction_number
from ..simulate import subpopulations
from .claims import TRUE, Claim, Tables, exactly

TITLE = "core-group: Hethcote and Yorke (1984)"


def compute() -> tuple[list[Claim], Tables]:
    scenario = load("core-group")
    found = subpopulations.findings(scenario)
    summary, table = found.summary["subpopulations"], found.tables["subpopulations"]
    q = scenario.values()["q"]
    h, sizes, steady = summary["infectivity"], table.people.to_numpy(), table.prevalence.to_numpy()
    formula = h * table.contact_number / (q + h * table.contact_number)
    ends = [
        integrate(
            scenario.compiled.periods,
            np.outer(sizes, [1 - start, start]).ravel(),
            np.array([0, 9.0, 10]),
        )
        for start in (1e-4, 0.1, 1)
    ]
    spread = max(np.abs(end[-1, 1:4:2] / sizes - steady).max() for end in ends)
    incidence = (ends[0][2, 4] - ends[0][1, 4]) / sizes.sum()
    below = scenario.set(q=q * 0.99 / summary["mean_contact_number"])
    modulus = subpopulations.findings(below).summary["subpopulations"]["stability_modulus"]
    contact_number = summary["mean_contact_number"]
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
    return claims, {f"core_group_{name}": table for name, table in found.tables.items()}


def charts(tables: Tables) -> list[Chart]:
    chart = subpopulations.phase_portrait(load("core-group"), tables["core_group_subpopulations"])
    return [chart.renamed("core-group-3.2", "Figure 3.2, with illustrative values")]
