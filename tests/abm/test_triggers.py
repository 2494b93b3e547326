"""Changes that the state sets off, in every engine that follows them."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.stats import poisson

from fadeout.abm import Epidemic
from fadeout.abm.agents.codes import OUTCOMES
from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import trajectory_spec
from fadeout.analysis import compare, extinction, persistence, simulate
from fadeout.analysis.engines.ode import ODE
from fadeout.analysis.engines.registry import ENGINES
from fadeout.analysis.studies.compare.arms import Plan, arms_of, run_arms
from fadeout.analysis.studies.compare.ledger import measures
from fadeout.analysis.studies.fit.particle_filter import ParticleRuns
from fadeout.models.errors import InputError, Unsupported
from fadeout.models.features import TRIGGERED
from fadeout.scenarios import Scenario
from support import (
    SIGMAS,
    assert_chance,
    assert_estimate,
    assert_mean,
    assert_sample_mean,
    assert_share,
    codes,
    event,
    sis,
)

SIMULATORS = ["counts", "agents"]


def arrivals(*changes, rate=10, until=1, runs=2000, **keys):
    """People come in to X at the rate `flow`, and to Y at the rate `other`."""
    return Scenario(
        parameters={"flow": rate, "other": 0, "level": 5},
        initial={"X": 0, "Y": 0},
        events=[event(None, "X", "flow", name="arrival"), event(None, "Y", "other", name="extra")],
        changes=list(changes),
        **{"run": {"until": until, "every": until, "runs": runs}} | keys,
    )


def ode_end(scenario):
    output = ODE.path(scenario, scenario.times, False)
    return output.counts[-1], list(output.memories[0].histories.values())


def runs_of(scenario, engine):
    ensemble = Ensemble(trajectory_spec(scenario), engine, scenario.times, seed=1, detailed=True)
    return ensemble.run(0, scenario.run.runs, with_paths=True)[1]


def test_the_ode_meets_the_final_size_of_an_epidemic_that_is_slowed_at_a_level():
    size, cases, level = 50_000, 20, 3000
    scenario = Scenario(
        infected=["I"],
        parameters={"beta": 24},
        initial={"S": size - cases, "I": cases, "R": 0},
        events=[event("S", "I", "beta", "I"), event("I", "R", 10)],
        changes=[{"when": f"I >= {level}", "set": {"beta": "beta / 3"}}],
        run={"until": 10},
    )

    def infected(left, start, at_start, r0):
        return at_start + start - left + size / r0 * np.log(left / start)

    then = brentq(lambda left: infected(left, size - cases, cases, 2.4) - level, size / 2.4, size)
    left = brentq(infected, 1, then, args=(then, level, 0.8))
    assert ode_end(scenario)[0][0] == pytest.approx(left, rel=1e-7)


def test_the_ode_goes_to_and_fro_between_two_levels():
    scenario = Scenario(
        parameters={"death": 0},
        initial={"X": 100},
        events=[event("X", ["X", "X"], 1), event("X", None, "death")],
        changes=[{"when": "X > 200", "set": {"death": 3}, "revert_when": "X < 100"}],
        run={"until": 4.25 * np.log(2), "every": 4.25 * np.log(2)},
    )
    (people,), (history,) = ode_end(scenario)
    assert people == pytest.approx(100 * 2**0.5)
    assert history == pytest.approx((True, 3, np.log(2), 1.25 * np.log(2)))


def test_the_ode_counts_events_within_the_window_alone():
    change = {"when": "arrival >= 4", "over": 0.5, "set": {"flow": 0}, "revert_when": "arrival < 1"}
    people, (history,) = ode_end(arrivals(change, until=1.1))
    # It stops at 0.4, and three of the four have left the window by 0.8.
    assert people[0] == pytest.approx(4 + 3)
    assert history == pytest.approx((False, 1, 0.4, 0.4))


def test_changes_apply_on_top_of_dated_ones_and_of_each_other():
    scenario = arrivals(
        {"when": "X >= 2", "set": {"flow": "2 * flow"}},
        {"at": 0.3, "set": {"flow": 5}},
        {"when": "X >= level and Y < 1", "set": {"flow": "3 * flow"}},
        {"at": 0.5, "move": {"to": "X", "people": 100}},
        {"when": "X > 50", "move": {"from": "X", "to": "Y", "people": 7}},
    )
    assert ode_end(scenario)[0] == pytest.approx([5 + 30 * 0.6 + 100 - 7, 7])


@pytest.mark.parametrize("engine", SIMULATORS)
def test_changes_with_one_condition_are_all_made_before_any_move_undoes_it(engine):
    scenario = arrivals(
        {"when": "X >= 3", "move": {"from": "X", "to": "Y", "share": 1}},
        {"when": "X >= 3", "set": {"flow": 0}},
        {"at": 2, "set": {"flow": 500}},
        until=5,
        runs=20,
    )
    assert (runs_of(scenario, engine).counts[:, -1] == [0, 3]).all()
    assert ode_end(scenario)[0] == pytest.approx([0, 3], abs=1e-8)


@pytest.mark.parametrize("engine", SIMULATORS)
@pytest.mark.parametrize("rate", [12, pytest.param(2000, marks=pytest.mark.thorough)])
def test_the_time_in_force_is_that_for_which_a_poisson_count_is_high(engine, rate):
    least = rate // 4 + 1
    change = {
        "when": f"arrival >= {least}",
        "revert_when": f"arrival < {least}",
        "over": "3 months",
    }
    run = {"until": 1, "every": 1, "burn_in": 0.5, "runs": 20_000 // rate * 2 + 60}
    output = runs_of(arrivals(change | {"set": {"other": 40}}, rate=rate, run=run), engine)
    share = poisson.sf(least - 1, rate / 4)
    assert_sample_mean([each.histories[change["when"]].years for each in output.memories], share)
    assert_sample_mean(output.firings[:, -1, 1], 40 * share)


@pytest.mark.parametrize("engine", SIMULATORS)
def test_a_window_holds_more_events_than_it_first_had_room_for(engine):
    change = {"when": "arrival >= 1500", "over": 10, "set": {"flow": 0}}
    assert (runs_of(arrivals(change, rate=5000, runs=3), engine).counts[:, -1, 0] == 1500).all()


def test_case_33_of_the_sbml_stochastic_suite_has_its_published_means():
    """dsmts-003-04. A unit of P is two monomers, and one of the suite's seconds is a year."""
    scenario = Scenario(
        initial={"P": 50, "P2": 0},
        events=[event("P", "P2", "0.001 * max(2 * P - 1, 0)"), event("P2", "P", 0.01)],
        changes=[
            {"when": "P2 > 30", "move": {"from": "P2", "to": "P", "share": 1}}
            | {"revert_when": "P2 <= 30"}
        ],
        run={"until": 50, "every": 10, "runs": 4000},
    )
    published = [23.66331538, 18.52803819, 21.66282931, 19.99741287, 20.8486048]
    assert_mean(simulate(scenario, engines=["counts"]), "counts", "P2", published)


def test_the_diagnoses_of_a_programme_set_off_a_change_in_its_own_rate():
    scenario = screened({"when": "diagnoses >= 10", "over": 100, "set": {"offers": 0}})
    assert (runs_of(scenario, "agents").counts[:, -1, 1] == 20).all()


def test_a_programme_is_counted_by_its_name():
    change = {"when": "clinic >= 7", "over": 100, "set": {"offers": 0}}
    scenario = screened(change, name="clinic", rate="offers")
    tests = runs_of(scenario, "agents").strata[:, -1, 0, OUTCOMES.index("tests")]
    assert (tests == 7).all()


def test_a_live_run_keeps_what_is_in_force_when_it_is_changed():
    change = {"when": "diagnoses >= 5", "over": 2, "set": {"offers": 0}}
    model = Epidemic(screened(change | {"revert_when": "diagnoses < 1"}), seed=1)
    for _ in range(12):
        model.step()
    model.set(other=1)
    model.step()
    assert model.values() == {"offers": 0, "other": 1}
    assert model.counts["I"] == 25


def test_a_count_of_diagnoses_that_cannot_happen_is_warned_of():
    scenario = sis(changes=[{"when": "diagnoses > 1", "over": 1, "set": {"beta": 0}}])
    assert "counts-nothing" in codes(simulate(scenario, engines=["ode"]))


def screened(change, **programme):
    return Scenario(
        infected=["I"],
        parameters={"offers": 3, "other": 0},
        initial={"S": 30, "I": 30},
        events=[event("I", "S", 0)],
        screening=[programme or {"rate": "offers"}],
        testing={"cures": {"I": "S"}},
        changes=[change],
        run={"until": 5, "runs": 10, "every": "1 month"},
    )


def test_a_round_that_comes_as_the_last_leaves_the_window_causes_no_gap():
    change = {"when": "tests >= 60", "revert_when": "tests < 60", "over": "4 months"}
    scenario = screened(change | {"set": {"other": 1}}, every="4 months", start=1)
    for memory in runs_of(scenario, "agents").memories:
        assert memory.histories["tests >= 60"] == pytest.approx((True, 1, 1, 4))


@pytest.mark.parametrize("engine", ["ode", *SIMULATORS])
def test_an_arm_remembers_the_window_and_what_is_in_force(engine):
    scenario = Scenario(
        infected=["I"],
        parameters={"other": 0, "rate": 100},
        initial={"X": 1, "I": 0},
        events=[event(None, "I", "other")],
        changes=[
            {"at": 0.1, "move": {"name": "pulse", "to": "X", "people": 6}},
            {"when": "pulse >= 5", "over": 0.6, "revert_when": "pulse < 1"}
            | {"set": {"other": "rate"}, "move": {"to": "I", "people": 50}},
        ],
        arms=[{"name": "a"}, {"name": "b", "at": 0.5, "set": {"rate": 300}}],
        run={"until": 1, "runs": 100},
    )
    ledgers = run_arms(Plan(scenario), ENGINES[engine], range(100))[0]
    infections = ledgers[..., measures(arms_of(scenario)).index("infections")]
    # From 0.5 on, until the pulse leaves the window at 0.7. The move is not made again.
    for arm, expected in enumerate([0.2 * 100, 0.2 * 300]):
        if engine == "ode":
            assert infections[0, arm] == pytest.approx(expected, rel=1e-4)
        else:
            assert_sample_mean(infections[:, arm], expected)


@pytest.mark.parametrize("engine", ["ode", *SIMULATORS])
def test_an_arm_can_count_events_only_if_their_past_is_known(engine):
    change = {"when": "infections > 5", "over": 1, "set": {"beta": 0}}

    def parting(date):
        arms = [{"name": "a"}, {"name": "b", "at": date, "set": {"add.changes": [change]}}]
        return sis(size=50, arms=arms, run={"until": 1})

    infections = run_arms(Plan(parting(0)), ENGINES[engine], range(1))[0][0, 1]
    assert 5 <= infections[measures(arms_of(parting(0))).index("infections")] <= 6
    with pytest.raises(Unsupported):
        run_arms(Plan(parting(0.5)), ENGINES[engine], range(1))


def test_each_particle_keeps_its_own_past():
    scenario = arrivals({"when": "arrival >= 5", "over": 9, "set": {"flow": 0}}, until=4)
    readings = SimpleNamespace(times=np.arange(1, 17) / 4, tallies=np.zeros((2, 0)))
    particles = ParticleRuns(scenario, readings, 20, 0)
    for time in readings.times:
        people = particles.advance_to(time)[:, 0]
        particles.keep(np.arange(20)[::-1])
    assert (people == 5).all()


def test_an_outbreak_that_a_change_ends_is_not_taken_to_last():
    change = {"when": "I >= 5000", "set": {"beta": 0}}
    scenario = sis(6, 1, size=100_000, changes=[change], run={"until": 30})
    assert_chance(scenario, "counts", 30, 1.0)


def test_introductions_meet_the_master_equation_and_theories_say_what_they_leave_out():
    size, level, years = 30, 6, 3
    change = {"when": f"I >= {level}", "set": {"beta": 0.8}, "revert_when": "I <= 2"}
    scenario = sis(3, 1, size, changes=[change], run={"until": years})
    rates = np.zeros((2, size + 1, 2, size + 1))  # from whether it is in force, and the cases
    for in_force, cases in np.ndindex(2, size + 1):
        infection = (0.8 if in_force else 3) * cases * (size - cases) / size
        for after, rate in [(min(cases + 1, size), infection), (max(cases - 1, 0), cases)]:
            rates[in_force, cases, int(after >= level or (in_force and after > 2)), after] += rate
            rates[in_force, cases, in_force, cases] -= rate
    gone = expm(years * rates.reshape(2 * size + 2, -1))[1, 0]
    result = extinction(scenario, engines=["counts", "agents"], runs=4000)
    for engine in SIMULATORS:
        assert_estimate(result, engine, gone)
    for engine in ENGINES.values():
        assert (TRIGGERED in engine.chance_leaves_out(scenario)) != engine.is_random
    with pytest.raises(Unsupported):
        persistence(scenario, [size])


def test_results_say_how_often_and_when():
    scenario = arrivals({"name": "full", "when": "X >= level", "set": {"flow": 0}}, rate=5)
    result = simulate(scenario.set({"run.until": 1.2}), engines=["ode", "counts"])
    ode, counts = result.summary["triggers"]
    assert (ode["change"], ode["times"], ode["first"]) == ("full", 1, pytest.approx(1))
    assert_share(counts["set_off"], poisson.sf(4, 6), 2000)
    first = poisson.sf(5, 6) / poisson.sf(4, 6)  # of a gamma wait, given that it is over by then
    assert abs(counts["first"] - first) <= SIGMAS * counts["first_se"]
    assert "level" in scenario.references.behind(lambda key: True)


def test_a_condition_counts_every_stage_of_a_duration():
    stay = {"name": "stay", "from": "X", "to": "Y"} | {
        "duration": {"mean": 1, "distribution": "gamma", "cv": 0.5}
    }
    scenario = Scenario(
        parameters={"flow": 0},
        initial={"X": 20, "Y": 0, "Z": 0},
        events=[stay, event(None, "Z", "flow")],
        changes=[
            {
                "when": "X <= 12 and stay >= 1",
                "over": 9,
                "move": {"from": "X", "to": "Z", "share": 1},
            }
        ],
        run={"until": 9, "every": 9, "runs": 5},
    )
    assert ode_end(scenario)[0] == pytest.approx([0, 8, 12], abs=1e-6)
    assert (runs_of(scenario, "counts").counts[:, -1] == [0, 8, 12]).all()


@pytest.mark.parametrize("engine", ["ode", *SIMULATORS])
def test_changes_that_undo_each_other_without_pause_are_refused(engine):
    there = {"when": "X > 2", "revert_when": "X < 1", "move": {"from": "X", "to": "Y", "share": 1}}
    back = {"when": "Y > 2", "revert_when": "Y < 1", "move": {"from": "Y", "to": "X", "share": 1}}
    with pytest.raises(Unsupported):
        simulate(arrivals(there, back, runs=5), engines=[engine])


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"when": "X = 3"}, "when"),
        ({"when": "X > 3 or Y > 3"}, "when"),
        ({"when": "X > t"}, "when"),
        ({"when": "level > 3"}, "when"),
        ({"when": "Q > 3"}, "when"),
        ({"when": "arrival > 3"}, "when"),
        ({"when": "X > 3", "revert_when": "X"}, "revert_when"),
        ({"when": "X > 3", "over": 1}, "over"),
        ({"when": "X > 3", "every": 1}, "every"),
        ({"at": 1, "revert_when": "X > 3"}, "revert_when"),
    ],
)
def test_a_faulty_condition_is_refused_at_its_key(keys, key):
    with pytest.raises(InputError) as error:
        arrivals(keys | {"set": {"flow": 0}})
    assert error.value.key.endswith(key)


def test_a_cost_cannot_name_a_parameter_that_the_state_alters():
    arms = [{"name": "a"}, {"name": "b", "yearly_cost": "2 * beta"}]
    scenario = sis(changes=[{"when": "I > 20", "set": {"beta": 0}}], arms=arms)
    with pytest.raises(Unsupported):
        compare(scenario, engines=["ode"])
