"""Testing, notification and offers, one rule of the manual at a time."""

from math import exp

import networkx as nx
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import simulate
from support import assert_mean, assert_share, event, fixed, on_graph, pairs, sis, still

NEVER_CURED = {"failure": 1}
HALF_INACTIVE = {
    "contacts": {"kind": "mixed"},
    "activity": {"classes": {"no": {"share": 0.5, "level": 0}, "yes": {"share": 0.5, "level": 1}}},
}


def after(years, scenario):
    model = Epidemic(scenario, run=0, every=years, log=True)
    model.step()
    return model


def dates(model, name, person=None):
    rows = model.events[model.events.event == name]
    return pytest.approx(rows.time[rows.person.eq(person) | (person is None)].tolist())


def test_someone_waiting_for_treatment_is_not_tested_again():
    testing = NEVER_CURED | {"delay": 0.25}
    model = after(1, still(1, 1, screening=[{"at": [0.1, 0.2, 0.4]}], testing=testing))
    assert dates(model, "test") == [0.1, 0.4]
    assert dates(model, "treatment") == [0.35, 0.65]


def test_a_dated_change_reaches_the_delay_to_treatment():
    settings = {
        "parameters": {"beta": 0, "recovery": 0, "wait": 0.1},
        "screening": [{"at": [0.1, 0.6]}],
        "testing": NEVER_CURED | {"delay": "wait"},
        "changes": [{"at": 0.5, "set": {"wait": 0.3}}],
    }
    assert dates(after(1, still(1, 1).set(settings)), "treatment") == [0.2, 0.9]


def test_behaviour_after_a_diagnosis_lasts_for_diagnosed_for():
    """The case in each couple always uses a condom until 0.4, and never afterwards."""
    scenario = on_graph(
        nx.Graph((one, one + 500) for one in range(500)),
        list(range(500)),
        recovery=0,
        screening=[{"at": 0}],
        testing=NEVER_CURED | {"diagnosed_for": 0.4},
        condoms={"use": 0, "efficacy": 1, "rule": "higher"},
        behaviour=[{"when": "diagnosed", "extra_use": 1}],
        run={"until": 1, "every": 1, "runs": 60},
    )
    assert_mean(simulate(scenario), "agents", "S", 500 * exp(-0.6))


def test_a_test_finds_only_what_it_detects_and_cures_lead_where_they_are_told():
    scenario = still().set(
        {
            "infected": ["E", "I"],
            "initial": {"S": 1, "E": 2, "I": 4, "R": 0},
            "events": [event("S", "E", 0, "I"), event("E", "I", 0)],
            "screening": [{"at": 0.5}],
            "testing": {"detects": ["I"], "cures": {"I": "R"}},
        }
    )
    assert after(1, scenario).counts == {"S": 1, "E": 2, "I": 0, "R": 4}


def test_seeking_care_counts_as_a_test_a_diagnosis_and_a_treatment():
    care = event("I", "S", None, duration=fixed(0.5), diagnosis=True)
    model = after(1, still(1, 1, events=[care]))
    for name in ("test", "diagnosis", "treatment"):
        assert dates(model, name) == [0.5]


def test_a_positive_retest_leads_to_notification_again():
    keys = {"testing": NEVER_CURED | {"retest_after": 0.4}, "notification": {"coverage": 1}}
    model = after(1, on_graph(nx.path_graph(2), [0], 0, 0, screening=[{"at": 0}], **keys))
    assert dates(model, "notification", 1) == [0, 0.4, 0.8]


def test_notification_reaches_each_recent_partner_who_is_still_here_once_and_nobody_else():
    """So few people meet the same partner again, and newcomers soon fill the leavers' places."""
    scenario = still(
        8,
        8,
        events=[event("I", "I", 1, replace=True)],
        contacts=pairs(form=12, separate=8),
        screening=[{"every": 1, "start": 1}],
        testing=NEVER_CURED,
        notification={"coverage": 1, "look_back": 0.75, "action": "treat"},
    )
    log = after(20, scenario).events
    for date in range(2, 21):
        today = log[log.time == date]
        present = set(today.person[today.event == "test"])
        recent = log[log.time.between(date - 0.75, date) & (log.event == "partner ends")]
        couples = set()
        for row in log[log.time < date].itertuples():
            if row.event == "partner begins":
                couples.add(frozenset((row.person, row.other)))
            elif row.event == "partner ends":
                couples.discard(frozenset((row.person, row.other)))
        couples |= set(map(frozenset, zip(recent.person, recent.other, strict=True)))
        wanted = [(a, b) for a in present for b in present if frozenset((a, b)) in couples]
        told = today[today.event == "notification"]
        assert sorted(zip(told.person, told.other, strict=True)) == sorted(wanted)


def test_a_second_notification_neither_postpones_the_first_nor_cuts_its_steps():
    """Person 1 is named by 0 with a step to spare, and at 0.3 by 2, whom 3 named, with none."""
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (1, 4)])
    nx.set_node_attributes(graph, {0: 2, 1: 1, 2: 1, 3: 3, 4: 1}, "activity")
    screening = [{"at": 0, "min_activity": 3}, {"at": 0.1, "min_activity": 2, "max_activity": 2}]
    notification = {"coverage": 1, "delay": 0.3, "steps": 2}
    model = after(0.45, on_graph(graph, 5, 0, 0, screening=screening, notification=notification))
    assert dates(model, "notification", 1) == [0.1, 0.3]
    assert dates(model, "test", 1) == [0.4]
    assert dates(model, "notification", 4) == [0.4]


def test_a_newcomer_inherits_neither_education_nor_a_wait_for_treatment():
    leave = event("I", "S", None, duration=fixed(0.5), replace=True)
    keys = {"screening": [{"at": 0.1}], "education": [{"at": 0.1}], "testing": {"delay": 0.6}}
    model = after(1, still(5, 5, events=[leave], **keys))
    assert model.counts["S"] == 5
    assert dates(model, "diagnosis") == [0.1] * 5
    assert dates(model, "treatment") == []
    assert not any(person.educated for person in model.agents)


@pytest.mark.parametrize(
    ("table", "aim", "levels"),
    [
        ("screening", {}, {1}),
        ("screening", {"only_active": False}, {0, 1}),
        ("education", {}, {0, 1}),
        ("education", {"only_active": True}, {1}),
        ("education", {"max_activity": 0.5}, {0}),
    ],
)
def test_a_round_reaches_exactly_those_it_aims_at(table, aim, levels):
    model = after(1, still(0, 40, **HALF_INACTIVE, **{table: [{"at": 0.5} | aim]}))
    reached = model.events.person[model.events.event.isin(["test", "lesson"])]
    assert set(reached) == {person.label for person in model.agents if person.activity in levels}


def test_offers_at_a_rate_keep_between_start_and_end():
    log = after(1, still(0, 100, screening=[{"rate": 50, "start": 0.2, "end": 0.6}])).events
    times = log.time[log.event == "test"]
    assert 0.2 <= times.min() < 0.21
    assert 0.59 < times.max() <= 0.6


def test_a_repeated_lesson_starts_the_clock_again():
    """Only the second lesson counts, even for those whom the first would have lasted longer."""
    model = after(1, sis(0, 0, 1000, 0, education=[{"at": [0, 0.01], "lasts": 1}]))
    assert_share(sum(person.educated for person in model.agents) / 1000, exp(-0.99), 1000)
