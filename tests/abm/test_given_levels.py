"""A network's attribute that is named for a factor gives people's levels."""

from collections import Counter

import networkx as nx
import pandas as pd
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import extinction, simulate
from fadeout.models import InputError, Unsupported
from fadeout.scenarios import Scenario
from support import assert_share, event

# Thirty people in town and ten in the country, in couples that stay within each.
PLACE = {person: "town" if person % 8 < 6 else "country" for person in range(40)}
EDGES = pd.DataFrame({"source": range(0, 40, 2), "target": range(1, 40, 2)})
NODES = pd.DataFrame({"id": list(PLACE), "Place": list(PLACE.values())})
PLACES = {"place": {"levels": ["town", "country"]}}


def placed(initial, nodes=NODES, strata=PLACES, contacts=None, **keys):
    infection = event("S", "I", 1, "I", per_partner=keys.pop("per_partner", 1), name="infection")
    return Scenario(
        infected=["I"],
        initial=initial,
        strata=strata,
        events=[infection, *keys.pop("events", [])],
        contacts={"kind": "network", "graph": EDGES, "nodes": nodes} | (contacts or {}),
        **keys,
    )


def states(scenario, run=0):
    return {int(person.label): person.state for person in Epidemic(scenario, run=run).agents}


def start_of(scenario):
    return dict(zip(scenario.compartments, scenario.compiled.start.tolist(), strict=True))


@pytest.mark.parametrize(
    "contacts",
    [
        {},
        {"kind": "mixed"},
        {"kind": "timed", "graph": EDGES.assign(start=0, end=1), "time_unit": "years"},
    ],
)
def test_everyone_has_their_own_level_and_the_cases_are_as_many_as_asked(contacts):
    people = {"susceptibility": {"distribution": "gamma", "mean": 1, "sd": 1}}
    scenario = placed({"S": "rest", "I": 1}, contacts=contacts, people=people)
    assert start_of(scenario) == pytest.approx(
        {"S_town": 29.25, "I_town": 0.75, "S_country": 9.75, "I_country": 0.25}
    )
    for run in range(5):
        found = states(scenario, run)
        assert {person: state[2:] for person, state in found.items()} == PLACE
        assert Counter(state[0] for state in found.values()) == {"S": 39, "I": 1}


def test_under_random_mixing_a_network_gives_no_partners():
    people = Epidemic(placed({"S": "rest", "I": 1}, contacts={"kind": "mixed"}), run=0).agents
    assert [len(person.partners) for person in people] == [0] * 40


def test_a_graphs_attributes_and_a_file_of_words_or_numbers_serve_too(tmp_path):
    graph = nx.from_pandas_edgelist(EDGES)
    nx.set_node_attributes(graph, {one: 9.0 + (one < 4) for one in graph}, "year")
    strata = {"year": {"levels": ["9", "10"]}}
    scenario = placed({"S": "rest", "I": [0]}, None, strata, {"graph": graph})
    assert start_of(scenario) == {"S_9": 36, "I_9": 0, "S_10": 3, "I_10": 1}
    EDGES.to_csv(tmp_path / "edges.csv", index=False)
    NODES.rename(columns={"Place": "activity"}).to_csv(tmp_path / "nodes.csv", index=False)
    contacts = {"graph": None, "file": str(tmp_path / "edges.csv")}
    strata = {"activity": PLACES["place"]}
    scenario = placed({"S": 40, "I": 0}, str(tmp_path / "nodes.csv"), strata, contacts)
    assert start_of(scenario)["S_town"] == 30


@pytest.mark.parametrize("order", [1, -1])
def test_entries_that_name_a_level_are_served_first_in_any_order(order):
    entries = [("I", 4), ("R_town", 30), ("S", "rest")]
    start = start_of(placed(dict(entries[::order])))
    assert {name: n for name, n in start.items() if n} == {
        "R_town": 30,
        "I_country": 4,
        "S_country": 6,
    }


def test_other_factors_are_split_by_their_shares_and_a_blank_strain_is_no_case():
    strata = PLACES | {"strain": {"levels": ["a", "b"], "strains": True}}
    strata["risk"] = {"levels": {"low": 0.8, "high": 0.2}}
    nodes = NODES.assign(strain=["b"] * 5 + [None] * 35)
    start = start_of(placed({"S": "rest", "I": 5}, nodes, strata))
    assert (start["I_town_b_high"], start["S_country_low"]) == pytest.approx((1, 8))


def test_levels_can_be_the_two_sides():
    scenario = placed({"S": "rest", "I": [6]}, contacts={"between": ["country", "town"]})
    assert scenario.compiled.agents.placement.side.sum() == 30


def test_a_programme_reaches_the_level_that_the_network_names():
    screening = [{"rate": 100, "group": "town"}]
    scenario = placed({"S": 20, "I": 20}, per_partner=0, screening=screening, run={"until": 1})
    result = simulate(scenario, engines=["agents"], runs=4)
    assert result.series("I_town").iloc[-1, 0] == 0
    assert result.series("I_country").iloc[-1, 0] == 5


def test_an_introduction_meets_people_at_their_levels():
    """Only townspeople can catch it, and each one's partner is in town too."""
    strata = {"place": PLACES["place"] | {"parameters": {"risk": {"town": 1, "country": 0}}}}
    scenario = placed(
        {"S": 40, "I": 0, "R": 0},
        strata=strata,
        per_partner="risk",
        events=[event("I", "R", 1)],
        extinction={"introduce": {"I_town": 1}, "outbreak": 2},
    )
    found = extinction(scenario, engines=["agents"], runs=2000).summary["engines"]["agents"]
    assert_share(found["estimate"], 0.5, 2000)


def test_an_introduction_meets_the_immune_whom_initial_lists():
    """One of every couple is immune, so no case has anyone to infect."""
    initial = {"S": "rest", "I": 0, "R": list(range(0, 40, 2))}
    scenario = placed(initial, events=[event("I", "R", 1)], extinction={"outbreak": 2})
    found = extinction(scenario, engines=["agents"], runs=200).summary["engines"]["agents"]
    assert found["estimate"] == 1


def test_levels_that_would_not_last_until_an_introduction_bring_a_question():
    scenario = placed({"S": 39, "I": 1}, events=[event("I", "S", 1), event("town", "country", 1)])
    with pytest.raises(Unsupported, match="each person's place"):
        extinction(scenario, engines=["agents"], runs=10)


@pytest.mark.parametrize(
    ("initial", "keys", "problem"),
    [
        ({"S": "rest", "I_country": 11}, {}, "11 country people, but the network has 10"),
        ({"S": 30, "I": 1}, {}, "31 people, but the network has 40"),
        ({"S": "rest", "I_country": [0]}, {}, r"another group or level \(town\)"),
        ({"S": "rest", "I_town": "rest"}, {}, "only one compartment"),
        ({"S": 40, "I": 0}, {"nodes": NODES.replace("country", "farm")}, "is 'farm', but the"),
        ({"S": 40, "I": 0}, {"nodes": NODES.replace({"country": None})}, "is blank"),
        (
            {"S": 40, "I": 0},
            {"strata": {"place": {"levels": {"town": 0.5, "country": 0.5}}}},
            "50.0% here, but 30 of 40",
        ),
    ],
)
def test_a_conflict_brings_a_question(initial, keys, problem):
    with pytest.raises(InputError, match=problem):
        placed(initial, **keys)
