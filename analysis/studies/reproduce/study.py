"""`reproduce`: the four published studies recomputed, with a verdict on each claim."""

from collections.abc import Callable
from typing import NamedTuple, Unpack

import pandas as pd

from ....models.errors import require_known
from ...execution.job import Job, Options
from ...results.formatting import formatted, number
from ...results.parts import Chart, Section
from ...results.result import Result
from . import condoms, condoms_figures, core_group, omaha, omaha_figures, school, school_figures
from .claims import VERDICTS, YES_OR_NO, Claim, Tables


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
    "is wrong, `computed` comes from the corrected formula and `as printed` from the paper's."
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
    return shown


class Reproduction(Result):
    """The main table is `claims`. The others are behind the figures, each drawn if it has one."""

    kind = "reproduce"

    def _verdicts(self) -> Section:
        verdicts = list(dict.fromkeys([*VERDICTS, *self.table.verdict]))
        counts = pd.crosstab(self.table.verdict, self.table.study)
        counts = counts.reindex(verdicts, columns=self.table.study.unique(), fill_value=0)
        shown = formatted(counts.reset_index(names="verdict"))
        return Section("Verdicts", [_METHOD], shown)

    def sections(self) -> list[Section]:
        sections = [self._verdicts()]
        for name, claims in self.table.groupby("study", sort=False):
            paper = STUDIES[str(name)]
            sections.append(
                Section(paper.title, [], _claims_as_text(claims), paper.charts(self.tables))
            )
            if paper.further_sections:
                sections += paper.further_sections(self.tables)
        return sections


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
