"""How the result of `fit` is shown, and the scenario that it gives."""

from collections.abc import Callable

import pandas as pd

from ....scenarios.scenario import Scenario
from ...engines.registry import ENGINES
from ...results.figures import fits as figures
from ...results.formatting import counted, formatted, interval, listed, number, percent
from ...results.parts import Section
from ...results.result import Result
from .bayes.evidence import TARGETS
from .likelihood import DISPERSION, REPORTING

_DRAWS_HELD = 200  # in the fitted scenario
_DIGITS = 5  # of each of them


def _shown_as(unit: str, per: float) -> Callable[[float | None], str]:
    return percent if unit == "share" else lambda value: number(value and value * per, 3)


class Fit(Result):
    """Tables: `parameters` (the main one), `observations`, and any `posterior` draws.

    A fit by maximum likelihood also has `curve`.
    """

    kind = "fit"
    _foreseen = ("parameters.csv", "observations.csv", "curve.csv", "fitted.toml")

    @property
    def fitted(self) -> Scenario:
        """The scenario with the estimates, and any posterior as its `[draws]`.

        A saved result holds it as fitted.toml.
        """
        scenario = self.studied
        # These describe the data, unless the scenario has a parameter of the same name.
        of_data = {REPORTING, DISPERSION} - set(scenario.parameters)
        rows = self.table[~self.table.parameter.isin(of_data)]
        estimates = dict(zip(rows.parameter, rows.estimate.tolist(), strict=True))
        if "posterior" not in self.tables:
            return scenario.set(estimates)
        draws = self.tables["posterior"][list(estimates)]
        draws = draws.sample(min(len(draws), _DRAWS_HELD), random_state=0)
        held = {name: [float(f"{value:.{_DIGITS}g}") for value in draws[name]] for name in draws}
        return scenario.set({"draws": None} | estimates).set({"draws": held})

    def extra_files(self) -> dict[str, bytes]:
        return {"fitted.toml": self.fitted.to_toml().encode()}

    def _where_saved(self) -> str:
        return (
            f" The fitted scenario is {self.report.with_name('fitted.toml')}."
            if self.report
            else ""
        )

    def _by_maximum(self) -> list[Section]:
        summary, rows = self.summary, self.table
        shown = formatted(rows[["parameter", "estimate"]])
        shown["95% profile interval"] = [
            interval(row["low"], row["high"], number)
            + (" (meets the range)" if row["open"] else "")
            for row in rows.to_dict("records")
        ]
        if summary["posterior"]:
            posteriors = [summary["posterior"]["parameters"][name] for name in rows.parameter]
            shown["posterior median"] = [number(posterior["median"]) for posterior in posteriors]
            shown["95% credible interval"] = [
                interval(posterior["low"], posterior["high"], number) for posterior in posteriors
            ]
        text = (
            f"Maximum {summary['likelihood']} likelihood on `{summary['engine']}`, from "
            f"{counted(summary['observations'], 'observation')}; "
            f"the log-likelihood is {summary['log_likelihood']:.2f}. Intervals allow for sampling "
            "in the data, and not for chance in the epidemic or for a wrong model."
        )
        if parts := ENGINES[self.summary["engine"]].leaves_out(self.studied):
            text += f" It leaves out {listed(parts)}."
        charts = [figures.over_data(self), *figures.posteriors(self)]
        return [Section("Fit", [text + self._where_saved()], shown, charts)]

    def _method(self) -> str:
        summary, engine = self.summary, ENGINES[self.summary["engine"]]
        figures_used = counted(summary["observations"], "figure")
        text = f"This is the posterior on `{engine.name}`, from {figures_used}"
        if "waves" in summary:
            text += f" and {summary['runs']:,} runs in {summary['waves']} waves"
        if "particles" in summary:
            text += f", by a filter of {summary['particles']:,} particles"
        text += f" (seed {self.studied.run.seed}). Intervals allow for error in the data"
        people = f"{self.studied.compiled.start.sum():,.0f}"
        text += f" and for chance among {people} people, but" if engine.is_random else ", but"
        text += (
            " not for a wrong model." if engine.is_random else " not for chance or a wrong model."
        )
        if parts := engine.leaves_out(self.studied):
            text += f" It leaves out {listed(parts)}."
        return text + " The estimates are one central draw, so they belong together."

    def _against_targets(self) -> list[Section]:
        rows, shown = self.tables["observations"], []
        for row in rows[rows.source == TARGETS].to_dict("records"):
            show = _shown_as(row["unit"], row["per"])
            name = row["name"] + (f" per {row['per']:,.0f}" if row["per"] > 1 else "")
            ranges = [interval(row[f"{of}low"], row[f"{of}high"], show) for of in ("", "fitted_")]
            shown.append((name, show(row["observed"]), ranges[0], show(row["fitted"]), ranges[1]))
        columns = ["target", "value", "its range", "fit", "95% of the fit"]
        table = pd.DataFrame(shown, columns=columns) if shown else None
        text = [] if self.summary["conflicts"] else ["No miss is larger than error can explain."]
        is_outside = (rows.source == TARGETS) & ~rows.fitted.between(rows.low, rows.high)
        if is_outside.any():
            names = listed([repr(name) for name in rows["name"][is_outside]])
            text.append(f"The median of the fit lies outside the range of {names}.")
        return [
            Section("The fit against the data", text, table, figures.against_each(self, TARGETS))
        ]

    def sections(self) -> list[Section]:
        if "conflicts" not in self.summary:
            return self._by_maximum()
        rows = self.table
        shown = formatted(rows[["parameter", "estimate", "median"]])
        shown["95% credible interval"] = [
            interval(low, high, number) for low, high in zip(rows.low, rows.high, strict=True)
        ]
        is_loose = rows.parameter.isin(self.summary["not_pinned_down"])
        shown["pinned down"] = ["no" if loose else "yes" for loose in is_loose]
        first = Section("Fit", [self._method() + self._where_saved()], shown)
        last = Section("Each parameter", charts=figures.posteriors(self))
        return [first, *self._against_targets(), last]
