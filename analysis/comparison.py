"""`compare`: what each programme averts, and at what cost, with paired intervals."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..abm.ensemble import Ensemble
from ..abm.plan import trajectory_plan
from ..models.errors import located
from ..models.expressions import measure
from ..models.table import Array
from ..scenarios.files import ScenarioLike
from ..scenarios.scenario import SIMULATED, Scenario
from . import economics
from .arms import KEPT, arms_of, compare_batch, measures
from .caveats import caveats_for
from .draws import drawn
from .figures.curves import Axis, bars
from .jobs import Job, Options, Piece, batches
from .moments import Comoments, wilson
from .result import Findings, Result, Section
from .simulation import on_one_engine
from .wording import counted, interval, number, percent

_PID = ("pid events", "pelvic inflammatory disease events")


class Comparison(Result):
    """Tables: `comparison` (the main one), against the first arm, and each arm's `totals`.

    With costs and QALYs there are also `cost_effectiveness`, `acceptability` and `plane`.
    """

    kind = "compare"

    def _sections(self) -> list[Section]:
        summary, rows = self.summary, self.table
        first, years = summary["arms"][0], self._scenario.times[-1]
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
        text = f"Over {years:g} years, against {first!r}, by `{summary['engine']}`. "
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
            *economics.sections(self, spread),
        ]


def _elimination(moments: Comoments, own: Array, first: Array) -> tuple[Any, Any]:
    """Wilson's interval for one arm, and Newcombe's for the paired difference."""
    (p, q), runs = (float(one @ moments.mean) for one in (own, first)), moments.runs
    (p_low, p_high), (q_low, q_high) = (wilson(round(one * runs), runs) for one in (p, q))
    spread = math.sqrt(moments.covariance(own, own) * moments.covariance(first, first))
    alike = moments.covariance(own, first) / spread if spread > 1e-12 else 0.0

    def margin(one: float, other: float) -> float:
        return math.sqrt(max(one**2 + other**2 - 2 * alike * one * other, 0))

    gain = p - q, p - q - margin(p - p_low, q_high - q), p - q + margin(p_high - p, q - q_low)
    return (p, p_low, p_high), gain


def _effects(
    names: list[str], arms: list[str], moments: Comoments, random: bool, draws: Array | None
) -> Iterator[Any]:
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
                spread = np.quantile(draws.reshape(len(draws), -1) @ averted, [0.5, 0.025, 0.975])
                found[f"{name if noun == 'infection' else noun} averted, across draws"] = spread
            extra, least, _ = moments.interval(tests)
            if extra > 0 and not least <= 0 and averted @ moments.mean > 0:
                found[f"tests per {noun} averted"] = moments.ratio(tests, averted)
        if random:
            gain = own["eliminated"] - first["eliminated"]
            both = (
                _elimination(moments, own["eliminated"], first["eliminated"])
                if draws is None
                else map(moments.interval, (own["eliminated"], gain))
            )
            found |= dict(
                zip(
                    ["chance of elimination", "gain in that chance"][: place + 1],
                    both,
                    strict=False,
                )
            )
        apart = sum(
            moments.covariance(one["infections"], one["infections"]) for one in (own, first)
        )
        if place and apart > 0:
            saved = 2 * moments.covariance(own["infections"], first["infections"]) / apart
            found["variance saved by pairing"] = saved, np.nan, np.nan
        yield from ((arm, name, *values) for name, values in found.items())


def _totals(names: list[str], arms: list[str], moments: Comoments, by_run: bool) -> Iterator[Any]:
    for (arm, name), pick in zip(product(arms, names), np.eye(len(moments.mean)), strict=True):
        mean, low, high = moments.interval(pick)
        if name == "eliminated" and by_run:
            low, high = wilson(round(mean * moments.runs), moments.runs)
        most = 1 if name in ("eliminated", "final_prevalence") else np.inf
        yield arm, name, mean, *np.clip([low, high], 0 if mean >= 0 else -np.inf, most)


def _money(scenario: Scenario, key: str, kind: Any) -> float:
    with located(f"economics.{key}"):
        return float(measure(getattr(scenario.economics, key), kind, scenario._periods[0].values))


def _tasks(scenario: Scenario, engine: str, samples: int | None, prices: Array) -> list[Any]:
    runs = scenario.run.runs if engine in SIMULATED else 1
    if samples is None:
        parts = batches(runs, scenario._start.sum())
        work = [(None, range(first, first + count), KEPT - first) for first, count in parts]
    else:
        draws = drawn(scenario, samples, "lhs", runs * len(scenario.arms)).to_dict("records")
        work = [(draw, range(n * runs, (n + 1) * runs), KEPT - n) for n, draw in enumerate(draws)]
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
    tasks, found = (
        _tasks(scenario, engine, samples, prices),
        _caveats(scenario, arms, engine, samples),
    )
    with Job(Comparison.kind, scenario, {"samples": samples}, **options) as job:
        if random:
            job.prepare(Ensemble(trajectory_plan(arms[0]), engine, scenario.times, 0))
        best, kept = np.zeros((len(prices), len(arms))), []

        def keeping(piece: Piece) -> Piece:
            best[:] += piece["best"]
            kept.extend(piece["kept"])
            return piece

        moments = Comoments.merged(map(keeping, job.map(f"{engine}: arms", tasks, len(tasks))))
        columns = ["arm", "measure", "estimate", "low", "high"]
        effects = _effects(names, labels, moments, random, np.array(kept) if samples else None)
        totals = _totals(names, labels, moments, random and not samples)
        found.tables = {
            "comparison": pd.DataFrame(effects, columns=columns),
            "totals": pd.DataFrame(totals, columns=columns),
        }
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
        return job.finish(Comparison._of(scenario, found))
