"""The result of `outbreaks`, and how it is shown."""

import math

from ....branching.laws.offspring import Offspring
from ....models.errors import InputError
from ...results.formatting import counted, interval, number, with_interval
from ...results.parts import Section
from ...results.result import Result
from . import figures


def shown(value: float | None) -> str:
    return "infinity" if value == math.inf else number(value, 3)


class Outbreaks(Result):
    """Tables: `parameters` (the main one), `observations`, `sizes` and `likelihood`."""

    kind = "outbreaks"
    _foreseen = ("parameters.csv", "observations.csv", "sizes.csv", "likelihood.csv")

    @property
    def law(self) -> Offspring:
        """The offspring law with the estimated R and dispersion."""
        r, dispersion = self.table.estimate
        if not (math.isfinite(r) and dispersion > 0):
            raise InputError("these data settle on no one law; fix the `dispersion`, or add data")
        return Offspring.negative_binomial(r, dispersion)

    def _headline(self) -> str:
        r = self.table.to_dict("records")[0]
        verdict = "The data do not say whether R is below 1, where outbreaks end by themselves."
        if r["high"] < 1:
            verdict = "That is below 1, so outbreaks end by themselves."
        elif r["low"] > 1:
            verdict = "That is above 1, so some outbreaks do not end by themselves."
        mean = with_interval(r["estimate"], r["low"], r["high"], shown, named=True)
        return f"The average number that a case infects, R, is {mean}. {verdict}"

    def _limit(self) -> str:
        summary = self.summary
        text = f"This rests on {counted(summary['outbreaks'], 'outbreak')}, which together have "
        reporting = summary.get("reporting", 1)
        found = "It takes every case to have been found; if not, give --reporting."
        if reporting < 1:
            found = (
                f"It takes each case to have had a {100 * reporting:g}% chance of being found, "
                "whatever happened to the others."
            )
        if summary["censored"]:
            return (
                f"{text}at least {counted(summary['cases'], 'case')}; {summary['censored']:,} may "
                f"be larger than counted. {found}"
            )
        twin = summary.get("twin_r")
        return (
            f"{text}{counted(summary['cases'], 'case')}, all of which ended. If others took off "
            f"and were left out, R could be {shown(twin) if twin else 'higher'}; add those with "
            f"a size such as 50+. {found}"
        )

    def sections(self) -> list[Section]:
        dispersion = self.table.to_dict("records")[1]
        text = [self._headline()]
        if dispersion["high"] < math.inf:
            text.append("Some cases are more infectious than others.")
        elif not dispersion["fixed"]:
            text.append("The data do not rule out that all cases are equally infectious.")
        table = self.table[["parameter"]].assign(estimate=self.table.estimate.map(shown))
        table["95% interval"] = [
            "held fixed" if row["fixed"] else interval(row["low"], row["high"], shown)
            for row in self.table.to_dict("records")
        ]
        method = (
            "The estimates are by maximum likelihood, for negative binomial offspring, with "
            f"profile intervals. The log-likelihood is {self.summary['log_likelihood']:.3f}."
        )
        sizes, likelihood = figures.charts(self)
        return [
            Section("How many does one case infect?", text, table, [sizes], self._limit()),
            Section("Which values fit the data", [method], charts=[likelihood]),
        ]
