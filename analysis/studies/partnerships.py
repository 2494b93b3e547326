"""`partnerships`: the partner numbers, durations and concurrency wanted, against those realised."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...abm.census import partner_census
from ...models.compiling.partner_levels import kinds_by_level
from ...models.compiling.partner_scale import pairing_varies
from ...models.errors import Unsupported
from ...models.partner_numbers import leaving_rates
from ...models.schema.values import PartnershipValues
from ...models.table import CONSTANT, Array, shares
from ...scenarios.files import ScenarioLike
from ...scenarios.scenario import Scenario
from ...scenarios.unused import unused_warnings
from ..engines.agents import AGENTS
from ..engines.choice import resolved
from ..execution.job import Job, Options, TaskResult
from ..execution.workload import Work
from ..findings import Findings
from ..outputs.strata import ALL
from ..results.figures.curves import Axis, bars
from ..results.formatting import counted, number, with_interval
from ..results.parts import Section
from ..results.result import Result
from ..stats.intervals import NO_SPREAD, mean_interval

_MOST_STATES = 20_000
_TAIL = 8  # standard deviations, and then partners, past the mean at which the chain is cut off
_LEAST_ACTIVE_SHARE = 0.1  # of a fixed stay
_CLOSE = 0.05  # of the figure wanted
_ROWS_SHOWN = 7
_NEW = "new partners a year"
_HELD = "partners at once"
_LENGTH = "duration (years)"
_CONCURRENT = "share with 2 or more"
_ASSUMED = {
    "wanted": (
        "What is wanted assumes that a partner can always be found, and that nothing changes."
    ),
    "declared": "What is declared is for someone who has no partner, and if nobody left.",
}
_COLUMNS = ["measure", "partnership", "activity", "declared", "wanted", "realised", "low", "high"]
_PAIR_COLUMNS = ["factor", "partnership", "level", "partner_level", "share", "low", "high"]
_MOST_LEVELS_PAIRED = 4  # past which only the share at one's own level is shown
# The census's person-years: while active, with two or more partners, then of each kind of partner.
_ACTIVE_YEARS, _CONCURRENT_YEARS, _FIRST_KIND = range(3)


class Wanted(NamedTuple):
    """In the long run, if a partner can always be found. NaN if the chain cannot be solved."""

    gained: Array  # partners a year, of each kind
    held: Array  # partners at once, of each kind
    concurrent: float  # the chance of holding two or more in all


def leaving_rate(scenario: Scenario) -> float:
    """The rate at which active people leave. A late debut leaves less of a fixed stay."""
    start = scenario.compiled.start
    rate = float(leaving_rates(scenario.compiled.table, start) @ shares(start))
    people = scenario.compiled.agents.features[0].people
    fixed_stay = any(event.timed and (event.replace or not event.to) for event in scenario.events)
    if not (fixed_stay and people.debut):
        return rate
    years_before_debut = people.debut.mean * (1 - people.active_at_entry)
    return rate / max(1 - rate * years_before_debut, _LEAST_ACTIVE_SHARE)


def _most_partners(kind: PartnershipValues, level: float, loss: float) -> int:
    """With no limit the number would be at most Poisson, so its far tail can be cut off."""
    mean = kind.form * level * max(kind.concurrency, 1) / max(loss, 1e-9)
    return int(min(kind.max_partners, mean + _TAIL * math.sqrt(mean) + _TAIL))


def wanted_by(kinds: Sequence[PartnershipValues], level: float, leave: float) -> Wanted:
    """For a person of this activity level. A state is the number of partners of each kind."""
    losses = np.array([kind.ending + leave for kind in kinds])
    unknown = Wanted(losses * np.nan, losses * np.nan, np.nan)
    if not (losses > 0).all():
        return unknown
    shape = [
        _most_partners(kind, level, loss) + 1 for kind, loss in zip(kinds, losses, strict=True)
    ]
    size = math.prod(shape)
    if size > _MOST_STATES:
        return unknown
    held = np.indices(shape).reshape(len(shape), -1)
    partnered = held.any(axis=0)
    gains = np.array(
        [kind.form * level * np.where(partnered, kind.concurrency, 1) for kind in kinds]
    )
    has_room = held + 1 < np.array(shape)[:, None]
    gains *= has_room
    # Whoever leaves gives way to someone with no partner, which is state 0.
    moves = sparse.coo_array(
        (np.full(size, leave), (range(size), [0] * size)), (size, size)
    ).tocsr()
    for index in range(len(kinds)):
        step = math.prod(shape[index + 1 :])  # to the state with one more partner of this kind
        rates = [gains[index, :-step], losses[index] * held[index, step:]]
        moves += sparse.diags_array(rates, offsets=[step, -step], shape=(size, size))
    # The balance equations fix the chances only up to a factor, so state 0 is first given 1.
    balance = (moves - sparse.diags_array(moves.sum(axis=1))).T.tocsc()
    steady = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    steady /= steady.sum()
    return Wanted(gains @ steady, held @ steady, float(steady[held.sum(axis=0) > 1].sum()))


def _name(row: Any) -> str:
    who = [row.partnership] * (row.partnership != ALL)
    who += [f"{row.activity} activity"] * (row.activity != ALL)
    return f"{', '.join(who)}: {row.measure}" if who else row.measure


def _figure(value: float | None) -> str:
    return number(value, 3)


def _realised(row: Any, named: bool = False) -> str:
    return with_interval(row.realised, row.low, row.high, _figure, named)


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    cells = [
        (_name(row), _figure(row.declared), _figure(row.wanted), _realised(row))
        for row in rows.itertuples()
    ]
    return pd.DataFrame(cells, columns=["measure", "declared", "wanted", "realised"])


def _verdict(table: pd.DataFrame) -> str:
    """It is no only if a whole interval is too far from what was wanted."""
    rows = table[(table.wanted > 0) & table.realised.notna()]
    if rows.empty:
        return (
            "Theory gives no figure to set against the simulation here, as when cohorts leave "
            "together or partnerships follow the terms. Judge the realised figures themselves."
        )
    gap = (rows.realised / rows.wanted - 1).abs()
    sure_gap = np.maximum(rows.low / rows.wanted - 1, 1 - rows.high / rows.wanted)
    if sure_gap.max() > _CLOSE:
        verdict, gap = "No", sure_gap
    elif gap.max() > _CLOSE:
        verdict = "More runs are needed to tell"
    else:
        verdict = f"Yes, to within {_CLOSE:.0%}"
    row = rows.loc[gap.idxmax()]
    return (
        f"{verdict}. The furthest from what is wanted is “{_name(row)}”, at "
        f"{_realised(row, named=True)} against {_figure(row.wanted)}."
    )


def _who_pairs(pairs: pd.DataFrame) -> Section:
    few = pairs.groupby("factor")["level"].transform("nunique") <= _MOST_LEVELS_PAIRED
    rows = pairs[few | (pairs.level == pairs.partner_level)]
    shares_shown = [
        with_interval(share, low, high, _figure, False)
        for share, low, high in zip(rows.share, rows.low, rows.high, strict=True)
    ]
    table = rows.drop(columns=["low", "high"]).assign(share=shares_shown)
    text = (
        "Of the partners that people at a level have in the population at any moment, this is the "
        "share at each level, with its 95% interval."
    )
    table = table.rename(columns={"partner_level": "partner's level"})
    return Section("Who pairs with whom", [text], table)


class Partnerships(Result):
    """Its table `diagnostics` has a row for each measure, kind and activity class.

    Where factors shape partnerships, `mixing` has one for each kind and pair of levels.
    """

    kind = "partnerships"

    def sections(self) -> Iterator[Section]:
        overall = self.table[self.table.activity == ALL].head(_ROWS_SHOWN)
        theory = "wanted" if overall.wanted.count() else "declared"
        text = (
            f"{theory.capitalize()} figures follow from the scenario's rates, and realised ones "
            "are simulated."
        )
        limit = (
            f"This rests on {counted(self.summary['runs'], 'simulation')} (seed "
            f"{self.summary['seed']}), and counts the sexually active. {_ASSUMED[theory]}"
        )
        drawn = overall[overall.measure != _HELD]  # which follows from the two beside it
        named = drawn.assign(name=list(map(_name, drawn.itertuples())))
        both = named.melt(["name", "low", "high"], [theory, "realised"], "source")
        both.loc[both.source == theory, ["low", "high"]] = np.nan
        caption = f"{theory.capitalize()} beside realised, with 95% intervals."
        axis = Axis("value", "In the unit named")
        chart = bars("diagnostics", caption, both.dropna(subset="value"), axis, "name", "source")
        title = "Do people get the partners that the scenario asks for?"
        table = _shown(overall)[["measure", theory, "realised"]]
        yield Section(title, [_verdict(self.table), text], table, [chart], limit)
        text = (
            "Declared figures are for someone with no partner. Wanted ones allow for having "
            "partners already and for people leaving, and take waits to be exponential."
        )
        yield Section("By kind of partnership and activity", [text], _shown(self.table))
        if "mixing" in self.tables:
            yield _who_pairs(self.tables["mixing"])


def _observe(scenario: Scenario, run: int) -> TaskResult:
    return partner_census(scenario, scenario.run.seed, run, scenario.times[-1])


def _ratio(above: Array, below: Array) -> tuple[float, float, float]:
    """The ratio of two sums over runs, with its 95% interval by the delta method."""
    if not below.any():
        return np.nan, np.nan, np.nan
    ratio, runs = above.sum() / below.sum(), len(below)
    spread = np.std(above - ratio * below, ddof=1) if runs > 1 else np.nan
    return ratio, *mean_interval(ratio, spread / below.mean(), runs, least=0)


def _mean_wait(rate: float) -> float:
    return 1 / rate if rate else np.nan


def _pair_rows(scenario: Scenario, seen: TaskResult) -> Iterator[tuple[object, ...]]:
    """Under `_PAIR_COLUMNS`."""
    kinds = list(scenario.compiled.agents.kinds)
    for factor in scenario.compiled.agents.shaping:
        partners, levels = seen[f"by {factor}"], scenario.layout.factors[factor]
        totals = partners.sum(axis=-1)
        for kind, own, other in np.ndindex(partners.shape[1:]):
            share, low, high = _ratio(partners[:, kind, own, other], totals[:, kind, own])
            yield factor, kinds[kind], levels[own], levels[other], share, low, min(high, 1)


def _kinds_by_sort(scenario: Scenario) -> tuple[list[list[PartnershipValues]], Array]:
    """The kinds as each sort of person has them, and each sort's share of people at time 0.

    A rate of ending is NaN if it depends on the partner's level, or on whether they can leave.
    """
    compiled = scenario.compiled
    kinds = [kind for kind in compiled.agents.features[0].partnerships.values() if kind.sexual]
    if not (compiled.agents.shaping or compiled.agents.has_outsiders):
        return [kinds], np.ones(1)
    by_name = kinds_by_level(scenario, compiled.values)
    by_level = [by_name[name] for name in compiled.agents.sexual_kinds]
    kinds = [
        replace(kind, separate=np.nan, duration=None)
        if np.ptp(rates.ending) or (rates.outside and leaving_rate(scenario))
        else kind
        for kind, rates in zip(kinds, by_level, strict=True)
    ]
    forms, sort = np.unique([rates.sought for rates in by_level], axis=1, return_inverse=True)
    sorts = [
        [replace(kind, form=form) for kind, form in zip(kinds, of_sort, strict=True)]
        for of_sort in forms.T
    ]
    return sorts, np.bincount(sort.ravel(), shares(compiled.start))


def _rows(scenario: Scenario, seen: TaskResult) -> Iterator[tuple[object, ...]]:
    """Under `_COLUMNS`. Each array in `seen` is a census's, with a first axis for runs."""
    sorts, of_people = _kinds_by_sort(scenario)
    kinds = dict(zip(scenario.compiled.agents.sexual_kinds, sorts[0], strict=True))
    form = of_people @ [[kind.form for kind in sort] for sort in sorts]
    levels = scenario.compiled.agents.levels
    # No steady state stands for curves, or for partners who leave together on one day of the year.
    is_unsteady = pairing_varies(scenario.compiled) or scenario.compiled.table.new_year
    leave = np.nan if is_unsteady else leaving_rate(scenario)
    curves = scenario.compiled.agents.features[0].curves
    each = [wanted_by(sort, level, leave) for level in levels.level for sort in sorts]
    gained, held, concurrent = (
        np.average(np.reshape(part, (-1, len(sorts), *np.shape(part[0]))), 1, of_people)
        for part in zip(*each, strict=True)
    )
    active = np.flatnonzero(levels.level > 0)
    classes = {levels.names[index]: [index] for index in active} if len(active) > 1 else {}
    for name, members in ({ALL: active} | classes).items():
        share = shares(levels.share[members])
        years = seen["years"][:, members].sum(axis=1)
        active_years = years[:, _ACTIVE_YEARS]
        for index, (kind, given) in enumerate(kinds.items()):
            declared = form[index] * share @ levels.level[members]
            declared = np.nan if ("partnerships", kind, "form") in curves else declared
            realised = _ratio(seen["begun"][:, members, index].sum(axis=1), active_years)
            yield _NEW, kind, name, declared, share @ gained[members, index], *realised
            realised = _ratio(years[:, _FIRST_KIND + index], active_years)
            yield _HELD, kind, name, np.nan, share @ held[members, index], *realised
            if name == ALL:
                # A partnership also ends when either of the two leaves.
                declared, wanted = _mean_wait(given.ending), _mean_wait(given.ending + 2 * leave)
                declared = np.nan if ("partnerships", kind, "separate") in curves else declared
                realised = _ratio(seen["couple_years"][:, index], seen["ended"][:, index])
                yield _LENGTH, kind, name, declared, wanted, *realised
        realised = _ratio(years[:, _CONCURRENT_YEARS], active_years)
        yield _CONCURRENT, ALL, name, np.nan, share @ concurrent[members], *realised


def partnerships(
    scenario: ScenarioLike, *, runs: int = 10, seed: int | None = None, **options: Unpack[Options]
) -> Partnerships:
    """Check that agents have the partner numbers, durations and concurrency that were meant.

    >>> rows = partnerships("school").table.set_index("measure")
    >>> rows[["declared", "wanted", "realised"]].loc["duration (years)"].round(2).tolist()
    [0.5, 0.4, 0.4]
    """
    scenario = resolved(scenario, [AGENTS.name], runs, seed)
    if scenario.contacts.kind != "partnerships":
        raise Unsupported(f"no partnerships form in {scenario.contacts.kind} contacts")
    if not scenario.compiled.agents.sexual_kinds:
        raise Unsupported("this is about sexual partnerships, and no kind here is one")
    with Job(Partnerships.kind, scenario, **options) as job:
        job.plan([Work(AGENTS.ensemble(scenario, scenario.times[-1:]), runs)])
        job.prepare(AGENTS.ensemble(scenario, scenario.times))
        by_task = list(
            job.map("partnerships", (partial(_observe, scenario, run) for run in range(runs)), runs)
        )
        seen = {name: np.array([arrays[name] for arrays in by_task]) for name in by_task[0]}
        table = pd.DataFrame(list(_rows(scenario, seen)), columns=_COLUMNS)
        summary = {"runs": runs, "seed": scenario.run.seed, "diagnostics": table.to_dict("records")}
        findings = Findings(summary, {"diagnostics": table})
        if scenario.compiled.agents.shaping:
            pairs = pd.DataFrame(list(_pair_rows(scenario, seen)), columns=_PAIR_COLUMNS)
            findings.tables["mixing"] = pairs
            findings.note(
                "wanted-by-level",
                "The wanted figures keep everyone at their level of time 0. There are none if the "
                "rate of parting differs by level, since it then depends on who the partner is.",
            )
        findings.warnings += unused_warnings(scenario)
        if runs > 1 and (table.realised.notna() & table.low.isna()).any():
            findings.note("no-spread", NO_SPREAD)
        if len(scenario.compiled.periods) > 1 or any(
            change.partners != 1 for change in scenario.behaviour
        ):
            findings.note(
                "wanted-at-time-0",
                "Only the realised figures follow dated changes and changes of behaviour.",
            )
        rows = scenario.compiled.table
        if (rows.leaves & (rows.rate_formula != CONSTANT)).any() or any(
            not move.cohorts for move in rows.moves
        ):
            findings.note(
                "wanted-turnover",
                "The wanted figures take turnover at its rate of time 0 with no infection, and "
                "leave out moves.",
            )
        return job.finish(Partnerships.of(scenario, findings))
