"""Which contacts are sexual, and that a trait means the same in every kind of contact."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import simulate
from fadeout.models import InputError
from fadeout.scenarios import Scenario
from support import SIGMAS, assert_mean, assert_sample_mean, assert_share, event, pairs, sis

COUPLES = 3000
PAIRED = pd.DataFrame({"source": range(COUPLES), "target": range(COUPLES, 2 * COUPLES)})
CONDOMS = {"use": 0.8, "efficacy": 0.75}
ABSTAINING = {"condoms": CONDOMS, "behaviour": [{"acts": 0.2, "partners": 0.5}]}


def about(value):
    return {"distribution": "uniform", "low": value, "high": value}


def advised(**keys):
    """The aware never forget, and only they give advice, so their share grows logistically."""
    advice = event("naive", "aware", 1.5, "aware", name="advice", **keys.pop("advice", {}))
    return Scenario(
        infected=["I"],
        initial={"S_naive": 1700, "I_naive": 100, "S_aware": 200},
        strata={"advice": {"levels": ["naive", "aware"]}},
        events=[event("S", "I", 2, "I", per_partner=2), event("I", "S", 1), advice],
        run={"until": 1.5, "every": 1.5, "runs": 20},
        **keys,
    )


@pytest.mark.parametrize(
    ("engine", "keys"),
    [
        ("agents", ABSTAINING),
        ("agents", {"people": {"partner_rate": about(0.3), "susceptibility": about(0.5)}}),
        ("agents", {"people": {"debut": 5}, "contacts": pairs(), "advice": {"mixing": False}}),
        ("agents", {"contacts": {"kind": "network", "graph": nx.cycle_graph(2000)}}),
        ("partnership_ode", {"contacts": pairs(casual=0.2), **ABSTAINING}),
    ],
)
def test_advice_spreads_at_random_whatever_people_do_about_sex(engine, keys):
    result = simulate(advised(**keys), engines=[engine])
    rows = result.table.query(f"time > 0 and engine == {engine!r}").set_index("variable")
    aware = rows.loc[["S_aware", "I_aware"]]
    expected = 2000 / (1 + 9 * np.exp(-1.5 * 1.5))
    assert abs(aware["mean"].sum() - expected) < SIGMAS * aware["se"].fillna(0).sum() + 0.1


def along(kind, amounts):
    """The contacts and the key by which each amount is a hazard in all, over one year."""
    if kind == "network":
        return {"kind": kind, "graph": PAIRED}, [{"per_partner": one} for one in amounts]
    contacts = {"kind": "timed", "time_unit": "years"}
    if kind == "spells":
        contacts["graph"] = PAIRED.assign(start=0, end=1)
        return contacts, [{"per_partner": one} for one in amounts]
    contacts["graph"] = PAIRED.assign(time=0.5, weight=1000)
    return contacts, [{"per_contact": one / 1000} for one in amounts]


def after_a_year(kind, advice, **keys):
    contacts, (infecting, advising) = along(kind, [1.5, advice])
    scenario = Scenario(
        infected=["I", "E"],
        initial={"S": "rest", "I": list(range(COUPLES)), "E": 0, "V": 0},
        events=[
            event("S", "E", None, "I", **infecting),
            event("S", "V", None, "I", sexual=False, **advising),
        ],
        contacts=contacts,
        **keys,
    )
    model = Epidemic(scenario, run=0, every=1)
    model.step()
    return np.array([model.counts["E"], model.counts["V"]]) / COUPLES


@pytest.mark.parametrize("kind", ["network", "spells", "timed"])
def test_along_given_contacts_condoms_and_acts_bear_only_on_what_is_sexual(kind):
    hazards = np.array([1.5 * 0.2 * 0.4, 0.7])
    expected = hazards / hazards.sum() * -np.expm1(-hazards.sum())
    found = after_a_year(kind, 0.7, condoms=CONDOMS, behaviour=[{"acts": 0.2}])
    assert_share(found, expected, COUPLES)


@pytest.mark.parametrize("kind", ["network", "spells", "timed"])
def test_traits_are_the_same_factors_along_any_given_contacts(kind):
    people = {"susceptibility": about(3), "infectiousness": about(0.5), "condom_use": about(0.8)}
    found = after_a_year(kind, 0, people=people, condoms={"use": 0.1, "efficacy": 1})
    assert_share(found[0], -np.expm1(-1.5 * 3 * 0.5 * 0.2), COUPLES)


def test_couples_in_theory_take_advice_from_a_partner_as_agents_do():
    scenario = advised(contacts=pairs(), advice={"per_partner": 3}, **ABSTAINING)
    result = simulate(scenario, engines=["agents", "partnership_ode"])
    theory = result.series("S_aware")["partnership_ode"].iloc[-1]
    assert_mean(result, "agents", "S_aware", theory)
    alone = simulate(scenario.set({"condoms": None}), engines=["partnership_ode"])
    assert alone.series("S_naive").iloc[-1, 0] + alone.series("I_naive").iloc[-1, 0] == (
        pytest.approx(
            sum(result.series(name)["partnership_ode"].iloc[-1] for name in ("S_naive", "I_naive"))
        )
    )


def test_an_infection_from_anyone_at_random_is_still_stopped_by_condoms():
    scenario = sis(5, size=2000, cases=1000, contacts=pairs(), condoms=CONDOMS, run={"until": 1})
    result = simulate(scenario.set({"events.infection.mixing": False}), engines=["agents"], runs=20)
    assert_mean(result, "agents", "prevalence", 1 - 1 / (5 * 0.4), 0.001)


@pytest.mark.parametrize("engine", ["agents", "partnership_ode"])
def test_it_asks_about_an_event_that_cases_set_off_but_that_infects_nobody(engine):
    scenario = sis(events=[event("S", "S", 1, "I", name="warning")], run={"until": 0.1})
    simulate(scenario, engines=["agents"], runs=1)
    with pytest.raises(InputError, match=r"warning.*sexual = true"):
        simulate(scenario.set({"contacts": pairs()}), engines=[engine], runs=1)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"by": None, "sexual": True}, "add 'by'"),
        ({"sexual": False, "per_act": 0.1}, "per_partner"),
    ],
)
def test_sexual_is_refused_where_it_makes_no_sense(keys, problem):
    with pytest.raises(InputError, match=problem):
        sis(events=[event("S", "I", 1, "I") | keys])


@pytest.mark.parametrize("rate", [0.01, 0.5, 3])
def test_a_partner_rate_that_everyone_has_is_one_factor_on_one_off_contacts(rate):
    leaving = [event(["S", "I"], None, 1), event(None, "S", 2000)]
    people = {"partner_rate": about(rate)}
    scenario = sis(4 / rate, size=2000, cases=1000, people=people, events=leaving)
    result = simulate(scenario.set({"run.until": 1.5}), engines=["agents"], runs=12)
    assert_mean(result, "agents", "prevalence", 0.5, 0.001)


def test_the_mean_partner_rate_follows_who_is_there():
    """Those with a rate of 4 leave or are replaced, and everyone who is left has 1."""
    ends = []
    for run in range(6):
        going = [event("X", None, 1000), event("Y", "S", 1000, replace=True)]
        scenario = sis(2, events=[]).set({"initial": {"S": 500, "I": 1000, "X": 500, "Y": 500}})
        model = Epidemic(scenario.set({"add.events": going}), run=run, every=1)
        for person in model.agents.select(lambda person: person.state in "XY"):
            person.set(partner_rate=4)
        model.step()
        ends.append(model.prevalence)
    assert_sample_mean(ends, 0.5)


def test_nobody_is_infected_once_every_partner_rate_is_0():
    model = Epidemic(sis(3, 0, size=300), run=0, every=1)
    for rate in (0.1, 0):
        for person in model.agents:
            person.set(partner_rate=rate)
    model.step()
    assert model.counts["I"] == 10
