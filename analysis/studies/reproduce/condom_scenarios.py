"""Section 4.3 and Figure 5 of Azizi and others (2017): four ways to spread 37% condom use."""

import numpy as np
import pandas as pd

from ....scenarios.scenario import Scenario
from ...families import risk_profile
from ...outputs.trajectories import ode_table
from ...results.figures.curves import PREVALENCE, TIME, lines
from ...results.parts import Chart
from .claims import TRUE, Claim, Tables, printed, settling_time, stacked

# The paper gives no grid. We chose this step because it gives the paper's 18% with no condoms.
STEP = 0.1
_COARSE_STEP = 0.5
_USES = {
    "NCU": {"risk.condom_use": "NCU"},
    "FCU": {"risk.condom_use": "FCU"},
    "RCU": {"alpha": 0.74},
}
_MIXED_COUPLES = {
    "SCU, non-user decides": {"risk.condom_use": "SCU"},
    "SCU, user decides": {"risk.condom_use": "SCU", "risk.negotiation": "high"},
}
_APART = "SCU, no mixing"
_KEY = "Condom use is none (NCU), equal (FCU), rising with risk (RCU) or by only some (SCU)."
_TIMES = np.linspace(0, 15, 151)
_SETTLED_BY = 100  # years; every course is steady long before
_CLOSENESS = {"years_to_1_percent": 0.01, "years_to_0.1_percent": 0.001}


def _course(scenario: Scenario) -> pd.DataFrame:
    path = ode_table(scenario, np.append(_TIMES, _SETTLED_BY), 1e-6).prevalence
    return pd.DataFrame({"prevalence": path.iloc[:-1], "endemic": path.iloc[-1]})


def courses(scenario: Scenario, with_mixed_couples: bool = False) -> pd.DataFrame:
    """Prevalence over time in each scenario. SCU is as with `risk.users_mix = false`."""
    paths = {name: _course(scenario.set(settings)) for name, settings in _USES.items()}
    # Users and non-users who never mix are two populations. Solving them apart is far quicker.
    users = _course(scenario.set(_USES["FCU"], c_bar=1))
    share = scenario.values()["c_bar"]
    paths[_APART] = share * users + (1 - share) * paths["NCU"]
    if with_mixed_couples:
        paths |= {name: _course(scenario.set(rule)) for name, rule in _MIXED_COUPLES.items()}
    return stacked("scenario", paths, lambda name: paths[name].reset_index())


def _steady_states(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for name, course in table.groupby("scenario", sort=False):
        path = course.set_index("time").prevalence
        level = course.endemic.iloc[0]
        years = {key: settling_time(path, level, gap * level) for key, gap in _CLOSENESS.items()}
        rows.append({"scenario": name, "endemic": level} | years)
    return pd.DataFrame(rows)


def _points(table: pd.DataFrame) -> tuple[float, pd.Series]:
    """Endemic prevalence with no condoms, and each scenario's drop from it, in percent."""
    steady = 100 * table.groupby("scenario").endemic.last()
    return steady["NCU"], steady["NCU"] - steady


def _alpha_for_mean_use(scenario: Scenario) -> float:
    """RCU's mean use is proportional to α."""
    given = scenario.values()
    return given["alpha"] * given["c_bar"] / risk_profile.mean_condom_use(scenario)


def _claims(tables: Tables, biased: Scenario) -> list[Claim]:
    baseline, drop = _points(tables["condoms_figure_5"])
    converged_baseline, converged_drop = _points(tables["condoms_scenarios"])
    coarse = biased.set({"risk.step": _COARSE_STEP})
    coarse_baseline, coarse_drop = _points(courses(coarse))
    years = tables["condoms_steady_states"].set_index("scenario")[list(_CLOSENESS)]
    others = years.drop(index="RCU").max()
    source = "Section 4.3, on Figure 5"
    return [
        Claim(
            source,
            f"endemic prevalence with no condoms, on a step of {STEP} in r",
            printed("0.18"),
            baseline / 100,
            note="The paper gives no grid. We chose this step to meet this value, and keep it for "
            f"the rows below. A converged grid gives {converged_baseline / 100:.3f}.",
        ),
        Claim(
            source,
            "SCU lowers it, if users and non-users do not mix (points)",
            printed("7"),
            drop[_APART],
            note="The paper does not say who pairs with whom. If they mix, the drop on a converged "
            f"grid is {converged_drop['SCU, non-user decides']:.1f} where the non-user decides and "
            f"{converged_drop['SCU, user decides']:.1f} where the user does.",
        ),
        Claim(source, "RCU lowers it (points)", printed("2"), drop["RCU"]),
        Claim(
            source,
            "FCU lowers it (points)",
            printed("0.5"),
            drop["FCU"],
            note="This is a near miss, and the paper gives its figure as approximate. The drop "
            f"moves with the grid: it is {coarse_drop['FCU']:.2f} on a step of {_COARSE_STEP} and "
            f"{converged_drop['FCU']:.2f} converged.",
        ),
        Claim(
            source,
            "SCU helps most, then RCU, then FCU",
            TRUE,
            drop[_APART] > drop["RCU"] > drop["FCU"] > 0,
        ),
        Claim(
            source,
            "RCU is the slowest to reach its steady state",
            TRUE,
            bool(np.all(years.loc["RCU"] > others)),
            note="The paper puts it near 10 years, with no start or criterion. From 1% infected, "
            f"RCU comes within 1% of its level in {years.loc['RCU'].iloc[0]:.1f} years and within "
            f"0.1% in {years.loc['RCU'].iloc[1]:.1f}. The others need at most "
            f"{others.iloc[0]:.1f} and {others.iloc[1]:.1f}.",
        ),
        Claim(
            "Figure 5",
            "the α at which RCU averages 37% use",
            printed("0.74"),
            _alpha_for_mean_use(biased.set({"risk.step": STEP})),
            note="Section 4.3 has 0.75 for the same α. We average over people. A step of "
            f"{_COARSE_STEP} gives {_alpha_for_mean_use(coarse):.3f}, but its prevalence with no "
            f"condoms is {coarse_baseline / 100:.3f}.",
        ),
    ]


def compute(condoms: Scenario) -> tuple[list[Claim], Tables]:
    biased = condoms.set(epsilon=0.8)
    stepped = courses(biased.set({"risk.step": STEP}))
    tables = {
        "condoms_scenarios": courses(biased, with_mixed_couples=True),
        "condoms_figure_5": stepped,
        "condoms_steady_states": _steady_states(stepped),
    }
    return _claims(tables, biased), tables


def charts(tables: Tables) -> list[Chart]:
    grids = (
        ("condoms-5-step", "condoms_figure_5", f"on a step of {STEP} in r"),
        ("condoms-5", "condoms_scenarios", "on a converged grid"),
    )
    caption = "Figure 5: the condom scenarios at ε = 0.8, from 1% infected"
    return [
        lines(name, f"{caption}, {grid}. {_KEY}", tables[table], TIME, PREVALENCE, "scenario")
        for name, table, grid in grids
        if table in tables
    ]
