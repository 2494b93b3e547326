"""All that the app knows and does, with no page. Only one thread may use a lesson."""

import logging
import math
import time
from collections.abc import Mapping
from enum import Enum, auto
from typing import cast

from ...analysis.introductions.runs import Outcome
from ...models.errors import InputError
from ...ode.resident import NoResident
from ...scenarios.scenario import Scenario
from .sliders import MOST_PEOPLE, Slider, sliders
from .trials import REPEATS, Trials
from .watched import WatchedCase
from .whole_run import WholeRun

_SCALED_DOWN_TO = 10_000  # people, for a scenario with too many to watch
_MOST_GROWTH = 2  # as a factor on the most people that a run may start with
_STEPS_IN_AN_INTERVAL = 10  # of reporting, while a watched case is young
_LARGEST_BATCH = 10
_SECONDS_FOR_A_BATCH = 0.15  # after which the page is brought up to date


class Tab(Enum):
    ONE_CASE = "Watch one case"
    EPIDEMIC = "Whole epidemic"


class Doing(Enum):
    NOTHING = auto()
    WATCHING = auto()
    REPEATING = auto()
    PLAYING = auto()  # the whole epidemic


def _with_settings(scenario: Scenario, settings: Mapping[str, float]) -> Scenario:
    """From time 0 on, even if a change that is dated 0 sets the same parameter."""
    changed = scenario.set(settings)
    for key, value in settings.items():
        if key in changed.parameters and not math.isclose(changed.values()[key], value):
            changed = changed.changed_from(0.0, {key: value})
    return changed


class Lesson:
    """A command takes little time. `tick` then does whatever it began, a little at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self.tab = Tab.ONE_CASE
        self.refusals = 0  # of sliders' values
        self.open(scenario)

    def open(self, scenario: Scenario) -> None:
        self.declared = scenario
        if scenario.compiled.start.sum() > MOST_PEOPLE and not scenario.contacts.given:
            scenario = scenario.set(population=_SCALED_DOWN_TO)
        self.original = self.scenario = scenario  # the second has the sliders' values
        self.settings: dict[str, float] = {}  # of the sliders that are not where they began
        self.to_download = self.declared
        self.notice = ""
        self.is_about_tally = False  # and not about one case
        self.doing = Doing.NOTHING
        self.repeats_left = 0
        self.trials: Trials | None = None
        self.case: WatchedCase | None = None
        self.has_no_resident = False
        self._whole: WholeRun | None = None
        self._whole_number = 0
        self._start_tally()

    @property
    def whole(self) -> WholeRun:
        if self._whole is None:
            self._whole = WholeRun(self.scenario, self._whole_number)
        return self._whole

    def sliders(self) -> list[Slider]:
        """With the values in force in what is on show."""
        if self.tab is Tab.EPIDEMIC:
            return sliders(self.original, self.whole.in_force, self.whole.model.years)
        if self.case and self.case_is_under_way:
            return sliders(self.original, cast("Scenario", self.case.run.model), self.case.years)
        return sliders(self.original, self.scenario)

    def show(self, tab: Tab) -> None:
        self.pause()
        self.tab, self.notice = tab, ""

    def pause(self) -> None:
        self.doing = Doing.NOTHING

    @property
    def case_is_under_way(self) -> bool:
        return self.case is not None and self.case.run.years > 0 and not self.case.is_over

    def _start_tally(self, going_on: WatchedCase | None = None) -> None:
        """Its runs are new ones, so that a class does not see the same first case each time."""
        first = 0
        if self.trials:
            first = self.trials.next + (1 if self.case_is_under_way else 0)
        try:
            self.trials = Trials(self.scenario, first)
            self.case = going_on or self.trials.next_case()
        except InputError as error:
            self.trials, self.case = None, None
            self.has_no_resident = isinstance(error, NoResident)
            if not self.settings:  # its advice is for whoever wrote the scenario's file
                logging.getLogger(__name__).warning("No case can be introduced: %s", error)
            if self.doing is not Doing.PLAYING:
                self.pause()

    def clear(self) -> None:
        self.pause()
        self.repeats_left, self.is_about_tally, self.notice = 0, False, ""
        self._start_tally()

    def reset(self) -> None:
        self._use({})
        self.new_run()
        self.clear()

    def _use(self, settings: dict[str, float]) -> None:
        scenario = _with_settings(self.original, settings)
        self.to_download = scenario
        if self.original is not self.declared:
            self.to_download = _with_settings(self.declared, settings)
        self.scenario, self.settings = scenario, settings

    def _count_if_over(self) -> None:
        assert self.trials
        assert self.case
        if self.case.is_over and not self.case.was_altered:
            self.trials.count(self.case.story())

    def _finish_case(self) -> None:
        """To drop a case because it was taking long would favour those that die out."""
        if self.trials and self.case and self.case_is_under_way and not self.case.was_altered:
            self.trials.repeat(1)  # the same run, which is far quicker unwatched
            self.case = self.trials.next_case()

    def introduce(self) -> None:
        if self.trials:
            self._finish_case()
            self.case = self.trials.next_case()
            self.doing, self.notice = Doing.WATCHING, ""
            self.repeats_left, self.is_about_tally = 0, False

    def go_on(self) -> None:
        if self.trials and self.repeats_left:
            self.doing = Doing.REPEATING
        elif self.case_is_under_way:
            self.doing = Doing.WATCHING

    def repeat(self) -> None:
        if self.trials:
            self._finish_case()
            self.doing, self.repeats_left, self.notice = Doing.REPEATING, REPEATS, ""
            self.is_about_tally = True

    def play(self) -> None:
        if not self.whole.model.running:
            self.new_run()
        self.doing = Doing.PLAYING

    def new_run(self) -> None:
        self._whole, self._whole_number = None, self._whole_number + 1
        self.doing, self.notice = Doing.NOTHING, ""

    def slide(self, key: str, value: float) -> None:
        """It acts on the run that is on show from now on, and on every later run from time 0."""
        slider = next((slider for slider in self.sliders() if slider.key == key), None)
        if slider is None or value == slider.value:
            return
        settings = self.settings | {key: value}
        if (key, value) in ((at.key, at.value) for at in sliders(self.original, self.original)):
            del settings[key]  # so that the scenario has it as it was written
        try:
            self._use(settings)
        except InputError:
            self.refusals += 1
            self.notice = f"{slider.label} cannot be {slider.text(value)} in this scenario."
            return
        self.notice = self._what_a_slider_ends()
        going_on = None
        try:
            if self.tab is Tab.ONE_CASE:
                self._whole = None
                if self.case and self.case_is_under_way:
                    self.case.set({key: value})
                    going_on = self.case
            elif self.whole.model.years > 0:
                self.whole.set(slider, value)
            else:
                self._whole = None
        except InputError:
            self._whole = None
            self.notice = f"{slider.label} cannot change during a run, so a new one has begun."
        self._start_tally(going_on)

    def _what_a_slider_ends(self) -> str:
        if self.tab is Tab.EPIDEMIC:
            is_over = not self.whole.model.running
            return "This run is over. Press Play for one with the new values." if is_over else ""
        if not self.trials or not (runs := self.trials.outcomes.total()):
            return ""
        died_out = self.trials.outcomes[Outcome.DIED_OUT]
        return f"New values start a new tally. Before, {died_out:,} of {runs:,} died out."

    def tick(self) -> None:
        if self.doing is Doing.PLAYING:
            self._step_epidemic()
            is_done = not self.whole.model.running
        elif self.doing is Doing.WATCHING:
            assert self.case
            self.case.step(self.scenario.settings.every / _STEPS_IN_AN_INTERVAL)
            self._count_if_over()
            is_done = self.case.is_over or self._are_too_many(len(self.case.run.slots))
        elif self.doing is Doing.REPEATING:
            self._repeat_a_few()
            is_done = not self.repeats_left
        else:
            return
        if is_done:
            self.pause()

    def _are_too_many(self, people: int) -> bool:
        """A population that grows without end would fill the memory."""
        too_many = people > _MOST_GROWTH * max(MOST_PEOPLE, self.scenario.compiled.start.sum())
        if too_many:
            self.notice = f"The run stops here, since {people:,} people are too many."
        return bool(too_many)

    def _step_epidemic(self) -> None:
        model = self.whole.model
        model.step()
        if self._are_too_many(sum(model.counts.values())):
            model.running = False

    def _repeat_a_few(self) -> None:
        """One at a time at first, so that the paths are seen to fan out."""
        assert self.trials
        done, started = REPEATS - self.repeats_left, time.monotonic()
        for _ in range(min(1 + done // _LARGEST_BATCH, _LARGEST_BATCH, self.repeats_left)):
            self.trials.repeat(1)
            self.repeats_left -= 1
            if time.monotonic() - started > _SECONDS_FOR_A_BATCH:
                break
