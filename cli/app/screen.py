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
from ...analysis.results.formatting import counted, listed, percent, with_interval
from ...analysis.results.terms import TERMS
from ...analysis.results.words import assuming, capitalised, span_text
from ...scenarios.scenario import Scenario
from . import pictures
from .lesson import Doing, Lesson, Tab
from .pictures import Picture
from .sliders import Slider
from .trials import REPEATS, Trials
from .watched import WatchedCase
from .whole_run import WholeRun, strains

Command = Callable[[Lesson], None]
_MOST_DATES = 3  # that are listed for one change


class Button(NamedTuple):
    label: str
    command: Command
    is_enabled: bool = True


class Screen(NamedTuple):
    scenario: Scenario  # with the sliders' values, and its declared size unless one changed that
    tab: Tab
    sliders: Sequence[Slider]
    refusals: int
    notice: str
    scaling: str
    buttons: Sequence[Button] = ()
    status: str = ""
    theory: str = ""
    pictures: Sequence[Picture] = ()
    lead: int = 0  # the picture that the status is about, which comes first on a phone
    notes: Sequence[str] = ()


def _case_status(case: WatchedCase) -> str:
    story = case.story()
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
        return ""
    runs, share, low, high = trials.estimates[-1]
    text = f"{trials.outcomes[Outcome.DIED_OUT]:,} of {runs:,} died out"
    others = [
        f"{trials.outcomes[outcome]:,} {outcome}"
        for outcome in OUTCOME_COLOURS
        if trials.outcomes[outcome] and outcome is not Outcome.DIED_OUT
    ]
    return "; ".join([f"{text}: {with_interval(share, low, high, named=True)}", *others]) + "."


def _why_no_case(lesson: Lesson) -> str:
    if lesson.has_no_resident:
        return "With these values the first strain dies out, so there is none to invade."
    if lesson.settings:
        return "No case can be introduced with these values. Move a slider back, or press Reset."
    return "No case can be introduced. The window from which the app was started says why."


def _case_notes(trials: Trials) -> list[str]:
    scenario, expected = trials.scenario, trials.expected
    notes = [meaning(scenario, trials.rule)]
    if expected.simpler is not None:
        notes[0] += f" The simpler theory gives the chance {assuming(expected.left_out)}."
    if trials.r0_text:
        term = "invasion number" if scenario.extinction.resident else "R₀"
        notes[0] += f" {capitalised(term)}: {TERMS[term]}."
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
        return screen._replace(status=_why_no_case(lesson))
    pause = Button("Pause", Lesson.pause, lesson.doing is not Doing.NOTHING)
    if lesson.doing is Doing.NOTHING and (lesson.case_is_under_way or lesson.repeats_left):
        pause = Button("Go on", Lesson.go_on)
    tally, theory = (
        _tally_text(trials),
        [trials.expected.text, trials.r0_text and f"{trials.r0_text}."],
    )
    is_about_case = not lesson.is_about_tally and (case.years > 0 or case.is_over)
    if is_about_case:
        status = _case_status(case)
    elif tally:
        status = f"{tally} {lesson.repeats_left} to go." if lesson.repeats_left else tally
    elif trials.expected.chance is not None:
        status = theory.pop(0)
    else:
        status = "Will one case spread, or die out? Press Repeat to find out."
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
        theory=" ".join(theory),
        pictures=[
            pictures.graph(snapshot, trials.scenario, case.infected, is_fair=False),
            pictures.tree(story, trials.scenario),
            pictures.fan(trials, story),
            pictures.tally(trials, tally if is_about_case else "", source),
        ],
        lead=2 if is_about_case else 3,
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
    return (
        f"With very many people, a run would follow the {limit.label}, which has no chance in it."
    )


def _epidemic_status(whole: WholeRun) -> str:
    model, calendar = whole.model, whole.history.calendar
    if whole.ended_by:
        return f"The epidemic ended by {calendar.name(whole.ended_by)}: nobody is infected."
    shares = zip(strains(whole.history), whole.prevalences[:, -1], strict=False)
    by_strain = ", ".join(f"{percent(share)} {label}" for label, share in shares)
    text = f"{percent(model.prevalence)} infected{by_strain and f' ({by_strain})'}."
    if model.running or whole.ended_by == 0:
        return f"Year {(whole.history.run.start or 0) + model.years:.2f}: {text}"
    return f"The epidemic lasted to {calendar.name(model.years)}, with {text}"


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
    snapshot = whole.graph_layout.snapshot(model.person_views.run)
    return screen._replace(
        buttons=[
            Button("Pause", Lesson.pause) if is_playing else Button("Play", Lesson.play),
            Button("New run", Lesson.new_run),
        ],
        status=_epidemic_status(whole),
        theory=_limit_text(whole),
        pictures=[
            pictures.prevalence(whole, f"Seed {model.seed}, run {whole.number}."),
            pictures.graph(snapshot, scenario, scenario.compiled.table.infected, is_fair=True),
        ],
        notes=_changes(whole),
    )


def _scaling(lesson: Lesson) -> str:
    if lesson.original is lesson.declared:
        return ""
    shown, declared = (model.compiled.start.sum() for model in (lesson.scenario, lesson.declared))
    return f"Scaled down from {declared:,.0f} people to {shown:,.0f}, so chance counts for more."


def screen_of(lesson: Lesson) -> Screen:
    screen = Screen(
        lesson.to_download,
        lesson.tab,
        lesson.sliders(),
        lesson.refusals,
        lesson.notice,
        _scaling(lesson),
    )
    return _one_case(lesson, screen) if lesson.tab is Tab.ONE_CASE else _epidemic(lesson, screen)
