"""The result of `outbreaks`, and how it is shown."""

import math

import pandas as pd

from ....branching.laws.offspring import Offspring
from ....models.errors import InputError
from ...results.formatting import counted, interval, number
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

    def sections(self) -> list[Section]:
        rows, summary = self.table, self.summary
        intervals = [
            "fixed" if row["fixed"] else interval(row["low"], row["high"], shown)
            for row in rows.to_dict("records")
        ]
        table = pd.DataFrame(
            {
                "parameter": rows.parameter,
                "estimate": rows.estimate.map(shown),
                "95% profile interval": intervals,
            }
        )
        data = (
            f"{counted(summary['outbreaks'], 'outbreak')} with {counted(summary['cases'], 'case')}"
        )
        if summary["censored"]:
            data += (
                f", of which {counted(summary['censored'], 'outbreak')} may be larger (censored)"
            )
        text = [
            f"Maximum likelihood for negative binomial offspring, from {data}; the log-likelihood "
            f"is {summary['log_likelihood']:.3f}. R is the mean number of people that a case "
            "infects. The smaller the dispersion, the more of them are infected by a few cases.",
            " ".join(self._verdicts()),
        ]
        charts = figures.charts(self)
        return [Section("R and the dispersion from outbreak sizes", text, table, charts)]

    def _verdicts(self) -> list[str]:
        r, dispersion = self.table.to_dict("records")
        if r["high"] < 1:
            said = ["R is below 1, so every outbreak ends by itself."]
        elif r["low"] > 1:
            said = ["R is above 1, so some outbreaks do not end by themselves."]
        else:
            said = ["The data do not say which side of 1 R is on."]
        if dispersion["fixed"]:
            return said
        if dispersion["high"] < math.inf:
            return [*said, "Sizes vary more than they would if all cases were equally infectious."]
        return [
            *said,
            "The data do not rule out an infinite dispersion, with all cases equally infectious "
            "(Poisson offspring).",
        ]
