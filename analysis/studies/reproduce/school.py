"""Garcia, Lima, Munoz-Alicea and Saenz (1998): Figures 1 to 11 and the appendix."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ....branching.school import ALPHA, BETA, Form, education_needed, theta
from ....scenarios.files import load
from ....scenarios.scenario import Scenario
from ...outputs.trajectories import ode_table
from ...results.figures import theta as theta_figures
from ...theory.equilibria import equilibria, reproduction_number
from .claims import TRUE, Claim, Published, Tables, exactly, printed, settling_time, stacked

TITLE = "school: Garcia and others (1998)"
FORMS: tuple[Form, Form] = ("printed", "corrected")
_WEEKS_A_YEAR = 365 / 7
_ENDLESS_EDUCATION = 1e8  # a year, which stands for the limit


def figure_scenarios() -> dict[int, Scenario]:
    """By the number of the figure that shows each."""
    school = load("school", changes=[])
    return {
        1: load("school-model-1"),
        2: load("school-one-sex", delta=2.5),
        3: load("school-one-sex"),
        4: school,
        5: school.set(delta=15),
        6: school.set(beta_m=9, beta_f=14),
    }


def papers_r0(scenario: Scenario, delta: float) -> float:
    """As the paper counts it: over two generations when there are two sexes."""
    return reproduction_number(scenario.set(delta=delta)) ** (2 if scenario.groups else 1)


def r0_floor(scenario: Scenario) -> float:
    """What R0 falls to as education becomes instant."""
    return papers_r0(scenario, _ENDLESS_EDUCATION)


def critical_education(scenario: Scenario) -> float:
    """The δ at which R0 is 1."""
    root: Any = brentq(lambda delta: papers_r0(scenario, delta) - 1, 0, 25)
    return root


def _endemic_shares(scenario: Scenario) -> pd.Series:
    steady = pd.Series(equilibria(scenario).endemic, list(scenario.compartments), float)
    return (steady / steady.sum()).fillna(0)


def _endemic_point(scenario: Scenario) -> list[Claim]:
    """Section 3.1's formulas for the endemic point, against the ODE with Figure 3's values."""
    steady = _endemic_shares(scenario)
    given = scenario.values()
    beta, alpha, delta, p, mu = (given[name] for name in ("beta", "alpha", "delta", "p", "mu"))
    divisor = beta * (alpha * p + mu)
    susceptible = (alpha + mu) / beta
    infected = -(delta * (alpha + mu) + mu * (alpha - beta + mu)) / divisor
    educated = (delta * (alpha + mu) + alpha * p * (alpha - beta + mu)) / divisor
    return [
        Claim("Section 3.1", "endemic S/N, with Figure 3's values", exactly(susceptible), steady.S),
        Claim("Section 3.1", "endemic I/N, with Figure 3's values", exactly(infected), steady.I),
        Claim(
            "Section 3.1",
            "endemic R/N, with Figure 3's values",
            exactly(educated),
            steady.R,
            proof="S + I + R = N, so its own S and I leave R/N = "
            f"{1 - susceptible - infected:.4f}. The term αp(α − β + μ) has the wrong sign.",
        ),
        Claim(
            "Section 2.1.2",
            "with p = 1 the infection dies out (endemic I/N, with Figure 3's other values)",
            exactly(0),
            _endemic_shares(scenario.set(p=1)).I,
            proof="Its R0 = βμ/((δ + μ)(α + μ)) has no p in it, so it stays at "
            f"{reproduction_number(scenario.set(p=1)):.2g}, and section 3.1 shows that the endemic "
            "point is then stable. Newcomers keep up the supply of susceptibles.",
        ),
    ]


def _model_one(figures: dict[int, Scenario]) -> list[Claim]:
    end = ode_table(figures[1], np.array([0, 200.0])).iloc[-1]
    fading = ode_table(figures[2], np.linspace(0, 50, 5001)).I
    critical = critical_education(figures[3])
    one_sex = load("school-one-sex", delta=figures[1].values()["delta"])
    halved = one_sex.set(beta=one_sex.values()["beta"] / 2)
    two_sex_r0 = reproduction_number(figures[1])
    return [
        Claim("Figure 1", "both sexes end alike (Im/If)", exactly(1), end.Im / end.If),
        Claim(
            "Section 3.1",
            "Model I reduces to one sex (ratio of the two R0s)",
            exactly(1),
            reproduction_number(halved) / two_sex_r0,
            correction="Each sex is half of N, so adding the two sexes' equations gives βSI/(2N). "
            "The one-sex equations print βSI/N.",
            as_printed=reproduction_number(one_sex) / two_sex_r0,
        ),
        Claim("Figure 2", "R0", printed("0.7273"), reproduction_number(figures[2])),
        Claim(
            "Figure 2",
            "infection is gone in 7 to 8 years (year it falls below half a person)",
            Published(7.5, 0.5, "range"),
            settling_time(fading, 0, within=0.5),
        ),
        Claim("Figure 3", "R0", printed("1.6"), reproduction_number(figures[3])),
        *_endemic_point(figures[3]),
        Claim("Figure 7", "δ at which R0 = 1", printed("1.75"), critical),
        Claim("Section 6", "months within which Model I must educate", printed("7"), 12 / critical),
    ]


def _model_two(figures: dict[int, Scenario]) -> list[Claim]:
    # Figure 6's events with the misprint that its claim describes.
    events = figures[6].to_dict()["events"]
    for event in events:
        event["rate"] = event["rate"].replace("gamma * k * beta_m", "gamma * k * beta_f")
    appendix = figures[4].set(
        beta_m=BETA, beta_f=BETA, alpha_m=ALPHA, alpha_f=ALPHA, delta=0.01, p=0
    )
    floor = r0_floor(figures[4])
    return [
        *(
            Claim(
                f"Figure {figure}",
                "two-generation R0",
                printed(r0),
                reproduction_number(figures[figure]) ** 2,
            )
            for figure, r0 in ((4, "2.3467"), (5, "1.4530"), (6, "0.8889"))
        ),
        Claim(
            "Figure 6",
            "infection dies out (endemic Im/N)",
            exactly(0),
            _endemic_shares(figures[6]).Im,
            correction="The male equations of section 2.2.2 print γ·β_f, where the paper's R0 and "
            "its appendix have γ·β_m.",
            as_printed=_endemic_shares(figures[6].set(events=events)).Im,
        ),
        Claim("Figure 8", "no education rate brings R0 down to 1", TRUE, floor > 1),
        Claim(
            "Figure 8",
            "the floor of R0 as δ grows, with Figure 4's values",
            printed("1.4"),
            floor,
            proof="Section 3.2 gives the limit as β_m·β_f·γ²/(4(α_m + μ)(α_f + μ)), which is "
            f"{floor:.2f}. R0 is {papers_r0(figures[4], 25):.2f} at δ = 25, and is still "
            "falling there.",
        ),
        Claim(
            "Appendix",
            "endemic Im/N",
            printed("0.4"),
            _endemic_shares(appendix).Im,
            note="It takes the values of section 4, which has p = 0.",
        ),
    ]


def _theta_claims() -> list[Claim]:
    ks = np.linspace(1, 2, 21)
    grid = theta(theta_figures.DELTAS, ks[:, None])
    late_rise = np.max((theta(365, ks) - theta(40, ks)) / (theta(365, ks) - theta(0.25, ks)))
    certain = education_needed(1, [1, 2], "printed")
    return [
        Claim(
            "Sections 4 and 5",
            "enough education makes extinction certain (θ at δ = 365, k = 1)",
            exactly(1),
            theta(365),
            correction="Section 4 first infects the educated at γβ, but its θ has γ alone. "
            f"That θ is 1 from δ = {certain[0]:.4g}, or {certain[1]:.4g} if k = 2, which is also "
            "why education seems to cancel k in Figure 10. With β restored, θ never passes "
            f"{theta(np.inf):.4f}, as the paper's own ODE implies.",
            as_printed=theta(365, form="printed"),
        ),
        Claim(
            "Figure 10",
            "θ falls as k rises, using the corrected θ",
            TRUE,
            bool(np.all(np.diff(grid, axis=0) < 0)),
            note="The printed θ does so only until it reaches 1.",
        ),
        Claim(
            "Figure 11",
            "θ rises with δ, using the corrected θ",
            TRUE,
            bool(np.all(np.diff(grid) > 0)),
            note="The printed θ does so only until it reaches 1.",
        ),
        Claim(
            "Section 4, on Figure 11",
            "θ levels off by δ = 40 to 50, using the corrected θ (under a twentieth of its rise "
            "comes after 40)",
            TRUE,
            late_rise < 1 / 20,
            note=f"{late_rise:.1%} of the rise comes after δ = 40, and θ at δ = 50 is "
            f"{theta(50) / theta(np.inf):.1%} of its limit.",
        ),
        Claim(
            "Section 6",
            "weeks within which the stochastic model must educate",
            printed("7"),
            _WEEKS_A_YEAR / 50,
            proof="Section 4 asks for δ = 50 and takes 1/δ years as the time to educate. That is "
            f"{365 / 50:.1f} days, and section 4 itself speaks of the first week or two.",
        ),
    ]


def compute() -> tuple[list[Claim], Tables]:
    figures = figure_scenarios()
    deltas = np.linspace(0, 5, 51)

    def path(figure: int) -> pd.DataFrame:
        times = np.linspace(0, 50 if figure == 1 else 20, 401)
        people = ode_table(figures[figure], times)[list(figures[figure].compartments)]
        return people.reset_index().melt("time", var_name="compartment", value_name="people")

    def against_delta(figure: int) -> pd.DataFrame:
        scenario = figures[3 if figure == 7 else 4]
        # Figure 8 runs to 50, with most of its points early on, where R0 falls fastest.
        rates = deltas if figure == 7 else deltas**2 * 2
        return pd.DataFrame({"delta": rates, "r0": [papers_r0(scenario, rate) for rate in rates]})

    def slices(form: Form) -> pd.DataFrame:
        ks = np.linspace(1, 2, 41)
        return stacked(
            "δ", (0.25, 1, 2, 4, 40), lambda d: pd.DataFrame({"k": ks, "theta": theta(d, ks, form)})
        )

    tables = {
        "school_paths": stacked("figure", figures, path),
        "school_r0": stacked("figure", (7, 8), against_delta),
        "school_theta": stacked("form", FORMS, slices),
    }
    return _model_one(figures) + _model_two(figures) + _theta_claims(), tables
