"""Ways to write a scenario differently and mean the same.

A rewriting is given two copies of a scenario's keys. It edits the second in place, and the first
too if there is something that both need.
"""

import json
import re
from collections.abc import Callable
from random import Random
from typing import NamedTuple

from equivalence.features import PEOPLE, append, event_named, recovered


class Rewriting(NamedTuple):
    rewrite: Callable[[dict, dict, Random], None]
    not_with: set[str]  # features
    alters: set[str]  # the quantities, or whole studies, that it need not keep
    studies: list[str]  # those that it bears on most


REWRITINGS: dict[str, Rewriting] = {}


def rewriting(not_with="", alters="", studies="extinction simulate"):
    def register(rewrite):
        REWRITINGS[rewrite.__name__] = Rewriting(
            rewrite, set(not_with.split()), set(alters.split()), studies.split()
        )
        return rewrite

    return register


def shuffled(entries, random):
    """In another order, if there is one."""
    before = list(entries)
    after = random.sample(before, len(before))
    after = after[::-1] if after == before else after
    return {key: entries[key] for key in after} if isinstance(entries, dict) else after


def replace_text(keys, pattern, replacement):
    for name in keys.keys() - {"contacts"}:
        keys[name] = json.loads(re.sub(pattern, replacement, json.dumps(keys[name])))
    for name, value in keys.get("contacts", {}).items():  # a graph is no JSON
        if isinstance(value, str):
            keys["contacts"][name] = re.sub(pattern, replacement, value)


@rewriting()
def another_order(first, second, random):
    for factor in second.get("strata", {}).values():
        if "cohorts" not in factor:  # whose order is that of the years
            factor["levels"] = shuffled(factor["levels"], random)
    for name in ("initial", "infected", "events", "parameters", "strata", "changes", "screening"):
        if name in second:
            second[name] = shuffled(second[name], random)
    if "between" in second.get("contacts", {}):
        second["contacts"]["between"].reverse()


@rewriting(not_with="partnerships network arrivals", alters="prevalence persistence fit")
def bystanders(first, second, random):
    """They take half of all contacts, so there are twice as many."""
    second["initial"]["B"] = PEOPLE
    event_named(second, "infection")["rate"] += " * 2"


@rewriting()
def unreachable_compartments(first, second, random):
    second["initial"] |= {"Y": 0, "Z": 0}
    second["infected"].append("Y")
    event_named(second, "infection")["by"].append("Y")
    append(second, "events", {"name": "Y ends", "from": "Y", "to": "Z", "rate": "3/year"})
    append(second, "events", {"name": "Z ends", "from": "Z", "to": "S", "rate": "2/year"})


@rewriting()
def strata_that_do_not_differ(first, second, random):
    second.setdefault("strata", {})["eyes"] = {"levels": {"blue": 0.35, "brown": 0.65}}


# With other screening, the well-mixed engines would leave out different things under one name.
@rewriting(not_with="screening screening_rounds")
def screening_as_an_event(first, second, random):
    """Treatment leads back to S, wherever recovery does."""
    for keys in (first, second):
        keys["testing"] = {"cures": dict.fromkeys(keys["infected"], "S")}
    append(first, "screening", {"name": "offers", "rate": "0.8/year", "coverage": 0.75})
    cure = {"name": "cure", "from": second["infected"], "to": "S", "rate": "0.6/year"}
    append(second, "events", cure)


@rewriting(not_with="recall", studies="extinction simulate compare")
def a_programme_as_events(first, second, random):
    for keys in (first, second):
        keys["initial"]["Vac"] = 0
    move = {"from": "S", "to": "Vac"}
    offers = {"name": "vaccine", "rate": "0.8/year", "coverage": 0.75, "lasts": "2 years"}
    append(first, "programmes", offers | {"move": move})
    append(second, "events", {"name": "vaccination", "rate": "0.6/year"} | move)
    append(second, "events", {"name": "wearing off", "from": "Vac", "to": "S", "rate": "0.5/year"})


@rewriting(not_with="screening screening_rounds")
def rounds_as_a_move(first, second, random):
    for keys in (first, second):
        keys["testing"] = {"cures": dict.fromkeys(keys["infected"], "S")}
    append(first, "screening", {"name": "days", "start": 1, "every": 1, "coverage": 0.4})
    move = {"from": second["infected"], "to": "S", "share": 0.4}
    append(second, "changes", {"at": 1, "every": 1, "move": move})


@rewriting(
    not_with="burn_in",
    alters="chance epidemic threshold persistence infections early",
    studies="simulate compare",
)
def burn_in_or_a_longer_run(first, second, random):
    first["run"]["burn_in"] = "2 years"
    second["run"]["until"] = "6 years"
    second["arms"][1]["at"] = "2 years"
    for change in second.get("changes", []):
        if "at" in change and "every" not in change:
            change["at"] += " + 2 years"


@rewriting(studies="compare")
def an_arm_from_a_moment_on(first, second, random):
    """A day would do, but a second leaves no room in the tolerance."""
    second["arms"][1]["at"] = "1 second"


@rewriting(not_with="screening", studies="compare")
def an_arm_or_a_dated_change(first, second, random):
    first["arms"][1]["at"] = "2 years"
    change = {"at": "2 years", "set": second["arms"][1]["set"]}
    second["arms"][1]["set"] = {"add.changes": [change]}


@rewriting(not_with="outbreak_response", alters="r0 endemic infections averted extinct persistence")
def a_second_infection(first, second, random):
    """It is independent of the first, which is the one that is introduced, tested and reported."""
    own = first["infected"]
    if "screening" in first:
        for keys in (first, second):
            keys["testing"] = {"detects": own, "cures": dict.fromkeys(own, "S")}
    second.setdefault("strata", {})["other"] = {"levels": {"clear": 0.8, "ill": 0.2}}
    second |= {"infected": [*own, "ill"], "prevalent": own}
    second["extinction"]["introduce"] = {"I_clear": 1}
    catching = {"name": "catching", "from": "clear", "to": "ill", "by": ["ill"], "rate": "2/year"}
    if "per_partner" in event_named(second, "infection"):
        catching["per_partner"] = "4/year"
    append(second, "events", catching)
    append(second, "events", {"name": "clearing", "from": "ill", "to": "clear", "rate": "1/year"})


@rewriting(
    not_with="initial_start outbreak_response",
    alters="r0 endemic infections averted extinct persistence",
)
def a_named_second_infection(first, second, random):
    """It is absent or resident when the first is introduced, and it is imported too."""
    a_second_infection(first, second, random)
    second["infections"] = {"own": first["infected"], "second": ["ill"]}
    if "screening" in first:
        first["testing"]["sensitivity"] = 0.8
        second["testing"] = {"cures": first["testing"]["cures"], "sensitivity": {"own": 0.8}}
    has_cohorts = any("cohorts" in factor for factor in first.get("strata", {}).values())
    resident = [] if has_cohorts else random.choice([[], ["second"]])  # which cohorts refuse
    second["extinction"] |= {"introduce": {"I": 1}, "resident": resident}
    append(second, "events", {"name": "abroad", "from": "clear", "to": "ill", "rate": "0.1/year"})


@rewriting()
def in_months_and_days(first, second, random):
    """With one unit for both, an error in it would only change the speed of the clock."""
    replace_text(second, r"([\d.]+)/year", lambda match: f"{float(match[1]) / 12}/month")
    replace_text(second, r"([\d.]+) years?", lambda match: f"{float(match[1]) * 365} days")


@rewriting(alters="survey")
def weeks_for_years(first, second, random):
    """Everything is 52 times as fast, though a survey still asks about the past year."""
    replace_text(second, "year", "week")


@rewriting()
def a_change_that_changes_nothing(first, second, random):
    nobody = {"from": "I", "to": recovered(second), "share": 0}
    append(second, "changes", {"at": "0.7 years", "set": {"beta": "beta * 1"}})
    append(second, "changes", {"at": "2.2 years", "move": nobody})


@rewriting()
def an_event_in_two_halves(first, second, random):
    infection = event_named(second, "infection")
    for key in infection.keys() & {"rate", "per_partner"}:
        infection[key] += " / 2"
    append(second, "events", dict(infection))


@rewriting()
def condom_use_by_act(first, second, random):
    first.setdefault("condoms", {"use": 0.3, "efficacy": 0.9})
    second["condoms"] = {"efficacy": first["condoms"]["efficacy"]}
    second["acts"] = {"sex": {"condom_use": first["condoms"]["use"]}}
    event_named(second, "infection")["act"] = "sex"
