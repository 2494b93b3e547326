"""All that the app knows and does, with no page. Only one thread may use a lesson."""

import math
import time
from enum import Enum, auto
from typing import cast

from ...models.errors import InputError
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


def _with_setting(scenario: Scenario, key: str, value: float) -> Scenario:
    """From time 0 on, even if a change that is dated 0 sets the same parameter."""
    changed = scenario.set({key: value})
    if key in changed.parameters and not math.isclose(changed.values()[key], value):
        return changed.changed_from(0.0, {key: value})
    return changed


class Lesson:
    """A command takes little time. `tick` then does whatever it began, a little at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self.tab = Tab.ONE_CASE
        self.refusals = 0  # of sliders' values
        self.open(scenario)

    def open(self, scenario: Scenario) -> None:
        people = scenario.compiled.start.sum()
        self.notice = ""
        if people > MOST_PEOPLE and not scenario.contacts.given:
            scenario = scenario.set(population=_SCALED_DOWN_TO)
            self.notice = f"The scenario's {people:,.0f} people are scaled down to fit the app."
        self.original = self.scenario = scenario  # the second has the sliders' values
        self.doing = Doing.NOTHING
        self.repeats_left = 0
        self.trials: Trials | None = None
        self.case: WatchedCase | None = None
        self.why_no_case = ""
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
        self.tab = tab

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
            self.trials, self.case, self.why_no_case = None, None, str(error)
            if self.doing is not Doing.PLAYING:
                self.pause()

    def clear(self) -> None:
        self.pause()
        self._start_tally()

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

    def go_on(self) -> None:
        if self.case_is_under_way:
            self.doing = Doing.WATCHING

    def repeat(self) -> None:
        if self.trials:
            self._finish_case()
            self.doing, self.repeats_left, self.notice = Doing.REPEATING, REPEATS, ""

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
        try:
            self.scenario = _with_setting(self.scenario, key, value)
        except InputError as error:
            self.refusals += 1
            self.notice = f"{slider.label} cannot be {slider.text(value)} here: {error.problem}."
            return
        self.notice = ""
        going_on = None
        try:
            if self.tab is Tab.ONE_CASE:
                self._whole = None
                if self.case and self.case_is_under_way:
                    self.case.set({key: value})
                    going_on = self.case
            elif self.whole.model.years > 0 and self.whole.model.running:
                self.whole.set(slider, value)
            else:
                self._whole = None
        except InputError:
            self._whole = None
            self.notice = f"{slider.label} cannot change during a run, so a new one has begun."
        self._start_tally(going_on)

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
        if self._are_too_many(len(model.agents)):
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
