"""The ODE, its linearisation and its steady states, with rates of time and counts, and moves."""

import numpy as np
import pytest
from scipy.special import erf

from fadeout.analysis.engines.ode import ODE
from fadeout.analysis.theory.early_spread import EarlySpread
from fadeout.analysis.theory.equilibria import equilibria, reproduction_number
from fadeout.branching import extinction_probability
from fadeout.models.errors import Unsupported
from fadeout.models.infection_paths import imports_infection, origins, without_importation
from fadeout.ode.integrator import integrate
from fadeout.ode.meanfield import drift, jacobian
from fadeout.scenarios import Scenario


def event(name, source, to, rate, **more):
    return {"name": name, "from": source, "to": to, "rate": rate} | more


def model(*events, initial=None, infected=("I",), **more):
    initial = initial or {"S": 990, "I": 10}
    return Scenario(infected=list(infected), initial=initial, events=list(events), **more)


def sis(infection=3, recovery=1, by=("I",), **more):
    contact = {"by": list(by)} if by else {}
    spread = event("infection", "S", "I", infection, **contact)
    return model(spread, event("recovery", "I", "S", recovery), **more)


def path(scenario, *times):
    return integrate(scenario.compiled.periods, scenario.compiled.start, np.array(times, float))


@pytest.mark.parametrize(
    "rate",
    [
        "2 / (1 + I / 200) + t * S / N",
        "exp(-I / N) * sqrt(S) + log(N)",
        "(I / 100) ^ 1.5 + 1.001 ^ S",
        "min(2, 50 / I) + max(1, S / 100)",
        "2 + sin(I / 50) * cos(t + S / 300) - I / N",
    ],
)
def test_the_jacobian_of_a_formula_meets_finite_differences(rate):
    table = model(
        event("infection", "S", "I", rate, by=["I"]),
        event("death", "I", [], rate),
        event("arrival", [], "S", rate),
    ).compiled.table
    state = np.array([700.0, 90.0])
    numeric = [
        (drift(table, state + step, 0.4) - drift(table, state - step, 0.4)) / 2e-3
        for step in 1e-3 * np.eye(2)
    ]
    assert jacobian(table, state, 0.4) == pytest.approx(np.transpose(numeric), rel=1e-6)


def test_a_seasonal_rate_keeps_its_phase_across_a_dated_change():
    changes = [{"at": 0.3, "set": {"g": 2}}]
    seasonal = sis(0, "g * (1 + cos(2 * pi * t))", parameters={"g": 1}, changes=changes)
    early, late = (t + np.sin(2 * np.pi * t) / (2 * np.pi) for t in (0.3, 2.2))
    assert path(seasonal, 2.2)[0, 1] == pytest.approx(10 * np.exp(early - 2 * late), rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("1e4 * exp(-((t - 31.4) / 1e-4) ^ 2)", np.sqrt(np.pi) * erf(10)),
        ("max(0, min(t - 17, 17.002 - t)) * 1e6", 1.0),
        ("spike", 1.0),
        ("yearly / 40", 1.0),
    ],
)
@pytest.mark.parametrize("imports", [False, True])
def test_the_ode_does_not_step_over_a_short_season(rate, area, imports):
    curves = {
        "spike": {"times": [23, 23.001, 23.002], "values": [0, 1000, 0]},
        "yearly": {"times": [0.5, 0.501, 0.502], "values": [0, 1000, 0], "every": 1},
    }
    scenario = model(
        event("pulse", "S", "I" if imports else "V", rate),
        initial={"S": 1000, "V": 0, "I": 0},
        parameters=curves,
    )
    assert path(scenario, 40)[0, 0] == pytest.approx(1000 * np.exp(-area), rel=1e-6)


def test_moves_are_made_in_order_and_tallied_and_reported_on_their_date():
    changes = [
        {"at": 0, "move": {"name": "arrive", "to": "S", "people": 100}},
        {"at": 0.1, "every": 0.1, "until": 0.3, "move": {"from": "S", "to": "V", "share": "p"}},
        {"at": 0.3, "set": {"p": 0.2}},
        {"at": 0.3, "move": {"name": "rest", "from": ["S", "V"], "to": "I", "people": 500}},
        {"at": 1, "move": {"name": "rest", "from": ["S", "V"], "to": "I", "people": 5000}},
    ]
    start = {"S": 900, "V": 0, "I": 0}
    scenario = model(
        event("recovery", "I", "S", 0), initial=start, changes=changes, parameters={"p": 0.5}
    )
    # S, V, I, new infections, and then recovery, arrive, move and rest.
    assert path(scenario, 0, 0.1, 0.3, 1) == pytest.approx(
        np.array(
            [
                [900, 0, 0, 0, 0, 0, 0, 0],
                [500, 500, 0, 0, 0, 100, 500, 0],
                [100, 400, 500, 500, 0, 100, 800, 500],
                [0, 0, 1000, 1000, 0, 100, 800, 1000],
            ]
        )
    )


def test_a_batch_of_seasons_and_moves_is_its_members():
    scenario = sis(
        "3 * (1 + a * cos(2 * pi * (t - phase)))",
        "1 / (1 + I / k)",
        parameters={"a": 0.1, "phase": 0, "k": 100, "p": 0.5},
        changes=[{"at": 1, "every": 1, "move": {"from": "I", "to": "S", "share": "p"}}],
    )
    grid = {"a": [0.2, 1], "phase": [0.1, 0.4], "k": [50, 900], "p": [0.9, 0.3]}
    together = ODE.totals_over(scenario, {k: np.array(v) for k, v in grid.items()}, np.arange(4.0))
    for index, actual in enumerate(together):
        one = scenario.set({name: values[index] for name, values in grid.items()})
        assert actual == pytest.approx(path(one, 0, 1, 2, 3), rel=1e-5)


def test_a_rate_that_turns_negative_or_undefined_stops_the_ode_at_that_time():
    with pytest.raises(Unsupported, match=r"'recovery' is negative in year 2, with S ="):
        path(sis(3, "2 - t"), 5)
    with pytest.raises(Unsupported, match=r"'recovery' is undefined .* I = 500"):
        path(sis(30, "sqrt(1 - I / 500)"), 5)
    scenario = sis(3, "2 - a * t", parameters={"a": 0})
    with pytest.raises(Unsupported, match="negative in year 4,"):
        ODE.totals_over(scenario, {"a": np.array([0.1, 0.5])}, np.array([5.0]))


@pytest.mark.parametrize("rate", ["40 * (1 - N / 2000)", "40 * sqrt(1 - N / 2000)"])
def test_a_population_may_come_to_rest_where_its_birth_rate_is_0(rate):
    scenario = model(event("birth", "S", ["S", "S"], rate), initial={"S": 10, "I": 0})
    assert path(scenario, 100)[0, 0] == pytest.approx(2000, rel=1e-7)


def test_a_fixed_number_treated_a_year_empties_the_compartment():
    assert path(sis(0, "4 / I"), 1, 5)[:, 1] == pytest.approx([6, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("rate", "imports"),
    [
        ("3 * I / N", False),
        ("0.003 * I", False),
        ("3 * (1 - S / N)", False),
        ("3 * (1 - S / N) + 0.01", True),
        ("(1 + 0 * t) * (0.01 + 3 * (N - S) / N)", True),
        ("1 - exp(-3 * I / N)", False),
        ("3 * I / N + 0.2", True),
        ("(3 * I + 50) / N / (1 + I / 10)", True),
        ("0.1 * exp(30 * I / N)", True),
    ],
)
def test_infection_with_no_by_is_transmission(rate, imports):
    scenario = sis(rate, by=None)
    assert reproduction_number(scenario) == pytest.approx(3)
    assert extinction_probability(scenario, 2) == pytest.approx(1 / 9)
    table = scenario.compiled.table
    assert imports_infection(table) == imports
    assert origins(table) == {1: [0]}
    assert not drift(without_importation(table), np.array([1000.0, 0])).any()


def test_routes_with_no_by_are_weighed_as_those_with_it():
    def two_routes(mild, severe, **by):
        return model(
            event("mild", "S", "A", mild, **by),
            event("severe", "S", "I", severe, **by),
            event("clearing", "A", "R", 1),
            event("cure", "I", "R", 5),
            initial={"S": 990, "A": 0, "I": 10, "R": 0},
            infected=["A", "I"],
        )

    written = two_routes("(A + I) / N + 0.01", "0.009 * (A + I)")
    contact = two_routes(1, 9, by=["A", "I"])
    assert extinction_probability(written) == pytest.approx(extinction_probability(contact))
    assert EarlySpread(written).epidemic == EarlySpread(contact).epidemic == 1000 / 5


def test_infected_newborns_count_towards_r0_and_infected_immigrants_do_not():
    def with_arrivals(rate):
        turnover = [event("arrival", [], "S", 1000), event("death", ["S", "I"], [], 1)]
        return model(event("newcomer", [], "I", rate), *turnover)

    assert reproduction_number(with_arrivals("0.4 * I")) == pytest.approx(0.4)
    assert reproduction_number(with_arrivals("0.4 * N")) == 0
    with pytest.raises(Unsupported, match="separate events"):
        reproduction_number(with_arrivals("0.4 * I + 2"))


@pytest.mark.parametrize(
    ("infection", "recovery", "r0"),
    [
        ("3 * I / N", "min(2, 50 / I)", 1.5),
        ("3 * I / N", "min(2 * I, 50) / I", 1.5),
        ("3 * I ^ 2", 1, 0),
        ("I * sqrt(I)", 1, 0),
        ("sqrt(I)", 1, None),
        ("sqrt(I) * sqrt(I)", 1, None),
        ("3 * I / N", "50 / I", None),
    ],
)
def test_r0_is_the_limit_for_rare_cases_if_there_is_one(infection, recovery, r0):
    scenario = sis(infection, recovery, by=None)
    if r0 is None:
        with pytest.raises(Unsupported, match="no linearisation"):
            reproduction_number(scenario)
    else:
        assert reproduction_number(scenario) == pytest.approx(r0)


def test_a_saturating_clinic_has_two_stable_states():
    def clinic(cases):
        return equilibria(sis(3, "1 + min(4, 100 / I)", initial={"S": 1000 - cases, "I": cases}))

    assert clinic(10).endemic is None
    many = clinic(300)
    assert many.r0 == pytest.approx(0.6)
    assert many.endemic["I"] == pytest.approx(max(np.roots([0.003, -2, 100])))
    assert many.endemic_stable
    assert many.infection_free_stable


@pytest.mark.parametrize("death", [0, 0.5])
def test_r0_is_taken_at_the_carrying_capacity(death):
    actual = equilibria(
        model(
            event("birth", [], "S", "2 * N * (1 - N / 4000)"),
            event("death", ["S", "I"], [], death),
            event("infection", "S", "I", "0.001 * I"),
            event("recovery", "I", "S", 1),
        )
    )
    people = 4000 * (1 - death / 2)
    assert actual.infection_free["S"] == pytest.approx(people)
    assert actual.r0 == pytest.approx(0.001 * people / (1 + death))
    assert actual.endemic["S"] == pytest.approx(1000 * (1 + death))


def test_with_no_by_an_infection_can_die_away_and_an_absent_strain_stays_absent():
    assert equilibria(sis("0.5 * I / N", by=None)).endemic is None
    strains = model(
        event("infection", "S", "I", "2 * I / N"),
        event("fitter", "S", "J", "4 * J / N"),
        event("recovery", ["I", "J"], "S", 1),
        initial={"S": 990, "I": 10, "J": 0},
        infected=["I", "J"],
    )
    actual = equilibria(strains)
    assert actual.endemic == pytest.approx({"S": 500, "I": 500, "J": 0})
    assert not actual.endemic_stable
