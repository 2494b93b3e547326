"""θ(δ,k) as the school paper prints it, against the corrected form."""

import numpy as np

from ....branching.school import BETA, FORMS, Form, education_needed, theta
from ....models.table import Array
from ..parts import Chart, Section
from .style import BLACK, GREEN, PURPLE, VERMILION, Axes, as_percent, legend_above, logarithmic

EDUCATION = "Education δ (per year)"
DELTAS = np.geomspace(0.25, 365, 160)
FORM_STYLES = {"printed": (PURPLE, "-."), "corrected": (GREEN, "-"), "ode": (BLACK, "--")}


def draw_map(ax: Axes, x: Array, y: Array, chance: Array, label: str) -> None:
    """`chance` is y by x."""
    filled = ax.contourf(x, y, chance.clip(0, 1), np.linspace(0, 1, 11))
    bar = ax.figure.colorbar(filled, ax=ax, label=label, ticks=[0, 0.5, 1], pad=0.03)
    as_percent(bar.ax.yaxis)


def surface(form: Form) -> Chart:
    def draw(ax: Axes) -> None:
        ks = np.linspace(0.25, 2, 120)
        draw_map(ax, DELTAS, ks, theta(DELTAS, ks[:, None], form), f"Paper's one-sex θ, {form}")
        fine = np.linspace(0.25, 2, 4000)
        # Where no education suffices, the line runs off the right of the figure.
        boundary = np.minimum(education_needed(1, fine, form), 1e6)
        ax.plot(boundary, fine, color=VERMILION, linewidth=3, label="R₀ = 1")
        logarithmic(ax)
        ax.set(xlim=(0.25, 365), xlabel=EDUCATION, ylabel="Contact multiplier k")
        legend_above(ax)

    verdict = {
        "printed": "past the R₀ = 1 line extinction seems certain, for any k",
        "corrected": "extinction is certain only if contacts fall to about half",
    }
    caption = f"One-sex θ(δ,k), {form}: {verdict[form]}. The paper considers k from 1 to 2."
    return Chart(f"theta-{form}", caption, draw)


def against_education() -> Chart:
    def draw(ax: Axes) -> None:
        for form in FORMS:
            colour, dash = FORM_STYLES[form]
            ax.plot(
                DELTAS, theta(DELTAS, 1, form), dash, color=colour, label=form.replace("ode", "ODE")
            )
            ax.plot(DELTAS, theta(DELTAS, 2, form), dash, color=colour, linewidth=1)
        logarithmic(ax)
        ax.set(xlabel=EDUCATION, ylabel="One-sex θ", ylim=(0, 1.03))
        as_percent(ax.yaxis)
        legend_above(ax)

    caption = (
        "θ against δ for k = 1 (thick) and k = 2 (thin): as printed, corrected by restoring β, "
        "and from the ODE."
    )
    return Chart("theta-education", caption, draw)


def closed_form() -> Chart:
    """To stand beside a scenario's own map."""
    caption = (
        "Another model, for comparison: the one-sex formula of Garcia and others (1998), as "
        "corrected. It has that paper's values and not this scenario's, so its chances differ."
    )
    return Chart("theta-corrected", caption, surface("corrected").draw)


def section() -> Section:
    text = [
        f"This is the one-sex model of Garcia and others (1998), with β = {BETA:.4g}, α = 2, "
        "μ = 1/4 and γ = 1/4, whatever this scenario's values. It is not the two-sex model: "
        "there each sex is half of N, so the same β transmits half as fast.",
        "The printed formula omits β from the term for condom failure. That makes extinction "
        f"look certain from δ = {education_needed(1, 1, 'printed'):.4g} a year. With β restored, "
        f"no amount of education lifts θ above {theta(np.inf):.1%}.",
    ]
    charts = [surface("printed"), against_education()]
    return Section("The paper's θ(δ,k), printed and corrected", text, None, charts)
