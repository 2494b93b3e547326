"""The figures of Azizi and others (2017), redrawn, with sensitivity and the survey's fit."""

import numpy as np
import pandas as pd

from ....models.families.risk import hat, wanted_use
from ...families import risk_profile
from ...results.figures.curves import PREVALENCE, Axis, bars, draw_lines, lines, surface
from ...results.figures.style import BLACK, Axes, legend_above
from ...results.parts import Chart
from . import condom_scenarios
from .claims import Tables, stacked
from .condoms import FITTED, PREFERENCES, SURVEY, totals


def _fit_chart(fit: pd.DataFrame) -> Chart:
    def draw(ax: Axes) -> None:
        risk = np.linspace(0, 10, 101)
        given = {"paper": FITTED, "least squares": fit.estimate}
        curves = stacked(
            "fit",
            given,
            lambda name: pd.DataFrame({"risk": risk, "use": wanted_use(risk, *given[name])}),
        )
        ax.plot(*np.transpose(SURVEY), "o", color=BLACK, label="Table 2")
        draw_lines(
            ax,
            curves,
            Axis("risk", risk_profile.RISK.label),
            Axis("use", "Acts with a condom", percent=True),
            "fit",
        )
        legend_above(ax)

    return Chart("condoms-fit", "c(r) = αr/(c₀ + r) against the survey.", draw)


def charts(tables: Tables) -> list[Chart]:
    partner = np.linspace(0, 14, 281)
    alpha = Axis("α", "Condom use at the highest risk, α")
    hats = stacked(
        "r", (1, 3, 10), lambda r: pd.DataFrame({"risk": partner, "density": hat(r, partner)})
    )
    drawn = [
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
            "Figure 2: R₀ against biased mixing.",
            tables["condoms_r0"],
            Axis("ε", "Preference ε"),
            Axis("r0", "R₀"),
            "α",
            levels=[1],
        ),
    ]
    for preference in PREFERENCES:
        rows = tables["condoms_by_risk"].query(f"ε == {preference}")
        name = f"condoms-3-{preference}"
        caption = f"Figure 3: endemic prevalence at ε = {preference}."
        slices = rows.query("α in (0, 0.7, 0.9, 0.95, 1)")
        drawn.append(surface(name, caption, rows, risk_profile.RISK, alpha, PREVALENCE))
        drawn.append(lines(f"{name}-slices", caption, slices, risk_profile.RISK, PREVALENCE, "α"))
    indices = tables["condoms_elasticities"].melt(
        "parameter", ["r0", "prevalence"], "output", "change"
    )
    return [
        *drawn,
        lines(
            "condoms-4",
            "Figure 4: endemic prevalence against condom use.",
            totals(tables),
            alpha,
            PREVALENCE,
            "ε",
        ),
        *condom_scenarios.charts(tables),
        bars(
            "condoms-sensitivity",
            "Local sensitivity indices at the defaults.",
            indices.replace({"r0": "R₀"}),
            Axis("change", "% change for a 1% rise"),
            "parameter",
            "output",
        ),
        _fit_chart(tables["condoms_fit"]),
    ]
