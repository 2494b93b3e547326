"""`page`: results over a grid of two settings, in a file that a teacher can post."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from json import dumps, loads
from os import PathLike
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
from jinja2.utils import htmlsafe_json_dumps

from ...models import limits
from ...models.errors import InputError, Unsupported
from ...models.index_cases import TakeOff
from ...models.language.spec import whole_number
from ...scenarios.files import ScenarioLike
from ...scenarios.scenario import Scenario
from ...scenarios.writing import paths_in, write_whole
from ..caveats.scenario import caveats_for
from ..engines.agents import AGENTS
from ..engines.choice import resolved
from ..engines.ode import ODE
from ..execution.job import Job, Options, TaskResult
from ..grids.grid import points_of
from ..introductions.runs import Outcome, introduction_work, introductions, tally_runs
from ..introductions.teaching import (
    OUTCOME_COLOURS,
    expectation,
    how_it_went,
    is_threshold,
    meaning,
    r0_sentence,
    why_stopped,
)
from ..introductions.transmission_trees import Story, stories
from ..results.contents import plain
from ..results.formatting import plain_words
from ..results.report import templates
from ..results.terms import TERMS
from ..results.words import assuming, setting_label, setting_text
from ..theory.early_spread import EarlySpread
from ..theory.equilibria import endemic_prevalence

_USUAL_GRID = {"delta": [0, 0.5, 1, 2, 4, 8, 12], "k": [0.75, 1, 1.25, 1.5, 2]}
_USUAL_RUNS, _STORIES = 400, 40  # at each point: counted, and kept to be played
_MOST_POINTS, _MOST_BYTES = 150, 3_000_000
_CORNERS_KEPT, _CASES_KEPT = 60, 40  # of one story
_SOME = 0.005  # a prevalence that does not round to 0%
_MARK = "<!-- a page written by fadeout -->"


def _told(story: Story) -> dict[str, Any]:
    """Times are in thousandths of a year, and −1 is never."""

    def briefly(years: Any) -> Any:
        return np.where(
            np.isfinite(years), np.round(1000 * np.nan_to_num(years, posinf=0)), -1
        ).astype(int)

    tree, (times, infected) = story.tree.first(_CASES_KEPT), story.line(_CORNERS_KEPT)
    return {
        "outcome": story.outcome,
        "stopped": story.was_stopped,
        "text": how_it_went(story),
        "cases": story.cases,
        "times": briefly(times),
        "infected": infected,
        "began": briefly(tree.began),
        "ended": briefly(tree.ended),
        "by": tree.infector,
        "until": briefly(tree.until),
    }


def _in_the_ode(spread: EarlySpread) -> str:
    """R0, and what the ODE makes of it under the same assumptions."""
    text = r0_sentence(spread)
    if not text or not is_threshold(spread):
        return text and f"{text}."
    if spread.r0 <= 1:
        return f"{text}, and the ODE would never have it spread."
    text += ", and the ODE would always have it spread"
    endemic = 0 if spread.scenario.extinction.resident else endemic_prevalence(spread.scenario)
    return f"{text} and settle at {endemic:.0%} infected." if endemic > _SOME else f"{text}."


def _at(
    scenario: Scenario, point: Mapping[str, Any], runs: int, kept: int, index: int
) -> TaskResult:
    scenario = scenario.set(point)
    ensemble, first = introductions(scenario, AGENTS), index * (runs + kept)
    told = list(stories(ensemble, first + runs, kept))
    tally = tally_runs(ensemble, first, runs)
    spread, rule = EarlySpread(scenario), cast("TakeOff", ensemble.spec.outbreak)
    expected = expectation(spread)
    result = {
        "agents": tally.summary(),
        "others": {
            Outcome.ENDED: tally.ended,
            Outcome.LASTED: tally.lasted,
            Outcome.TOOK_OFF: tally.escaped - tally.ended - tally.lasted,
            Outcome.UNDECIDED: tally.undecided,
        },
        "theory": expected.chance,
        "simpler": expected.simpler,
        "left_out": expected.left_out,
        "has_changes": scenario.meets_changes,
        "in_theory": f"{expected.text} {_in_the_ode(spread)}".strip(),
        "meaning": meaning(scenario, rule),
        "arrows": why_stopped(scenario, rule, (s.outcome for s in told if s.was_stopped)),
        "stories": [_told(story) for story in told],
    }
    with suppress(Unsupported):
        result["rule"] = float(ODE.chance(spread))
    return {"json": np.array(dumps(plain(result), separators=(",", ":")))}


def _curves(points: list[dict[str, Any]], cases: int) -> dict[str, dict[str, str]]:
    """The name of each, and what it assumes at any point of the page."""
    left_out = list(dict.fromkeys(name for point in points for name in point["left_out"]))
    rule = "1/R₀" if cases == 1 else f"1/R₀ to the power {cases}"
    assumed = assuming(left_out, any(point["has_changes"] for point in points))
    return {
        "theory": {"label": "theory", "text": "The theory is for very many people."},
        "simpler": {
            "label": "simpler theory",
            "text": f"The simpler theory gives the chance {assuming(left_out)}.",
        },
        "rule": {"label": rule, "text": f"{rule} is a rule of thumb{assumed and ', '}{assumed}."},
    }


def _grid(scenario: Scenario, vary: Mapping[str, Iterable[Any]] | None) -> dict[str, list[Any]]:
    if not vary:
        if not _USUAL_GRID.keys() <= scenario.parameters.keys():
            raise InputError("name one or two settings for the sliders, as in --vary beta=1,2,4")
        vary = {
            name: sorted({*usual, scenario.values()[name]}) for name, usual in _USUAL_GRID.items()
        }
    if len(vary) > 2:
        raise InputError("a page has one or two sliders", "vary")
    points = points_of(scenario, vary)
    limits.within(len(points), _MOST_POINTS, "points on a page", "use a coarser grid")
    return {name: points[name].drop_duplicates().tolist() for name in points}


def _slider(scenario: Scenario, name: str, values: list[Any]) -> dict[str, Any]:
    declared = scenario.values().get(name)
    first = len(values) // 2
    if declared is not None and not any(isinstance(value, str) for value in values):
        first = int(np.abs(np.subtract(values, declared)).argmin())
    texts = [setting_text(scenario, name, value) for value in values]
    return {"label": setting_label(scenario, name), "values": texts, "first": first}


def _require_free(path: Path, scenario: Scenario, overwrite: bool) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError("expected the name of a file, in a folder that exists", file=str(path))
    if not path.exists():
        return
    if any(os.path.exists(read) and path.samefile(read) for read in paths_in(scenario.files_read)):
        raise InputError("the scenario was read from this file", file=str(path))
    with path.open("rb") as file:
        if not overwrite and _MARK.encode() not in file.read(200):
            raise InputError("this is not one of fadeout's pages; give --overwrite", file=str(path))


def page(
    scenario: ScenarioLike,
    file: str | PathLike[str],
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Path:
    """Write one HTML file with sliders for the one or two settings in `vary`; by default δ and k.

    It shows the chance of dying out, from theory and from `runs` introductions at each point, and
    plays others one at a time. It works offline.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page("school", f"{folder}/class.html", {"delta": [1, 4]}, runs=20).name
    'class.html'
    """
    runs, path = whole_number(runs or _USUAL_RUNS, "runs", 1, limits.RUNS), Path(file)
    scenario = resolved(scenario, [AGENTS.name], runs, seed)
    if options.get("out") is not None:
        raise InputError("a page is one file, which `file` names", "out")
    _require_free(path, scenario, options.get("overwrite", False))
    grid = _grid(scenario, vary)
    points = points_of(scenario, grid).to_dict("records")
    kept = min(_STORIES, _MOST_BYTES // (len(points) * 14 * (_CORNERS_KEPT + _CASES_KEPT)))
    with Job("page", scenario, **options) as job:
        work = introduction_work(scenario, AGENTS)
        job.plan([work] * len(points))
        job.prepare(work.ensemble)
        tasks = (
            partial(_at, scenario, point, runs, kept, index) for index, point in enumerate(points)
        )
        results = [loads(str(arrays["json"])) for arrays in job.map("points", tasks, len(points))]
    caveats = caveats_for(scenario, [AGENTS.name], grid)
    sliders = [_slider(scenario, *item) for item in grid.items()]
    curves = _curves(results, scenario.extinction.cases)
    data = {"sliders": sliders, "points": results, "curves": curves, "colours": OUTCOME_COLOURS}
    text = (
        templates()
        .get_template("standalone.html")
        .render(
            mark=_MARK,
            scenario=scenario,
            warnings=[plain_words(warning) for warning in caveats.warnings],
            sliders=sliders,
            terms=TERMS,
            data=htmlsafe_json_dumps(data, separators=(",", ":")),
        )
    )
    write_whole(path, text.encode())
    return path
