"""The first screen of `compare`: which arm to choose, how sure that is, and a row for each."""

import math
import textwrap
from collections.abc import Sequence

import pandas as pd

from ...engines.registry import ENGINES
from ...results.figures.curves import Axis, bars
from ...results.formatting import counted, listed, number, with_interval
from ...results.parts import Chart, Section
from ...results.result import Result
from ...results.words import provided, span_text
from .arms import arms_of
from .by_group import AVERTED
from .changes import changes
from .effects import ELIMINATION, EXTRA_COST

_MOST_ARMS, _MOST_NAMED = 5, 2  # besides the first in the table, and in a sentence
_ROOM_FOR_CHANGES = 170  # characters, shared among the rows
_NEAR_CERTAIN = 0.99


def plus_minus(estimate: float, low: float, high: float) -> str:
    """For an interval that is even about its estimate, to two figures of its margin."""
    margin = (high - low) / 2
    if not margin > 0:
        return number(estimate + 0.0)
    places = 1 - math.floor(math.log10(margin))
    ends = (round(value, places) + 0.0 for value in (estimate, margin))
    return " ± ".join(f"{value:,.{max(places, 0)}f}" for value in ends)


def _measured(result: Result, measure: str) -> pd.DataFrame:
    return result.table[result.table.measure == measure].set_index("arm")


def span(result: Result) -> str:
    calendar, since = result.studied.calendar, result.summary["from"]
    until = result.studied.times[-1]
    if not since and calendar.start is None:
        return f"over {span_text(until)}"
    return f"from {calendar.name(since)} to {calendar.name(until)}"


def _named(arms: Sequence[str]) -> str:
    more = [counted(len(arms) - _MOST_NAMED, "other")] if len(arms) > _MOST_NAMED else []
    return listed([*map(repr, arms[:_MOST_NAMED]), *more])


def _verdict(result: Result) -> str:
    summary, choice = result.summary, result.summary["recommendation"]
    arm, chance, share = repr(choice["arm"]), choice["probability"], choice["share_of_draws"]
    units = "draws" if summary["samples"] else "runs"
    best = (
        "has fewest infections" if choice["arm"] == summary["arms"][0] else "averts most infections"
    )
    if choice["by"] == "net_benefit":
        best = "is the best value for money"
    sure = ""
    if chance is not None:
        shown = f"over {_NEAR_CERTAIN:.0%}" if chance > _NEAR_CERTAIN else f"{chance:.0%}"
        sure = f" on average, with a probability of {shown}"
    if rivals := choice["not_told_from"]:
        which = "is better value" if choice["by"] == "net_benefit" else "does better"
        unsure = f"these {units} cannot tell whether {arm} {which} than {_named(rivals)}."
        if chance is None:
            return f"{unsure} Ask for more {units}."
        return f"{unsure} It leads, with a probability of {chance:.0%}; more {units} would help."
    if choice["tied"]:
        where = f"these {units}" if summary["runs"] or summary["samples"] else "the model"
        tied = _named(choice["tied"])
        return f"nothing in {where} tells {arm} from {tied}, and no other arm does better."
    if share:
        how_often = with_interval(share["estimate"], share["low"], share["high"], named=True)
        sure = f" in {how_often} of the draws of the uncertain values"
    elif chance is None and summary["runs"]:
        sure = ", by the same margin in every run"
    return f"choose {arm}. It {best}{sure}."


def _averts_most(result: Result) -> str:
    rows, first = _measured(result, AVERTED), result.summary["arms"][0]
    most = result.summary.get("averts_most") or {"arm": rows.estimate.idxmax()}
    if most["arm"] == first:
        unseen = " in these runs" if result.summary["runs"] else ""
        return f"no arm averts any infections against {first!r} {span(result)}{unseen}."
    estimate, low, high = rows.loc[most["arm"], ["estimate", "low", "high"]]
    amount = f"{with_interval(estimate, low, high, number, named=True)} against {first!r}"
    if result.summary.get("recommendation", {}).get("by") == "infections":  # as has been said
        return f"{span(result)}, {most['arm']!r} averts {amount}."
    rivals = [*most.get("tied", []), *most.get("not_told_from", [])]
    doubt = f", though {_named(rivals)} may do as well" if rivals else ""
    return f"{span(result)}, {most['arm']!r} averts most infections: {amount}{doubt}."


def _ranked(result: Result) -> list[str]:
    """The arms but the first, from the best down."""
    scores = _measured(result, AVERTED).estimate
    if "cost_effectiveness" in result.tables:
        scores = result.tables["cost_effectiveness"].set_index("arm").net_benefit[scores.index]
    return list(scores.sort_values(ascending=False, kind="stable").index)


def _table(result: Result, arms: Sequence[str]) -> pd.DataFrame:
    """There is room for costs or for the chance of elimination, but not for both."""
    room = _ROOM_FOR_CHANGES // len(arms)
    names, has_draws = result.summary["arms"], bool(result.summary["samples"])
    averted, gone = _measured(result, AVERTED), _measured(result, ELIMINATION)
    costs, ends = result.tables.get("cost_effectiveness"), ["estimate", "low", "high"]
    unweighed = _measured(result, EXTRA_COST)
    shows_gone = costs is None and unweighed.empty and gone.estimate.nunique() > 1
    rows = []
    for arm in [*names[:1] * shows_gone, *arms]:
        row = {"arm": arm}
        if index := names.index(arm):
            text = changes(result.studied, index, has_draws)
            row["what it changes"] = textwrap.shorten(text, room, placeholder=" …")
            row[AVERTED] = plus_minus(*averted.loc[arm, ends])
        if costs is not None:
            extra = costs.set_index("arm").loc[arm]
            for heading, key in (("QALYs gained", "qalys_gained"), ("extra cost", "extra_cost")):
                row[heading] = plus_minus(*extra[[key, f"{key}_low", f"{key}_high"]])
        if arm in unweighed.index:
            row[EXTRA_COST] = plus_minus(*unweighed.loc[arm, ends])
        if shows_gone:
            row["gone by the end"] = with_interval(*gone.loc[arm, ends])
        rows.append(row)
    return pd.DataFrame(rows, columns=list(rows[-1])).fillna("")


def _limit(result: Result, hidden: int) -> str:
    summary = result.summary
    samples, runs = summary["samples"], summary["runs"]
    text = "This takes every value in the scenario as exactly right"
    if samples:
        each = f" with {counted(runs, 'run')} each" if runs else ""
        text = f"This rests on {counted(samples, 'draw')}{each} (seed {summary['seed']})"
    elif runs:
        text += f", and rests on {counted(runs, 'run')} (seed {summary['seed']})"
    else:
        text += ", and leaves out chance"
    text += "; ± gives the 95% interval of an average." if summary["units"] > 1 else "."
    if samples and len(spread := _measured(result, f"{AVERTED}, across draws")):
        arm = _ranked(result)[0]
        low, high = spread.loc[arm, ["low", "high"]]
        if high > low:
            text += f" Across draws, {arm!r} averts from {number(low)} to {number(high)}."
    if "cost_effectiveness" not in result.tables:
        text += " Costs are not weighed."
    else:
        text += f" A QALY is taken to be worth {number(summary['willingness'])}."
    return text + (
        f" The table leaves out {counted(hidden, 'lower-ranked arm')}." if hidden else ""
    )


def outcome_charts(result: Result) -> list[Chart]:
    """The first shows what the choice rests on."""
    summary, measure = result.summary, result.table.measure
    against = f"against {summary['arms'][0]!r}{', with 95% intervals' * (summary['units'] > 1)}."
    cases = result.table[measure.str.endswith(" averted") & ~measure.str.startswith("tests")]
    axis = Axis("estimate", f"Cases {span(result)}")
    charts = [bars("averted", f"Cases averted {against}", cases, axis, "arm", "measure")]
    if (costs := result.tables.get("cost_effectiveness")) is None:
        return charts
    costs = costs.rename(columns={"net_benefit_low": "low", "net_benefit_high": "high"})
    costs = costs.set_index("arm").loc[_ranked(result)].reset_index()
    axis = Axis("net_benefit", f"Net benefit at {number(summary['willingness'])} a QALY")
    caption = f"The worth of the health gained, less the extra cost, {against}"
    return [bars("net-benefit", caption, costs, axis, "arm", None), *charts]


def answer(result: Result) -> Section:
    summary, arms = result.summary, _ranked(result)
    left_out = ENGINES[summary["engine"]].leaves_out(*arms_of(result.studied))
    statements = [_verdict(result)] if summary.get("recommendation") else []
    text = [provided(left_out, statement) for statement in [*statements, _averts_most(result)]]
    shown = arms[:_MOST_ARMS]
    limit = _limit(result, len(arms) - len(shown))
    return Section(
        "Which programme is best?", text, _table(result, shown), outcome_charts(result)[:1], limit
    )
