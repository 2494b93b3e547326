"""`partnerships`: the partner numbers, durations and concurrency wanted, against those realised."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...abm.census import partner_census
from ...abm.ensemble import Ensemble
from ...abm.run_spec import trajectory_spec
from ...models.errors import Unsupported
from ...models.schema.contacts import leaving_rates
from ...models.table import Array
from ...models.theory.meanfield import shares
from ...scenarios.files import ScenarioLike
from ...scenarios.scenario import Scenario
from ...scenarios.unused import unused_warnings
from ..execution.job import Job, Options, Piece
from ..execution.workload import Work
from ..results.figures.curves import Axis, bars
from ..results.formatting import formatted, interval, number
from ..results.parts import Findings, Section
from ..results.result import Result
from ..solvers.choice import resolved
from ..solvers.strata import ALL
from ..stats.intervals import NO_SPREAD, mean_interval

_MOST_STATES = 20_000
_NEW, _HELD, _LENGTH, _CONCURRENT = (
    "new partners a year",
    "partners at once",
    "duration (years)",
    "share with 2 or more",
)


class Partnerships(Result):
    """Its one table, `diagnostics`, has a row for each measure, kind and activity class."""

    kind = "partnerships"

    def sections(self) -> list[Section]:
        rows = self.table
        shown = formatted(rows.drop(columns=["low", "high"]))
        shown["95% interval"] = list(map(partial(interval, show=number), rows.low, rows.high))
        text = (
            f"Among sexually active people, over {self.summary['runs']} runs with seed "
            f"{self.summary['seed']}. `declared` is as given, for someone with room "
            "and no other partner. `wanted` allows for room, concurrency and people leaving, and "
            "assumes that a partner can always be found and that every wait is exponential."
        )
        overall = rows[rows.activity == ALL].assign(name=rows.partnership + ": " + rows.measure)
        both = overall.melt(["name", "low", "high"], ["wanted", "realised"], "source").dropna(
            subset="value"
        )
        both.loc[both.source == "wanted", ["low", "high"]] = np.nan
        caption = "Wanted against realised, with 95% intervals."
        chart = bars(
            "diagnostics", caption, both, Axis("value", "In the unit named"), "name", "source"
        )
        return [Section("Partnerships, wanted and realised", [text], shown, [chart])]


def _leaving(scenario: Scenario) -> float:
    """The rate at which active people leave. A late debut leaves less of a fixed stay."""
    rate = float(leaving_rates(scenario.compiled.table) @ shares(scenario.compiled.start))
    people = scenario.compiled.agents.features[0].people
    late = people.debut.mean * (1 - people.active_at_entry) if people.debut else 0
    stays = any(event.timed and (event.replace or not event.to) for event in scenario.events)
    return rate / max(1 - rate * late * stays, 0.1)


def _one_person(kinds: list[Any], level: float, leave: float) -> tuple[Array, Array, float]:
    """Per kind, partners gained a year and held at once; and the chance of holding two or more."""
    loses = np.array([kind.ending + leave for kind in kinds])
    usual = [
        kind.form * level * max(kind.concurrency, 1) / max(lose, 1e-9)
        for kind, lose in zip(kinds, loses, strict=True)
    ]
    shape = [
        int(min(kind.max_partners, mean + 8 * math.sqrt(mean) + 8)) + 1
        for kind, mean in zip(kinds, usual, strict=True)
    ]
    if math.prod(shape) > _MOST_STATES or not loses.all():
        return loses * np.nan, loses * np.nan, np.nan
    held = np.indices(shape).reshape(len(shape), -1)
    size, partnered = held.shape[1], held.any(axis=0)
    gains = np.array(
        [kind.form * level * np.where(partnered, kind.concurrency, 1) for kind in kinds]
    )
    gains *= held + 1 < np.array(shape)[:, None]
    moves = sparse.coo_array(
        (np.full(size, leave), (range(size), [0] * size)), (size, size)
    ).tocsr()
    for place in range(len(kinds)):
        step = math.prod(shape[place + 1 :])
        rates = [gains[place, :-step], loses[place] * held[place, step:]]
        moves += sparse.diags_array(rates, offsets=[step, -step], shape=(size, size))
    balance = (moves - sparse.diags_array(moves.sum(axis=1))).T.tocsc()
    steady = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    steady /= steady.sum()
    return gains @ steady, held @ steady, float(steady[held.sum(axis=0) > 1].sum())


def _observe(scenario: Scenario, run: int) -> Piece:
    return partner_census(scenario, scenario.run.seed, run, scenario.times[-1])


def _ratio(above: Array, below: Array) -> tuple[float, float, float]:
    if not below.any():
        return np.nan, np.nan, np.nan
    ratio, runs = above.sum() / below.sum(), len(below)
    spread = np.std(above - ratio * below, ddof=1) if runs > 1 else np.nan
    return ratio, *mean_interval(ratio, spread / below.mean(), runs, least=0)


def _rows(scenario: Scenario, seen: Piece) -> Iterator[tuple[Any, ...]]:
    kinds, levels, leave = (
        scenario.compiled.agents.features[0].partnerships,
        scenario.compiled.agents.levels,
        _leaving(scenario),
    )
    solved = [_one_person(list(kinds.values()), level, leave) for level in levels.level]
    new, held, concurrent = map(np.array, zip(*solved, strict=True))
    years, active = seen["years"], np.flatnonzero(levels.level > 0)
    classes = {levels.names[place]: [place] for place in active} if len(active) > 1 else {}
    for name, members in ({ALL: active} | classes).items():
        share, here = shares(levels.share[members]), years[:, members].sum(axis=1)
        for place, (kind, given) in enumerate(kinds.items()):
            declared = (
                given.form * share @ levels.level[members]
                if len(members) > 1
                else given.form * levels.level[members].sum()
            )
            begun = seen["begun"][:, members, place].sum(axis=1)
            yield (
                _NEW,
                kind,
                name,
                declared,
                share @ new[members, place],
                *_ratio(begun, here[:, 0]),
            )
            yield (
                _HELD,
                kind,
                name,
                np.nan,
                share @ held[members, place],
                *_ratio(here[:, 2 + place], here[:, 0]),
            )
            if name == ALL:
                means = [
                    1 / rate if rate else np.nan
                    for rate in (given.ending, given.ending + 2 * leave)
                ]
                yield (
                    _LENGTH,
                    kind,
                    name,
                    *means,
                    *_ratio(seen["couple_years"][:, place], seen["ended"][:, place]),
                )
        yield (
            _CONCURRENT,
            ALL,
            name,
            np.nan,
            share @ concurrent[members],
            *_ratio(here[:, 1], here[:, 0]),
        )


def partnerships(
    scenario: ScenarioLike, *, runs: int = 10, seed: int | None = None, **options: Unpack[Options]
) -> Partnerships:
    """Check that agents have the partner numbers, durations and concurrency that were meant.

    >>> rows = partnerships("school").table.set_index("measure")
    >>> rows[["declared", "wanted", "realised"]].loc["duration (years)"].round(2).tolist()
    [0.5, 0.4, 0.4]
    """
    scenario = resolved(scenario, ["agents"], runs, seed)
    if scenario.contacts.kind != "partnerships":
        raise Unsupported(f"no partnerships form in {scenario.contacts.kind} contacts")
    with Job(Partnerships.kind, scenario, **options) as job:
        plan = trajectory_spec(scenario)
        job.plan([Work(Ensemble(plan, "agents", scenario.times[-1:], 0), runs)])
        job.prepare(Ensemble(plan, "agents", scenario.times, 0))
        pieces = list(
            job.map("partnerships", (partial(_observe, scenario, run) for run in range(runs)), runs)
        )
        seen = {name: np.array([piece[name] for piece in pieces]) for name in pieces[0]}
        columns = [
            "measure",
            "partnership",
            "activity",
            "declared",
            "wanted",
            "realised",
            "low",
            "high",
        ]
        table = pd.DataFrame(list(_rows(scenario, seen)), columns=columns)
        summary = {"runs": runs, "seed": scenario.run.seed, "diagnostics": table.to_dict("records")}
        found = Findings(summary, {"diagnostics": table}, warnings=unused_warnings(scenario))
        if runs > 1 and (table.realised.notna() & table.low.isna()).any():
            found.notes.append(NO_SPREAD)
        if len(scenario.compiled.periods) > 1 or any(
            change.partners != 1 for change in scenario.behaviour
        ):
            found.notes.append(
                "`wanted` leaves out dated changes and [[behaviour]]; `realised` has them."
            )
        return job.finish(Partnerships.of(scenario, found))
