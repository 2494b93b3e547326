"""`reproduce`: the four published studies recomputed, with a verdict on each claim."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple, Unpack

import pandas as pd

from ....models.errors import require_known
from ...execution.job import Job, Options
from ...results.figures.style import BLUE, GREY, ORANGE, VERMILION, Axes, legend_above, round_ticks
from ...results.formatting import formatted, listed, number
from ...results.parts import Chart, Section
from ...results.result import Result
from . import condoms, condoms_figures, core_group, omaha, omaha_figures, school, school_figures
from .claims import (
    CONTRADICTED,
    MATCHES,
    UNEXPLAINED,
    VERDICTS,
    WRONG_FORMULA,
    YES_OR_NO,
    Claim,
    Tables,
)


class Paper(NamedTuple):
    """`compute` gives the claims, and the tables from which the rest is drawn."""

    title: str
    compute: Callable[[], tuple[list[Claim], Tables]]
    charts: Callable[[Tables], list[Chart]]
    further_sections: Callable[[Tables], list[Section]] | None = None


STUDIES = {
    "school": Paper(school.TITLE, school.compute, school_figures.charts),
    "core-group": Paper(core_group.TITLE, core_group.compute, core_group.charts),
    "omaha": Paper(omaha.TITLE, omaha.compute, omaha_figures.charts, omaha_figures.sections),
    "condoms": Paper(condoms.TITLE, condoms.compute, condoms_figures.charts),
}
_METHOD = (
    "Each verdict compares our value with the published one. The tolerance is half a unit in the "
    "last printed digit (digits), the paper's own range (range), two standard deviations of its "
    "sampling noise plus its rounding (sampling), or our numerical error (exact). Where a formula "
    "is wrong, the computed value is from the corrected one."
)
_MARKS = {  # each verdict's short name and colour
    MATCHES: ("match", BLUE),
    WRONG_FORMULA: ("wrong formula", ORANGE),
    CONTRADICTED: ("contradicted", VERMILION),
    UNEXPLAINED: ("unexplained", GREY),
}
_PLAIN = {"R0": "R₀", "`": ""}
_FAULTS = {
    WRONG_FORMULA: "resting on a wrong formula",
    CONTRADICTED: "at odds with the paper's own equations",
    UNEXPLAINED: "missed for reasons unknown",
}
_LIMIT = (
    "A match means that a claim follows from its paper's model, not that the model is true. An "
    "unexplained miss may come from our reading of the paper."
)


def _claims_as_text(claims: pd.DataFrame) -> pd.DataFrame:
    values = ["published", "computed", "as_printed"]
    # Rounding first shows a solver's error around 0 as 0.
    digits = dict.fromkeys(values, lambda value: number(round(value, 9), 5))
    shown = formatted(claims[["claim", *values, "tolerance"]], **digits).set_index(claims.index)
    shown["tolerance"] += " (" + claims.tolerance_basis + ")"
    worded = claims.tolerance_basis == YES_OR_NO
    for column in ("published", "computed"):
        shown.loc[worded, column] = claims[column].map({1: "yes", 0: "no"})
    shown.loc[worded, "tolerance"] = "-"
    # One column for both, since a page has room to wrap only the first and the last.
    shown["verdict and reason"] = [
        f"{verdict}. {reason}" if reason else verdict
        for verdict, reason in zip(claims.verdict, claims.reason, strict=True)
    ]
    return shown.replace(_PLAIN, regex=True)


def _draw_verdicts(counts: pd.DataFrame, ax: Axes) -> None:
    starts = counts.cumsum() - counts
    for verdict, row in counts.iterrows():
        label, colour = _MARKS.get(str(verdict), (verdict, VERMILION))
        bars = ax.barh(
            counts.columns, row, left=starts.loc[str(verdict)], color=colour, label=label
        )
        ax.bar_label(bars, [count or "" for count in row], label_type="center", color="white")
    ax.invert_yaxis()
    ax.set(xlabel="Claims")
    round_ticks(ax.xaxis, whole=True)
    legend_above(ax, 2)


class Reproduction(Result):
    """The main table is `claims`. The others are behind the figures, each drawn if it has one."""

    kind = "reproduce"

    def _verdicts(self) -> Section:
        verdicts = list(dict.fromkeys([*VERDICTS, *self.table.verdict]))
        counts = pd.crosstab(self.table.verdict, self.table.study)
        counts = counts.reindex(verdicts, columns=self.table.study.unique(), fill_value=0)
        totals = counts.sum(axis=1)
        first, *more = counts.columns
        papers = f"{len(more) + 1} papers" if more else f"the {first} study"
        text = (
            f"Of {len(self.table)} claims in {papers}, {totals[MATCHES]} match our recomputation."
        )
        others = [f"{totals[key]} {words}" for key, words in _FAULTS.items() if totals[key]]
        text += f" The others are {listed(others)}." * bool(others)
        shown = formatted(counts.reset_index(names="verdict"))
        if not more and totals[MATCHES] < len(self.table):
            missed = self.table[self.table.verdict != MATCHES]
            shown = missed[["claim", "verdict"]].replace(_PLAIN, regex=True)
            shown = shown.replace({verdict: name for verdict, (name, _) in _MARKS.items()})
        chart = Chart(
            "verdicts", "Each paper's claims, by verdict.", partial(_draw_verdicts, counts)
        )
        return Section("Do the published claims hold?", [text], shown, [chart], _LIMIT)

    def sections(self) -> Iterator[Section]:
        yield self._verdicts()
        yield Section("How a claim is judged", [_METHOD])
        for name, claims in self.table.groupby("study", sort=False):
            paper = STUDIES[str(name)]
            yield Section(paper.title, [], _claims_as_text(claims), paper.charts(self.tables))
            if paper.further_sections:
                yield from paper.further_sections(self.tables)


def reproduce(study: str | None = None, **options: Unpack[Options]) -> Reproduction:
    """Recompute `school`, `core-group`, `omaha` or `condoms`; by default all four.

    >>> claims = reproduce("school").table.set_index("claim")
    >>> claims.verdict["Figure 4: two-generation R0"]
    'matches'
    """
    names = list(STUDIES) if study is None else [study]
    require_known("study", names[0], STUDIES)
    with Job(Reproduction.kind, None, {"studies": names}, **options) as job:
        claims = []
        tables = {}
        for name in job.watch("Recomputing", names, len(names)):
            of_paper, behind = STUDIES[name].compute()
            claims += [{"study": name} | claim.row() for claim in of_paper]
            tables |= behind
        return job.finish(
            Reproduction(None, {"claims": claims}, {"claims": pd.DataFrame(claims)} | tables)
        )
