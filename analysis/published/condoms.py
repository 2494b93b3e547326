"""Azizi, Ríos-Soto, Mubayi and Hyman (2017): Figures 1 to 5, Table 2 and sensitivity."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

from ...models.risk import hat, wanted_use
from ...scenarios.files import load
from ...scenarios.scenario import Scenario
from .. import risk_profile
from ..elasticity import elasticities
from ..figures.curves import PREVALENCE, TIME, Axis, bars, draw_lines, lines, surface
from ..figures.style import BLACK, Axes, legend_above
from ..ode import endemic_prevalence, reproduction_number
from ..result import Chart
from ..trajectories import ode_table
from .claims import Claim, Tables, stacked

TITLE = "condoms: Azizi and others (2017)"
# Table 2: partners a year, and the share of acts with a condom (Beadnell and others, 2005).
_SURVEY = [
    (1.2, 0.42),
    (5.4, 0.58),
    (1, 0.42),
    (2, 0.42),
    (7.4, 0.6),
    (1, 0.39),
    (2, 0.38),
    (4.7, 0.5),
]
_PREFERENCES = (0.1, 0.6, 0.9)
_ALPHAS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 1)
_USES = {
    "NCU": {"risk.condom_use": "NCU"},
    "FCU": {"risk.condom_use": "FCU"},
    "RCU": {"alpha": 0.74},
    "SCU, non-user decides": {"risk.condom_use": "SCU"},
    "SCU, user decides": {"risk.condom_use": "SCU", "risk.negotiation": "high"},
}


def _fit() -> pd.DataFrame:
    found: Any = curve_fit(wanted_use, *np.transpose(_SURVEY), p0=(0.7, 1))
    columns = {"estimate": found[0], "se": np.sqrt(np.diag(found[1]))}
    return pd.DataFrame({"parameter": ["alpha", "c0"]} | columns)


def _totals(tables: Tables) -> pd.DataFrame:
    rows = tables["condoms_by_risk"].eval("cases = people * prevalence")
    sums = rows.groupby(["ε", "α"], as_index=False)[["cases", "people"]].sum()
    return sums.assign(prevalence=sums.cases / sums.people)


def _use_claims(tables: Tables, biased: Scenario) -> list[Claim]:
    steady = 100 * tables["condoms_scenarios"].groupby("scenario").endemic.last()
    drop = steady["NCU"] - steady
    coarse = endemic_prevalence(biased.set(_USES["NCU"] | {"risk.step": 0.1}))
    matched = biased.set({"risk.match_mean": True})
    assert matched.risk is not None
    claims = [
        Claim(
            "Figure 5: endemic prevalence with no condoms (%)",
            18,
            steady["NCU"],
            0.5,
            f"The paper gives no grid. A step of 0.1 gives {100 * coarse:.1f}, but is too coarse.",
        ),
        Claim("Figure 5: FCU lowers it (points)", 0.5, drop["FCU"], 0.25),
        Claim("Figure 5: RCU lowers it (points)", 2, drop["RCU"], 0.5),
        Claim(
            "Figure 5: the α at which RCU averages 37% use",
            0.74,
            matched.risk.top_use(matched._periods[0].values),
            0.01,
            "We average over people; the paper does not say how it averages, or on what grid.",
        ),
    ]
    reason = "The paper has no rule for mixed couples; its value lies between our two."
    for name in list(_USES)[3:]:
        claims.append(Claim(f"Figure 5: {name}, lowers it (points)", 7, drop[name], 0.5, reason))
    return claims


def _claims(tables: Tables, condoms: Scenario) -> list[Claim]:
    fit, total = (
        tables["condoms_fit"].set_index("parameter"),
        _totals(tables).set_index(["ε", "α"]).prevalence,
    )
    r0 = tables["condoms_r0"].pivot(index="α", columns="ε", values="r0")
    profiles = tables["condoms_by_risk"].groupby(["ε", "α"]).prevalence
    peaks = profiles.max() - profiles.last()
    claims = [
        Claim(
            f"Equation 3.1: {name} fitted to Table 2",
            value,
            fit.estimate[name],
            0.005,
            f"Least squares, with standard error {fit.se[name]:.2g}; the paper names no method.",
        )
        for name, value in (("alpha", 0.69), ("c0", 1.35))
    ]
    for risk, value in ((2, 0.41), (4.7, 0.5), (5.4, 0.58), (7.4, 0.6)):
        computed = float(wanted_use(np.array(risk), 0.69, 1.35))
        reason = "The paper's value is the survey's, not the function's."
        claims.append(Claim(f"Section 3.2: c({risk})", value, computed, 0.005, reason))
    claims += [
        Claim(
            "Figure 2: R0 rises with ε (share of the grid)",
            1,
            float(np.mean(np.diff(r0) > 0)),
            0,
            f"R0 dips at α = {r0.index[(np.diff(r0) <= 0).any(axis=1)].tolist()}, and only there.",
        ),
        Claim(
            "Figure 3: prevalence rises with r (its fall after any peak, α = 0.7, ε = 0.6)",
            0,
            peaks[0.6, 0.7],
            0.005,
            "It rises until near r = 50, where cutting off the hat costs people their partners.",
        ),
        Claim(
            "Figure 3: at α = 1 prevalence falls at high risk (1 if by twice the edge's dip)",
            1,
            float(peaks[0.9, 1] > 2 * peaks[0.9, 0.7]),
            0,
        ),
        Claim(
            "Figure 4: prevalence falls as α rises (share of the grid)",
            1,
            np.mean(np.diff(total.unstack()) < 0),
            0,
        ),
    ]
    for preference, alpha in ((0.1, 0.8), (0.6, 0.95)):
        left = reproduction_number(condoms.set(epsilon=preference, alpha=1))
        claim = (
            f"Figure 4: at ε = {preference} prevalence has collapsed by α = {alpha} (share left)"
        )
        share = total[preference, alpha] / total[preference, 0]
        claims.append(Claim(claim, 0, share, 0.5, f"R0 is still {left:.3g} at α = 1."))
    return claims + _use_claims(tables, condoms.set(epsilon=0.8))


def compute() -> tuple[list[Claim], Tables]:
    condoms, preferences = load("condoms"), np.linspace(0, 1, 11)

    def r0(alpha: float) -> pd.DataFrame:
        found = [reproduction_number(condoms.set(epsilon=e, alpha=alpha)) for e in preferences]
        return pd.DataFrame({"ε": preferences, "r0": found})

    def by_risk(preference: float) -> pd.DataFrame:
        def profile(alpha: float) -> pd.DataFrame:
            found = risk_profile.findings(condoms.set(epsilon=preference, alpha=alpha))
            return found.tables["risk"][["risk", "people", "prevalence"]]

        return stacked("α", _ALPHAS, profile)

    def course(name: str) -> pd.DataFrame:
        scenario = condoms.set(_USES[name], epsilon=0.8)
        path = ode_table(scenario, np.linspace(0, 15, 151), 1e-6)[["prevalence"]]
        return path.assign(endemic=endemic_prevalence(scenario)).reset_index()

    varied = ["epsilon", "alpha", "c0", "gamma", "mu", "beta_nc", "beta_c", "a_max"]
    tables = {
        "condoms_fit": _fit(),
        "condoms_r0": stacked("α", (0, 0.4, 0.7, 1), r0),
        "condoms_by_risk": stacked("ε", _PREFERENCES, by_risk),
        "condoms_scenarios": stacked("scenario", _USES, course),
        "condoms_elasticities": elasticities(condoms, varied),
    }
    return _claims(tables, condoms), tables


def _fit_chart(fit: pd.DataFrame) -> Chart:
    def draw(ax: Axes) -> None:
        risk, given = (
            np.linspace(0, 10, 101),
            {"paper": (0.69, 1.35), "least squares": fit.estimate},
        )
        curves = stacked(
            "fit",
            given,
            lambda name: pd.DataFrame({"risk": risk, "use": wanted_use(risk, *given[name])}),
        )
        ax.plot(*np.transpose(_SURVEY), "o", color=BLACK, label="Table 2")
        draw_lines(
            ax,
            curves,
            Axis("risk", risk_profile.RISK.label),
            Axis("use", "Acts with a condom", True),
            "fit",
        )
        legend_above(ax)

    return Chart("condoms-fit", "c(r) = αr/(c₀ + r) against the survey.", draw)


def charts(tables: Tables) -> list[Chart]:
    partner, alpha = np.linspace(0, 14, 281), Axis("α", "Condom use at the highest risk, α")
    hats = stacked(
        "r", (1, 3, 10), lambda r: pd.DataFrame({"risk": partner, "density": hat(r, partner)})
    )
    found = [
        lines(
            "condoms-1",
            "Figure 1: the risk of preferred partners.",
            hats,
            Axis("risk", "Partner's risk (partners a year)"),
            Axis("density", "Density"),
            "r",
        ),
        lines(
            "condoms-2",
            "Figure 2: R0 against biased mixing.",
            tables["condoms_r0"],
            Axis("ε", "Preference ε"),
            Axis("r0", "R₀"),
            "α",
            levels=[1],
        ),
    ]
    for preference in _PREFERENCES:
        rows = tables["condoms_by_risk"].query(f"ε == {preference}")
        name, caption = (
            f"condoms-3-{preference}",
            f"Figure 3: endemic prevalence at ε = {preference}.",
        )
        slices = rows.query("α in (0, 0.7, 0.9, 0.95, 1)")
        found.append(surface(name, caption, rows, risk_profile.RISK, alpha, PREVALENCE))
        found.append(lines(f"{name}-slices", caption, slices, risk_profile.RISK, PREVALENCE, "α"))
    indices = tables["condoms_elasticities"].melt(
        "parameter", ["r0", "prevalence"], "output", "change"
    )
    return [
        *found,
        lines(
            "condoms-4",
            "Figure 4: endemic prevalence against condom use.",
            _totals(tables),
            alpha,
            PREVALENCE,
            "ε",
        ),
        lines(
            "condoms-5",
            "Figure 5: the condom scenarios at ε = 0.8, from 1% infected.",
            tables["condoms_scenarios"],
            TIME,
            PREVALENCE,
            "scenario",
        ),
        bars(
            "condoms-sensitivity",
            "Local sensitivity indices at the defaults.",
            indices,
            Axis("change", "% change for a 1% rise"),
            "parameter",
            "output",
        ),
        _fit_chart(tables["condoms_fit"]),
    ]
