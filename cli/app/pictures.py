"""The app's pictures, each with its title, key and caption."""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np

from ...analysis.engines.agents import AGENTS
from ...analysis.engines.registry import ENGINES
from ...analysis.introductions.runs import Outcome
from ...analysis.introductions.teaching import OUTCOME_COLOURS, why_stopped
from ...analysis.introductions.transmission_trees import Story
from ...analysis.results.figures.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
)
from ...analysis.results.formatting import number, percent, plain_words
from ...analysis.results.words import assuming, span_text
from ...models.table import Array
from ...scenarios.scenario import Scenario
from .graph_layout import Snapshot
from .plot import Plot, Scale, round_above
from .trials import MOST_PATHS, DrawnPath, Trials
from .whole_run import WholeRun, strains

_MOST_CASES = 150  # in a tree
_FEWEST_ROWS = 8  # so that a small tree is not spread over the whole height
_FEWEST_RUNS = 10  # along the tally's axis
_FEWEST_INFECTED = 5  # up the axis of the paths
_HEADROOM = 1.05
_PALE, _DARK = "#bbbbbb", "#555555"
_STRAIN_COLOURS = (GREEN, VERMILION, PURPLE, ORANGE, BLACK)


class LegendEntry(NamedTuple):
    label: str
    colour: str
    shape: str  # "dot", "square", or a style of line


class Picture(NamedTuple):
    title: str
    svg: str
    legend: Sequence[LegendEntry]
    caption: str = ""
    finding: str = ""  # stands out, before the caption


def _picture(title: str, plot: Plot, legend: Sequence[LegendEntry], caption: str = "") -> Picture:
    return Picture(title, plot.svg(title), legend, caption)


def _share_text(share: float) -> str:
    return f"{number(100 * share, 3)}%"


def _years_since(scenario: Scenario, longest: float) -> Scale:
    end = round_above(max(longest, scenario.settings.every))
    return Scale(0, end, "Years since the case arrived")


def graph(snapshot: Snapshot, scenario: Scenario, cases: Array, is_fair: bool) -> Picture:
    """`cases` marks the compartments that count as infected. Others may hold a resident strain."""
    unit = Scale(0, 1, text=None)
    plot, positions = Plot(unit, unit), snapshot.positions
    plot.lines((positions[pair].T for pair in snapshot.partnerships), _DARK, 1.2)
    plot.lines((positions[pair].T for pair in snapshot.infections), VERMILION, 1.8)
    infected = scenario.compiled.table.infected
    sides = scenario.compiled.sides[snapshot.compartments]
    legend = []
    kinds = [
        (label, members, colour)
        for (label, members), colour in zip(strains(scenario).items(), cycle(_STRAIN_COLOURS))
    ] or [("resident strain", infected & ~cases, GREEN), ("infected", cases, VERMILION)]
    for label, members, colour in [("not infected", ~infected, SKY), *kinds]:
        size = 10 if (members & cases).any() else 6
        for side in (0, 1):
            chosen = members[snapshot.compartments] & (sides == side)
            plot.dots(positions[chosen, 0], positions[chosen, 1], colour, size, square=side == 1)
        if members.any():
            legend.append(LegendEntry(label, colour, "dot"))
    for group, shape in zip(scenario.contacts.between or (), ("dot", "square"), strict=False):
        legend.append(LegendEntry(plain_words(scenario.layout.label(group)), _PALE, shape))
    if scenario.contacts.kind != "mixed":
        legend.append(LegendEntry("partners", _DARK, "solid"))
    if not is_fair:
        legend.append(LegendEntry("passed it on", VERMILION, "solid"))
    caption = f"All {snapshot.population:,} people."
    if len(positions) < snapshot.population:
        whom = "taken at random" if is_fair else "starting with the infected"
        caption = f"{len(positions):,} of {snapshot.population:,} people, {whom}."
    if scenario.contacts.kind == "mixed":
        return _picture("The people", plot, legend, f"{caption} They have no lasting partners.")
    return _picture("The partnership graph", plot, legend, caption)


def _rows(infectors: Array) -> Array:
    """Each case has a row, under its infector's, and no two lines of the tree cross."""
    infected_by: dict[int, list[int]] = {}
    for case, infector in enumerate(infectors.tolist()):
        infected_by.setdefault(max(infector, -1), []).append(case)
    rows, waiting = np.zeros(len(infectors)), infected_by.get(-1, [])
    for row in range(len(infectors)):
        case = waiting.pop()
        rows[case] = row
        waiting += infected_by.get(case, [])
    return rows


def tree(story: Story, scenario: Scenario) -> Picture:
    began, ended, infectors, until = story.tree.first(_MOST_CASES)
    rows, is_over = _rows(infectors), np.isfinite(ended)
    height = max(len(rows), _FEWEST_ROWS)
    plot = Plot(_years_since(scenario, until), Scale(height, -1, text=None))
    links = [
        ([began[case]] * 2, [rows[infectors[case]], rows[case]])
        for case in np.flatnonzero(infectors >= 0)
    ]
    plot.lines(links, _PALE, 1)
    spans = np.column_stack([began, np.minimum(ended, until)])
    width = float(np.clip(100 / height, 1, 4))
    for chosen, colour in ((is_over, BLUE), (~is_over, VERMILION)):
        bars = [(span, [row, row]) for span, row in zip(spans[chosen], rows[chosen], strict=True)]
        plot.lines(bars, colour, width)
        plot.dots(began[chosen], rows[chosen], colour, 2 * width + 1)
    still = "still infected"
    caption = "Each bar is one infection, and hangs from the one that caused it."
    if story.cases > len(began):
        still = "still infected then"
        caption = f"The first {len(began)} of {story.cases:,} cases, after {span_text(until)}."
    legend = [LegendEntry(still, VERMILION, "solid"), LegendEntry("no longer", BLUE, "solid")]
    return _picture("Who infected whom", plot, legend, caption)


def _dated_changes(scenario: Scenario, until: float) -> list[float]:
    compiled = scenario.compiled
    dates = [period.start for period in compiled.periods[1:]]
    dates += [date for move in compiled.table.moves for date in move.dates(until).tolist()]
    return [date for date in dates if 0 < date <= until]


def fan(trials: Trials, watched: Story) -> Picture:
    scenario, current = trials.scenario, DrawnPath.of(watched)
    paths, outbreak = [*trials.paths, current], scenario.extinction.outbreak
    highest = _HEADROOM * max(
        outbreak or _FEWEST_INFECTED, *(path.infected.max() for path in paths)
    )
    years = _years_since(scenario, max(path.times[-1] for path in paths))
    plot = Plot(years, Scale(0, highest, is_whole=True))
    legend = [LegendEntry("this case", BLACK, "solid")]
    usual = {Outcome.DIED_OUT, Outcome.TOOK_OFF if outbreak else Outcome.LASTED}
    for outcome, colour in reversed(OUTCOME_COLOURS.items()):  # the smallest are drawn on top
        alike = [path for path in trials.paths if path.outcome is outcome]
        plot.lines([(path.times, path.infected) for path in alike], colour, 1.2, opacity=0.55)
        stopped = [path for path in alike if path.was_stopped]
        plot.arrows([p.times[-1] for p in stopped], [p.infected[-1] for p in stopped], colour)
        if alike or outcome in usual:
            legend.insert(1, LegendEntry(outcome, colour, "solid"))
    gone = [path.times[-1] for path in trials.paths if path.outcome is Outcome.DIED_OUT]
    plot.dots(gone, np.zeros(len(gone)), OUTCOME_COLOURS[Outcome.DIED_OUT], 5)
    plot.lines([(current.times, current.infected)], BLACK, 2.2)
    if current.was_stopped:
        plot.arrows(current.times[-1:], current.infected[-1:], BLACK)
    if outbreak:
        plot.level(outbreak, GREY, "dashed")
    if dates := _dated_changes(scenario, min(years.high, scenario.settings.horizon)):
        plot.lines([([date, date], [0, highest]) for date in dates], GREY, 1.5, "dotted")
        legend.append(LegendEntry("dated change", GREY, "dotted"))
    stopped = (path.outcome for path in trials.paths if path.was_stopped)
    caption = why_stopped(scenario, trials.rule, stopped)
    if trials.outcomes.total() > MOST_PATHS:
        caption += f" The last {MOST_PATHS} are drawn."
    return _picture("People infected, in each introduction", plot, legend, caption.strip())


def tally(trials: Trials, finding: str, caption: str) -> Picture:
    end = round_above(max(trials.outcomes.total(), _FEWEST_RUNS))
    plot = Plot(Scale(0, end, "Introductions", is_whole=True), Scale(0, 1, text=_share_text))
    legend, expected = [LegendEntry("so far, with 95% interval", BLUE, "solid")], trials.expected
    for label, chance, colour, style in (
        ("theory", expected.chance, BLACK, "solid"),
        ("simpler theory", expected.simpler, GREY, "dashed"),
    ):
        if chance is not None:
            plot.level(chance, colour, style)
            legend.append(LegendEntry(f"{label}: {percent(chance)}", colour, style))
    if trials.estimates:
        runs, share, low, high = np.array(trials.estimates).T
        plot.band(runs, low, high, BLUE)
        plot.lines([(runs, share)], BLUE)
        plot.lines([([runs[-1]] * 2, [low[-1], high[-1]])], BLUE, 1.5)
        plot.dots(runs[-1:], share[-1:], BLUE, 8)
    return _picture("The share that died out", plot, legend, caption)._replace(finding=finding)


def prevalence(whole: WholeRun, caption: str) -> Picture:
    scenario, collected = whole.history, whole.model.datacollector.model_vars
    start = scenario.run.start or 0
    agents, labels = whole.prevalences, list(strains(scenario))
    highest = max(np.nanmax(shares) for shares in [agents, *whole.limits.values()])
    time = Scale(start, start + scenario.settings.until, "Year", lambda year: f"{year:.6g}")
    plot = Plot(time, Scale(0, _HEADROOM * (highest or 1), text=_share_text))
    colours = dict(zip(labels, cycle(_STRAIN_COLOURS))) or {"this run": AGENTS.colour}
    legend = [LegendEntry(label, colour, "solid") for label, colour in colours.items()]
    for name, curves in whole.limits.items():
        engine = ENGINES[name]
        style = "dashed" if engine.dashes == "--" else "dotted" if labels else "solid"
        for shares, colour in zip(curves, colours.values(), strict=True):
            line = start + scenario.times, np.nan_to_num(shares)
            plot.lines([line], colour if labels else engine.colour, 2, style)
        label = ", ".join(filter(None, [engine.label, assuming(engine.leaves_out(scenario))]))
        legend.append(LegendEntry(label, _DARK if labels else engine.colour, style))
    for label, by_slider, colour in (("dated change", False, GREY), ("slider moved", True, BLUE)):
        dates = [start + mark.years for mark in whole.marks if mark.by_slider == by_slider]
        plot.lines([([date, date], [0, plot.y.high]) for date in dates], colour, 1.5, "dotted")
        if dates:
            legend.append(LegendEntry(label, colour, "dotted"))
    years = np.add(start, collected["years"])
    for shares, colour in zip(agents, colours.values(), strict=True):
        plot.lines([(years, shares)], colour, 2.5)
        plot.dots(years[-1:], shares[-1:], colour, 9)
    if whole.ended_by:
        plot.dots([start + whole.ended_by], [0], BLACK, 10, square=True)
        legend.append(LegendEntry("ended", BLACK, "square"))
    return _picture("The share of people infected", plot, legend, caption)
