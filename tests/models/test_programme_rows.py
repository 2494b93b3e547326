"""Programmes that need no memory, as the well-mixed engines follow them."""

import numpy as np
import pytest

import fadeout
from fadeout.analysis.engines.registry import ENGINES
from fadeout.analysis.outputs.strata import outcome_names
from fadeout.analysis.studies.fit.readings import Readings
from fadeout.analysis.studies.persistence.endemic_level import level_of_ode
from fadeout.scenarios import Scenario
from fadeout.scenarios.batch import can_batch
from fadeout.scenarios.targets import Question
from support import SIGMAS, assert_chance, event, fixed, sis, sis_gone, still

ODE = ENGINES["ode"]
VACCINE = {"name": "vaccine", "move": {"from": "S", "to": "V"}}
SIV = {"initial": {"S": 320, "I": 80, "V": 0}}
TURNOVER = event(["S", "I", "V"], "S", 0.5, name="turnover", replace=True)
COSTS = {"economics": {"costs": {"tests": 3}}, "arms": [{"name": "one"}, {"name": "same"}]}


def siv(*events, **keys):
    """R0 is 3, with no turnover."""
    course = [event("S", "I", 3, "I", name="infection"), event("I", "S", 1, name="recovery")]
    keys = SIV | {"run": {"until": 3, "every": 0.5}} | keys
    return Scenario(infected=["I"], events=[*course, *events], **keys)


def two_infections(**keys):
    strata = {name: {"levels": {f"no{name}": 0.7, name: 0.3}} for name in ("ct", "ng")}
    return Scenario(
        infections={"chlamydia": ["ct"], "gonorrhoea": ["ng"]},
        initial={"P": 400},
        strata={f"has_{name}": factor for name, factor in strata.items()},
        events=[event(f"no{name}", name, 2, name) for name in strata]
        + [event(name, f"no{name}", 0.5) for name in strata],
        run={"until": 3, "every": 0.5},
        **keys,
    )


def school(starts):
    cohorts = {"intake": {"S": 0.9, "I": 0.1}, "starts": starts}
    return {"strata": {"year": {"levels": ["y1", "y2", "y3"], "cohorts": cohorts}}}


def at_end(scenario, name):
    return ODE.trajectories(scenario).by_name(scenario, "mean")[name][-1]


def test_screening_cures_at_the_product_of_its_rate_and_chances():
    screening = {"rate": 2, "coverage": 0.5, "sensitivity": 0.8, "start": 0.25, "end": 0.75}
    scenario = still(screening=[screening], testing={"sensitivity": 0.1, "failure": 0.25})
    assert at_end(scenario, "I") == pytest.approx(1000 * np.exp(-0.6 * 0.5))
    assert ODE.follows_all(scenario)


def test_a_rate_may_follow_a_curve():
    assert at_end(still(screening=[{"rate": "2 * t"}]), "I") == pytest.approx(1000 / np.e)


@pytest.mark.parametrize(
    ("dates", "burn_in", "rounds"),
    [
        ({"every": 0.4}, 0, 3),
        ({"every": 0.4}, 1, 5),
        ({"every": 0.4, "start": 0}, 1, 3),
        ({"every": 0.25, "start": 0.25, "end": 0.75}, 1, 3),
        ({"at": [0.1, 0.5, 0.9], "end": 0.5}, 0, 2),
    ],
)
def test_rounds_keep_their_dates(dates, burn_in, rounds):
    scenario = still(screening=[{"coverage": 0.3} | dates]).set({"run.burn_in": burn_in})
    assert at_end(scenario, "I") == pytest.approx(1000 * 0.7**rounds)


def test_theory_and_the_master_equation_follow_screening():
    scenario = sis(3, 1, 30, 1, screening=[{"rate": 1, "coverage": 0.5}], extinction={"until": 4})
    summary = fadeout.extinction(scenario, engines=["exact", "branching"]).summary
    assert summary["r0"] == pytest.approx(2)
    assert summary["theta"] == pytest.approx(0.5)
    assert summary["exact"] == pytest.approx(sis_gone(30, (4, 3, 1.5)), abs=1e-6)


PREP = {"strata": {"prep": {"levels": {"off": 1, "on": 0}}}}
AGREEING = {
    "screening and a vaccine at diagnosis": lambda: siv(
        screening=[{"name": "clinic", "rate": 1.5, "start": 0.5}],
        testing={"sensitivity": 0.8, "specificity": 0.9, "failure": 0.2},
        programmes=[VACCINE | {"on": "diagnosis", "coverage": 0.6, "lasts": 1, "end": 2}],
    ),
    "rounds, a move on the same date, and a second dose": lambda: siv(
        initial={"S": 320, "I": 80, "V": 0, "W": 0},
        changes=[{"at": 1, "move": {"from": "I", "to": "S", "share": 0.5}}],
        programmes=[
            VACCINE | {"every": 1, "coverage": 0.3},
            {"name": "second", "on": "vaccine", "coverage": 0.5, "move": {"from": "V", "to": "W"}},
        ],
    ),
    "a test and a move in rounds on one date": lambda: siv(
        screening=[{"every": 1, "start": 1, "coverage": 0.6}],
        programmes=[VACCINE | {"at": [1, 2], "coverage": 0.3}],
    ),
    "entry and births": lambda: siv(
        TURNOVER,
        event("S", ["S", "S"], 0.3, name="birth"),
        event(None, "S", 40, name="arrival"),
        programmes=[
            VACCINE | {"on_entry": True, "coverage": 0.7, "move": {"from": "S", "to": {"V": 0.8}}}
        ],
    ),
    "a level that lasts, and is renewed": lambda: siv(
        programmes=[{"name": "pills", "rate": 1, "move": {"to": "on"}, "lasts": 0.5}], **PREP
    ),
    "a move after a timed diagnosis": lambda: siv(
        {"name": "care", "from": "I", "to": "S", "diagnosis": True}
        | {"duration": {"mean": 1, "distribution": "gamma", "cv": 0.5}},
        programmes=[VACCINE | {"on": ["care", "treatment"], "coverage": 0.4}],
    ),
    "two infections": lambda: two_infections(
        screening=[{"rate": 1, "sensitivity": {"chlamydia": 0.9, "gonorrhoea": 0.5}}],
        testing={"failure": {"gonorrhoea": 0.3}},
        programmes=[{"name": "mass", "at": 1, "action": "treat", "treats": "gonorrhoea"}],
    ),
    "cohorts": lambda: siv(
        run={"until": 3, "every": 0.5, "burn_in": 2},
        screening=[{"every": 1, "start": 0.75, "coverage": 0.3}],
        programmes=[VACCINE | {"on_entry": True, "coverage": 0.6, "end": 1.5}],
        **school(0.5),
    ),
    "a burn-in": lambda: siv(
        run={"until": 2, "every": 0.5, "burn_in": 1},
        screening=[{"rate": 0.5}],
        programmes=[VACCINE | {"rate": 0.4, "start": 0}],
    ),
}


def counted(scenario, engine, runs):
    """Run by figure: the people at each time, and the totals at the end."""
    output = ENGINES[engine].output(scenario, scenario.times, range(runs))
    names = ["tests", "diagnoses", "treatments", *scenario.compiled.programme_counts]
    if engine == "agents":
        totals = output.strata[:, -1].sum(axis=1)
        care = totals[:, [outcome_names(scenario).index(name) for name in names]]
    else:
        assert list(output.columns.care) == names
        care = output.care[:, -1]
    return np.hstack([output.counts.reshape(runs, -1), output.firings[:, -1], care])


@pytest.mark.parametrize("name", AGREEING)
def test_rows_and_rules_move_and_count_the_same_people(name):
    scenario, runs = AGREEING[name](), 150
    assert ODE.follows_all(scenario)
    by_rows, by_rules = (counted(scenario, engine, runs) for engine in ("counts", "agents"))
    error = np.sqrt((by_rows.var(axis=0) + by_rules.var(axis=0)) / runs)
    assert np.all(np.abs(by_rows.mean(axis=0) - by_rules.mean(axis=0)) <= SIGMAS * error)


def test_the_ode_counts_and_costs_tests():
    scenario = still(screening=[{"rate": 2}], **COSTS)
    (totals,) = counted(scenario, "ode", 1)[:, -3:]
    assert totals == pytest.approx([4000, *[1000 * (1 - np.exp(-2))] * 2])
    result = fadeout.compare(scenario.set({"economics.discount": 0}), engines=["ode"])
    costs = result.tables["totals"].query("measure == 'cost'").estimate
    assert costs.tolist() == pytest.approx([12_000] * 2)


def test_a_comparison_of_programmes_is_of_individuals_unless_told_otherwise():
    result = fadeout.compare(still(5, 10, screening=[{"rate": 2}], **COSTS), runs=2)
    assert result.scenario.run.engines == ["agents"]


def test_a_fit_reads_the_diagnoses_of_screening():
    scenario = still(screening=[{"rate": 2}])
    readings = Readings(scenario, [Question("diagnoses", 1, 0, None)])
    sums, _ = readings.read(ODE.totals(scenario, readings.times, 1e-8, readings.tallies))
    assert sums == pytest.approx(1000 * (1 - np.exp(-2)))


def test_tests_set_off_a_change():
    """There are 4,000 a year, so screening stops after half a year."""
    change = {"when": "tests > 2000", "over": "1 year", "set": {"offers": 0}}
    keys = {"parameters": {"beta": 0, "recovery": 0, "offers": 2}, "changes": [change]}
    scenario = Scenario(**still().to_dict() | keys, screening=[{"rate": "offers"}])
    assert at_end(scenario, "I") == pytest.approx(1000 / np.e, rel=1e-3)


def test_a_grid_gives_what_its_points_give():
    scenario = siv(
        parameters={"offers": 1, "uptake": 0.5, "found": 0.8},
        screening=[{"rate": "offers", "sensitivity": "found", "start": 1}],
        programmes=[VACCINE | {"on": "diagnosis", "coverage": "uptake", "lasts": 1}],
        run={"until": 3, "burn_in": 1},
    )
    for grid, at_once in [({"offers": [1, 2], "uptake": [0, 1]}, True), ({"found": [0, 1]}, False)]:
        grid = {name: np.array(values, float) for name, values in grid.items()}
        assert can_batch(scenario, grid) == at_once
        last = scenario.set({name: values[-1] for name, values in grid.items()})
        people = ODE.output_over(scenario, grid, scenario.times).counts
        assert people[-1, -1, 1] == pytest.approx(at_end(last, "I"), rel=1e-5)


@pytest.mark.parametrize(
    ("programme", "keys"),
    [
        ({"rate": 1, "capacity": "5/week"}, {}),
        ({"on": "recovery", "delay": "1 week"}, {}),
        ({"on": "infection", "move": {"from": "I", "to": "V"}}, {}),
        ({"rate": 1, "lasts": fixed(1)}, {}),
        ({"rate": 1, "lasts": 1}, {"initial": {"S": 300, "I": 80, "V": 20}}),
        (
            {"rate": 1, "lasts": 1},
            {"changes": [{"at": 1, "move": VACCINE["move"] | {"share": 0.1}}]},
        ),
        (
            {"rate": 1, "lasts": "span"},
            {"parameters": {"span": 1}, "changes": [{"at": 1, "set": {"span": 2}}]},
        ),
        ({"every": 1, "coverage": "min(t, 1)"}, {}),
        ({"on_entry": True}, school(0)),
        ({"on_entry": True}, school(0.5) | {"screening": [{"at": 1.5}]}),
        ({"on": "diagnosis"}, {"screening": [{"every": 1}, {"at": 2}]}),
    ],
)
def test_a_programme_with_a_memory_is_left_out_whole_and_by_name(programme, keys):
    other = {"name": "mass", "action": "treat", "rate": 0.5}
    scenario = siv(programmes=[other, VACCINE | programme], **keys)
    (left_out,) = ODE.leaves_out(scenario)
    assert "vaccine" in left_out
    without = siv(programmes=[other], **keys)
    assert at_end(scenario, "prevalence") == pytest.approx(at_end(without, "prevalence"))


STANDING = {
    "at a rate": {"rate": 0.5},
    "for a time": {"rate": 2.5, "lasts": 0.5},
    "on entry": {"on_entry": True, "coverage": 0.5},
}


@pytest.mark.parametrize("name", STANDING)
def test_cases_arrive_where_a_standing_vaccine_has_settled(name):
    """Half are vaccinated, so a case infects 1.5 a year, and ends at that rate too."""
    keys = {"initial": {"S": 3999, "I": 1, "V": 0}, "extinction": {"until": 2}}
    scenario = siv(TURNOVER, programmes=[VACCINE | STANDING[name]], **keys)
    summary = fadeout.extinction(scenario, engines=["branching"]).summary
    assert summary["r0"] == pytest.approx(1)
    assert summary["branching"] == pytest.approx(3 / 4)
    assert_chance(scenario.set({"initial.S": 599}), "agents", 1500, 3 / 4)


def test_a_vaccine_that_begins_with_the_cases_has_no_part_in_the_steady_state():
    programme = VACCINE | {"rate": 1, "start": 0}
    scenario = siv(TURNOVER, programmes=[programme], extinction={"until": 3})
    as_events = siv(
        TURNOVER, event("S", "V", 1), initial={"S": 400, "I": 0, "V": 0}, extinction={"until": 3}
    )
    result, expected = (
        fadeout.extinction(each, engines=["branching"]) for each in (scenario, as_events)
    )
    assert result.summary["branching"] == pytest.approx(expected.summary["branching"], abs=1e-6)


def test_only_agents_let_cases_arrive_anywhere_between_two_rounds():
    scenario = siv(screening=[{"every": 1, "coverage": 0.5}])
    assert ENGINES["branching"].chance_leaves_out(scenario)
    assert not ENGINES["branching"].chance_leaves_out(scenario.set({"screening.1.start": 1}))


def test_persistence_starts_on_the_cycle_of_rounds():
    """Between rounds the ODE is logistic, so the level just before each has a closed form."""
    scenario = sis(2, screening=[{"every": 1, "coverage": 0.5}])
    assert level_of_ode(scenario)[1] == pytest.approx(500 * (np.e - 2) / (np.e - 1), rel=1e-2)


@pytest.mark.parametrize("engine", ["ode", "counts"])
def test_an_arm_adds_screening_on_its_date(engine):
    arms = [{"name": "none"}, {"name": "later", "at": 0.5, "set": {"add.screening": {"rate": 2}}}]
    result = fadeout.compare(still(arms=arms), engines=[engine])
    totals = result.tables["totals"].query("measure == 'tests'").estimate
    assert totals.tolist() == pytest.approx([0, 2000], abs=SIGMAS * np.sqrt(2000 / 40))


def test_a_resident_settles_beside_a_vaccine_that_wears_off():
    scenario = Scenario(
        infected=["I", "J"],
        initial={"S": 900, "I": 100, "J": 0, "V": 0},
        events=[event("S", name, rate, name) for name, rate in (("I", 4), ("J", 8))]
        + [event(["I", "J"], "S", 1, name="recovery")],
        programmes=[VACCINE | {"rate": 2, "lasts": 0.5}],
        extinction={"resident": ["I"], "introduce": {"J": 1}, "until": 1},
    )
    summary = fadeout.extinction(scenario, engines=["branching"]).summary
    assert summary["r0"] == pytest.approx(2)
    assert_chance(scenario, "agents", 400, (np.e - 1) / (2 * np.e - 1))


def test_a_move_cannot_change_its_length_in_mid_run_without_individuals():
    arms = [{"name": "as now"}, {"name": "longer", "at": 1, "set": {"span": 2}}]
    vaccine = VACCINE | {"rate": 1, "lasts": "span"}
    scenario = siv(parameters={"span": 1}, programmes=[vaccine], arms=arms)
    with pytest.raises(fadeout.Unsupported):
        fadeout.compare(scenario, engines=["ode"])


@pytest.mark.parametrize("dates", [{"start": 0}, {"start": 1}, {"end": 2}, {}])
def test_the_endemic_level_says_if_it_leaves_out_a_programmes_dates(dates):
    scenario = siv(programmes=[VACCINE | {"rate": 1, "lasts": 2} | dates])
    text = str(fadeout.simulate(scenario, engines=["ode"]))
    assert scenario.has_changes == ("Without the programmes" in text) == bool(dates)


def test_people_vaccinated_during_an_outbreak_are_not_taken_for_its_victims():
    scenario = siv(programmes=[VACCINE | {"rate": 0.2, "lasts": 2, "start": 0}])
    result = fadeout.extinction(scenario, engines=["agents"], runs=200)
    assert result.summary["engines"]["agents"]["generation_ratio"] is None


def test_a_programme_that_is_left_out_beside_screening_is_named():
    scenario = siv(screening=[{"rate": 1}], programmes=[VACCINE | {"rate": 1, "lasts": fixed(1)}])
    (name,) = ODE.leaves_out(scenario)
    assert "'vaccine'" in name


def test_the_ode_gives_an_extra_cost_with_no_qalys_and_no_count_of_reinfections():
    arms = [{"name": "none"}, {"name": "tests", "set": {"add.screening": {"rate": 0.5}}}]
    undiscounted = {"costs": {"tests": 3}, "discount": 0}
    result = fadeout.compare(siv(arms=arms, economics=undiscounted), engines=["ode"])
    extra = result.table.set_index("measure").estimate["extra cost"]
    assert extra == pytest.approx(3 * 0.5 * 400 * 3)  # a test, its rate, people and years
    assert "1,800" in str(result)
    assert result.tables["totals"].query("measure == 'reinfections'").estimate.isna().all()
