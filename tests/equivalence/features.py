"""Random scenarios that mix features. A new feature joins the tests by an entry here.

A feature edits a scenario's keys in place. It writes every time as "2 years" and every rate as
"2/year", so that a rewriting can find them.
"""

from collections.abc import Callable
from random import Random
from typing import NamedTuple

import networkx as nx

PEOPLE = 60
COURSES = ["SIS", "SIR", "SIRS", "SEIR"]


class Feature(NamedTuple):
    add: Callable[[dict, Random], None]
    needs: set[str]
    not_with: set[str]


FEATURES: dict[str, Feature] = {}  # they are added to a scenario in this order


def feature(needs="", not_with=""):
    def register(add):
        FEATURES[add.__name__] = Feature(add, set(needs.split()), set(not_with.split()))
        return add

    return register


def rate(random, low, high):
    return f"{random.uniform(low, high):.3f}/year"


def event_named(keys, name):
    return next(event for event in keys["events"] if event["name"] == name)


def append(keys, name, entry):
    keys.setdefault(name, []).append(entry)


def recovered(keys):
    return event_named(keys, "recovery")["to"]


def plain(course, random):
    caught, after = "E" if "E" in course else "I", "R" if "R" in course else "S"
    events = [
        {"name": "infection", "from": "S", "to": caught, "by": ["I"], "rate": "beta"},
        {"name": "recovery", "from": "I", "to": after, "rate": "recovery"},
    ]
    if course == "SEIR":
        events.append({"name": "onset", "from": "E", "to": "I", "rate": rate(random, 3, 6)})
    if course == "SIRS":
        events.append({"name": "waning", "from": "R", "to": "S", "rate": rate(random, 0.3, 1)})
    return {
        "infected": [name for name in "EI" if name in course],
        "parameters": {"beta": rate(random, 2.5, 4), "recovery": rate(random, 0.8, 1.2)},
        "initial": dict.fromkeys(course, 0) | {"S": PEOPLE - 6, "I": 6},
        "events": events,
        "arms": [{"name": "as it is"}, {"name": "less spread", "set": {"beta": "beta / 2"}}],
        "extinction": {"introduce": {"I": 1}},
        "run": {"until": "4 years", "every": "1 year"},
    }


@feature(not_with="network")
def half_a_case(keys, random):
    keys["initial"] |= {"S": PEOPLE - 1.5, "I": 1.5}


@feature(not_with="network")
def sexes(keys, random):
    keys.setdefault("strata", {})["sex"] = {
        "levels": ["male", "female"],
        "mixing": "opposite",
        "infectiousness": {"female": 0.6},
    }


@feature(not_with="partnerships network")
def core_group(keys, random):
    keys.setdefault("strata", {})["risk"] = {
        "levels": {"low": 0.8, "high": 0.2},
        "partners": {"low": 0.6, "high": 2},
        "mixing": {"assortative": round(random.random(), 2)},
    }


@feature(not_with="network")
def strains(keys, random):
    keys.setdefault("strata", {})["strain"] = {
        "levels": {"common": 0.7, "rare": 0.3},
        "strains": True,
        "infectiousness": {"rare": 0.7},
    }


@feature()
def turnover(keys, random):
    leaving = {"name": "turnover", "from": list(keys["initial"]), "to": "S", "replace": True}
    append(keys, "events", leaving | {"rate": rate(random, 0.1, 0.4)})


@feature(not_with="turnover network sexes core_group")
def arrivals(keys, random):
    """The population grows towards a steady size."""
    append(keys, "events", {"name": "arrival", "to": "S", "rate": rate(random, 16, 24)})
    append(keys, "events", {"name": "exit", "from": list(keys["initial"]), "rate": "0.25/year"})


@feature(not_with="arrivals")
def cohorts(keys, random):
    year = {"intake": "S", "starts": f"{random.choice([0, 0.4])} years"}
    keys.setdefault("strata", {})["year"] = {"levels": ["junior", "senior"], "cohorts": year}


@feature()
def imported_cases(keys, random):
    append(keys, "events", {"name": "travel", "from": "S", "to": "I", "rate": "0.02/year"})


@feature()
def seasons(keys, random):
    swing = f"{random.uniform(0.3, 0.8):.2f} * cos(2 * pi * t / (1 year))"
    event_named(keys, "infection")["rate"] += f" * (1 + {swing})"


@feature(not_with="seasons")
def terms(keys, random):
    keys["parameters"]["pace"] = {"terms": [["0.1 years", "0.8 years"]], "holiday": 0.5}
    event_named(keys, "infection")["rate"] += " * pace"


@feature()
def dated_change(keys, random):
    change = {"recovery": f"recovery * {random.choice([0.6, 1.8])}"}
    append(keys, "changes", {"at": "1.5 years", "set": change})


@feature()
def yearly_move(keys, random):
    move = {"from": "I", "to": recovered(keys), "share": round(random.uniform(0.2, 0.5), 2)}
    append(keys, "changes", {"at": "0.25 years", "every": "1 year", "move": move})


@feature()
def outbreak_response(keys, random):
    change = {"when": "infections >= 8", "over": "0.5 years", "revert_when": "infections < 3"}
    append(keys, "changes", change | {"set": {"beta": f"beta * {random.choice([0.2, 0.5])}"}})


@feature()
def shaped_duration(keys, random):
    recovery = event_named(keys, "recovery")
    del recovery["rate"]
    recovery["duration"] = {"mean": "1 / recovery", "distribution": "gamma", "cv": 0.5**0.5}


@feature()
def partnerships(keys, random):
    keys["contacts"] = {
        "kind": "partnerships",
        "form": rate(random, 6, 10),
        "separate": rate(random, 2, 4),
        "casual": random.choice([0, 0.4]),
    }
    if "sex" in keys.get("strata", {}):
        keys["contacts"]["between"] = ["male", "female"]


@feature(needs="partnerships")
def concurrency(keys, random):
    keys["contacts"]["max_partners"] = 2


@feature(needs="partnerships")
def pairing_in_term(keys, random):
    terms = {"terms": [["0.2 years", "0.9 years"]], "every": "1 year", "holiday": 0.3}
    keys["parameters"]["seeking"] = terms
    keys["contacts"]["form"] += " * seeking"
    event_named(keys, "infection")["per_partner"] = "2 * beta"


@feature(needs="partnerships")
def schools(keys, random):
    keys.setdefault("strata", {})["school"] = {
        "levels": ["north", "south"],
        "mixing": {"assortative": round(random.random(), 2)},
        "parameters": {"parting": {"north": rate(random, 1, 2), "south": rate(random, 3, 4)}},
    }
    keys["contacts"]["separate"] = "parting"
    event_named(keys, "infection")["per_partner"] = "2 * beta"


@feature(needs="partnerships", not_with="outsiders")
def friends(keys, random):
    kind = {"form": rate(random, 2, 4), "separate": "1/year", "max_partners": 3, "sexual": False}
    keys.setdefault("partnerships", {})["friends"] = kind
    keys.setdefault("strata", {})["habit"] = {
        "levels": {"careless": 0.8, "careful": 0.2},
        "infectiousness": {"careful": 0.5},
    }
    spread = {"name": "persuasion", "from": "careless", "to": "careful", "by": ["careful"]}
    along = {"rate": "1/year", "per_partner": "0.5/year", "along": ["friends"], "mixing": False}
    append(keys, "events", spread | along)
    event_named(keys, "infection")["per_partner"] = "2 * beta"


@feature(needs="partnerships", not_with="concurrency")
def outsiders(keys, random):
    cases = "I_rare" if "strain" in keys.get("strata", {}) else "I"
    kind = {key: keys["contacts"].pop(key) for key in ("form", "separate")}
    keys["partnerships"] = {"dating": kind | {"outside": 0.3, "outside_prevalence": {cases: 0.2}}}
    event_named(keys, "infection")["per_partner"] = "2 * beta"


@feature(not_with="partnerships")
def network(keys, random):
    graph = nx.gnm_random_graph(PEOPLE, 3 * PEOPLE, seed=random.randrange(1000))
    keys["contacts"] = {"kind": "network", "graph": graph}


@feature()
def screening(keys, random):
    keys["parameters"]["tested"] = rate(random, 0.2, 0.5)
    keys["arms"][1]["set"]["tested"] = "2 * tested"
    append(keys, "screening", {"name": "clinic", "rate": "tested"})


@feature(needs="screening")
def seasonal_uptake(keys, random):
    keys["screening"][0]["coverage"] = "0.6 + 0.4 * sin(2 * pi * t / (1 year))"


@feature()
def screening_rounds(keys, random):
    rounds = {"name": "rounds", "start": "0.5 years", "every": "1 year", "coverage": 0.4}
    append(keys, "screening", rounds)


@feature(needs="screening")
def recall(keys, random):
    rule = {"name": "recall", "on": "treatment", "delay": "0.3 years", "action": "test"}
    capacity = {"people": 3, "per": "1 year"}
    append(keys, "programmes", rule | {"sensitivity": 0.7, "capacity": capacity})


@feature(needs="partnerships screening")
def notification(keys, random):
    keys["notification"] = {"coverage": 0.6, "action": random.choice(["test", "treat"])}


@feature()
def condoms(keys, random):
    keys["condoms"] = {"use": round(random.uniform(0.1, 0.3), 2), "efficacy": 0.9}


@feature(needs="condoms")
def education(keys, random):
    append(keys, "education", {"rate": rate(random, 0.5, 1), "lasts": "1 year"})
    append(keys, "behaviour", {"when": "educated", "extra_use": 0.5})


@feature()
def traits(keys, random):
    trait = random.choice(["susceptibility", "infectiousness"])
    keys["people"] = {trait: {"distribution": "gamma", "mean": 1, "sd": 0.7}}


@feature()
def burn_in(keys, random):
    keys["run"]["burn_in"] = "1 year"


@feature()
def initial_start(keys, random):
    keys["extinction"]["start"] = "initial"


@feature(not_with="initial_start")
def steady_start(keys, random):
    keys["extinction"]["start"] = "steady"


def clash(names):
    return any(FEATURES[name].not_with & names for name in names)


def with_needs(names):
    return names.union(*(with_needs(FEATURES[name].needs) for name in names))


def mix(candidates, not_with, least=3):
    """At least so many features that go together, from the first of the candidates on."""
    names = set()
    for name in candidates:
        more = with_needs(names | {name})
        if len(names) < least and not clash(more) and not more & not_with:
            names = more
    return [name for name in FEATURES if name in names]


def scenario_keys(course, names, random):
    keys = plain(course, random)
    for name in names:
        FEATURES[name].add(keys, random)
    return keys
