"""`survey`: the agents' partners, tests and diagnoses, as surveys and clinics report them."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise, product
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ....models.errors import Unsupported
from ....models.table import Array
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ....scenarios.targets import Question
from ...caveats.agents import UNSEEN_OUTSIDERS
from ...caveats.scenario import caveats_for
from ...engines.agents import AGENTS
from ...engines.choice import resolved, with_rules
from ...execution.job import Job, Options, TaskResult, batches
from ...execution.workload import Work
from ...findings import Findings
from ...outputs.strata import ALL
from ...outputs.survey import require_a_past, require_answerable, surveyed
from ...results.figures.curves import Axis, bars
from ...results.formatting import counted, interval, listed, number, percent, with_interval
from ...results.parts import Section
from ...results.result import Result
from ...stats.intervals import mean_interval
from . import trial

if TYPE_CHECKING:
    from ....abm import Epidemic
_USUAL_RUNS = 20
_PER = 100_000  # people, for showing a rate
_MAIN = ("prevalence", "incidence", "partners", "concurrency", "tested", "positivity", "diagnoses")
_MOST_COLUMNS, _MOST_BARS = 3, 9
_ASKED: tuple[tuple[str, dict[str, Any]], ...] = (
    ("prevalence", {}),
    ("incidence", {}),
    ("active", {}),
    ("partners", {}),
    *(("partners", {"exactly": count}) for count in (0, 1)),
    *(("partners", {"at_least": count}) for count in (2, 5)),
    ("new_partners", {}),
    ("current_partners", {}),
    ("concurrency", {}),
    ("partnership_age", {}),
    ("tested", {}),
    ("tests", {}),
    ("positivity", {}),
    ("diagnoses", {}),
)


def _cell(row: Any, named: bool = False) -> str:
    def show(value: Any) -> str:
        if row.unit == "share":
            return percent(value)
        return number(value * (_PER if row.unit == "rate" else 1), 3)

    return with_interval(row.estimate, row.low, row.high, show, named)


class Survey(Result):
    """The table `survey` has each figure by group and age.

    `targets` has any [[targets]], and `trial` the power of any [trial] by the size of its samples.
    """

    kind = "survey"

    def _who(self, rows: pd.DataFrame) -> list[str]:
        label = self.studied.layout.label
        return [
            ", ".join(part for part in (label(row.group), row.age) if part != ALL) or ALL
            for row in rows.itertuples()
        ]

    def _wide(self, rows: pd.DataFrame) -> pd.DataFrame:
        units = {"rate": f" per {_PER:,}", "years": " in years"}
        what = rows.figure + rows.unit.map(units).fillna("")
        cells = pd.DataFrame(
            {"figure": what, "who": self._who(rows), "cell": map(_cell, rows.itertuples())}
        )
        wide = cells.pivot(index="figure", columns="who", values="cell").fillna("")
        return wide.loc[what.unique(), cells.who.unique()].reset_index()

    def _targets(self) -> pd.DataFrame:
        rows = []
        for aim, row in zip(self.studied.aims, self.tables["targets"].itertuples(), strict=True):
            show = (
                percent
                if aim.question.is_share
                else lambda x, per=aim.per: number(x and x * per, 3)
            )
            simulated = with_interval(row.estimate, row.low, row.high, show)
            within = "yes" if aim.low <= row.estimate <= aim.high else "no"
            rows.append((aim.name, interval(aim.low, aim.high, show), simulated, within))
        return pd.DataFrame(rows, columns=["target", "its range", "simulated", "within"])

    def _overview(self) -> Section:
        summary, rows = self.summary, self.table
        prevalence = rows[rows.figure == "prevalence"]
        text = (
            f"At {self.studied.calendar.name(summary['time'])}, a survey of everyone would find a "
            f"prevalence of {_cell(prevalence.iloc[0], named=True)}."
        )
        each = prevalence[prevalence.group.isin(self.studied.infections) & (prevalence.age == ALL)]
        if len(each) > 1:
            label = self.studied.layout.label
            shares = [f"{_cell(row)} have {label(str(row.group))}" for row in each.itertuples()]
            text += f" That, like the table, is for any infection: {listed(shares)}."
        if "targets" in self.tables:
            within = self._targets().within == "yes"
            text += f" It is within range for {within.sum()} of {counted(len(within), 'target')}."
        main = rows[(rows.age == ALL) & rows.figure.isin(_MAIN)]
        main = main.assign(low=main.low.where(main.group == ALL))  # more intervals would not fit
        limit = (
            "Partners, tests, diagnoses and incidence are those of the last year, with nobody "
            f"refusing or forgetting. This rests on {counted(summary['runs'], 'simulation')} (seed "
            f"{summary['seed']}); a real sample would be less certain."
        )
        drawn = prevalence.head(_MOST_BARS)
        chart = bars(
            "prevalence",
            "Prevalence by group, with 95% intervals.",
            drawn.assign(who=self._who(drawn), source="simulated"),
            Axis("estimate", "Prevalence", percent=True),
            "who",
            "source",
        )
        table = self._wide(main).iloc[:, : 1 + _MOST_COLUMNS]
        return Section("What would a survey find?", [text], table, [chart], limit)

    def sections(self) -> Iterator[Section]:
        yield from trial.sections(self)
        yield self._overview()
        rows = self.table
        yield Section("Every figure, with its 95% interval", [], self._wide(rows[rows.age == ALL]))
        by_age = rows[(rows.age != ALL) & rows.group.isin(self.summary["sides"])]
        if len(by_age):
            yield Section("By age", [], self._wide(by_age))
        if "targets" in self.tables:
            yield Section("Against the targets", [], self._targets())


def _questions(scenario: Scenario, time: float) -> Iterator[Question]:
    edges = scenario.compiled.agents.age_edges.tolist()
    ages = [(0.0, None), *(pairwise([*edges, None]) if len(edges) > 1 else ())]
    groups = [None, *dict.fromkeys([*(scenario.contacts.between or ()), *scenario.groups])]
    of_each = [asked for asked in _ASKED if asked[0] in ("prevalence", "incidence")]
    for (outcome, counts), group, (youngest, oldest) in chain(
        product(_ASKED, groups, ages), product(of_each, scenario.result_groups.infections, ages)
    ):
        question = Question(outcome, time, time - 1, group, youngest or 0.0, oldest, **counts)
        try:
            require_answerable(scenario, question)
        except Unsupported:  # such as partners, where everyone mixes at random
            continue
        yield question


def _batch(scenario: Scenario, questions: Sequence[Question], runs: range) -> TaskResult:
    answers = []
    for run in runs:
        of_run, of_clusters = trial.allocated(scenario, run)
        answers.append(surveyed(of_run, [*questions, *of_clusters], run))
    return {"answers": np.array(answers)}


def _pooled(questions: Sequence[Question], answers: Array) -> pd.DataFrame:
    """The ratio of the runs' sums, with its interval by the delta method."""
    sums, sizes = answers.transpose(1, 0, 2)
    mean_size = np.where(sizes.any(axis=0), sizes.mean(axis=0), np.nan)
    estimate, runs = sums.mean(axis=0) / mean_size, len(answers)
    sd = ((sums - estimate * sizes) / mean_size).std(axis=0, ddof=min(runs - 1, 1))
    low, high = mean_interval(estimate, sd, runs, least=0)
    keys = [
        {
            "figure": asked.what,
            "group": asked.group or ALL,
            "age": asked.ages or ALL,
            "time": asked.time,
            "unit": asked.unit,
        }
        for asked in questions
    ]
    return pd.DataFrame(keys).assign(estimate=estimate, low=low, high=high)


def survey(
    scenario: ScenarioLike,
    *,
    time: float | str | None = None,
    runs: int | None = None,
    seed: int | None = None,
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Survey:
    """Ask everyone in 20 runs of the agents, on one date: by default the end of the run.

    With a [trial] there are 100 runs, and each is one such trial. `model` is as in `simulate`.

    >>> from fadeout.scenarios import load
    >>> result = survey(load("young-adults", population=2000), time=2, runs=2)
    >>> result.table.figure.unique()[:4].tolist()
    ['prevalence', 'incidence', 'active', 'partners']
    """
    scenario = with_rules(scenario, model)
    runs = runs or (trial.USUAL_RUNS if scenario.trial else _USUAL_RUNS)
    scenario = resolved(scenario, [AGENTS.name], runs, seed)
    years = float(scenario.times[-1])
    if time is not None:
        years = scenario.date("time", time, earliest=-scenario.calendar.burn_in)
        if scenario.trial:
            scenario = scenario.set({"trial.time": time})
    require_a_past(scenario, Question("partners", years, years - 1))
    questions, aimed = list(_questions(scenario, years)), [aim.question for aim in scenario.aims]
    trial.require_a_programme(scenario)
    for question in aimed + trial.allocated(scenario, 0)[1]:
        require_answerable(scenario, question)
    with Job(Survey.kind, scenario, {"time": years}, **options) as job:
        ensemble = AGENTS.ensemble(scenario, np.array([max(years, 1)]))
        job.plan([Work(ensemble, scenario.run.runs, logged=True)])
        job.prepare(ensemble)
        parts = [range(first, first + count) for first, count in batches(scenario.run.runs)]
        tasks = (partial(_batch, scenario, questions + aimed, part) for part in parts)
        answers = [arrays["answers"] for arrays in job.map(AGENTS.label, tasks, len(parts))]
        overall, by_cluster = np.split(np.concatenate(answers), [len(questions + aimed)], axis=-1)
        table = _pooled(questions + aimed, overall)
        findings = Findings(tables={"survey": table[: len(questions)]})
        if aimed:
            names = [aim.name for aim in scenario.aims]
            findings.tables["targets"] = (
                table[len(questions) :].assign(name=names).reset_index(drop=True)
            )
        findings.warnings = caveats_for(scenario, [AGENTS.name], gives_r0=False).warnings
        if scenario.compiled.agents.has_outsiders and UNSEEN_OUTSIDERS not in findings.warnings:
            findings.warnings.append(UNSEEN_OUTSIDERS)
        if scenario.compiled.has_one_off_contacts and scenario.contacts.kind != "mixed":
            findings.note(
                "one-off-not-partners",
                "One-off contacts are not counted as partners.",
                "contacts.casual",
            )
        findings.summary = {"time": years, "runs": scenario.run.runs, "seed": scenario.run.seed}
        findings.summary["sides"] = list(scenario.contacts.between) or [ALL]
        findings.summary["survey"] = findings.tables["survey"].to_dict("records")
        findings.add(trial.findings(scenario, by_cluster))
        return job.finish(Survey.of(scenario, findings))
