"""Which of a scenario's settings get a slider, and the values that each offers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...analysis.results.formatting import plain_words
from ...analysis.results.words import amount_text, kind_of, setting_label, span_text
from ...models.formula import Formula
from ...scenarios.scenario import Scenario

MOST_PEOPLE = 20_000
_USUAL_PARAMETERS = ("delta", "taught", "k", "screening")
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
    choices: list[float]

    def text(self, value: float) -> str:
        return value_text(value, self.kind)


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _slider(key: str, label: str, kind: str, value: float, choices: Sequence[float]) -> Slider:
    """The value in force is always one of the choices."""
    value = _rounded(value)
    return Slider(key, label, kind, value, sorted({*choices, value}))


def parameter_labels(scenario: Scenario, names: Sequence[str]) -> dict[str, str]:
    """Those that are described alike are told apart by the words in which their names differ."""
    labels = {name: setting_label(scenario, name) for name in names}
    distinct = {}
    for name, label in labels.items():
        alike = [set(other.split("_")) for other in names if labels[other] == label]
        shared = set.intersection(*alike)
        words = " ".join(word for word in name.split("_") if word not in shared)
        distinct[name] = f"{label} ({words})" if words else label
    return distinct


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
    # Bare numbers come last, since they are often numbers of people, which cannot change in a run.
    others = [name for name in steady if name not in names]
    others.sort(key=lambda name: kind_of(scenario, name) == "number")
    names += others[: max(_FEWEST_PARAMETERS - len(names), 0)]
    return names[:_MOST_PARAMETERS]


def _choices(scenario: Scenario, name: str) -> list[float]:
    value = scenario.values()[name]
    if kind_of(scenario, name) == "probability":
        usual = _SHARES
    elif name in ("delta", "screening"):
        usual = _RATES
    else:
        usual = [float(f"{(value or 1) * multiple:.3g}") for multiple in _MULTIPLES]
    # Its own value takes the place of any choice that would read the same.
    return [_rounded(value), *(choice for choice in usual if f"{choice:.3g}" != f"{value:.3g}")]


def _partnerships(scenario: Scenario, period: int) -> Iterator[Slider]:
    for name, kind in scenario.compiled.agents.features[period].partnerships.items():
        named = name in scenario.partnerships
        table = f"partnerships.{name}" if named else "contacts"
        partners = f"{plain_words(name)} partners" if named else "partners"
        title = partners.capitalize()
        yield _slider(f"{table}.form", f"Finding {partners}", "rate", kind.form, _RATES)
        if kind.duration is None:
            yield _slider(f"{table}.separate", f"{title} separate", "rate", kind.ending, _RATES)
        elif kind.duration.distribution == "exponential":
            mean = kind.duration.mean
            yield _slider(f"{table}.duration", f"{title} last", "duration", mean, _DURATIONS)
        most = kind.max_partners
        yield _slider(f"{table}.max_partners", f"{title} at once", "number", most, _MOST_PARTNERS)
    if scenario.compiled.has_rates:
        key, casual = "contacts.casual", scenario.compiled.periods[period].pairing.casual
        yield _slider(key, setting_label(scenario, key), "probability", casual, _SHARES)


def sliders(original: Scenario, current: Scenario, years: float = 0.0) -> list[Slider]:
    """With the values in force in `current` at that time. The scales are those of `original`."""
    values = current.values(years)
    offered = [
        _slider(name, label, kind_of(original, name), values[name], _choices(original, name))
        for name, label in parameter_labels(original, _parameter_names(original)).items()
    ]
    if current.contacts.kind == "partnerships":
        period = sum(period.start <= years for period in current.compiled.periods) - 1
        offered += _partnerships(current, period)
    if not current.contacts.given:
        people, at_first = (round(model.compiled.start.sum()) for model in (current, original))
        label = setting_label(current, "population")
        offered.append(_slider("population", label, "number", people, [*_SIZES, at_first]))
    return offered
