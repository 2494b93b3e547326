"""Figures 1 to 11 of Garcia and others (1998), redrawn."""

import pandas as pd

from ...results.figures import theta as theta_figures
from ...results.figures.curves import TIME, Axis, lines
from ...results.parts import Chart
from .claims import Tables
from .school import FORMS, critical_education, figure_scenarios, r0_floor

_LETTERS = "S is susceptible, I infected, and E or R educated; m is male and f female."


def _paths(tables: Tables) -> list[Chart]:
    about = {
        1: "Model I with two sexes",
        2: "Model I with one sex, δ = 2.5",
        3: "Model I with one sex, δ = 1",
        4: "Model II, δ = 2",
        5: "Model II, δ = 15",
        6: "Model II with less transmission",
    }
    drawn = []
    people = Axis("people", "People")
    for figure, text in about.items():
        rows = tables["school_paths"].query(f"figure == {figure}")
        caption = f"Figure {figure}: {text}. {_LETTERS}"
        drawn.append(lines(f"school-{figure}", caption, rows, TIME, people, "compartment"))
    return drawn


def _r0_against_education(tables: Tables) -> list[Chart]:
    delta = Axis("delta", theta_figures.EDUCATION)
    seven, eight = (tables["school_r0"].query(f"figure == {figure}") for figure in (7, 8))
    figures = figure_scenarios()
    critical = critical_education(figures[3])
    floor = r0_floor(figures[4])
    both = pd.concat(
        [
            eight.assign(r0=eight.r0**0.5, over="one generation"),
            eight.assign(over="two generations"),
        ]
    )
    return [
        lines(
            "school-7",
            f"Figure 7: R₀ of Model I crosses 1 at δ = {critical:.4g}.",
            seven,
            delta,
            Axis("r0", "R₀"),
            levels=[1],
            marks=[critical],
        ),
        lines(
            "school-8",
            f"Figure 8: in Model II the two-generation R₀ falls only to {floor:.3f}.",
            both,
            delta,
            Axis("r0", "R₀", log=True),
            "over",
            levels=[1, floor],
        ),
    ]


def _theta(tables: Tables) -> list[Chart]:
    drawn = [theta_figures.surface(form).renamed(f"school-9-{form}", "Figure 9") for form in FORMS]
    for form in FORMS:
        rows = tables["school_theta"].query(f"form == '{form}'")
        chance = Axis("theta", "One-sex θ", percent=True)
        caption = f"Figure 10: θ against k, using the {form} θ."
        drawn.append(
            lines(
                f"school-10-{form}", caption, rows, Axis("k", "Contact multiplier k"), chance, "δ"
            )
        )
    return [*drawn, theta_figures.against_education().renamed("school-11", "Figure 11")]


def charts(tables: Tables) -> list[Chart]:
    return [*_paths(tables), *_r0_against_education(tables), *_theta(tables)]
