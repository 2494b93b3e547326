"""The whole epidemic: one run of the Mesa model, its limits without chance, and its changes."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, cast

import numpy as np

from ...abm import Epidemic
from ...analysis.engines.couples import PARTNERSHIP_ODE
from ...analysis.engines.ode import ODE
from ...analysis.engines.variables import share
from ...analysis.results.formatting import listed
from ...analysis.results.words import kind_of, setting_label
from ...models.compiled import from_date
from ...models.errors import InputError
from ...models.formula import Formula
from ...models.table import Array
from ...scenarios.scenario import Scenario
from .graph_layout import GraphLayout
from .sliders import Slider, value_text

_STEPS = 160  # in a run
_JUST_BEFORE = 1 - 1e-12  # as a factor on a date
_NO_CHANGE = 1e-6  # a value that varies with time moves by less than this share in that instant


class Mark(NamedTuple):
    years: float
    text: str
    by_slider: bool = False


def _parameter_text(scenario: Scenario, name: str, years: float) -> str:
    period = from_date(scenario.compiled.periods, years)[0]
    if isinstance(period.values[name].value, Formula):
        return "a value that varies"
    return value_text(scenario.values(years)[name], kind_of(scenario, name))


def _as_written(scenario: Scenario, key: str) -> Any:
    value: Any = scenario.to_dict()
    for step in key.split("."):
        value = value.get(step, {})
    return value.get("mean") if isinstance(value, Mapping) else value


def _with_dated_change(scenario: Scenario, years: float, slider: Slider, value: float) -> Scenario:
    """Only a parameter can change on a date, so any other key is first made to name one."""
    name = slider.key
    if name not in scenario.parameters:
        name = "slider_" + slider.key.encode().hex()  # a kind of partnership may have any name
        if name not in scenario.parameters:
            before = _as_written(scenario, slider.key)
            parameters = {**scenario.parameters, name: slider.value if before is None else before}
            scenario = scenario.model_copy(update={"parameters": parameters}).set(
                {slider.key: name}
            )
    return scenario.changed_from(years, {name: value})


def strains(scenario: Scenario) -> dict[str, Array]:
    """The infected compartments of each, by its label."""
    groups = scenario.result_groups
    levels = [level for factor in groups.strains for level in scenario.layout.factors[factor]]
    labels = scenario.layout.distinct_labels(levels)
    return {labels[level]: groups.named(level).members & groups.infected for level in levels}


def _prevalences(scenario: Scenario, counts: Mapping[str, Any]) -> Array:
    """A row through time for each strain, or just one if there are none."""
    people = np.array([counts[name] for name in scenario.compartments])
    members = np.array([*strains(scenario).values()] or [[True]]) * scenario.compiled.prevalent
    return share(scenario, members @ people, people.sum(axis=0))


def _limits(scenario: Scenario) -> dict[str, Array]:
    limits = {}
    for engine in (ODE, PARTNERSHIP_ODE):
        with suppress(InputError):
            if not engine.obstacle_if_unasked(scenario):
                means = engine.trajectories(scenario).by_name(scenario, "mean")
                limits[engine.name] = _prevalences(scenario, means)
    return limits


class WholeRun:
    def __init__(self, scenario: Scenario, number: int) -> None:
        self.number = number
        self.model = Epidemic(scenario, run=number, every=scenario.settings.until / _STEPS)
        self.graph_layout = GraphLayout()
        self._at_first = scenario
        self.history = scenario  # with the sliders' moves as dated changes, for the limits
        self.limits = _limits(scenario)  # prevalences at the scenario's times, by engine
        self.has_left_theory = False  # by a change that no equation can make on a date
        self._moved: dict[tuple[float, str], str] = {}
        self.marks: list[Mark] = []
        self.marks = self._marks()

    @property
    def in_force(self) -> Scenario:
        return cast("Scenario", self.model.person_views.run.model)

    @property
    def prevalences(self) -> Array:
        return _prevalences(self._at_first, self.model.datacollector.model_vars)

    @property
    def ended_by(self) -> float | None:
        """The first step from which nobody has been infected, with or without symptoms."""
        collected, scenario = self.model.datacollector.model_vars, self._at_first
        people = np.array([collected[name] for name in scenario.compartments])
        infected = scenario.compiled.table.infected @ people
        if infected[-1]:
            return None
        return collected["years"][len(np.trim_zeros(infected, "b"))]

    def set(self, slider: Slider, value: float) -> None:
        years = self.model.years
        self.model.set({slider.key: value})
        if not self.model.running:  # its sliders move, and its plot stays as it was
            return
        try:
            self.history = _with_dated_change(self.history, years, slider, value)
        except InputError:  # such as the number of partners at once
            self.history = self.history.set({slider.key: value})
            self.has_left_theory = True
        self.limits = _limits(self.history)
        if self.has_left_theory:
            self.limits.pop(PARTNERSHIP_ODE.name, None)
        self._moved[years, slider.key] = f"you set {slider.label} to {slider.text(value)}"
        self.marks = self._marks()

    def _marks(self) -> list[Mark]:
        marks = [Mark(years, text, True) for (years, _), text in self._moved.items()]
        now, until = self.model.years, self._at_first.settings.until
        marks += [mark for mark in self.marks if mark.years <= now and not mark.by_slider]
        for period in self._at_first.compiled.periods[1:]:
            if now < period.start <= until:
                marks.append(Mark(period.start, self._what_is_set(period.start)))
        for move in self._at_first.compiled.table.moves:
            dates = [date for date in move.dates(until).tolist() if date > now or not now]
            what = "the scenario moves people, all at once"
            if move.cohorts:
                what = "one cohort leaves and another comes"
            marks += [Mark(date, what) for date in dates]
        return sorted(marks)

    def _what_is_set(self, years: float) -> str:
        """As it will be, since a change may start from a value that a slider has given."""
        scenario = self._at_first
        names = list(dict.fromkeys(name for change in scenario.changes for name in change.set))
        before, after = self.history.values(years * _JUST_BEFORE), self.history.values(years)
        settings = [
            f"{setting_label(scenario, name)} to {_parameter_text(self.history, name, years)}"
            for name in names
            if not math.isclose(before[name], after[name], rel_tol=_NO_CHANGE)
        ]
        return f"the scenario sets {listed(settings)}" if settings else "a change with no effect"
