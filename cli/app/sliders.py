"""Which of a scenario's settings get a slider, and the values that each offers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ...analysis.results.formatting import plain_words
from ...analysis.results.words import amount_text, kind_of, setting_label, span_text
from ...models.compiling.partner_scale import pairing_varies
from ...models.formula import Formula
from ...scenarios.scenario import Scenario

MOST_PEOPLE = 20_000
_USUAL_PARAMETERS = ("delta", "taught", "k", "screening", "treatment", "condom_use")
_FEWEST_PARAMETERS = 3  # others make up this number if the scenario lacks the usual ones
_MOST_PARAMETERS = 5
_SHARES = [step / 20 for step in range(21)]
_RATES = [0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 26, 52]
_DURATIONS = [0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4]
_SIZES = [20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, MOST_PEOPLE]
_MOST_PARTNERS = [1, 2, 3, 4, 5]
_MULTIPLES = [step / 4 for step in range(1, 13)]  # of its own value, for any other parameter


def value_text(value: float, kind: str) -> str:
    return span_text(value) if kind == "duration" else amount_text(value, kind)


@dataclass(frozen=True)
class Slider:
    key: str  # as `Scenario.set` takes it
    label: str
    kind: str
    value: float
    choices: Sequence[float]

    def text(self, value: float) -> str:
        return value_text(value, self.kind)

    def with_stops(self, values: Sequence[float]) -> "Slider":
        """It also stops at exactly these and at its value, in place of choices that read alike."""
        value = next((stop for stop in values if math.isclose(stop, self.value)), self.value)
        stops = {*values, value}
        texts = set(map(self.text, stops))
        others = [choice for choice in self.choices if self.text(choice) not in texts]
        return replace(self, value=value, choices=sorted([*stops, *others]))


def _parameter_names(scenario: Scenario) -> list[str]:
    # A slider gives one number, so it would flatten a parameter that varies.
    steady = [
        name
        for name in scenario.compiled.values
        if not any(
            isinstance(period.values[name].value, Formula) for period in scenario.compiled.periods
        )
    ]
    dated = [name for change in scenario.changes for name in change.set]
    names = [name for name in dict.fromkeys([*_USUAL_PARAMETERS, *dated]) if name in steady]
    # First come those that the scenario's own studies vary. Bare numbers come last, since they are
    # often numbers of people, which cannot change in a run.
    varied = {*(scenario.extinction.map or ()), *(key for arm in scenario.arms for key in arm.set)}
    others = [name for name in steady if name not in names]
    others.sort(key=lambda name: (name not in varied, kind_of(scenario, name) == "number"))
    names += others[: max(_FEWEST_PARAMETERS - len(names), 0)]
    return names[:_MOST_PARAMETERS]


def _choices(scenario: Scenario, name: str) -> Sequence[float]:
    if kind_of(scenario, name) == "probability":
        return _SHARES
    if name in ("delta", "screening"):
        return _RATES
    value = scenario.values()[name] or 1
    return [float(f"{value * multiple:.3g}") for multiple in _MULTIPLES]


def _partnerships(scenario: Scenario, period: int) -> Iterator[Slider]:
    # No one number stands for a rate that differs by level or with time.
    if scenario.compiled.agents.shaping or pairing_varies(scenario.compiled):
        return
    for name, kind in scenario.compiled.agents.features[period].partnerships.items():
        named = name in scenario.partnerships
        table = f"partnerships.{name}" if named else "contacts"
        partners = f"{plain_words(name)} partners" if named else "partners"
        title = partners.capitalize()
        yield Slider(f"{table}.form", f"Finding {partners}", "rate", kind.form, _RATES)
        if kind.duration is None:
            yield Slider(f"{table}.separate", f"{title} separate", "rate", kind.ending, _RATES)
        elif kind.duration.distribution == "exponential":
            mean = kind.duration.mean
            yield Slider(f"{table}.duration", f"{title} last", "duration", mean, _DURATIONS)
        most = kind.max_partners
        yield Slider(f"{table}.max_partners", f"{title} at once", "number", most, _MOST_PARTNERS)
    if scenario.compiled.has_rates:
        key, casual = "contacts.casual", scenario.compiled.periods[period].pairing.casual
        yield Slider(key, setting_label(scenario, key), "probability", casual, _SHARES)


def _in_force(original: Scenario, current: Scenario, years: float) -> Iterator[Slider]:
    values = current.values(years)
    for name in _parameter_names(original):
        label, kind = setting_label(original, name), kind_of(original, name)
        yield Slider(name, label, kind, values[name], _choices(original, name))
    if current.contacts.kind == "partnerships":
        period = sum(period.start <= years for period in current.compiled.periods) - 1
        yield from _partnerships(current, period)
    if not current.contacts.given:
        people = round(current.compiled.start.sum())
        yield Slider("population", setting_label(current, "population"), "number", people, _SIZES)


def sliders(original: Scenario, current: Scenario, years: float = 0.0) -> list[Slider]:
    """With the values in force in `current` at that time.

    Each can go back to the value that `original` has at the start, and at that time.
    """
    declared = [*_in_force(original, original, 0), *_in_force(original, original, years)]
    return [
        slider.with_stops([other.value for other in declared if other.key == slider.key])
        for slider in _in_force(original, current, years)
    ]
