"""How the results by level and by declared group are shown."""

from collections.abc import Sequence

import pandas as pd

from ...caveats.gaps import Share
from ...engines.ode import ODE
from ...engines.protocols import Engine
from ...engines.registry import ENGINES, label_of
from ...outputs.known import known_prevalence
from ...results.figures.curves import PREVALENCE, TIME, Axis, draw_lines
from ...results.figures.paths import mark_changes
from ...results.figures.style import Axes, series_style
from ...results.formatting import interval, number, percent
from ...results.parts import Chart, Section
from ...results.result import Result
from ...results.words import provided
from ...stats.intervals import mean_interval

_MOST_LINES, _MOST_BANDS = 12, 6
_DECLARED = "group"  # in place of a factor's name
_SHARE = "share_of_cases"


def _chart(
    result: Result, engine: str, factor: str, names: Sequence[str], y: Axis, what: str
) -> Chart:
    has_spread = result.summary["engines"][engine]["sd"] is not None
    with_ode = has_spread and ODE.is_named_in(result.studied)
    with_ode &= ODE.leaves_out(result.studied) == ENGINES[engine].leaves_out(result.studied)

    def draw(ax: Axes) -> None:
        table = result.tables["by_group"]
        rows = table[(table.variable == y.column) & table.group.isin(names)]
        labels = result.studied.layout.distinct_labels(names)
        rows = rows.assign(group=rows.group.map(labels), low=rows.q05, high=rows.q95)
        if len(names) > _MOST_BANDS:  # they would hide the lines
            rows = rows.drop(columns=["low", "high"])
        rows = rows.rename(columns={"mean": y.column})
        if with_ode:
            limit = rows.set_index("engine").loc[[ODE.name]].groupby("group", sort=False)
            for index, (_, path) in enumerate(limit):
                ax.plot(
                    path.time, path[y.column], color=series_style(index)["color"], linewidth=0.8
                )
        mark_changes(ax, result)
        draw_lines(ax, rows[rows.engine == engine], TIME, y, "group")
        ax.set_xlim(0, result.studied.times[-1])

    caption = f"{what} by {factor} in the {label_of(engine)}"
    bands = ", and bands that hold 90% of runs" if len(names) <= _MOST_BANDS else ""
    caption += f": means{bands}." if has_spread else "."
    if with_ode:
        caption += " Thin lines are the ODE."
    return Chart(f"{y.column}-by-{factor}", caption, draw)


def _charts(result: Result, engine: str, sets: dict[str, Sequence[str]]) -> list[Chart]:
    groups = result.studied.result_groups
    share = Axis(_SHARE, "Share of cases", percent=True)
    charts = []
    for factor, names in sets.items():
        if not 1 < len(names) <= _MOST_LINES:
            continue
        shown = {"Prevalence": PREVALENCE}
        if all(groups.recorded[name].is_state for name in names):
            shown["Share of cases"] = share
        charts += [_chart(result, engine, factor, names, y, what) for what, y in shown.items()]
    return charts


def final_prevalence(result: Result, engine: str, name: str) -> Share:
    table = result.tables["by_group"]
    rows = table[(table.engine == engine) & (table.group == name)]
    at_end = rows[rows.variable == "prevalence"].iloc[-1]
    runs = result.summary["engines"][engine]["runs"]
    if not (runs and (counted := round(runs * at_end["defined"]))):
        return Share(at_end["mean"])
    known = known_prevalence(result.studied, result.studied.times[-1:])[0]
    return Share(at_end["mean"], *mean_interval(at_end["mean"], at_end["sd"], counted, 0, 1, known))


def _overview(result: Result, engine: str, sets: dict[str, Sequence[str]]) -> pd.DataFrame:
    table = result.tables["by_group"]
    table = table[table.engine == engine]
    last = table[table.time == table.time.max()].set_index(["group", "variable"]).to_dict("index")
    infections = table[table.variable == "incidence"].groupby("group")["mean"].sum()
    runs = result.summary["engines"][engine]["runs"]
    rows = []
    for factor, names in sets.items():
        for name, label in result.studied.layout.distinct_labels(names).items():
            prevalence, low, high = final_prevalence(result, engine, name)
            row = {
                "by": factor if name == names[0] else "",
                "level": label,
                "people": number(last[name, "people"]["mean"]),
                "prevalence": percent(prevalence),
            }
            if runs:
                row["95% interval"] = interval(low, high)
            row["share of cases"] = percent(last[name, _SHARE]["mean"])
            rows.append(row | {"infections": number(infections[name])})
    return pd.DataFrame(rows)


def _reading(result: Result, engine: str) -> str:
    scenario, table = result.studied, result.tables["by_group"]
    groups = scenario.result_groups
    end = scenario.calendar.name(scenario.times[-1])
    text = (
        f"these are from the {label_of(engine)}, at {end}; infections are those of the whole run."
    )
    if any(groups.recorded[name].is_state for name in groups.main):
        text += (
            " The prevalence of a strain, or other kind of infection, counts the uninfected too."
        )
    shares = table[(table.engine == engine) & table.variable.isin(["prevalence", _SHARE])]
    if shares.defined.between(0, 1 - 1e-9, inclusive="neither").any():
        text += " A share is a mean over the runs that have anyone for it to be a share of."
    return provided(ENGINES[engine].leaves_out(scenario), text)


def sections(result: Result, best: Engine) -> list[Section]:
    if "by_group" not in result.tables:
        return []
    scenario = result.studied
    groups = scenario.result_groups
    sets = ({"infection": groups.infections} if groups.infections else {}) | groups.factors
    if scenario.groups:
        sets["declared group" if _DECLARED in sets else _DECLARED] = list(scenario.groups)
    engine = best.name
    overview = _overview(result, engine, sets)
    text, charts = [_reading(result, engine)], _charts(result, engine, sets)
    return [Section("By level and group", text, overview, charts)]
