"""Kinds of partnership that are not sexual, and events that name the kinds that they pass along."""

import math
import random
from functools import partial

import numpy as np
import pandas as pd
import pytest
from reference_agents import Couple, Reference

from fadeout.abm import Epidemic
from fadeout.analysis import partnerships, simulate, survey
from fadeout.models.errors import InputError, Unsupported
from fadeout.scenarios import Scenario
from support import SIGMAS, assert_mean, sis

FRIENDS = {"form": 6, "separate": 0.5, "max_partners": 2, "sexual": False}
DATING = {"form": 3, "separate": 2}


def with_friends(friends=FRIENDS, dating=DATING, contacts=None, **keys):
    kinds = {"friends": friends, "dating": dating}
    contacts = {"kind": "partnerships"} | (contacts or {})
    return sis(per_partner=4, size=200, cases=60, contacts=contacts, partnerships=kinds, **keys)


def test_a_habit_spreads_between_any_two_friends():
    """Each has one friend for good, though nobody is sexually active or seeks their own sex."""
    habit = {"name": "habit", "from": "plain", "to": "keen", "by": "keen", "per_partner": 0.7}
    scenario = with_friends(
        {"form": 40, "separate": 0, "sexual": False},
        contacts={"between": ["male", "female"]},
        strata={"sex": {"levels": ["male", "female"]}, "habit": {"levels": ["plain", "keen"]}},
        people={"debut": 50, "partner_rate": {"distribution": "gamma", "mean": 1, "sd": 2}},
        condoms={"use": {"dating": 1}, "efficacy": 1},
        events=[habit | {"along": "friends"}],
        run={"until": 1, "every": 1, "runs": 60, "burn_in": 0},
    )
    people = list(Epidemic(scenario, seed=1).agents)
    assert not any(person.partners for person in people)
    alike = [("female" in p.state) == ("female" in p.friends[0].state) for p in people if p.friends]
    assert len(alike) >= 196
    assert abs(np.mean(alike) - 0.5) < SIGMAS * 0.05
    expected = 100 * 100 / 199 * -math.expm1(-0.7)
    assert_mean(simulate(scenario, engines=["agents"]), "agents", "habit events", expected, 0.2)


def test_infection_notification_and_surveys_ignore_friends():
    scenario = with_friends(
        dating={"form": 0, "separate": 1},
        screening=[{"rate": 2}],
        notification={"coverage": 1, "look_back": 1},
        run={"until": 1, "every": 1, "runs": 2},
    )
    outcomes = simulate(scenario, engines=["agents"]).tables["outcomes"]
    totals = outcomes.groupby("variable")["mean"].sum()
    assert totals.diagnoses > 0
    assert totals.incidence == totals.notifications == 0
    answers = survey(scenario).table.set_index("figure").estimate
    assert not answers[["partners", "new partners", "current partners", "concurrency"]].any()


def test_friends_take_no_room_from_partners():
    scenario = with_friends(dating=DATING | {"concurrency": 0}, run={"until": 4})
    table = partnerships(scenario, runs=8).table
    assert "friends" not in set(table.partnership)
    rows = table.dropna(subset=["low", "wanted"])
    assert len(rows) >= 3
    assert (abs(rows.realised - rows.wanted) <= (rows.high - rows.low) + 1e-9).all(), rows


def test_friends_may_be_partners_too():
    never = {"form": 0}
    model = Epidemic(with_friends(FRIENDS | never, DATING | never), seed=1)
    person, other, *_ = model.agents
    person.pair_with(other, "friends")
    assert (person.partners, model.graph.number_of_edges()) == ([], 0)
    person.pair_with(other)
    person.separate_from(other, "friends")
    assert (person.partners, person.friends) == ([other], [])


@pytest.mark.parametrize(
    "keys",
    [
        {"to": "I", "per_partner": 1, "along": "friends"},
        {"to": "I", "per_partner": 1, "along": "fiends"},
        {"to": "I", "rate": 1, "along": "dating"},
    ],
)
def test_bad_layers_are_refused(keys):
    with pytest.raises(InputError) as error:
        with_friends(events=[{"name": "other", "from": "S", "by": "I"} | keys])
    assert error.value.key.endswith("along")


def test_couples_refuse_friends():
    scenario = with_friends(FRIENDS | {"max_partners": 1}).set({"partnerships.dating": None})
    with pytest.raises(Unsupported):
        simulate(scenario, engines=["partnership_ode"])


class WithFriends(Reference):
    """Friendships are kept apart from couples, so no rule of the parent class can see them."""

    def __init__(self, scenario, *arguments):
        self.friendships, self.friendly = [], scenario["partnerships"]["friends"]
        sexual = {"dating": scenario["partnerships"]["dating"]}
        super().__init__(scenario | {"partnerships": sexual}, *arguments)

    def friends_of(self, person):
        return [tie.other(person) for tie in self.friendships if person in tie.people]

    def partnership_events(self):
        yield from super().partnership_events()
        most = self.friendly["max_partners"]
        free = [person for person in self.people if len(self.friends_of(person)) < most]
        for person in free[: len(free) * (len(free) > 1)]:
            yield self.friendly["form"] / 2, partial(self.befriend, person, free)
        for tie in self.friendships:
            yield self.friendly["separate"], partial(self.friendships.remove, tie)

    def befriend(self, person, free):
        other = self.random.choice([other for other in free if other is not person])
        if other not in self.friends_of(person):
            self.friendships.append(Couple("friends", (person, other)))

    def hazard(self, event, person):
        if "along" not in event:
            return super().hazard(event, person)
        return event["per_partner"] * sum(f.state in event["by"] for f in self.friends_of(person))


@pytest.mark.thorough
def test_agents_follow_the_definition():
    advice = {"name": "advice", "from": "S", "to": "V", "by": ["V"], "per_partner": 0.6}
    classes = {"low": {"share": 0.6, "level": 0.5}, "high": {"share": 0.4, "level": 2}}
    declared = {
        "infected": ["I"],
        "initial": {"S": 8, "I": 4, "V": 2},
        "events": [
            {"name": "infection", "from": "S", "to": "I", "by": ["I"], "per_partner": 4},
            {"name": "recovery", "from": "I", "to": "S", "rate": 0.5},
            advice | {"along": ["friends"]},
        ],
        "activity": {"classes": classes},
        "contacts": {"kind": "partnerships", "same_activity": 0.7},
        "partnerships": {
            "friends": FRIENDS | {"form": 2, "separate": 2},
            "dating": DATING | {"max_partners": 2, "concurrency": 0.2},
        },
        "screening": [{"rate": 0.7}],
        "notification": {"coverage": 0.7, "look_back": 0.5},
    }
    generator, outcomes = random.Random(1), []
    for _ in range(400):
        reference = WithFriends(declared, generator, 2.5)
        reference.run_until(2)
        outcomes.append(reference.counted)
    expected = pd.DataFrame(outcomes).fillna(0)
    scenario = Scenario(**declared, run={"until": 2, "every": 2})
    table = simulate(scenario, engines=["agents"], runs=2000).tables["outcomes"]
    rows = table.query("time > 0 and activity == 'all'").set_index("variable").loc[expected.columns]
    gaps = (rows["mean"] - expected.mean()).abs()
    assert (gaps <= SIGMAS * np.hypot(rows.se, expected.sem())).all(), gaps
