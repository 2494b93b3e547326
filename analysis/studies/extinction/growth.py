"""How far above the threshold `agents` is, as measured on the early cases of its introductions."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....branching.laws.offspring import Offspring
from ....models.errors import Caveat, Unsupported
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ...findings import Findings
from ...results.figures.curves import Axis, lines
from ...results.formatting import number, percent, reproduction_text, with_interval
from ...results.parts import Section
from ...results.result import Result
from ...results.words import span_text
from ...stats.intervals import wilson, with_width
from ...stats.renewal import Cohort, IntervalEstimate, Renewal, jackknife_margin
from ...theory.early_spread import EarlySpread
from .early_cases import EarlyCases

Summary = Mapping[str, Any]
TABLE = "extinction_offspring"
ESTIMATES = ("growth_rate", "generation_ratio", "offspring_extinction")
_LEAST_CASES = 100
_LEAST_GROUPS = 8  # of runs, with a later case in each
_MOST_TYPES = 60
_MOST_TYPES_IN_A_LAW = 10  # a law needs far more cases than a mean does
_MOST_UNSEEN = 0.05  # of the offspring, for an estimate to be given
_MOST_UNEXPLAINED = 0.001  # for each case that was followed
_NOTICEABLE_DEPLETION = 0.05
_FAR_BELOW = 0.6  # a ratio at which a few very late infections decide the rate of decline
_COUNTS_IN_TABLE = 5  # and then one row for all that are larger
_SHARE_DRAWN = 0.99
_INDEX, _LATER = "index cases", "later cases"


class Families(NamedTuple):
    children: Array  # parent by type of child
    group: Array  # of each parent

    @classmethod
    def of(
        cls, cohort: Cohort, types: int, rng: np.random.Generator, undepleted: bool = False
    ) -> "Families":
        """If `undepleted`, a child also stands for those whom a larger population would add."""
        cases, children = cohort.completed(rng)
        cells = cases * types + cohort.child_type[children]
        if undepleted:
            cells = np.repeat(cells, (cohort.weight[children] + rng.random(len(cells))).astype(int))
        counts = np.bincount(cells, minlength=len(cohort.type) * types)
        return cls(counts.reshape(-1, types), cohort.group)

    def only(self, parents: Array) -> "Families":
        return Families(self.children[parents], self.group[parents])

    def by_run(self, run: Array) -> "Families":
        """With the parents of each run, who are next to each other, taken as one."""
        firsts = np.unique(run, return_index=True)[1]
        return Families(np.add.reduceat(self.children, firsts), self.group[firsts])


def _by_group(outcome: Array, group: Array, groups: int) -> Array:
    """Group by outcome: how many parents."""
    outcomes = outcome.max() + 1
    return np.bincount(group * outcomes + outcome, minlength=groups * outcomes).reshape(groups, -1)


def distribution(cohort: Cohort, families: Families, rng: np.random.Generator) -> pd.DataFrame:
    """The chance of each number of offspring.

    The intervals are Wilson's for the cases that were followed to the end, or for fewer if groups
    differ by more than chance. To show that, each group fills in its own censored cases.
    """
    sizes = families.children.sum(axis=1)
    chance = np.bincount(sizes) / len(sizes)
    apart = np.bincount(cohort.with_groups_apart().completed(rng)[0], minlength=len(sizes))
    counts = _by_group(np.minimum(apart, sizes.max()), cohort.group, cohort.group.max() + 1)
    groups, own_chance = len(counts), counts.sum(axis=0) / len(sizes)
    deviations = counts - np.outer(counts.sum(axis=1), own_chance)
    between = (deviations**2).sum(axis=0) * groups / max(groups - 1, 1)
    within = len(sizes) * own_chance * (1 - own_chance)
    design_effect = np.ones(len(chance))
    np.divide(between, within, out=design_effect[: len(within)], where=within > 0)
    # Larger families rest on fewer cases followed for long, so the effect can only grow.
    design_effect = np.maximum.accumulate(np.maximum(design_effect, 1))
    worth = max(np.sum(~cohort.censored), 1) / design_effect
    low, high = wilson(chance * worth, worth)
    offspring = np.arange(len(chance))
    return pd.DataFrame({"offspring": offspring, "probability": chance, "low": low, "high": high})


def chance_of_extinction(
    introductions: Families, later: Families, later_type: Array
) -> IntervalEstimate:
    """In a Galton-Watson process whose first type is a whole introduction, and never arises again.

    It takes the families to be independent, which those of partners are not.
    """
    types, groups = later.children.shape[1], int(introductions.group.max()) + 1
    tables = []
    for families in (introductions, *(later.only(later_type == kind) for kind in range(types))):
        outcome = pd.DataFrame(families.children).groupby(list(range(types))).ngroup().to_numpy()
        examples = families.children[np.unique(outcome, return_index=True)[1]]
        outcomes = [(0, *family) for family in examples.tolist()]
        tables.append((outcomes, _by_group(outcome, families.group, groups)))

    def chance(left_out: int | None) -> float:
        laws = []
        for outcomes, counts in tables:
            kept = counts.sum(axis=0)
            if left_out is not None and counts[left_out].sum() < kept.sum():
                kept = kept - counts[left_out]
            laws.append(dict(zip(outcomes, (kept / kept.sum()).tolist(), strict=True)))
        return Offspring.table(laws).extinction([1] + [0] * types)

    estimate = chance(None)
    margin = jackknife_margin(np.array([chance(group) for group in range(groups)]))
    low, high = with_width(max(estimate - margin, 0.0), min(estimate + margin, 1.0))
    return IntervalEstimate(estimate, float(low), float(high))


def _later_cases(scenario: Scenario, early: EarlyCases) -> Cohort:
    if scenario.compiled.table.depends_on_date or scenario.compiled.agents.features[0].curves:
        raise Unsupported("with seasons, trends or cohorts, what a case does depends on its date")
    # Whom a dated programme protects would be taken for people whom the infection has used up.
    dates = {"start", "end", "every", "at"}
    moves_later = any(each.move and dates & each.model_fields_set for each in scenario.programmes)
    if moves_later or (
        scenario.arrives_in == "initial" and not EarlySpread(scenario).starts_steady
    ):
        raise Unsupported("the population is changing, so what a case does depends on its date")
    if early.unexplained > _MOST_UNEXPLAINED * early.later_cases:
        raise Unsupported("some new cases were not infected by an earlier case")
    later = early.cohorts(_MOST_TYPES)[1] if early.later_cases >= _LEAST_CASES else None
    if later is None or len(np.unique(later.group)) < _LEAST_GROUPS:
        raise Unsupported(
            f"that needs {_LEAST_CASES} early cases besides those introduced, spread over at "
            f"least {_LEAST_GROUPS} starting populations, and these runs gave "
            f"{early.later_cases:,} cases; raise extinction.runs"
        )
    return later


def _from_families(scenario: Scenario, early: EarlyCases) -> tuple[IntervalEstimate, pd.DataFrame]:
    index, later = early.cohorts(_MOST_TYPES_IN_A_LAW)
    rng, types = np.random.default_rng(scenario.run.seed), len(later.by_age)
    of_index, of_later = Families.of(index, types, rng), Families.of(later, types, rng)
    parts = [
        distribution(cohort, families, rng).assign(cases=name)
        for name, cohort, families in ((_INDEX, index, of_index), (_LATER, later, of_later))
    ]
    table = pd.concat(parts, ignore_index=True)
    of_index, of_later = (Families.of(each, types, rng, undepleted=True) for each in (index, later))
    chance = chance_of_extinction(of_index.by_run(early.index_runs), of_later, later.type)
    return chance, table.reindex(columns=["cases", *table.columns[:-1]])


def _measured(scenario: Scenario, early: EarlyCases) -> Findings:
    later = _later_cases(scenario, early)
    renewal, findings = Renewal(later), Findings()
    rate, ratio, chance = renewal.growth_rate(), renewal.generation_ratio(), IntervalEstimate()
    if math.isnan(ratio.estimate):
        raise Unsupported("no chain of infection went on for long enough")
    if math.isnan(rate.estimate) or renewal.unseen(rate.estimate) > _MOST_UNSEEN:
        rate = IntervalEstimate()
        findings.note(
            "growth-not-timed",
            "The runs do not show enough of each infection to time growth.",
        )
    if renewal.unseen() > _MOST_UNSEEN:
        ratio = IntervalEstimate(low=ratio.low)
        findings.note(
            "infections-outlast-runs",
            f"About {percent(renewal.unseen())} of infections last longer than any that were "
            "followed, so the ratio between generations has only a lower limit, and the offspring "
            "distribution is left out. Raising extinction.until may help.",
        )
    else:
        chance, findings.tables[TABLE] = _from_families(scenario, early)
    if ratio.estimate < _FAR_BELOW and not math.isnan(rate.estimate):
        findings.note(
            "far-below-threshold",
            "Far below the threshold, a few late infections decide the measured growth rate. "
            "Its interval is then too narrow, and the decline may be slower.",
        )
    if (depletion := float(later.weight.mean()) - 1) > _NOTICEABLE_DEPLETION:
        findings.warn(
            "depleted-early-cases",
            "The population is small for measuring early growth: measured offspring were raised "
            f"by {percent(depletion)} to allow for the susceptible people already used up.",
        )
    for name, estimate in zip(ESTIMATES, (rate, ratio, chance), strict=True):
        known = {key: None if math.isnan(x) else x for key, x in estimate._asdict().items()}
        findings.summary[name] = known if any(x is not None for x in known.values()) else None
    return findings


def findings(scenario: Scenario, early: EarlyCases, of_agents: dict[str, Any]) -> Findings:
    """The estimates are put in `of_agents`, which is that engine's part of the summary."""
    if not early:  # an engine with no individuals
        return Findings()
    of_agents |= dict.fromkeys(ESTIMATES) | {"early_cases": early.later_cases}
    try:
        findings = _measured(scenario, early)
    except Unsupported as error:
        text = f"Early growth was not measured: {error}."
        return Findings(notes=[Caveat("growth-not-measured", text)])
    of_agents |= findings.summary
    return Findings(tables=findings.tables, notes=findings.notes, warnings=findings.warnings)


def _in_words(figures: Summary, show: Callable[[Any], str]) -> str:
    if figures["estimate"] is None:
        return f"at least {show(figures['low'])}"
    return with_interval(figures["estimate"], figures["low"], figures["high"], show)


def doubling(rate: float) -> str:
    """A clause, to follow a growth rate."""
    if not rate:
        return ""
    change = "doubles" if rate > 0 else "halves"
    return f", so the expected number of cases {change} in {span_text(math.log(2) / abs(rate))}"


def _verdict(scenario: Scenario, ratio: Summary) -> str:
    if scenario.contacts.kind == "timed":
        return "That holds for the contacts given, and not for any after them"
    if ratio["low"] > 1:
        return "That is above the threshold of 1"
    if ratio["high"] is not None and ratio["high"] < 1:
        return "That is below the threshold of 1"
    return "These runs cannot tell that from the threshold of 1"


def _of_agents(summary: Summary) -> Summary:
    """The part of the summary that is of the engine whose early cases were followed, if any."""
    return next((runs for runs in summary["engines"].values() if "early_cases" in runs), {})


def threshold_sentence(scenario: Scenario, summary: Summary) -> str:
    """Empty if nothing was measured."""
    ratio = _of_agents(summary).get("generation_ratio")
    if ratio is None:
        return ""
    return (
        f"While it is rare, each generation of cases is {_in_words(ratio, reproduction_text)} "
        f"times the last. {_verdict(scenario, ratio)}."
    )


def _reading(result: Result) -> list[str]:
    scenario, agents = result.studied, _of_agents(result.summary)
    when = ", under the parameters of time 0" if scenario.has_changes else ""
    text = f"This is measured on {agents['early_cases']:,} early cases in the simulation{when}. "
    text += threshold_sentence(scenario, result.summary)
    if rate := agents["growth_rate"]:
        text += f" The growth rate is {_in_words(rate, lambda x: number(x, 3))} a year"
        text += "." if rate["low"] <= 0 <= rate["high"] else f"{doubling(rate['estimate'])}."
    if not (chance := agents["offspring_extinction"]):
        return [text]
    return [
        text,
        "As an approximation, a branching process with the measured offspring dies out "
        f"{_in_words(chance, percent)} of the time, beside {_in_words(agents, percent)} of the "
        "runs. It takes cases to be independent, which partners are not, and the population "
        f"to be infinite{', and it leaves out the dated changes' if scenario.has_changes else ''}.",
    ]


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each sort of case, and a column for each small number of offspring."""
    rows = []
    for name, of_cases in table.groupby("cases", sort=False):
        offspring, chance = of_cases["offspring"].to_numpy(), of_cases["probability"].to_numpy()
        shares = np.bincount(np.minimum(offspring, _COUNTS_IN_TABLE), chance, _COUNTS_IN_TABLE + 1)
        heads = [*map(str, range(_COUNTS_IN_TABLE)), f"{_COUNTS_IN_TABLE} or more"]
        row = {"people infected by": name} | dict(zip(heads, map(percent, shares), strict=True))
        rows.append(row | {"mean": number(offspring @ chance, 3)})
    return pd.DataFrame(rows)


def sections(result: Result) -> list[Section]:
    if not threshold_sentence(result.studied, result.summary):
        return []
    title = "How far above the threshold?"
    if TABLE not in result.tables:
        return [Section(title, _reading(result))]
    table = result.tables[TABLE]
    fewer = table.groupby("cases")["probability"].cumsum() - table["probability"]
    most = table["offspring"][fewer < _SHARE_DRAWN].max()
    chart = lines(
        "extinction-offspring",
        "How many people an early case infects, with 95% bands.",
        table.query(f"offspring <= {most} and probability > 0"),
        Axis("offspring", "People infected by one case"),
        Axis("probability", "Share of cases", percent=True, log=True),
        "cases",
        marker="o",
        markersize=4,
    )
    return [Section(title, _reading(result), _shown(table), [chart])]
