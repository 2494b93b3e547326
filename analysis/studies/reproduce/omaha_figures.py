"""The figures of Islam and Araz (2014), redrawn, and the tables that follow them."""

from ....scenarios.files import load
from ...results.figures.curves import PREVALENCE, TIME, Axis, lines
from ...results.formatting import formatted
from ...results.parts import Chart, Section
from . import omaha_table_3
from .claims import Tables
from .omaha import DRAWS, SEED


def sections(tables: Tables) -> list[Section]:
    """What follows the claims and their figures."""
    parts = omaha_table_3.sections(load("omaha"), tables)
    if "omaha_outcomes" in tables:
        text = (
            "Infections and recoveries among 8,000 people in the first two years, and the time to "
            "a steady state, in the model as described and in the one that Table 3 implies."
        )
        outcomes = formatted(tables["omaha_outcomes"].set_index("model").reset_index())
        parts.append(Section("omaha: totals by screening rate", [text], outcomes))
    return parts


def charts(tables: Tables) -> list[Chart]:
    screening = tables["omaha_screening"]
    averted = Axis("cases_averted", "Infections averted so far")
    drawn = [
        lines(
            "omaha-2",
            "Figure 2: (Ia + Is)/N at each yearly screening rate.",
            screening,
            TIME,
            PREVALENCE,
            "screening",
        ),
        lines(
            "omaha-2-averted",
            "Figure 2: infections averted among 8,000, against screening at 0.35.",
            screening,
            TIME,
            averted,
            "screening",
        ),
    ]
    for name, caption, total in (
        (
            "omaha-2-cases",
            "Figure 2: cumulative cases among 8,000, counting reinfections.",
            Axis("cumulative_cases", "Infections so far"),
        ),
        (
            "omaha-3-recovered",
            "Figure 3, as its caption has it: total recovered, naturally or by treatment.",
            Axis("total_recovered", "Recoveries so far"),
        ),
    ):
        if total.column in screening:
            drawn.append(lines(name, caption, screening, TIME, total, "screening"))
    for figure, name, law in (
        (3, "lambda", "λ from Normal(1.95, variance 0.95), cut off at 0"),
        (4, "untreated", "the untreated duration from Uniform(200, 400) days"),
    ):
        rows = tables["omaha_uncertainty"].query(f"parameter == '{name}'")
        caption = f"Figure {figure}: mean prevalence and its 10th to 90th percentile with {law}"
        caption += f"; {DRAWS:,} draws, seed {SEED}."
        drawn.append(lines(f"omaha-{figure}", caption, rows, TIME, PREVALENCE))
    return drawn
