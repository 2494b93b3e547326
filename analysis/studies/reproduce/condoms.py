"""Azizi, Ríos-Soto, Mubayi and Hyman (2017): Figures 1 to 4, Table 2 and sensitivity."""

import numpy as np
import pandas as pd
from scipy.optimize import curve_fit

from ....models.families.risk import wanted_use
from ....scenarios.files import load
from ...families import risk_profile
from ...grids.elasticity import elasticities
from ...theory.equilibria import reproduction_number
from . import condom_scenarios
from .claims import TRUE, Claim, Tables, printed, stacked

TITLE = "condoms: Azizi and others (2017)"
# Table 2: partners a year, and the share of acts with a condom (Beadnell and others, 2005).
SURVEY = [
    (1.2, 0.42),
    (5.4, 0.58),
    (1, 0.42),
    (2, 0.42),
    (7.4, 0.6),
    (1, 0.39),
    (2, 0.38),
    (4.7, 0.5),
]
PREFERENCES = (0.1, 0.6, 0.9)
_ALPHAS = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 1)
FITTED = (0.69, 1.35)  # α and c0 of equation 3.1
_REVERSAL = 0.95  # the α from which Figure 3 has prevalence falling at high risk


def _fit() -> pd.DataFrame:
    estimates, covariance, *_ = curve_fit(wanted_use, *np.transpose(SURVEY), p0=(0.7, 1))
    columns = {"estimate": estimates, "se": np.sqrt(np.diag(covariance))}
    return pd.DataFrame({"parameter": ["alpha", "c0"]} | columns)


def totals(tables: Tables) -> pd.DataFrame:
    """Prevalence over all levels of risk, for each ε and α."""
    rows = tables["condoms_by_risk"].eval("cases = people * prevalence")
    sums = rows.groupby(["ε", "α"], as_index=False)[["cases", "people"]].sum()
    return sums.assign(prevalence=sums.cases / sums.people)


def _survey_claims() -> list[Claim]:
    def use(risk: float) -> float:
        return float(wanted_use(np.array(risk), *FITTED))

    return [
        Claim("Section 3.2", "c(2)", printed("0.41"), use(2)),
        Claim(
            "Section 3.2",
            "c(4.7), and likewise c(5.4) and c(7.4)",
            printed("0.50"),
            use(4.7),
            proof=f"Equation 3.1 gives {use(4.7):.3f}, {use(5.4):.3f} and {use(7.4):.3f}. The "
            "printed 0.50, 0.58 and 0.60 are the survey's values in Table 2, not the function's.",
        ),
    ]


def _r0_claims(tables: Tables) -> list[Claim]:
    r0 = tables["condoms_r0"].pivot(index="α", columns="ε", values="r0")
    dip = 1 - (r0.loc[1] / r0.loc[1].cummax()).min()
    return [
        Claim(
            "Figure 2",
            f"R0 rises with ε (α from 0 to {r0.index[-2]})",
            TRUE,
            bool(np.all(np.diff(r0.drop(index=1)) > 0)),
            note=f"At the extreme α = 1 it dips by {dip:.1%}.",
        ),
        Claim(
            "Figure 2",
            "condoms lower R0 more where mixing is more biased (α = 0.7 against 0)",
            TRUE,
            bool(np.all(np.diff(r0.loc[0] - r0.loc[0.7]) > 0)),
        ),
    ]


def _onset(preference: object, reversed_at: pd.Series) -> str:
    when = f"from α = {reversed_at.idxmax():g}" if reversed_at.any() else "never"
    return f"ε = {preference}, {when}"


def _profile_claims(tables: Tables, highest: float) -> list[Claim]:
    rows = tables["condoms_by_risk"]
    # Nearer the top of the range the hat is cut off, which by itself lowers prevalence.
    inside = rows[rows.risk + np.sqrt(rows.risk) <= highest]
    profiles = inside.pivot(index=["ε", "α"], columns="risk", values="prevalence")
    peaks_early = profiles.idxmax(axis=1).unstack("ε") < highest / 2
    falls = (profiles.max(axis=1) - profiles.iloc[:, -1]).xs(1, level="α")
    steps = np.diff(rows.pivot(index=["ε", "risk"], columns="α", values="prevalence"))
    onsets = "; ".join(_onset(preference, early) for preference, early in peaks_early.items())
    return [
        Claim(
            "Figure 3",
            "prevalence rises with r (Table 1's α and ε)",
            TRUE,
            bool(np.all(np.diff(profiles.loc[(0.6, 0.7), :]) > 0)),
            note=f"This covers r up to {inside.risk.max():.0f}. Past that, people lose the "
            f"preferred partners who would lie above {highest:g}.",
        ),
        Claim(
            "Figure 3",
            f"the trend reverses from α = {_REVERSAL} (Table 1's ε; the α tried below it is 0.9)",
            TRUE,
            bool(np.all(peaks_early[0.6] == (peaks_early.index >= _REVERSAL))),
            note="We count a peak in the lower half of the range of r as a reversal. When it "
            f"appears depends on the mixing: {onsets}.",
        ),
        Claim("Section 4.2", "the reversal is strongest at ε = 0.9", TRUE, falls.idxmax() == 0.9),
        Claim("Section 4.2", "prevalence falls with α at every r", TRUE, bool(np.max(steps) < 0)),
    ]


def _total_claims(tables: Tables) -> list[Claim]:
    total = totals(tables).pivot(index="α", columns="ε", values="prevalence")
    alphas = total.index.to_numpy()
    random = total[0.1]  # the mixing that is nearest to random
    steepest = np.argmin(np.diff(random) / np.diff(alphas))
    late = (random[0.7] - random[1]) / (random[0] - random[1])
    lost = 100 * (total.loc[0] - total.loc[1])
    return [
        Claim(
            "Figure 4",
            "total prevalence falls as α rises",
            TRUE,
            bool(np.all(np.diff(total, axis=0) < 0)),
        ),
        Claim(
            "Section 4.2, on Figure 4",
            "prevalence drops sharply at a threshold of α (where it falls fastest at ε = 0.1)",
            printed("0.7"),
            alphas[steepest : steepest + 2].mean(),
            note=f"{late:.0%} of the fall does come after α = 0.7, but it is smooth. The paper "
            "moves the threshold to 0.9 at ε = 0.6 and has none at ε = 0.9, while our three curves "
            "have much the same shape. We have the paper's text but not its figure.",
        ),
        Claim(
            "Section 5, on Figure 4",
            "total prevalence responds less to α where mixing is more biased",
            TRUE,
            bool(np.all(np.diff(lost) < 0)),
            note=f"From α = 0 to 1 it loses {lost[0.1]:.1f} points at ε = 0.1 and {lost[0.9]:.1f} "
            "at ε = 0.9.",
        ),
    ]


def compute() -> tuple[list[Claim], Tables]:
    condoms = load("condoms")
    preferences = np.linspace(0, 1, 11)

    def r0(alpha: float) -> pd.DataFrame:
        r0s = [reproduction_number(condoms.set(epsilon=e, alpha=alpha)) for e in preferences]
        return pd.DataFrame({"ε": preferences, "r0": r0s})

    def by_risk(preference: float) -> pd.DataFrame:
        def profile(alpha: float) -> pd.DataFrame:
            findings = risk_profile.findings(condoms.set(epsilon=preference, alpha=alpha))
            return findings.tables["risk"][["risk", "people", "prevalence"]]

        return stacked("α", _ALPHAS, profile)

    varied = ["epsilon", "alpha", "c0", "gamma", "mu", "beta_nc", "beta_c", "a_max"]
    tables = {
        "condoms_fit": _fit(),
        "condoms_r0": stacked("α", (0, 0.4, 0.7, 0.95, 1), r0),
        "condoms_by_risk": stacked("ε", PREFERENCES, by_risk),
        "condoms_elasticities": elasticities(condoms, varied),
    }
    claims = [
        *_survey_claims(),
        *_r0_claims(tables),
        *_profile_claims(tables, condoms.values()["r_max"]),
        *_total_claims(tables),
    ]
    figure_5_claims, figure_5_tables = condom_scenarios.compute(condoms)
    return claims + figure_5_claims, tables | figure_5_tables
