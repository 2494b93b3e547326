"""`compare`: what each programme averts, and at what cost, with paired intervals."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ....models.errors import located
from ....models.expressions import measure
from ....models.table import Array
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import SIMULATED, Scenario
from ...execution.job import Job, Options, Piece, batches
from ...execution.workload import Work, at_points
from ...results.figures.curves import Axis, bars
from ...results.formatting import counted, interval, listed, number, percent
from ...results.parts import Findings, Section
from ...results.result import Result
from ...solvers.caveats import caveats_for
from ...solvers.choice import on_one_engine
from ...solvers.omissions import left_out_by
from ...stats.intervals import NO_SPREAD, Comoments, with_width
from ...stats.sampling import drawn
from . import economics
from .arms import KEPT, arm_ensemble, arms_of, compare_batch, measures

_PID = ("pid events", "pelvic inflammatory disease events")


class Comparison(Result):
    """Tables: `comparison` (the main one), against the first arm, and each arm's `totals`.

    With costs and QALYs there are also `cost_effectiveness`, `acceptability` and `plane`.
    """

    kind = "compare"

    def sections(self) -> list[Section]:
        summary, rows = self.summary, self.table
        first, years = summary["arms"][0], self.studied.times[-1]
        shown = []
        for row in rows.to_dict("records"):
            show = (
                percent
                if row["measure"]
                in ("chance of elimination", "gain in that chance", "variance saved by pairing")
                else number
            )
            cells = show(row["estimate"]), interval(row["low"], row["high"], show)
            shown.append((row["arm"], row["measure"], *cells))
        text = f"Over {years:g} years, against {first!r}, by `{summary['engine']}`"
        left_out = left_out_by(summary["engine"], *arms_of(self.studied))
        text += f", which leaves out {listed(left_out)}. " if left_out else ". "
        spread = "There is no chance or uncertainty in these."
        if summary["samples"]:
            spread = (
                f"They vary over {counted(summary['samples'], 'draw')} of the parameters, each "
                f"the mean of {counted(summary['runs'] or 1, 'run')}."
            )
        elif summary["runs"]:
            spread = (
                f"They vary by chance alone, over {counted(summary['runs'], 'run')}; the "
                "parameters are taken as known."
            )
        if summary["units"] > 1:
            text += (
                f"The arms share their random numbers (seed {summary['seed']}), and intervals are "
                f"for the mean. {spread} "
            )
        text += "A row across draws gives their median and the range of 95% of them. " * bool(
            summary["samples"]
        )
        text += "Elimination means that nobody is infected at the end." * bool(summary["runs"])
        averted = rows[
            rows.measure.str.endswith(" averted") & ~rows.measure.str.startswith("tests")
        ]
        chart = bars(
            "averted",
            f"Cases averted against {first!r}, with 95% intervals.",
            averted,
            Axis("estimate", f"Cases in {years:g} years"),
            "arm",
            "measure",
        )
        table = pd.DataFrame(shown, columns=["arm", "measure", "estimate", "95% interval"])
        return [
            Section("What each programme averts", [text.strip()], table, [chart]),
            *economics.sections(self, spread, left_out),
        ]


def _effects(
    names: list[str], arms: list[str], moments: Comoments, trials: int | None, draws: Array | None
) -> Iterator[Any]:
    """`trials` is the number of runs in each unit, or None for the ODE."""
    pick = np.eye(len(moments.mean)).reshape(len(arms), len(names), -1)
    first = dict(zip(names, pick[0], strict=True))
    cases = {"infections": "infection"} | {name: "PID" for name in names if name.lower() in _PID}
    for place, arm in enumerate(arms):
        own, found = dict(zip(names, pick[place], strict=True)), {}
        tests = own["tests"] - first["tests"]
        for name, noun in cases.items() if place else ():
            averted = first[name] - own[name]
            found[f"{name if noun == 'infection' else noun} averted"] = moments.interval(averted)
            if draws is not None:
                median, *ends = np.quantile(
                    draws.reshape(len(draws), -1) @ averted, [0.5, 0.025, 0.975]
                )
                label = f"{name if noun == 'infection' else noun} averted, across draws"
                found[label] = median, *with_width(*ends)
            more_tests = tests @ moments.mean > 0 and not moments.may_be_zero(tests)
            if more_tests and averted @ moments.mean > 0:
                found[f"tests per {noun} averted"] = moments.ratio(tests, averted)
        if trials:
            found["chance of elimination"] = moments.share(own["eliminated"], trials)
        if trials and place:
            gain = moments.gain(own["eliminated"], first["eliminated"], trials)
            found["gain in that chance"] = gain
        apart = sum(
            moments.covariance(one["infections"], one["infections"]) for one in (own, first)
        )
        if place and apart > 0:
            saved = 2 * moments.covariance(own["infections"], first["infections"]) / apart
            found["variance saved by pairing"] = saved, np.nan, np.nan
        yield from ((arm, name, *values) for name, values in found.items())


def _totals(
    names: list[str], arms: list[str], moments: Comoments, trials: int | None
) -> Iterator[Any]:
    for (arm, name), pick in zip(product(arms, names), np.eye(len(moments.mean)), strict=True):
        if name == "eliminated" and trials:
            yield arm, name, *moments.share(pick, trials)
        else:
            least = 0 if pick @ moments.mean >= 0 else -np.inf
            most = 1 if name in ("eliminated", "final_prevalence") else np.inf
            yield arm, name, *moments.interval(pick, least, most)


def _settle_blanks(found: Findings, twins: list[str], units: int) -> None:
    """An arm that is the comparator itself averts exactly nothing. Other blanks get a reason."""
    if units < 2:
        return
    rows = found.tables["comparison"]
    averted = rows.measure.str.contains("averted") & ~rows.measure.str.startswith("tests")
    rows.loc[averted & rows.arm.isin(twins), ["low", "high"]] = 0.0
    if twins:
        found.notes.append(
            f"The model of {listed([repr(name) for name in twins])} is the comparator's own, so "
            "it averts exactly nothing."
        )
    if rows.low[averted].isna().any():
        found.notes.append(NO_SPREAD)
    elif found.tables["totals"].low.isna().any():
        found.notes.append("In `totals`, a figure that never varied has no interval.")
    if (rows.measure.str.startswith("tests") & rows.low.isna()).any():
        found.notes.append(
            "Tests per case have no interval where no case may be averted, or where the ratio "
            "never varies."
        )


def _money(scenario: Scenario, key: str, kind: Any) -> float:
    with located(f"economics.{key}"):
        return float(measure(getattr(scenario.economics, key), kind, scenario.compiled.values))


def _work(scenario: Scenario, engine: str, draws: pd.DataFrame | None) -> list[Work]:
    def of_arms(one: Scenario) -> list[Work]:
        return [Work(arm_ensemble(arm, engine), one.run.runs) for arm in arms_of(one)]

    return of_arms(scenario) if draws is None else at_points(scenario, draws, of_arms)


def _tasks(scenario: Scenario, engine: str, draws: pd.DataFrame | None, prices: Array) -> list[Any]:
    runs = scenario.run.runs if engine in SIMULATED else 1
    if draws is None:
        parts = batches(runs, scenario.compiled.start.sum())
        work = [(None, range(first, first + count), KEPT - first) for first, count in parts]
    else:
        work = [
            (draw, range(n * runs, (n + 1) * runs), KEPT - n)
            for n, draw in enumerate(draws.to_dict("records"))
        ]
    return [
        partial(compare_batch, scenario, draw, engine, own, prices, keep)
        for draw, own, keep in work
    ]


def _never_counted(
    scenario: Scenario, engine: str, names: list[str], moments: Comoments
) -> list[str]:
    seen = {name: moments.mean[place :: len(names)].any() for place, name in enumerate(names)}
    return [
        f"economics.{key} has {name!r}, but `{engine}` counted none."
        for key in ("costs", "qalys_lost")
        for name in getattr(scenario.economics, key)
        if not seen.get(name, True)
    ]


def _caveats(
    scenario: Scenario, arms: list[Scenario], engine: str, samples: int | None
) -> Findings:
    found, money = Findings(), scenario.economics
    for one, arm in zip(arms, scenario.arms, strict=True):
        found.add(caveats_for(one, [engine], arm.set))
    found.notes = [note for note in found.notes if not note.startswith("R0")]
    if samples and samples > KEPT:
        found.notes.append(f"Rows across draws come from the first {KEPT:,}; the rest use all.")
    if scenario.uncertainty and not samples:
        found.notes.append("[uncertainty] is not used; ask for --samples to carry it through.")
    if bool(money.costs or any(arm.cost or arm.yearly_cost for arm in scenario.arms)) != bool(
        money.qalys_lost or money.qaly_weights
    ):
        found.warnings.append(
            "Cost-effectiveness needs both costs and QALYs; see the `totals` table for either "
            "alone."
        )
    return found


def compare(
    scenario: ScenarioLike,
    *,
    samples: int | None = None,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Run each of the scenario's `[[arms]]` on one solver, and set them against the first.

    With `samples`, the parameters in `[uncertainty]` are drawn that many times, with `runs` each.

    >>> from fadeout.scenarios import load
    >>> arms = [{"name": "as now"}, {"name": "monthly lessons", "set": {"delta": 12}}]
    >>> result = compare(load("school", {"arms": arms}), engines=["ode"])
    >>> result.table.measure[0], round(result.table.estimate[0], -2).item()
    ('infections averted', 8600.0)
    """
    scenario, engine = on_one_engine(scenario, engines, runs, seed, ("ode", *SIMULATED), "counts")
    arms, labels = arms_of(scenario), [arm.name for arm in scenario.arms]
    names, willingness = measures(arms), _money(scenario, "willingness", "number")
    prices, random = np.linspace(0, 2.5 * willingness, 101), engine in SIMULATED
    each, draws = scenario.run.runs if random else 1, None
    if samples is not None:
        draws = drawn(scenario, samples, "lhs", each * len(arms))
    tasks = _tasks(scenario, engine, draws, prices)
    found = _caveats(scenario, arms, engine, samples)
    with Job(Comparison.kind, scenario, {"samples": samples}, **options) as job:
        if random:
            job.plan(_work(scenario, engine, draws))
            job.prepare(arm_ensemble(arms[0], engine))
        best, kept = np.zeros((len(prices), len(arms))), []

        def keeping(piece: Piece) -> Piece:
            best[:] += piece["best"]
            kept.extend(piece["kept"])
            return piece

        moments = Comoments.merged(map(keeping, job.map(f"{engine}: arms", tasks, len(tasks))))
        columns = ["arm", "measure", "estimate", "low", "high"]
        trials = (each if samples else 1) if random else None
        effects = _effects(names, labels, moments, trials, np.array(kept) if samples else None)
        totals = _totals(names, labels, moments, trials)
        found.tables = {
            "comparison": pd.DataFrame(effects, columns=columns),
            "totals": pd.DataFrame(totals, columns=columns),
        }
        twins = [arm.name for arm in scenario.arms[1:] if arm.set == scenario.arms[0].set]
        _settle_blanks(found, twins, moments.runs)
        found.warnings += _never_counted(scenario, engine, names, moments)
        if moments.mean[:: len(names)].any() and (
            scenario.economics.qalys_lost or scenario.economics.qaly_weights
        ):
            found.tables |= {
                "cost_effectiveness": economics.cost_effectiveness(labels, moments, willingness),
                "acceptability": economics.acceptability(labels, prices, best, moments.runs),
                "plane": economics.plane(labels, np.array(kept)),
            }
        found.summary = {
            "arms": labels,
            "engine": engine,
            "seed": scenario.run.seed,
            "samples": samples,
        }
        found.summary |= {"runs": scenario.run.runs if random else None, "units": moments.runs}
        found.summary |= {
            "willingness": willingness,
            "discount": _money(scenario, "discount", "probability"),
        }
        for name in ("comparison", "cost_effectiveness"):
            found.summary[name] = (
                found.tables[name].to_dict("records") if name in found.tables else None
            )
        return job.finish(Comparison.of(scenario, found))
