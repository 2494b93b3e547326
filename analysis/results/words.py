"""A scenario's settings and features in words, for people who have not read its file."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...models.features import CONTACTS
from ...scenarios.scenario import Scenario
from .formatting import listed, number, plain_words

_SETTINGS = {"population": "people", "contacts.casual": "one-off contacts"}
_FEATURES = {
    CONTACTS: "partnerships",
    "dated changes (in 1/R0)": "dated changes",
    "contacts.same_sex": "same-sex couples",
    "contacts.same_age": "a preference for partners of one's own age",
    "people.debut": "a wait before sexual debut",
    "testing.delay": "a wait for treatment",
    "testing.retest_after": "retesting",
    "notification.delay": "a wait before partners are told",
    "notification.look_back": "telling former partners",
    "notification.capacity": "a limit on how many cases are asked for their partners",
    "[programmes]": "programmes",
    "[[programmes]]": "programmes",
    "[people]": "ages and personal traits",
    "[acts]": "kinds of sex act",
    "[activity]": "differences in activity",
    "[notification]": "telling partners",
}
_UNITS = {"rate": " a year", "duration": " years"}
_SOURCE = re.compile(r" ?(\(.*?\)|\[.*?\])")  # as built-in scenarios cite them
_LONGEST_LABEL = 40
_MONTHS, _DAYS = 12, 365.25  # in a year


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def kind_of(scenario: Scenario, name: str) -> str:
    if name == "contacts.casual":
        return "probability"
    return getattr(scenario.parameters.get(name), "kind", "number")


def setting_name(scenario: Scenario, name: str) -> str:
    """As in the middle of a sentence. A description will do if it is short and no other's."""
    if label := (_SETTINGS | scenario.labels).get(name):
        return label
    abouts = {
        key: _SOURCE.sub("", getattr(item, "about", "")).strip()
        for key, item in scenario.parameters.items()
    }
    about = abouts.pop(name, "")
    is_usable = 0 < len(about) <= _LONGEST_LABEL and about not in abouts.values()
    return about if is_usable else re.sub(r"[._]", " ", name)


def setting_label(scenario: Scenario, name: str) -> str:
    return capitalised(setting_name(scenario, name))


def amount_text(value: float, kind: str) -> str:
    if kind == "probability":
        return f"{number(100 * value, 3)}%"
    return number(value, 3) + _UNITS.get(kind, "")


def setting_text(scenario: Scenario, name: str, value: Any) -> str:
    return value if isinstance(value, str) else amount_text(value, kind_of(scenario, name))


def span_text(years: float) -> str:
    """In the largest unit of which there are two or more."""
    if years * _MONTHS < 2:
        amount, unit = years * _DAYS, "day"
    elif years < 2:
        amount, unit = years * _MONTHS, "month"
    else:
        amount, unit = years, "year"
    shown = f"{round(amount, 1 if amount < 10 else 0):,g}"
    return f"{shown} {unit}" if shown == "1" else f"{shown} {unit}s"


def features_text(names: Sequence[str]) -> str:
    """What `Engine.leaves_out` gives, as a list in a sentence or a table's cell."""
    return listed(list(dict.fromkeys(_FEATURES.get(name) or plain_words(name) for name in names)))


def of_which_infection(scenario: Scenario) -> str:
    """To follow "a new outbreak", if there are several that it could be."""
    introduce = scenario.extinction.introduce
    if len(scenario.infections) < 2 or not isinstance(introduce, Mapping):
        return ""
    layout = scenario.layout
    cases = layout.mask(introduce)
    names = [name for name in scenario.infections if layout.mask([name])[cases].all()]
    return f" of {listed([layout.label(name) for name in names or introduce])}"


def infections_together(scenario: Scenario) -> str:
    """Sentences for a study that does not tell several infections apart; empty with only one."""
    if len(scenario.infections) < 2:
        return ""
    names = listed([scenario.layout.label(name) for name in scenario.infections])
    text = f" Prevalence and infections count {names} together; simulate gives each."
    which = of_which_infection(scenario)
    return f"{text} A new outbreak is{which}." if which else text


def assuming(left_out: Sequence[str], without_changes: bool = False) -> str:
    """What a simpler model's figure takes for granted, as a clause; empty if nothing."""
    clauses = ["if everyone mixed at random"] if CONTACTS in left_out else []
    others = [name for name in left_out if name != CONTACTS]
    if without_changes:
        others.append("the dated changes")
    if others:
        clauses.append(f"leaving out {features_text(others)}")
    return ", ".join(clauses)


def provided(left_out: Sequence[str], statement: str) -> str:
    """A sentence that opens with `assuming`, so that it cannot be quoted without it."""
    return capitalised(", ".join(filter(None, [assuming(left_out), statement])))
