"""`reproduce`: the four published studies recomputed, with a verdict on each claim."""

from typing import Unpack

import pandas as pd

from ..models.errors import require_known
from .jobs import Job, Options
from .published import condoms, core_group, omaha, school
from .published.claims import FAILS, MATCHES, ONCE_CORRECTED
from .result import Result, Section
from .wording import formatted, number

STUDIES = {"school": school, "core-group": core_group, "omaha": omaha, "condoms": condoms}


class Reproduction(Result):
    """The main table is `claims`. The others hold the numbers behind the figures."""

    kind = "reproduce"

    def _sections(self) -> list[Section]:
        counts = pd.crosstab(self.table.study, self.table.verdict)
        counts = counts.reindex(
            self.table.study.unique(), columns=[MATCHES, ONCE_CORRECTED, FAILS], fill_value=0
        )
        text = (
            "Each verdict compares our value with the published one, within the stated tolerance."
        )
        found = [Section("Verdicts", [text], formatted(counts.reset_index(names="study")))]
        digits = dict.fromkeys(
            ["published", "computed", "as_printed"], lambda value: number(round(value, 9), 5)
        )
        for name, claims in self.table.groupby("study", sort=False):
            study, shown = STUDIES[str(name)], formatted(claims.drop(columns="study"), **digits)
            found.append(Section(study.TITLE, [], shown, study.charts(self.tables)))
            if study is omaha:
                text = "Prevalence in percent: ours with γ per year, and the paper's in brackets."
                found.append(Section("omaha: Table 3", [text], omaha.beside_table_3(self.tables)))
        return found


def reproduce(study: str | None = None, **options: Unpack[Options]) -> Reproduction:
    """Recompute `school`, `core-group`, `omaha` or `condoms`; by default all four.

    >>> claims = reproduce("school").table.set_index("claim")
    >>> claims.verdict["Figure 4: two-generation R0"]
    'matches'
    """
    names = list(STUDIES) if study is None else [study]
    require_known("study", names[0], STUDIES)
    with Job(Reproduction.kind, None, {"studies": names}, **options) as job:
        claims, tables = [], {}
        for name in job.watch("Recomputing", names, len(names)):
            found, behind = STUDIES[name].compute()
            claims += [{"study": name} | claim.row() for claim in found]
            tables |= behind
        return job.finish(
            Reproduction(None, {"claims": claims}, {"claims": pd.DataFrame(claims)} | tables)
        )
