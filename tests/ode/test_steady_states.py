"""Steady states conserve people, and are the ones that the ODE reaches."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fadeout.analysis import equilibria, extinction, simulate
from fadeout.branching import extinction_probability
from fadeout.models.errors import Unsupported
from fadeout.models.linear import LARGE, leading_eigenvalue
from fadeout.scenarios import Scenario
from support import assert_estimate, codes, event, sis


def strains(fit=5, weak=4, infected=("A", "B"), a=30, b=50, **keys):
    events = [event("S", "A", fit, "A"), event("S", "B", weak, "B"), event(["A", "B"], "S", 2)]
    initial = {"S": 4000 - a - b, "A": a, "B": b}
    return Scenario(infected=list(infected), initial=initial, events=events, **keys)


def test_the_fitter_strain_wins_and_people_are_conserved():
    actual = equilibria(strains())
    assert actual.endemic == pytest.approx({"S": 1600, "A": 2400, "B": 0})
    assert actual.endemic_stable


def test_a_rare_strain_still_wins_when_it_is_barely_fitter():
    assert equilibria(strains(fit=4.0001, a=1e-3)).endemic["B"] == 0


def test_equal_strains_keep_their_starting_ratio():
    actual = equilibria(strains(fit=4)).endemic
    assert actual == pytest.approx({"S": 2000, "A": 750, "B": 1250}, rel=1e-5)


def test_an_absent_strain_stays_absent_and_the_result_says_so():
    actual = equilibria(strains(a=0))
    assert actual.endemic == pytest.approx({"S": 2000, "A": 0, "B": 2000})
    assert not actual.endemic_stable
    assert "absent-strain" in codes(simulate(strains(a=0), engines=["ode"]).notes)


def test_with_no_case_at_the_start_nothing_settles():
    result = simulate(sis(cases=0), engines=["ode"])
    assert result.summary["endemic_prevalence"] == 0


def test_an_invader_meets_the_resident_at_its_endemic_level():
    invading = strains(infected=["A"], a=0, extinction={"start": "steady"})
    assert equilibria(invading).infection_free == pytest.approx({"S": 2000, "A": 0, "B": 2000})
    assert extinction_probability(invading) == pytest.approx(4 / 5)


def test_r0_in_an_extinction_study_is_that_of_the_strain_introduced():
    weaker = strains(extinction={"introduce": {"B": 1}})
    assert extinction(weaker, engines=["ode"]).summary["r0"] == pytest.approx(2)


@pytest.mark.parametrize(("cases", "lasts"), [(5, False), (400, True)])
def test_of_two_stable_states_the_start_decides(cases, lasts):
    """Those who have had it are far easier to infect, so it can last although R0 is 0.5."""
    events = [event("S", "I", 0.5, "I"), event("P", "I", 8, "I"), event("I", "P", 1)]
    events.append(event("P", "S", 0.5))
    model = Scenario(infected="I", initial={"S": 1000 - cases, "I": cases, "P": 0}, events=events)
    assert (equilibria(model).endemic is not None) == lasts


@pytest.mark.thorough
def test_a_model_that_cycles_for_ever_has_an_r0_but_no_endemic_state():
    stages = [f"R{index}" for index in range(24)]
    events = [event("S", "I", 30, "I"), event("I", "R0", 10)]
    events += [event(one, to, 24) for one, to in zip(stages, [*stages[1:], "S"], strict=True)]
    initial = {"S": 990, "I": 10} | dict.fromkeys(stages, 0)
    result = simulate(Scenario(infected="I", initial=initial, events=events), engines=["ode"])
    assert np.ptp(result.series().iloc[-20:]) > 0.05
    assert result.summary["r0"] == pytest.approx(3)
    assert result.summary["endemic_prevalence"] is None
    assert "unsettled" in codes(result.notes)


def test_a_large_model_takes_the_sparse_way_to_the_same_answer():
    stages = [f"I{index}" for index in range(LARGE + 10)]
    events = [event("S", "I0", 2, stages)]
    onwards = zip(stages, [*stages[1:], "S"], strict=True)
    events += [event(one, to, len(stages), name="stage") for one, to in onwards]
    initial = {"S": 990} | dict.fromkeys(stages, 0) | {"I0": 10}
    actual = equilibria(Scenario(infected=stages, initial=initial, events=events))
    assert (actual.r0, actual.endemic_prevalence) == pytest.approx((2, 0.5))
    survive = (1 + actual.growth_rate / len(stages)) ** -len(stages)
    assert 2 * (1 - survive) == pytest.approx(actual.growth_rate)


@pytest.mark.parametrize("reducible", [False, True])
def test_the_growth_rate_of_a_large_matrix(reducible):
    random = np.random.default_rng(1)
    matrix = random.exponential(size=(LARGE + 1,) * 2) * (random.random((LARGE + 1,) * 2) < 0.02)
    matrix = (np.triu(matrix) if reducible else matrix) - np.diag(random.uniform(1, 9, LARGE + 1))
    assert leading_eigenvalue(matrix) == pytest.approx(np.linalg.eigvals(matrix).real.max())


def random_model(seed, recovery=1.0, **keys):
    """One or two strains, each perhaps with a latent stage and immunity, and perhaps absent."""
    random = np.random.default_rng(seed)
    events, initial = [], {"S": 20_000, "R": 0}
    for strain in "AB"[: random.integers(1, 3)]:
        first = f"E{strain}" if random.random() < 0.5 else strain
        initial |= {first: 0, strain: int(random.choice([0, 40, 2000]))}
        events.append(event("S", first, random.uniform(0.6, 5), strain))
        events.append(
            event(strain, str(random.choice(["S", "R"])), recovery * random.uniform(1, 2))
        )
        if first != strain:
            events.append(event(first, strain, random.uniform(2, 10)))
    if "B" in initial and random.random() < 0.3:
        events.append(event("A", "B", random.uniform(0, 0.3)))
    if random.random() < 0.5:
        events.append(event("R", "S", random.uniform(0.1, 2)))
    if random.random() < 0.3:
        events.append(event(list(initial), "S", random.uniform(0.05, 0.3), replace=True))
    return Scenario(infected=list(initial)[2:], initial=initial, events=events, **keys)


def after_a_long_time(model):
    """The ODE, written out from the declared events."""
    names = list(model.initial)

    def slope(_, state):
        people, change = dict(zip(names, state, strict=True)), dict.fromkeys(names, 0.0)
        for one in model.events:
            pressure = sum(people[name] for name in one.by) / sum(state) if one.by else 1
            for source in one.source:
                change[source] -= one.rate * pressure * people[source]
                change[one.to[0]] += one.rate * pressure * people[source]
        return list(change.values())

    start = list(model.initial.values())
    return solve_ivp(slope, (0, 5000), start, "LSODA", rtol=1e-8, atol=1e-20).y[:, -1]


@pytest.mark.parametrize("seed", range(24))
def test_a_steady_state_conserves_people_and_is_where_the_ode_goes(seed):
    model = random_model(seed)
    actual, reached = equilibria(model), after_a_long_time(model)
    people = sum(model.initial.values())
    assert sum(actual.infection_free.values()) == pytest.approx(people)
    if actual.endemic is None:
        assert np.abs(reached[2:]).sum() < 0.01
    else:
        assert sum(actual.endemic.values()) == pytest.approx(people, rel=1e-12)
        assert list(actual.endemic.values()) == pytest.approx(reached, abs=0.5)


@pytest.mark.parametrize("seed", range(12))
def test_branching_agrees_with_counts(seed):
    model = random_model(seed, population=1e5, extinction={"until": 5000})
    result = extinction(model, engines=["counts"], runs=5000)
    if result.summary["branching"] < 0.97:
        assert_estimate(result, "counts", result.summary["branching"])
    else:
        assert result.summary["engines"]["counts"]["estimate"] > 0.95


@pytest.mark.parametrize("seed", range(8))
def test_under_one_level_more_recovery_never_lowers_extinction(seed):
    question = {"population": 12, "extinction": {"outbreak": 4}}
    chances = [
        extinction(random_model(seed, recovery, **question), engines=["exact"]).summary["exact"]
        for recovery in (0.5, 1, 2)
    ]
    assert chances == sorted(chances)


def test_a_population_that_only_grows_with_infection_has_no_endemic_state():
    actual = equilibria(sis(events=[event("I", ["I", "S"], 0.5)]))
    assert (actual.r0, actual.endemic) == (pytest.approx(3), None)
    assert np.isnan(actual.endemic_prevalence)
    assert "keeps growing" in actual.unsettled


@pytest.mark.parametrize("order", [1, -1])
def test_cases_go_back_to_where_cases_come_from_whatever_the_order_of_events(order):
    def r0(recovered, **initial):
        events = [event("V", "I", 0.2, "I"), event("S", "I", 2, "I")][::order]
        events.append(event("I", recovered, 1))
        return equilibria(Scenario(infected="I", initial=initial, events=events)).r0

    assert r0("V", S=700, V=0, I=300) == pytest.approx(2)
    assert r0("S", S=0, V=0, I=300) == pytest.approx(2)
    assert r0("S", S=200, V=500, I=300) == pytest.approx((2 * 500 + 0.2 * 500) / 1000)
    with pytest.raises(Unsupported, match=r"initial\.I could be in 'S' or 'V'"):
        r0("R", S=200, V=500, I=300, R=0)
    # The two give infections in the ratio 2 · 200 to 0.2 · 500.
    assert r0("R", S=200, V=500, I=5, R=0) == pytest.approx((2 * 204 + 0.2 * 501) / 705)
