"""Hethcote and Yorke (1984), chapter 3. It has no numbers, so its theorems are the claims."""

import numpy as np

from ...scenarios.files import load
from .. import subpopulations
from ..ode import endemic_prevalence, integrate, reproduction_number
from ..result import Chart
from .claims import Claim, Tables

TITLE = "core-group: Hethcote and Yorke (1984)"
_ROUNDING = 1e-6


def compute() -> tuple[list[Claim], Tables]:
    scenario = load("core-group")
    found = subpopulations.findings(scenario)
    summary, table = found.summary["subpopulations"], found.tables["subpopulations"]
    q, days = scenario.values()["q"], scenario.values()["d"] * 365
    h, sizes, steady = summary["infectivity"], table.people.to_numpy(), table.prevalence.to_numpy()
    formula = h * table.contact_number / (q + h * table.contact_number)
    ends = [
        integrate(
            scenario._periods, np.outer(sizes, [1 - start, start]).ravel(), np.array([0, 9.0, 10])
        )
        for start in (1e-4, 0.1, 1)
    ]
    spread = max(np.abs(end[-1, 1:4:2] / sizes - steady).max() for end in ends)
    incidence = (ends[0][2, 4] - ends[0][1, 4]) / sizes.sum()
    below = scenario.set(q=q * 0.99 / summary["mean_contact_number"])
    modulus = subpopulations.findings(below).summary["subpopulations"]["stability_modulus"]
    # 3.2 at equilibrium, with the susceptible share written as the scan has it or as 1 - I.
    balance = (h * table.contact_number / q * (1 - steady) / days - steady / days).abs().max()
    claims = [
        Claim(
            "Theorem 3.1: every start ends at one equilibrium (largest gap)", 0, spread, _ROUNDING
        ),
        Claim(
            "Theorem 3.4: infection dies out at K̄ = 0.99 (prevalence)",
            0,
            endemic_prevalence(below),
            _ROUNDING,
        ),
        Claim("Lemma 3.3: s(A) has the sign of K̄ − 1 (sign at K̄ = 0.99)", -1, np.sign(modulus), 0),
        Claim("Lemma 3.3: the same at K̄ = 1.58", 1, np.sign(summary["stability_modulus"]), 0),
        Claim(
            "K̄ is the spectral radius",
            summary["mean_contact_number"],
            reproduction_number(scenario),
            _ROUNDING,
        ),
        Claim(
            "Equation 3.2 vanishes at the equilibrium of 3.1",
            0,
            balance,
            _ROUNDING,
            correction="Read (1 − Iᵢ) where the scanned text has (1 − τᵢ).",
        ),
        Claim("Equation 3.4 gives the h of 3.7", h, q * table.activity_share @ steady, _ROUNDING),
        Claim("Equation 3.8 gives the h of 3.7", summary["infectivity_quadratic"], h, _ROUNDING),
        Claim("Equation 3.6 gives the core's prevalence", formula[0], steady[0], _ROUNDING),
        Claim("Equation 3.6 gives the others' prevalence", formula[1], steady[1], _ROUNDING),
        Claim(
            "Equation 3.5: fractional infectivities add up to 1",
            1,
            table.fractional_infectivity.sum(),
            _ROUNDING,
        ),
        Claim(
            "Equation 3.10 gives the ODE's yearly incidence",
            incidence,
            summary["yearly_incidence"],
            _ROUNDING,
            correction="The scanned 3.9 and 3.10 divide by the population twice.",
            as_printed=summary["yearly_incidence"] / sizes.sum(),
        ),
    ]
    return claims, {f"core_group_{name}": table for name, table in found.tables.items()}


def charts(tables: Tables) -> list[Chart]:
    chart = subpopulations.phase_portrait(load("core-group"), tables["core_group_subpopulations"])
    return [chart.renamed("core-group-3.2", "Figure 3.2, with illustrative values")]
