"""How the result of `fit` is shown, and the scenario that it gives."""

from collections.abc import Callable, Iterator

import pandas as pd

from ....scenarios.scenario import Scenario
from ...engines.registry import ENGINES
from ...results.figures import fits as figures
from ...results.formatting import counted, interval, listed, number, percent, with_interval
from ...results.parts import Chart, Section
from ...results.result import Result
from ...results.words import amount_text, kind_of, provided, setting_name
from .likelihood import TARGETS
from .problem import DISPERSION

_DRAWS_HELD = 200  # in the fitted scenario
_DIGITS = 5  # of each of them
_LIKE_POISSON = 1e5  # a dispersion
_MOST_QUOTED, _MOST_ROWS = 2, 8  # parameters in the answer's sentence, and in its table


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
        rows = self.table[~self.table.parameter.isin(self.summary["of_data"])]
        estimates = dict(zip(rows.parameter, rows.estimate.tolist(), strict=True))
        if "posterior" not in self.tables:
            return scenario.set(estimates)
        draws = self.tables["posterior"][list(estimates)]
        draws = draws.sample(min(len(draws), _DRAWS_HELD), random_state=0)
        held = {name: [float(f"{value:.{_DIGITS}g}") for value in draws[name]] for name in draws}
        return scenario.set({"draws": None} | estimates).set({"draws": held})

    def extra_files(self) -> dict[str, bytes]:
        return {"fitted.toml": self.fitted.to_toml().encode()}

    @property
    def _is_posterior(self) -> bool:
        return "conflicts" in self.summary

    def _estimates(self) -> pd.DataFrame:
        rows, shown = self.table.to_dict("records"), self.table[["parameter"]].copy()
        shown["estimate"] = [number(row["estimate"]) for row in rows]
        shown["95% interval"] = [interval(row["low"], row["high"], number) for row in rows]
        is_poisson = (self.table.parameter == DISPERSION) & (self.table.estimate > _LIKE_POISSON)
        shown.loc[is_poisson, "estimate"] = "no extra scatter"
        if self._is_posterior:
            is_loose = self.table.parameter.isin(self.summary["not_pinned_down"])
            shown["pinned down"] = is_loose.map({True: "no", False: "yes"})
        elif posterior := self.summary["posterior"]:
            ends = (posterior["parameters"][row["parameter"]] for row in rows)
            shown["posterior"] = [
                with_interval(end["median"], end["low"], end["high"], number) for end in ends
            ]
        return shown

    def _headline(self) -> str:
        """It quotes only values that the data have narrowed down."""
        rows = self.table[self.table.parameter != DISPERSION]
        is_loose = rows.parameter.isin(self.summary.get("not_pinned_down", ()))
        pinned, values = rows[~is_loose].to_dict("records"), []
        for row in pinned[:_MOST_QUOTED]:
            kind = kind_of(self.studied, row["parameter"])
            show = percent if kind == "probability" else lambda value: number(value, 3)
            ends = "95% interval " * (not values) + interval(row["low"], row["high"], show)
            name = setting_name(self.studied, row["parameter"])
            values.append(f"{name} at {amount_text(row['estimate'], kind)} ({ends})")
        clauses = [f"put {listed(values)}"] if values else []
        if is_loose.any():
            clauses.append(f"do not pin down {is_loose.sum()} of the {len(rows)} values sought")
        left_out = ENGINES[self.summary["engine"]].leaves_out(self.studied)
        return provided(left_out, f"the data {', but '.join(clauses)}.")

    def _limit(self) -> str:
        summary, scenario = self.summary, self.studied
        text = f"This rests on {counted(summary['observations'], 'observation')}"
        text += f" (seed {scenario.run.seed})" * bool(summary["posterior"])
        text += ". Intervals allow for error in the data"
        rows = self.tables["observations"]
        people = f"{scenario.compiled.start.sum():,.0f} people"
        if "population" in rows and summary["chance"] != "simulated":
            people = "the people counted"
        text += {
            "left out": ", not for chance in the epidemic or",
            "negligible": f" (chance adds little among {people}), not for",
        }.get(summary["chance"], f" and chance among {people}, not for")
        is_surveyed = "tested" in rows or (
            "unit" in rows and (rows[rows.source != TARGETS].unit == "share").any()
        )
        return f"{text} a wrong model." + " Those tested must be a random sample." * bool(
            is_surveyed
        )

    def _method(self) -> str:
        summary = self.summary
        text = f"The fit uses the {ENGINES[summary['engine']].label}"
        if summary["chance"] == "linear noise":
            text += " and the linear noise approximation around it"
        if not self._is_posterior:
            return (
                f"{text}, by maximum likelihood with profile intervals. "
                f"The log-likelihood is {summary['log_likelihood']:.2f}."
            )
        if "waves" in summary:
            text += f", with {summary['runs']:,} runs in {summary['waves']} waves"
        if "particles" in summary:
            text += f", with a filter of {summary['particles']:,} particles"
        return (
            f"{text}. The estimates are one central draw from the posterior, so they go together."
        )

    def _against_targets(self, charts: list[Chart]) -> Section:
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
        return Section("The fit against the data", text, table, charts)

    def sections(self) -> Iterator[Section]:
        shown, text = self._estimates(), [self._headline()]
        if len(shown) > _MOST_ROWS:
            text.append(f"The table has the first {_MOST_ROWS} of {len(shown)} parameters.")
        is_posterior = self._is_posterior
        charts = figures.against_each(self, TARGETS) if is_posterior else [figures.over_data(self)]
        table = shown.head(_MOST_ROWS)
        yield Section("Which values match the data?", text, table, charts[:1], self._limit())
        if is_posterior:
            yield self._against_targets(charts[1:])
        method = [self._method(), "A saved fit has fitted.toml, the scenario with these values."]
        yield Section("Every parameter, and the method", method, shown, figures.posteriors(self))
