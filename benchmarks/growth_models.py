"""Models whose growth rate is known, and where they are, their ratio and chance of extinction."""

import math
from functools import partial
from typing import Any

import networkx as nx
from scipy.optimize import brentq

from fadeout.branching import partnership_branching
from fadeout.models import Event
from fadeout.scenarios import Scenario, load

Known = tuple[Scenario, dict[str, float]]


def _model(events: list[Event], initial: dict[str, int], infected: str, **keys: Any) -> Scenario:
    return Scenario(infected=infected.split(), initial=initial, events=events, **keys)


def _infection(rate: float, source: str = "S", to: str = "I", by: str = "I") -> Event:
    return Event(name="infection", source=source, to=to, rate=rate, by=[by])


def _step(source: str, to: str, rate: float) -> Event:
    return Event(name=f"{source} to {to}", source=source, to=to, rate=rate)


def sis(r0: float, people: int = 2000) -> Known:
    scenario = _model([_infection(r0), _step("I", "S", 1)], {"S": people, "I": 0}, "I")
    truths = {"growth_rate": r0 - 1, "generation_ratio": r0}
    return scenario, truths | ({"offspring_extinction": 1 / r0} if r0 > 1 else {})


def superspreading() -> Known:
    trait = {"distribution": "gamma", "mean": 1, "sd": 1}
    scenario = sis(3)[0].set({"people.infectiousness": trait})
    return scenario, {"growth_rate": 2, "generation_ratio": 3}


def seir() -> Known:
    events = [_infection(2, to="E"), _step("E", "I", 1), _step("I", "R", 1)]
    scenario = _model(events, {"S": 2000, "E": 0, "I": 0, "R": 0}, "E I")
    return scenario, {"growth_rate": math.sqrt(2) - 1, "generation_ratio": 2}


def two_sexes() -> Known:
    events = [_infection(8, "F", "I", "J"), _infection(2, "M", "J", "I")]
    events += [_step("I", "F", 1), _step("J", "M", 2)]
    scenario = _model(events, {"F": 1000, "I": 0, "M": 1000, "J": 0}, "I J")
    return scenario, {"growth_rate": (math.sqrt(17) - 3) / 2, "generation_ratio": math.sqrt(2)}


def fixed_duration() -> Known:
    ending = Event(name="end", source="I", to="R", duration={"mean": 1, "distribution": "fixed"})
    scenario = _model([_infection(1.5), ending], {"S": 2000, "I": 0, "R": 0}, "I")
    rate = brentq(lambda r: 1.5 * -math.expm1(-r) - r, 0.1, 2)
    chance = brentq(lambda q: math.exp(1.5 * (q - 1)) - q, 0, 0.9)
    return scenario, {"growth_rate": rate, "generation_ratio": 1.5, "offspring_extinction": chance}


def _in_couples(scenario: Scenario) -> Known:
    return scenario, {"growth_rate": partnership_branching(scenario).growth_rate}


def couples(rate: float) -> Known:
    contacts = {"kind": "partnerships", "form": 6, "separate": 2}
    events = [_infection(rate), _step("I", "S", 1)]
    return _in_couples(_model(events, {"S": 1000, "I": 0}, "I", contacts=contacts))


def network() -> Known:
    """With four neighbours each, every case but the first has three left to infect."""
    events = [Event(name="infection", source="S", to="I", per_partner=1, by=["I"])]
    contacts = {"kind": "network", "graph": nx.random_regular_graph(4, 2000, seed=1)}
    initial = {"S": 2000, "I": 0, "R": 0}
    scenario = _model([*events, _step("I", "R", 1)], initial, "I", contacts=contacts)
    return scenario, {"growth_rate": 1, "generation_ratio": 1.5}


def invader() -> Known:
    """The resident leaves half of the people susceptible."""
    events = [_infection(2, to="W", by="W"), _step("W", "S", 1), _infection(3), _step("I", "S", 1)]
    question = {"introduce": {"I": 1}, "resident": ["W"]}
    scenario = _model(events, {"S": 1000, "W": 1000, "I": 0}, "W I", extinction=question)
    return scenario, {"growth_rate": 0.5, "generation_ratio": 1.5}


MODELS = {
    "sis-0.5": partial(sis, 0.5),
    "sis-0.8": partial(sis, 0.8),
    "sis-1.5": partial(sis, 1.5),
    "sis-3": partial(sis, 3),
    "sis-small": partial(sis, 1.5, 200),
    "superspreading": superspreading,
    "seir": seir,
    "two-sexes": two_sexes,
    "fixed-duration": fixed_duration,
    "network": network,
    "invader": invader,
    "couples-below": partial(couples, 1.5),
    "couples": partial(couples, 5),
    "school": lambda: _in_couples(load("school", {"changes": []})),
}
