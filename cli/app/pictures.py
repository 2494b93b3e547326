"""The app's pictures, each with its title, key and caption."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analysis.results.figures.style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    SKY,
    SOLVER_COLOURS,
    VERMILION,
)
from ...analysis.results.formatting import counted, number, percent, plain_words
from ...analysis.solvers.engines.stories import Story
from ...models.table import Array
from ...scenarios.scenario import Scenario
from .crowd import Snapshot
from .plot import Plot, Scale, round_above
from .trials import DIED_OUT, MOST_PATHS, TOOK_OFF, UNDECIDED, Path, Trials
from .whole_run import WholeRun

_MOST_CASES = 150  # in a tree
_FEWEST_ROWS = 8  # so that a small tree is not spread over the whole height
_FEWEST_RUNS = 10  # along the tally's axis
_HEADROOM = 1.05
_PALE, _DARK = "#bbbbbb", "#555555"
_OUTCOME_COLOURS = {TOOK_OFF: VERMILION, DIED_OUT: BLUE, UNDECIDED: GREY}
_LIMITS = {
    "ode": ("ODE, mixing at random", "dashed"),
    "partnership_ode": ("ODE of couples", "solid"),
}


class Key(NamedTuple):
    label: str
    colour: str
    shape: str  # "dot", "square", or a style of line


class Picture(NamedTuple):
    title: str
    svg: str
    keys: Sequence[Key]
    caption: str = ""
    finding: str = ""  # stands out, before the caption


def _picture(title: str, plot: Plot, keys: Sequence[Key], caption: str = "") -> Picture:
    return Picture(title, plot.svg(title), keys, caption)


def _share_text(share: float) -> str:
    return f"{number(100 * share, 3)}%"


def _years_since(scenario: Scenario, longest: float) -> Scale:
    end = round_above(max(longest, scenario.settings.every))
    return Scale(0, end, "Years since the case arrived")


def graph(snapshot: Snapshot, scenario: Scenario, cases: Array, is_fair: bool) -> Picture:
    """`cases` marks the compartments that count as infected. Others may hold a resident strain."""
    unit = Scale(0, 1, text=None)
    plot, spots = Plot(unit, unit), snapshot.spots
    plot.lines((spots[pair].T for pair in snapshot.partnerships), _DARK, 1.2)
    plot.lines((spots[pair].T for pair in snapshot.infections), VERMILION, 1.8)
    infected = scenario.compiled.table.infected
    sides = scenario.compiled.sides[snapshot.compartments]
    keys = []
    for label, members, colour, size in (
        ("not infected", ~infected, SKY, 6),
        ("resident strain", infected & ~cases, GREEN, 7),
        ("infected", cases, VERMILION, 10),
    ):
        for side in (0, 1):
            chosen = members[snapshot.compartments] & (sides == side)
            plot.dots(spots[chosen, 0], spots[chosen, 1], colour, size, square=side == 1)
        if members.any():
            keys.append(Key(label, colour, "dot"))
    for group, shape in zip(scenario.contacts.between or (), ("dot", "square"), strict=False):
        keys.append(Key(plain_words(scenario.layout.label(group)), _PALE, shape))
    if scenario.contacts.kind != "mixed":
        keys.append(Key("partners", _DARK, "solid"))
    if not is_fair:
        keys.append(Key("passed it on", VERMILION, "solid"))
    caption = f"All {snapshot.population:,} people."
    if len(spots) < snapshot.population:
        whom = "taken at random" if is_fair else "starting with the infected"
        caption = f"{len(spots):,} of {snapshot.population:,} people, {whom}."
    if scenario.contacts.kind == "mixed":
        return _picture("The people", plot, keys, f"{caption} They have no lasting partners.")
    return _picture("The partnership graph", plot, keys, caption)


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
    began, ended, infectors = (
        one[:_MOST_CASES] for one in (story.began, story.ended, story.infector)
    )
    rows, is_over = _rows(infectors), np.isfinite(ended)
    height = max(len(rows), _FEWEST_ROWS)
    plot = Plot(_years_since(scenario, story.years), Scale(height, -1, text=None))
    links = [
        ([began[case]] * 2, [rows[infectors[case]], rows[case]])
        for case in np.flatnonzero(infectors >= 0)
    ]
    plot.lines(links, _PALE, 1)
    spans = np.column_stack([began, np.minimum(ended, story.years)])
    width = float(np.clip(100 / height, 1, 4))
    for chosen, colour in ((is_over, BLUE), (~is_over, VERMILION)):
        bars = [(span, [row, row]) for span, row in zip(spans[chosen], rows[chosen], strict=True)]
        plot.lines(bars, colour, width)
        plot.dots(began[chosen], rows[chosen], colour, 2 * width + 1)
    keys = [Key("still infected", VERMILION, "solid"), Key("no longer", BLUE, "solid")]
    caption = "Each bar is one infection, and hangs from the one that caused it."
    if len(story.began) > _MOST_CASES:
        caption = f"The first {_MOST_CASES} of {counted(len(story.began), 'infection')}."
    return _picture("Who infected whom", plot, keys, caption)


def _steps(path: Path) -> tuple[Array, Array]:
    return np.repeat(path.times, 2)[1:], np.repeat(path.infected, 2)[:-1]


def fan(trials: Trials, watched: Story) -> Picture:
    path = Path.of(watched)
    times, infected = (
        np.append(path.times, watched.years),
        np.append(path.infected, path.infected[-1]),
    )
    current = Path(path.outcome, times, infected)
    paths, level = [*trials.paths, current], trials.take_off.infected or 1
    highest = max(level, *(one.infected.max() for one in paths))
    years = _years_since(trials.scenario, max(one.times[-1] for one in paths))
    plot = Plot(years, Scale(0, _HEADROOM * highest, is_whole=True))
    plot.level(level, GREY, "dotted")
    keys = [Key("this case", BLACK, "solid")]
    for outcome, colour in _OUTCOME_COLOURS.items():
        own = [_steps(one) for one in trials.paths if one.outcome == outcome]
        plot.lines(own, colour, 1.2, opacity=0.55)
        if own or outcome != UNDECIDED:
            keys.append(Key(outcome, colour, "solid"))
    plot.lines([_steps(current)], BLACK, 2.2)
    caption = f"Taking off means {level:,} infected at once"
    if trials.take_off.infections:
        caption += f", or {trials.take_off.infections:,} in all"
    if trials.outcomes.total() > MOST_PATHS:
        caption += f". The last {MOST_PATHS} are drawn"
    return _picture("People infected, in each introduction", plot, keys, f"{caption}.")


def tally(trials: Trials, finding: str, caption: str) -> Picture:
    end = round_above(max(trials.outcomes.total(), _FEWEST_RUNS))
    plot = Plot(Scale(0, end, "Introductions", is_whole=True), Scale(0, 1, text=_share_text))
    keys, expected = [Key("so far, with 95% interval", BLUE, "solid")], trials.expected
    if expected.theta is not None:
        plot.level(expected.theta, BLACK)
        keys.append(Key(f"θ = {percent(expected.theta)}", BLACK, "solid"))
    if expected.if_mixed is not None:
        plot.level(expected.if_mixed, GREY, "dashed")
        keys.append(Key(f"{percent(expected.if_mixed)} under random mixing alone", GREY, "dashed"))
    if trials.estimates:
        runs, share, low, high = np.array(trials.estimates).T
        plot.band(runs, low, high, BLUE)
        plot.lines([(runs, share)], BLUE)
        plot.lines([([runs[-1]] * 2, [low[-1], high[-1]])], BLUE, 1.5)
        plot.dots(runs[-1:], share[-1:], BLUE, 8)
    return _picture("The share that died out", plot, keys, caption)._replace(finding=finding)


def prevalence(whole: WholeRun, caption: str) -> Picture:
    scenario, collected = whole.history, whole.model.datacollector.model_vars
    start = scenario.run.start or 0
    highest = max(np.nanmax(one) for one in [collected["prevalence"], *whole.limits.values()])
    time = Scale(start, start + scenario.settings.until, "Year", lambda year: f"{year:.6g}")
    plot = Plot(time, Scale(0, _HEADROOM * (highest or 1), text=_share_text))
    keys = [Key("this run of the agents", SOLVER_COLOURS["agents"], "solid")]
    for engine, shares in whole.limits.items():
        label, style = _LIMITS[engine]
        plot.lines(
            [(start + scenario.times, np.nan_to_num(shares))], SOLVER_COLOURS[engine], 2, style
        )
        keys.append(Key(label, SOLVER_COLOURS[engine], style))
    for label, by_slider, colour in (("dated change", False, GREY), ("slider moved", True, BLUE)):
        dates = [start + mark.years for mark in whole.marks if mark.by_slider == by_slider]
        plot.lines([([date, date], [0, plot.y.high]) for date in dates], colour, 1.5, "dotted")
        if dates:
            keys.append(Key(label, colour, "dotted"))
    run = np.add(start, collected["years"]), collected["prevalence"]
    plot.lines([run], SOLVER_COLOURS["agents"], 2.5)
    plot.dots(run[0][-1:], run[1][-1:], SOLVER_COLOURS["agents"], 9)
    return _picture("The share of people infected", plot, keys, caption)
