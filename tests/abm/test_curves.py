"""Programmes, condom use and partnerships that follow time, against closed forms."""

import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference_programmes import WithProgrammes
from scipy.integrate import solve_ivp

from fadeout.abm import Epidemic
from fadeout.analysis import compare, describe, extinction, partnerships, simulate
from fadeout.analysis.engines.registry import ENGINES
from fadeout.analysis.studies.persistence.endemic_level import levels_of_agents
from fadeout.models.errors import InputError, Unsupported
from fadeout.scenarios import Scenario
from support import (
    SIGMAS,
    assert_estimate,
    assert_mean,
    assert_outcome,
    assert_sample_mean,
    event,
    on_graph,
    sis,
    sis_gone,
    still,
)

COUPLES = nx.Graph((2 * pair, 2 * pair + 1) for pair in range(500))
ONE_OF_EACH = list(range(0, 1000, 2))
A_YEAR = {"until": 1, "every": 1, "runs": 40}


def step(date, before, after):
    return {"times": [date - 1e-7, date], "values": [before, after]}


def run(scenario):
    return simulate(scenario, engines=["agents"])


def with_parameters(scenario, **parameters):
    keys = scenario.to_dict()
    return Scenario(**keys | {"parameters": keys.get("parameters", {}) | parameters})


@pytest.mark.parametrize(
    ("programme", "cures"),
    [
        ({"rate": "3 * t^2"}, 1),
        ({"rate": "1 + sin(2 * pi * t)", "coverage": "t"}, 0.5 - 1 / (2 * np.pi)),
        ({"at": [0.25, 0.5], "coverage": "t"}, -np.log(0.75 * 0.5)),
    ],
)
def test_screening_follows_time(programme, cures):
    assert_mean(run(still(screening=[programme])), "agents", "I", 1000 * np.exp(-cures))


def test_notification_and_retests_follow_time():
    scenario = on_graph(
        COUPLES, ONE_OF_EACH, 0, 0,
        screening=[{"at": 0.3}],
        testing={"retest_after": 0.1, "retest_coverage": "1 - t"},
        notification={"coverage": "t", "action": "treat"},
        run=A_YEAR,
    )  # fmt: skip
    result = run(scenario)
    assert_outcome(result, "notifications", 500 * 0.3)
    assert_outcome(result, "tests", 1000 + 500 * 0.7)


@pytest.mark.parametrize(
    ("rate", "cures"),
    [("offers", 0.5), ("0.5 + t", 0.5), ("0.5 + 0.5 * cos(pi * t / 2)", 0.5 + 1 / np.pi)],
)
def test_a_burn_in_follows_seasons_and_earlier_points_but_holds_a_trend(rate, cures):
    scenario = with_parameters(
        still(), offers={"times": [0, 1, 2], "start": 1, "values": [1, 0, 0]}
    )
    result = run(scenario.set({"screening": [{"rate": rate}], "run.burn_in": 1}))
    start = result.table.query("variable == 'I' and time == 0").iloc[0]
    assert abs(start["mean"] - 1000 * np.exp(-cures)) <= SIGMAS * start.se


@pytest.mark.parametrize("change", [{"at": 0.5}, {"when": "I >= 0"}])
def test_a_change_can_set_a_curve(change):
    scenario = with_parameters(still(), offers=0)
    changes = [change | {"set": {"offers": "2 * t"}}]
    result = run(scenario.set({"screening": [{"rate": "offers"}], "changes": changes}))
    assert_mean(result, "agents", "I", 1000 * np.exp(change.get("at", 0) ** 2 - 1))


def test_an_arm_can_fork_to_a_curve_and_from_one():
    arms = [
        {"name": "as now"},
        {"name": "other", "at": 0.5, "set": {"offers": 0, "kits": "4 - 4 * t"}},
    ]
    screening = [{"rate": "offers"}, {"rate": "kits"}]
    scenario = with_parameters(still(), offers="2 * t", kits=0)
    result = compare(scenario.set({"screening": screening, "arms": arms}), engines=["agents"])
    tests = result.tables["totals"].set_index(["arm", "measure"]).estimate
    for arm, expected in (("as now", 2000 * 0.75), ("other", 2000 * 0.5)):
        assert abs(tests[arm, "tests"] - expected) <= SIGMAS * np.sqrt(expected / 40)


def per_act(often=100, **keys):
    events = [
        {"name": "sex", "from": "S", "to": "I", "by": "I", "per_act": 0.01},
        {"name": "touch", "from": "S", "to": "I", "by": "I", "per_partner": 0.3, "sexual": False},
    ]
    contacts = {"kind": "network", "graph": COUPLES, "acts": often}
    initial = {"S": "rest", "I": ONE_OF_EACH}
    keys = {"contacts": contacts, "events": events, "run": A_YEAR} | keys
    return Scenario(infected=["I"], initial=initial, **keys)


@pytest.mark.parametrize(
    ("keys", "hazard"),
    [
        ({"often": "300 * t^2"}, 1),
        ({"often": "50 * exp(-2 * t) + 200 * t", "condoms": {"use": 0.5, "efficacy": 1}}, 0.608083),
        ({"often": "200 * t", "condoms": {"use": "t", "efficacy": 0.9}}, 1 - 0.9 * 2 / 3),
        ({"condoms": {"use": "t", "efficacy": 1}, "behaviour": [{"extra_use": 0.4}]}, 0.3),
    ],
)
def test_acts_and_condom_use_follow_time(keys, hazard):
    assert_mean(run(per_act(**keys)), "agents", "S", 500 * np.exp(-hazard - 0.3))


def test_acts_can_rise_past_what_was_foreseen():
    late = {"until": 12, "every": 12, "runs": 40}
    sex = {"name": "sex", "from": "S", "to": "I", "by": "I", "per_act": 0.01}
    scenario = per_act("1 + 50 * max(0, t - 10)", events=[sex], run=late)
    assert_mean(run(scenario), "agents", "S", 500 * np.exp(-1.12))


def test_condom_use_in_a_kind_of_act_follows_time():
    sex = {"name": "sex", "from": "S", "to": "I", "by": "I", "per_act": 0.01, "act": "anal"}
    scenario = per_act(events=[sex], condoms={"efficacy": 1}, acts={"anal": {"condom_use": "t^2"}})
    assert_mean(run(scenario), "agents", "S", 500 * np.exp(-2 / 3))


def test_condom_use_in_one_off_contacts_follows_time():
    exposure = event("S", "E", 3, "I", sexual=True)
    scenario = Scenario(
        infected=["I", "E"],
        initial={"S": 500, "I": 500, "E": 0},
        events=[exposure],
        condoms={"use": "t", "efficacy": 0.8},
        run=A_YEAR,
    )
    assert_mean(run(scenario), "agents", "S", 500 * np.exp(-1.5 * 0.6))


def test_a_persons_own_condom_use_is_not_the_usual_one():
    own = {"condom_use": {"distribution": "uniform", "low": 0.2, "high": 0.2}}
    scenario = per_act(condoms={"use": "t", "efficacy": 1}, people=own)
    assert_mean(run(scenario), "agents", "S", 500 * np.exp(-1.1))


def campus(kind, size=600, **keys):
    return Scenario(
        infected=["I"],
        initial={"S": size, "I": 0},
        parameters={"term": {"terms": [[0, "6 months"]]}},
        events=[{"name": "sex", "from": "S", "to": "I", "by": "I", "per_act": 0.01}],
        contacts={"kind": "partnerships"},
        partnerships={"dating": {"acts": 0} | kind},
        **{"run": A_YEAR} | keys,
    )


def partnered(scenario, years, runs=12):
    shares = []
    for seed in range(runs):
        model = Epidemic(scenario, seed=seed, every=0.25)
        while model.years < years:
            model.step()
        shares.append(np.mean([bool(person.partners) for person in model.agents]))
    return shares


HALLS = {"hall": {"levels": ["north", "south"], "parameters": {"base": {"north": 8, "south": 8}}}}


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ({"form": "8 * term"}, {}),
        ({"form": "base * term"}, {"strata": HALLS}),
        ({"form": "8 * term", "outside": 0.5, "outside_prevalence": 0}, {}),
    ],
)
def test_partner_seeking_in_term_has_settled_into_its_cycle(kind, keys):
    def change(time, share):
        in_term = time % 1 < 0.5
        return 8 * in_term * (1 - share) - (1 if in_term else 3) * share

    path = solve_ivp(change, (-4, 0.25), [0], t_eval=[0, 0.25], max_step=0.002).y[0]
    scenario = campus(kind | {"separate": "3 - 2 * term"}, **keys)
    for years, share in zip((0, 0.25), path, strict=True):
        inside = share * (1 - kind.get("outside", 0))
        assert_sample_mean(partnered(scenario, years), inside)


def test_infection_from_outside_follows_acts():
    kind = {"form": 1e3, "separate": 0, "acts": "200 * t", "outside": 1, "outside_prevalence": 1}
    assert_mean(run(campus(kind)), "agents", "S", 600 * np.exp(-1))


def test_a_kinds_own_mixing_follows_time():
    kind = {"form": 30, "separate": 30, "mixing": {"hall": {"assortative": "min(t, 1)^3"}}}
    model = Epidemic(campus(kind, 2000, strata=HALLS), seed=1, every=2)

    def alike():
        halls = {person: person.state for person in model.agents}
        return [halls[one] == halls[other] for one in halls for other in one.partners]

    at_first = alike()
    assert abs(np.mean(at_first) - 0.5) <= SIGMAS * np.sqrt(0.25 / (len(at_first) / 2))
    model.step()
    assert all(alike())


def test_a_later_rise_in_screening_ends_an_outbreak():
    scenario = sis(3, 1, 400, 1, run={"until": 6}, extinction={"until": 6})
    scenario = with_parameters(scenario, offers=step(5, 0, 6)).set(
        {"screening": [{"rate": "offers"}]}
    )
    result = extinction(scenario, engines=["agents"], runs=600)
    assert_estimate(result, "agents", sis_gone(400, (5, 3, 1), (1, 3, 7)))


def test_persistence_starts_from_the_seasons_own_level():
    screening = [{"rate": "2 + 2 * sin(2 * pi * t)"}]
    scenario = sis(5, 1, 5000, 2000, screening=screening, people={"entry_age": 15})

    def change(time, share):
        return share * (5 * (1 - share) - 3 - 2 * np.sin(2 * np.pi * time))

    share = solve_ivp(change, (-20, 0), [0.4], rtol=1e-8).y[0, -1]
    (level,) = levels_of_agents([scenario])
    # It is the mean of four runs, each with less than a Poisson variance of all 5,000.
    assert abs(level.people[1] - 5000 * share) <= SIGMAS * np.sqrt(5000 / 4)


def test_the_path_does_not_depend_on_when_it_is_looked_at():
    scenario = campus({"form": "8 * term", "separate": "2 + sin(2 * pi * t)"}, 100)
    pairs = []
    for every in (1, 1 / 16):
        model = Epidemic(scenario, seed=3, every=every)
        while model.years < 1:
            model.step()
        pairs.append([[other.unique_id for other in one.partners] for one in model.agents])
    assert pairs[0] == pairs[1]


def test_theories_do_not_pass_a_curve_off_as_a_constant():
    scenario = campus({"form": "8 * term", "separate": 2}, 100)
    with pytest.raises((Unsupported, InputError)):
        simulate(scenario, engines=["partnership_ode"])
    assert partnerships(scenario, runs=2).table.wanted.isna().all()
    assert "8 * term" in str(describe(scenario).summary)
    assert not ENGINES["agents"].leaves_out(scenario)


@pytest.mark.parametrize(
    "programme", [{"rate": "0.5 - t"}, {"rate": "sqrt(0.5 - t)"}, {"rate": 1, "coverage": "2 * t"}]
)
def test_a_curve_that_leaves_its_range_stops_the_run(programme):
    with pytest.raises(Unsupported):
        run(still(0, 5, screening=[programme]))


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ({"form": "I / N"}, "form"),
        ({"form": "base + term"}, "form"),
        ({"form": 1, "concurrency": "term"}, "concurrency"),
    ],
)
def test_refusals(kind, key):
    halls = {"hall": HALLS["hall"] | {"parameters": {"base": {"north": 1, "south": 2}}}}
    with pytest.raises(InputError) as refusal:
        campus(kind | {"separate": 1}, strata=halls)
    assert refusal.value.key.endswith(key)


def test_a_rate_alone_gives_no_hazard_where_pairing_varies():
    with pytest.raises(InputError):
        sis(contacts={"kind": "partnerships", "form": "2 + cos(2 * pi * t)", "separate": 1})


STEPS = {
    "form": (5, 1), "separate": (2, 6), "acts": (40, 150), "use": (0.8, 0.1), "offers": (0, 2),
    "uptake": (0.9, 0.3),
}  # fmt: skip
TOGETHER = {
    "infected": ["I"],
    "initial": {"S": 5, "I": 5},
    "events": [
        {"name": "infection", "from": "S", "to": "I", "by": ["I"], "per_act": 0.1, "rate": 2},
        {"name": "clinic", "from": "I", "to": "S", "rate": 0.5, "diagnosis": True},
        {"name": "turnover", "from": ["S", "I"], "to": "S", "replace": True, "rate": 0.4},
    ],
    "contacts": {"kind": "partnerships", "casual": 0.3},
    "partnerships": {
        "brief": {"form": "form", "separate": "separate", "acts": "acts", "max_partners": 2},
        "steady": {"form": 2, "separate": 2, "acts": 30},
    },
    "condoms": {"use": {"brief": "use", "steady": 0.2, "one_off": "use"}, "efficacy": 0.9}
    | {"rule": "higher"},
    "behaviour": [{"when": "diagnosed", "extra_use": 0.5}],
    "screening": [{"rate": "offers", "coverage": "uptake"}],
    "testing": {"cures": {"I": "S"}, "retest_after": 0.2, "retest_coverage": "uptake"},
    "notification": {"coverage": "uptake", "delay": 0.05},
}


@pytest.mark.thorough
def test_curves_with_a_step_are_the_plain_simulators_dated_changes():
    before, after = ({name: pair[side] for name, pair in STEPS.items()} for side in (0, 1))
    dated = TOGETHER | {"parameters": before, "changes": [{"at": 0.7, "set": after}]}
    generator, outcomes = random.Random(1), []
    for _ in range(2000):
        reference = WithProgrammes(dated, generator, burn_in=2)
        reference.run_until(1.5)
        outcomes.append(reference.outcomes())
    curves = {name: step(0.7, *pair) for name, pair in STEPS.items()}
    settings = {"until": 1.5, "every": 1.5, "runs": 20_000}
    result = run(Scenario(**TOGETHER, parameters=curves, run=settings))
    rows = result.tables["outcomes"].query("time > 0").set_index("variable")
    rows = rows.drop(["people", "prevalence"])
    expected = pd.DataFrame(outcomes, columns=rows.index).fillna(0).astype(float)
    error = np.hypot(rows.se, expected.sem())
    gaps = (rows["mean"] - expected.mean()).abs()
    assert (gaps <= SIGMAS * error).all(), pd.concat([rows["mean"], expected.mean(), error], axis=1)
