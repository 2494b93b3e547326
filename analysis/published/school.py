"""Garcia, Lima, Munoz-Alicea and Saenz (1998): Figures 1 to 11 and the appendix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ...branching.school import ALPHA, BETA, Form, education_needed, theta
from ...scenarios.files import load
from ...scenarios.scenario import Scenario
from ..figures import theta as theta_figures
from ..figures.curves import TIME, Axis, lines
from ..ode import equilibria, reproduction_number
from ..result import Chart
from ..trajectories import ode_table
from .claims import Claim, Tables, stacked

TITLE = "school: Garcia and others (1998)"
_FORMS: tuple[Form, Form] = ("printed", "corrected")
_MISSING_BETA = "The printed θ omits β from condom failure"


def _scenarios() -> dict[int, Scenario]:
    school = load("school", changes=[])
    return {
        1: load("school-model-1"),
        2: load("school-one-sex", delta=2.5),
        3: load("school-one-sex"),
        4: school,
        5: school.set(delta=15),
        6: school.set(beta_m=9, beta_f=14),
    }


def _infected_males(scenario: Scenario) -> float:
    steady = equilibria(scenario).endemic
    return 0.0 if steady is None else steady["Im"] / sum(steady.values())


def _r0(scenario: Scenario, delta: float) -> float:
    """As the paper counts it: over two generations when there are two sexes."""
    return reproduction_number(scenario.set(delta=delta)) ** (2 if scenario.groups else 1)


def _model_one(figures: dict[int, Scenario]) -> list[Claim]:
    end = ode_table(figures[1], np.array([0, 50.0])).iloc[-1]
    fading = ode_table(figures[2], np.linspace(0, 50, 5001)).I
    critical: Any = brentq(lambda delta: _r0(figures[3], delta) - 1, 0, 25)
    steady, given = equilibria(figures[3]).endemic or {}, figures[3].values()
    beta, alpha, delta, p, mu = (given[name] for name in ("beta", "alpha", "delta", "p", "mu"))
    share = (alpha + mu) / beta
    # The printed point has lost its commas, so its first two terms read as one difference.
    printed = (delta * (alpha + mu) + mu * (alpha - beta + mu)) / (beta * (alpha * p + mu))
    one_sex = load("school-one-sex", delta=figures[1].values()["delta"])
    return [
        Claim("Figure 1: both sexes end alike (Im/If at year 50)", 1, end.Im / end.If, 0.005),
        Claim(
            "Model I with one sex has the R0 of Model I with two (their ratio)",
            1,
            reproduction_number(one_sex.set(beta=beta / 2)) / reproduction_number(figures[1]),
            1e-6,
            correction="Each sex is half of N, so the one-sex model needs β halved.",
            as_printed=reproduction_number(one_sex) / reproduction_number(figures[1]),
        ),
        Claim("Figure 2: R0", 0.7273, reproduction_number(figures[2]), 5e-5),
        Claim(
            "Figure 2: infection is gone after seven or eight years (year it falls below 1 person)",
            7.5,
            fading.index[fading >= 1].max(),
            1,
            "The paper reads this off a graph, and does not say what counts as gone.",
        ),
        Claim("Figure 3: R0", 1.6, reproduction_number(figures[3]), 5e-5),
        Claim(
            "Figure 3: the formula for the endemic point gives the ODE's S/N (their ratio)",
            1,
            share / (steady["S"] / sum(steady.values())),
            1e-6,
            correction="The formula is garbled: S/N = (α+μ)/β and I/N = (μ − (μ+δ)S/N)/(μ + αp).",
            as_printed=(share - printed) / (steady["S"] / sum(steady.values())),
        ),
        Claim("Figure 7: δ at which R0 = 1", 1.75, critical, 0.005),
    ]


def _model_two(figures: dict[int, Scenario]) -> list[Claim]:
    events = figures[6].to_dict()["events"]
    for event in events:
        event["rate"] = event["rate"].replace("gamma * k * beta_m", "gamma * k * beta_f")
    appendix = figures[4].set(beta_m=BETA, beta_f=BETA, alpha_m=ALPHA, alpha_f=ALPHA, delta=0.01)
    return [
        *(
            Claim(f"Figure {n}: two-generation R0", r0, reproduction_number(figures[n]) ** 2, 5e-5)
            for n, r0 in ((4, 2.3467), (5, 1.4530), (6, 0.8889))
        ),
        Claim(
            "Figure 6: infection dies out (endemic Im/N)",
            0,
            _infected_males(figures[6]),
            1e-6,
            correction="The male equations print γ·β_f where the paper's R0 needs γ·β_m.",
            as_printed=_infected_males(figures[6].set(events=events)),
        ),
        Claim(
            "Figure 8: the floor of R0 as δ grows",
            1.4,
            _r0(figures[4], 1e8),
            0.05,
            f"That is the value near δ = 25 ({_r0(figures[4], 25):.3f}), not the limit.",
        ),
        Claim("Appendix: endemic Im/N, if p = 0", 0.4, _infected_males(appendix.set(p=0)), 0.05),
        Claim(
            "Appendix: endemic Im/N, if p = 0.7",
            0.4,
            _infected_males(appendix),
            0.05,
            "The appendix leaves p unstated, and the 0.7 of every figure does not give its value.",
        ),
    ]


def _theta_claims() -> list[Claim]:
    grid = theta(theta_figures.DELTAS, np.linspace(1, 2, 21)[:, None])
    return [
        Claim(
            "Figures 9 to 11: enough education makes extinction certain (θ at δ = 365, k = 1)",
            1,
            theta(365),
            0.005,
            f"{_MISSING_BETA}. Restored, θ never passes {theta(np.inf):.4f}, as the paper's own "
            "ODE implies.",
            as_printed=theta(365, form="printed"),
        ),
        Claim(
            "Figure 10: θ falls as k rises (share of the grid)",
            1,
            np.mean(np.diff(grid, axis=0) < 0),
            0,
        ),
        Claim("Figure 11: θ rises with δ (share of the grid)", 1, np.mean(np.diff(grid) > 0), 0),
        Claim(
            "Figure 11: θ is almost constant past δ = 40 (its rise from there to 365)",
            0,
            theta(365) - theta(40),
            0.01,
            as_printed=theta(365, form="printed") - theta(40, form="printed"),
        ),
        Claim(
            "Section 4: δ must be at least 50 (δ at which the printed θ is 1, k = 2)",
            50,
            education_needed(1, 2, "printed"),
            10,
            "The printed formula needs far less, and under the corrected one no δ suffices.",
        ),
    ]


def compute() -> tuple[list[Claim], Tables]:
    figures, deltas = _scenarios(), np.linspace(0, 5, 51)

    def path(figure: int) -> pd.DataFrame:
        times = np.linspace(0, 50 if figure == 1 else 20, 401)
        people = ode_table(figures[figure], times)[list(figures[figure].compartments)]
        return people.reset_index().melt("time", var_name="compartment", value_name="people")

    def against_delta(figure: int) -> pd.DataFrame:
        scenario, rates = (figures[3], deltas) if figure == 7 else (figures[4], deltas**2 * 2)
        return pd.DataFrame({"delta": rates, "r0": [_r0(scenario, rate) for rate in rates]})

    def slices(form: Form) -> pd.DataFrame:
        ks = np.linspace(1, 2, 41)
        return stacked(
            "δ", (0.25, 1, 2, 4, 40), lambda d: pd.DataFrame({"k": ks, "theta": theta(d, ks, form)})
        )

    tables = {
        "school_paths": stacked("figure", figures, path),
        "school_r0": stacked("figure", (7, 8), against_delta),
        "school_theta": stacked("form", _FORMS, slices),
    }
    return _model_one(figures) + _model_two(figures) + _theta_claims(), tables


def charts(tables: Tables) -> list[Chart]:
    about = {
        1: "Model I with two sexes",
        2: "Model I with one sex, δ = 2.5",
        3: "Model I with one sex, δ = 1",
        4: "Model II, δ = 2",
        5: "Model II, δ = 15",
        6: "Model II with less transmission",
    }
    found, people = [], Axis("people", "People")
    for figure, text in about.items():
        rows = tables["school_paths"].query(f"figure == {figure}")
        caption = f"Figure {figure}: {text}."
        found.append(lines(f"school-{figure}", caption, rows, TIME, people, "compartment"))
    delta = Axis("delta", theta_figures.EDUCATION)
    seven, eight = (tables["school_r0"].query(f"figure == {figure}") for figure in (7, 8))
    figures = _scenarios()
    critical: Any = brentq(lambda rate: _r0(figures[3], rate) - 1, 0, 25)
    floor = _r0(figures[4], 1e8)
    both = pd.concat(
        [
            eight.assign(r0=eight.r0**0.5, over="one generation"),
            eight.assign(over="two generations"),
        ]
    )
    found += [
        lines(
            "school-7",
            f"Figure 7: R0 of Model I crosses 1 at δ = {critical:.4g}.",
            seven,
            delta,
            Axis("r0", "R₀"),
            levels=[1],
            marks=[critical],
        ),
        lines(
            "school-8",
            f"Figure 8: in Model II the two-generation R0 falls only to {floor:.3f}.",
            both,
            delta,
            Axis("r0", "R₀", log=True),
            "over",
            levels=[1, floor],
        ),
    ]
    found += [
        theta_figures.surface(form).renamed(f"school-9-{form}", "Figure 9") for form in _FORMS
    ]
    for form in _FORMS:
        rows, chance = (
            tables["school_theta"].query(f"form == '{form}'"),
            Axis("theta", "One-sex θ", True),
        )
        caption = f"Figure 10: θ against k, {form}."
        found.append(
            lines(f"school-10-{form}", caption, rows, Axis("k", "Contact factor k"), chance, "δ")
        )
    return [*found, theta_figures.against_education().renamed("school-11", "Figure 11")]
