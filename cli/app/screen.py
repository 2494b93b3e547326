"""What the page shows of a lesson at one moment: plain data, which holds on to no run."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...analysis.engines.choice import following
from ...analysis.engines.couples import PARTNERSHIP_ODE
from ...analysis.engines.ode import ODE
from ...analysis.engines.protocols import PathEngine, Simulator
from ...analysis.introductions.runs import Outcome
from ...analysis.introductions.teaching import (
    OUTCOME_COLOURS,
    how_it_went,
    meaning,
    why_no_theory,
)
from ...analysis.results.formatting import (
    counted,
    interval,
    listed,
    percent,
    plain_words,
)
from ...analysis.results.words import assuming, span_text
from ...scenarios.scenario import Scenario
from . import pictures
from .lesson import Doing, Lesson, Tab
from .pictures import Picture
from .sliders import Slider
from .trials import REPEATS, Trials
from .watched import WatchedCase
from .whole_run import WholeRun

Command = Callable[[Lesson], None]
_MOST_DATES = 3  # that are listed for one change


class Button(NamedTuple):
    label: str
    command: Command
    is_enabled: bool = True


class Screen(NamedTuple):
    scenario: Scenario
    tab: Tab
    sliders: Sequence[Slider]
    refusals: int
    notice: str
    buttons: Sequence[Button] = ()
    status: str = ""
    theory: str = ""
    pictures: Sequence[Picture] = ()
    notes: Sequence[str] = ()


def _case_status(case: WatchedCase) -> str:
    story = case.story()
    if story.years == 0 and not case.is_over:
        return "Will it spread, or die out?"
    span, infected = span_text(story.years), f"{story.infected[-1]:,}"
    if not case.is_over:
        text = f"After {span}: {infected} infected, {counted(story.cases, 'case')} so far."
    elif story.was_stopped and case.was_altered:  # the level was safe only for the old values
        text = f"It was followed to {infected} infected, after {span}."
    else:
        text = how_it_went(story)
    return f"{text} Not counted, since a slider moved." if case.was_altered else text


def _tally_text(trials: Trials) -> str:
    if not trials.estimates:
        return "None counted yet."
    runs, share, low, high = trials.estimates[-1]
    text = f"{trials.outcomes[Outcome.DIED_OUT]:,} of {runs:,} died out: {percent(share)}"
    others = [
        f"{trials.outcomes[outcome]:,} {outcome}"
        for outcome in OUTCOME_COLOURS
        if trials.outcomes[outcome] and outcome is not Outcome.DIED_OUT
    ]
    return "; ".join([f"{text} ({interval(low, high)})", *others]) + "."


def _case_notes(trials: Trials) -> list[str]:
    scenario, expected = trials.scenario, trials.expected
    notes = [meaning(scenario, trials.rule)]
    if expected.simpler is not None:
        notes[0] += f" The simpler theory gives the chance {assuming(expected.left_out)}."
    if expected.chance is not None and trials.estimates:
        latest = trials.estimates[-1]
        if not latest.low <= expected.chance <= latest.high:
            reason = "is for very many people, and these may be too few"
            if scenario.extinction.outbreak:
                reason = "has no level for taking off"
            notes.append(
                "The theory is outside the interval. Chance does that one time in 20. Also, the "
                f"theory {reason}."
            )
    return notes


def _one_case(lesson: Lesson, screen: Screen) -> Screen:
    trials, case = lesson.trials, lesson.case
    if trials is None or case is None:
        reason = plain_words(lesson.why_no_case)
        return screen._replace(status=f"No case can be introduced here: {reason}.")
    pause = Button("Pause", Lesson.pause, lesson.doing is not Doing.NOTHING)
    if lesson.doing is Doing.NOTHING and lesson.case_is_under_way:
        pause = Button("Go on", Lesson.go_on)
    status = _case_status(case)
    if lesson.doing is Doing.REPEATING:
        status = f"Repeating: {lesson.repeats_left} to go."
    source = f"Seed {trials.scenario.run.seed}, from run {trials.first:,}."
    story, snapshot = (
        case.story(),
        case.graph_layout.snapshot(case.run, case.infected, case.infections),
    )
    return screen._replace(
        buttons=[
            Button("Introduce a case", Lesson.introduce),
            pause,
            Button(f"Repeat {REPEATS} times", Lesson.repeat, lesson.doing is not Doing.REPEATING),
            Button("Clear", Lesson.clear),
        ],
        status=status,
        theory=trials.theory_text,
        pictures=[
            pictures.graph(snapshot, trials.scenario, case.infected, is_fair=False),
            pictures.tree(story, trials.scenario),
            pictures.fan(trials, story),
            pictures.tally(trials, _tally_text(trials), source),
        ],
        notes=_case_notes(trials),
    )


def _limit_text(whole: WholeRun) -> str:
    scenario = whole.history
    limit = following((PathEngine, Simulator), scenario)[0]
    if limit.is_random:
        reason = why_no_theory(scenario, ODE, PARTNERSHIP_ODE)
        other = " The ODE is for comparison only." if whole.limits else ""
        return f"No theory applies here: {reason}.{other}"
    if whole.has_left_theory:
        return "No theory applies to this run: a slider changed what the theory holds fixed."
    if limit.name not in whole.limits:
        return "No theory applies here: its equations could not be solved for these settings."
    name = "the ODE of couples" if limit.follows_contacts else "the ODE"
    return f"With more and more people, the agents would follow {name}."


def _changes(whole: WholeRun) -> list[str]:
    """A change that repeats is said once."""
    dates: dict[str, list[str]] = {}
    for mark in whole.marks:
        dates.setdefault(mark.text, []).append(whole.history.calendar.name(mark.years))
    lines = []
    for text, when in dates.items():
        if len(when) > _MOST_DATES:
            when = [*when[: _MOST_DATES - 1], f"{len(when) - _MOST_DATES + 1:,} later dates"]
        lines.append(f"At {listed(when)}, {text}.")
    return lines


def _epidemic(lesson: Lesson, screen: Screen) -> Screen:
    whole = lesson.whole
    model, scenario = whole.model, whole.history
    is_playing = lesson.doing is Doing.PLAYING
    year = (scenario.run.start or 0) + model.years
    snapshot = whole.graph_layout.snapshot(model.person_views.run)
    return screen._replace(
        buttons=[
            Button("Pause", Lesson.pause) if is_playing else Button("Play", Lesson.play),
            Button("New run", Lesson.new_run),
        ],
        status=f"Year {year:.2f}: {percent(model.prevalence)} infected.",
        theory=_limit_text(whole),
        pictures=[
            pictures.prevalence(whole, f"Seed {model.seed}, run {whole.number}."),
            pictures.graph(snapshot, scenario, scenario.compiled.table.infected, is_fair=True),
        ],
        notes=_changes(whole),
    )


def screen_of(lesson: Lesson) -> Screen:
    notice = plain_words(lesson.notice)
    screen = Screen(lesson.scenario, lesson.tab, lesson.sliders(), lesson.refusals, notice)
    return _one_case(lesson, screen) if lesson.tab is Tab.ONE_CASE else _epidemic(lesson, screen)
