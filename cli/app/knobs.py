"""Which of a scenario's settings get a slider, and the values that each offers."""

from dataclasses import dataclass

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
_UNITS = {"rate": " (per year)", "duration": " (years)"}


@dataclass(frozen=True)
class Knob:
    key: str
    label: str
    value: float
    choices: list[float]


def _knob(key: str, label: str, value: float, choices: list[float]) -> Knob:
    value = float(f"{value:.6g}")
    return Knob(key, label, value, sorted({*choices, value}))


def _parameter(scenario: Scenario, name: str, value: float) -> Knob:
    kind = getattr(scenario.parameters[name], "kind", "")
    around = [float(f"{(value or 1) * step / 4:.3g}") for step in range(1, 13)]
    choices = (
        _SHARES if kind == "probability" else _RATES if name in ("delta", "screening") else around
    )
    return _knob(name, _PARAMETERS.get(name, name) + _UNITS.get(kind, ""), value, choices)


def knobs(scenario: Scenario) -> list[Knob]:
    values = scenario.values()
    names = [name for name in _PARAMETERS if name in values]
    names += [name for name in values if name not in names][: max(3 - len(names), 0)]
    found = [_parameter(scenario, name, values[name]) for name in names]
    if not scenario.contacts.given:
        sizes = [20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, MOST_PEOPLE]
        found.append(
            _knob("population", "People N", round(scenario.compiled.start.sum()), [*sizes])
        )
    if scenario.contacts.kind != "partnerships":
        return found
    for name, kind in scenario.compiled.agents.features[0].partnerships.items():
        table, title = (
            (f"partnerships.{name}", name.capitalize())
            if name in scenario.partnerships
            else ("contacts", "Partnerships")
        )
        found.append(_knob(f"{table}.form", f"{title}: form (per year)", kind.form, _RATES))
        if kind.duration is None:
            found.append(
                _knob(f"{table}.separate", f"{title}: end (per year)", kind.ending, _RATES)
            )
        elif kind.duration.distribution == "exponential":
            found.append(
                _knob(
                    f"{table}.duration", f"{title}: last (years)", kind.duration.mean, _RATES[1:10]
                )
            )
        found.append(
            _knob(
                f"{table}.max_partners",
                f"{title}: most at once",
                kind.max_partners,
                [1, 2, 3, 4, 5],
            )
        )
    if scenario.compiled.has_rates:
        found.append(
            _knob(
                "contacts.casual",
                "One-off contacts",
                scenario.compiled.periods[0].pairing.casual,
                _SHARES,
            )
        )
    return found
