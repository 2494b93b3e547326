"""Which of a scenario's settings get a slider, and the values that each offers."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...models.formula import Formula
from ...scenarios.scenario import Scenario

MOST_PEOPLE = 20_000
_PARAMETERS = {
    "delta": "Education δ",
    "taught": "Educated at entry",
    "k": "Contact factor k",
    "screening": "Screening",
}
_SHARES = [step / 20 for step in range(21)]
_RATES = [0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 26, 52]
_DURATIONS = [0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4]
_SIZES = [20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, MOST_PEOPLE]
_MOST_PARTNERS = [1, 2, 3, 4, 5]
_FEWEST_PARAMETERS = 3  # others make up this number if the scenario lacks the usual ones
_UNITS = {"rate": " (per year)", "duration": " (years)"}


@dataclass(frozen=True)
class Knob:
    key: str
    label: str
    value: float
    choices: list[float]


def _knob(key: str, label: str, value: float, choices: Sequence[float]) -> Knob:
    """The scenario's own value is always one of the choices."""
    value = float(f"{value:.6g}")
    return Knob(key, label, value, sorted({*choices, value}))


def _parameter(scenario: Scenario, name: str, value: float) -> Knob:
    kind = getattr(scenario.parameters[name], "kind", "")
    if kind == "probability":
        choices = _SHARES
    elif name in ("delta", "screening"):
        choices = _RATES
    else:  # from a quarter of its value to three times it
        choices = [float(f"{(value or 1) * step / 4:.3g}") for step in range(1, 13)]
    return _knob(name, _PARAMETERS.get(name, name) + _UNITS.get(kind, ""), value, choices)


def _partnerships(scenario: Scenario) -> list[Knob]:
    found = []
    for name, kind in scenario.compiled.agents.features[0].partnerships.items():
        named = name in scenario.partnerships
        table = f"partnerships.{name}" if named else "contacts"
        title = name.capitalize() if named else "Partnerships"
        sliders = [("form", "form (per year)", kind.form, _RATES)]
        if kind.duration is None:
            sliders.append(("separate", "end (per year)", kind.ending, _RATES))
        elif kind.duration.distribution == "exponential":
            sliders.append(("duration", "last (years)", kind.duration.mean, _DURATIONS))
        sliders.append(("max_partners", "most at once", kind.max_partners, _MOST_PARTNERS))
        for key, label, value, choices in sliders:
            found.append(_knob(f"{table}.{key}", f"{title}: {label}", value, choices))
    if scenario.compiled.has_rates:
        casual = scenario.compiled.periods[0].pairing.casual
        found.append(_knob("contacts.casual", "One-off contacts", casual, _SHARES))
    return found


def knobs(scenario: Scenario) -> list[Knob]:
    # A slider gives one number, so it would flatten a parameter that varies.
    values = {
        name: float(quantity.value)
        for name, quantity in scenario.compiled.values.items()
        if not isinstance(quantity.value, Formula)
    }
    names = [name for name in _PARAMETERS if name in values]
    others = [name for name in values if name not in names]
    names += others[: max(_FEWEST_PARAMETERS - len(names), 0)]
    found = [_parameter(scenario, name, values[name]) for name in names]
    if not scenario.contacts.given:
        found.append(_knob("population", "People N", round(scenario.compiled.start.sum()), _SIZES))
    if scenario.contacts.kind == "partnerships":
        found += _partnerships(scenario)
    return found
