"""Branching with rates of time and moves on a date, against closed forms and simulation."""

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson, simpson
from scipy.linalg import expm
from scipy.optimize import brentq

from fadeout.abm.run_spec import introduction_spec
from fadeout.analysis import extinction, sweep
from fadeout.analysis.grids import points
from fadeout.analysis.theory.early_spread import EarlySpread
from fadeout.branching import extinction_by, extinction_probability, outbreak_risk, outbreak_sizes
from fadeout.branching.timing import course_of
from fadeout.models.errors import Unsupported
from fadeout.models.formulas.long_term import eventual_period
from fadeout.models.index_cases import TakeOff
from fadeout.ode.integrator import integrate
from fadeout.ode.introduction import invaded
from fadeout.scenarios import Scenario
from support import assert_estimate, birth_death, codes, event, sis

SEASONAL = "3 * (1 + 0.8 * sin(2 * pi * t))"
THEORY = {"engines": ["branching"]}


def seasonal(t):
    return 3 * (1 + 0.8 * np.sin(2 * np.pi * t))


def kendall(birth, death, arrival=0.0, by=40.0):
    """One line is gone with the chance J / (1 + J), where J = ∫ death · exp(∫ death − birth)."""
    t = np.linspace(arrival, by, 80_001)
    dying = death(t) if callable(death) else np.full(len(t), death)
    odds = simpson(dying * np.exp(cumulative_simpson(dying - birth(t), x=t, initial=0)), x=t)
    return odds / (1 + odds)


def vaccinated(beta=6, waning=0.5, events=(), **keys):
    """SIS, with a compartment V that protects until it wanes."""
    events = [event("S", "I", beta, ["I"]), event("I", "S", 2), event("V", "S", waning), *events]
    return Scenario(infected=["I"], initial={"S": 1e5, "I": 0, "V": 0}, events=events, **keys)


def yearly(source, to, at=1, **amount):
    return {"at": at, "every": 1, "move": {"from": source, "to": to, **amount}}


@pytest.mark.parametrize(
    ("rate", "period"),
    [
        ("2 + cos(2 * pi * (t - 0.3) / 4)", 4),
        ("3 + sin(2 * pi * t) + cos(3 * pi * t)", 2),
        ("(2 + exp(-t)) * (1 + sin(2 * pi * t + exp(-t))) / (1 + I)", 1),
        ("2 + exp(-t) * cos(t)", 0),
        ("2 + cos(min(t, 5))", 0),
        ("1 / (1 + exp(5 - t))", 0),
        ("3 + sin(t) + sin(2 * pi * t)", None),
        ("1 + 0.1 * t", None),
        ("log(2 + t)", None),
        ("2 + sin(t * t)", None),
        ("t * (cos(t) ** 2 / (1 + t))", None),
    ],
)
def test_the_long_term_is_read_from_the_formula(rate, period):
    assert eventual_period(sis(rate).compiled.table) == pytest.approx(period)


def test_a_seasonal_birth_death_process_meets_kendalls_formula():
    model = birth_death(SEASONAL, 2)
    dates, arrivals = [0.3, 1, 2.5], [0, 0.25, 0.6, 7.6]
    by_date = [kendall(seasonal, 2, by=date) for date in dates]
    assert extinction_by(model, dates) == pytest.approx(by_date, abs=1e-8)
    late = kendall(seasonal, 2, 0.4, 2)
    assert extinction_by(model, 2, arrival=0.4) == pytest.approx(late, abs=1e-8)
    for_ever = [kendall(seasonal, 2, arrival) for arrival in arrivals]
    assert extinction_probability(model) == pytest.approx(for_ever[0], abs=1e-8)
    assert extinction_by(model, np.inf, arrival=arrivals) == pytest.approx(for_ever, abs=1e-8)
    lasts = 1 - np.mean([kendall(seasonal, 2, arrival) for arrival in np.arange(8) / 8])
    assert outbreak_risk(model, 2, years=1) == pytest.approx(-np.expm1(-2 * lasts), abs=1e-6)
    with pytest.raises(Unsupported, match="depends on `t`"):
        outbreak_sizes(model)


def test_the_study_gives_the_season_of_arrival_and_counts_agrees():
    scenario = sis(SEASONAL, 2, size=10**6, run={"until": 20})
    result = extinction(scenario, engines=["counts"], runs=8000)
    rows = result.tables["extinction_by_season"].iloc[::40]
    expected = [kendall(seasonal, 2, season) for season in rows.season]
    assert list(rows.probability) == pytest.approx(expected, abs=1e-8)
    assert (result.summary["r0"], result.summary["period"]) == pytest.approx((1.5, 1))
    assert_estimate(result, "counts", expected[0])


@pytest.mark.parametrize(
    ("beta", "mean"),
    [
        ("max(0, 9 * sin(2 * pi * t))", 9 / np.pi),
        (
            "1 + 100 * max(0, cos(2 * pi * t) - cos(0.1))",
            1 + (np.sin(0.1) - 0.1 * np.cos(0.1)) * 100 / np.pi,
        ),
        ({"times": [0, 0.2], "values": [0, 8], "every": 3}, 4),
    ],
)
def test_with_one_type_r0_is_mean_transmission_over_mean_recovery(beta, mean):
    spread = EarlySpread(sis(beta, "2 + sin(2 * pi * t)"))
    assert (spread.r0, spread.growth_rate) == pytest.approx((mean / 2, mean - 2), abs=1e-7)


def test_with_a_latent_stage_r0_is_not_that_of_the_mean_rates():
    beta = {"times": [0, 0.5, 0.5 + 1e-7, 1 - 1e-7], "values": [12, 12, 0, 0], "every": 1}
    events = [event("S", "E", "beta", ["I"]), event("E", "I", 6), event("I", "R", 4)]
    initial = {"S": 1000, "E": 0, "I": 0, "R": 0}
    spread = EarlySpread(
        Scenario(infected=["E", "I"], parameters={"beta": beta}, initial=initial, events=events)
    )

    def growth(divisor):
        summer, winter = (expm(np.array([[-6, b / divisor], [6, -4]]) / 2) for b in (12, 0))
        return np.log(np.linalg.eigvals(winter @ summer).real.max())

    assert spread.growth_rate == pytest.approx(growth(1), abs=1e-6)
    assert spread.r0 == pytest.approx(brentq(growth, 1, 2), abs=1e-6)
    assert spread.r0 < 0.95 * 6 / 4


@pytest.mark.parametrize(
    ("rate", "birth", "r0"),
    [
        ("3 + 4 * exp(-t)", lambda t: 3 + 4 * np.exp(-t), 1.5),
        ("1 + min(t, 5)", lambda t: 1 + np.minimum(t, 5), 3),
        ("1 + 0.5 * t", lambda t: 1 + 0.5 * t, 0.5),
        (f"{SEASONAL} + 3 + exp(-3 * t)", lambda t: seasonal(t) + 3 + np.exp(-3 * t), 3),
        (
            {"times": [13, 14, 28, 29], "values": [4, 0, 0, 4]},  # a slump that ends most lines
            lambda t: np.interp(t, [13, 14, 28, 29], [4, 0, 0, 4]),
            2,
        ),
    ],
)
def test_trends_meet_kendalls_formula(rate, birth, r0):
    spread = EarlySpread(birth_death(rate, 2, run={"until": 2}))
    assert spread.theta == pytest.approx(kendall(birth, 2, by=80), abs=1e-7)
    assert spread.r0 == pytest.approx(r0)


def test_on_the_threshold_the_approach_decides():
    """Kendall's J is the integral of 2 / (1 + t)^4, which is 2/3."""
    assert extinction_probability(birth_death("2 + 4 / (1 + t)", 2)) == pytest.approx(0.4)


def test_a_chance_that_holds_still_for_decades_is_not_taken_for_the_last_word():
    doomed = birth_death(3, "1 + 0.01 * t")
    assert extinction_by(doomed, 200) < 0.35
    assert extinction_probability(doomed) == 1


def test_an_ending_long_after_the_horizon_counts_only_in_theta():
    scenario = sis({"times": [50, 51], "values": [6, 1]}, 2, run={"until": 5})
    result = extinction(scenario, **THEORY)
    assert result.summary["theta"] == 1
    assert result.summary["branching"] == pytest.approx(1 / 3)


def test_a_winter_too_deep_for_any_tolerance_is_survived_after_a_longer_summer():
    model = birth_death("250 + 250 * sin(2 * pi * t) + 5", 250)
    expected = kendall(lambda t: 255 + 250 * np.sin(2 * np.pi * t), 250, by=6)
    assert extinction_probability(model) == pytest.approx(expected, abs=1e-7)


def test_where_theta_is_open_there_is_still_a_chance_by_the_horizon():
    scenario = sis("3 - 0.01 * t", 0.1, run={"until": 5})
    with pytest.raises(Unsupported, match="was not found"):
        extinction_probability(scenario)
    actual = sweep(scenario, {"recovery": [0.1]}, measures=["extinction"], **THEORY).table.iloc[0]
    assert actual.extinction == pytest.approx(kendall(lambda t: 3 - 0.01 * t, 0.1, by=5))
    assert np.isnan(actual.theta)


def test_a_sweep_follows_each_points_own_cycle():
    actual = sweep(sis(SEASONAL), {"recovery": [2, 4]}, measures=["extinction"], **THEORY).table
    assert list(actual.r0) == pytest.approx([1.5, 0.75])
    assert list(actual.theta) == pytest.approx([kendall(seasonal, 2), 1])
    assert list(actual.extinction) == pytest.approx([kendall(seasonal, r, by=20) for r in (2, 4)])


def with_a_latent_stage(
    beta="size * (1 + swing * sin(2 * pi * (t - lag) / cycle))", onset=5, changes=True
):
    events = [event("S", "E", beta, ["I"]), event("E", "I", onset), event("I", "S", 2)]
    return Scenario(
        infected=["E", "I"],
        parameters={"size": 3, "swing": 0.8, "lag": 0, "cycle": 1},
        initial={"S": 1e6, "E": 0, "I": 0},
        events=events,
        extinction={"introduce": {"I": 1}, "until": 5},
        changes=[{"at": 3.2, "set": {"size": 2.5}}] if changes else [],
    )


@pytest.mark.parametrize(
    ("name", "values", "side_by_side"),
    [
        ("size", [0, 1, 2.1, 3, 9], True),
        ("swing", [0, 0.5, 1], True),
        ("lag", [0, 0.3], True),
        ("cycle", [1, 2], False),
    ],
)
def test_seasons_side_by_side_are_those_solved_alone(name, values, side_by_side, monkeypatch):
    scenario = with_a_latent_stage()
    spreads = [EarlySpread(scenario.set({name: value})) for value in values]
    if side_by_side:
        monkeypatch.setattr(points, "scenarios_at", lambda *_: pytest.fail("one at a time"))
    table = sweep(scenario, {name: values}, measures=["extinction"], **THEORY).table
    for column in ("r0", "theta", "extinction"):
        alone = [float(getattr(spread, column)) for spread in spreads]
        assert list(table[column]) == pytest.approx(alone, rel=1e-8)


def test_a_sweep_meets_uninfected_people_on_their_own_cycle():
    uptake = event("S", "V", "uptake * (1 + cos(2 * pi * t))")
    keys = {"parameters": {"uptake": 0.4}, "extinction": {"start": "steady", "until": 2}}
    scenario = vaccinated(events=[uptake], **keys)
    table = sweep(scenario, {"uptake": [0.2, 0.4]}, measures=["extinction"], **THEORY).table
    assert table.extinction[1] == pytest.approx(EarlySpread(scenario).extinction, rel=1e-8)


def test_a_latent_stage_too_short_for_the_explicit_method_changes_nothing():
    spread = EarlySpread(with_a_latent_stage(SEASONAL, onset=1e7, changes=False))
    assert spread.extinction == pytest.approx(kendall(seasonal, 2, by=5), abs=1e-6)
    assert spread.theta == pytest.approx(kendall(seasonal, 2), abs=1e-6)


def test_a_corner_inside_a_segment_is_followed():
    model = birth_death("1 + min(t, 0.7) + 3 * max(0, N - 5 + min(t, 1) * 9)", 2)

    def birth(t):
        return 1 + np.minimum(t, 0.7) + 3 * np.maximum(0, np.minimum(t, 1) * 9 - 5)

    assert extinction_by(model, 2) == pytest.approx(kendall(birth, 2, by=2), abs=1e-8)


def test_theory_and_simulators_start_on_the_cycle_of_the_uninfected():
    """Waning takes 50 years, so the cycle is far from the start, and from any one date's rest."""
    uptake = event("S", "V", "0.02 * (1 + cos(2 * pi * t))")
    scenario = vaccinated(waning=0.02, events=[uptake], extinction={"start": "steady"})
    t = np.linspace(0, 1, 2001)
    kept = np.exp(0.04 * t + 0.01 * np.sin(2 * np.pi * t) / np.pi)
    gained = 0.02 * cumulative_simpson(kept, x=t, initial=0)
    susceptible = (gained[-1] / (kept[-1] - 1) + gained) / kept
    spread = EarlySpread(scenario)
    assert spread.state[0] == pytest.approx(1e5 * susceptible[0], rel=1e-7)
    assert spread.r0 == pytest.approx(3 * simpson(susceptible, x=t), rel=1e-7)
    start = introduction_spec(scenario, 1, TakeOff()).start
    assert start == pytest.approx(spread.state)


def test_a_seasonal_resident_is_met_on_its_cycle():
    """Strains that differ only in recovery have the ratio of those rates as invasion number."""
    beta = "6 * (1 - cos(2 * pi * t))"  # which is 0 at time 0
    events = [event("S", strain, beta, [strain]) for strain in "WR"]
    scenario = Scenario(
        infected=["W", "R"],
        initial={"S": 990, "W": 10, "R": 0},
        events=[*events, event("W", "S", 3), event("R", "S", 2)],
        extinction={"introduce": {"R": 1}, "resident": ["W"]},
    )
    spread = EarlySpread(scenario)
    assert (spread.r0, spread.growth_rate) == pytest.approx((1.5, 1), abs=1e-6)


@pytest.mark.parametrize(("pause", "is_listed"), [(4, True), (15, True), (15, False)])
@pytest.mark.parametrize("stages", [1, 2])
def test_a_resident_comes_back_on_time_from_a_deep_trough(pause, is_listed, stages):
    """The ODE of both strains, with no case of the second, has the people that an invader meets."""
    duration = {"distribution": "gamma", "mean": 0.2, "cv": stages**-0.5}
    recovery = {"name": "recovery", "from": "W", "to": "S", "duration": duration}
    scenario = Scenario(
        infected=["W", "R"],
        parameters={"beta": 15},
        initial={"S": 300, "W": 600, "R": 0},
        events=[
            event("S", "W", "beta", "W"),
            event("S", "R", 9, "R"),
            recovery,
            event("R", "S", 2),
        ],
        changes=[{"at": 1, "set": {"beta": 0}}, {"at": 1 + pause, "set": {"beta": 15}}],
        extinction={"introduce": {"R": 1}, "resident": ["W"]},
    )
    times = np.linspace(pause, 2 * pause + 5, 60)
    expected = integrate(scenario.compiled.periods, scenario.compiled.start, times)[:, :3]
    if not is_listed:
        question = {"introduce": {"R": 1}, "start": "steady"}
        scenario = scenario.set({"infected": ["R"], "extinction": question})
    prospects = course_of(scenario).by(times[-1] + 1)
    met = [invaded(scenario).stages.summed(prospects.at(time)[1]) for time in times]
    assert np.array(met) == pytest.approx(expected, rel=1e-3, abs=0)
    # Once it is back, a third of people are susceptible, so the invasion number is 1.5.
    assert extinction_by(scenario, np.inf, arrival=times[-1]) == pytest.approx(1 / 1.5, abs=1e-5)


def test_pulse_vaccination_has_its_known_threshold():
    """It is R0 times the mean susceptible share, which recovers exponentially between pulses."""
    share, waning = 0.4, 0.5
    scenario = vaccinated(changes=[yearly("S", "V", share=share)], run={"until": 3})
    result = extinction(scenario, **THEORY)
    after_a_pulse = share / (1 - (1 - share) * np.exp(-waning))
    susceptible = 1 + after_a_pulse * np.expm1(-waning) / waning
    actual = result.summary["with_changes"]["branching"]
    assert (result.summary["r0"], result.summary["theta"]) == pytest.approx((3, 1 / 3))
    assert actual["r0"] == pytest.approx(3 * susceptible, rel=1e-7)
    assert actual["growth_rate"] == pytest.approx(6 * susceptible - 2, rel=1e-6)

    def birth(t):
        pulses = np.floor(t)
        protected = after_a_pulse * (1 - ((1 - share) * np.exp(-waning)) ** pulses)
        return 6 * (1 - protected * np.exp(-waning * (t - pulses)))

    assert result.summary["branching"] == pytest.approx(kendall(birth, 2, by=3), abs=1e-4)
    assert actual["ever"] == pytest.approx(kendall(birth, 2), abs=1e-4)


@pytest.mark.parametrize("amount", [{"share": 0.5}, {"people": 500}])
def test_mass_treatment_thins_the_cases(amount):
    """Between treatments, 1 / survival is linear in its value a year later."""
    scenario = sis(3, 2, changes=[yearly(["S", "I"], "S", at=0, **amount)])
    growth = np.e
    before_one = (0.5 - 1 / growth) / (3 * (1 - 1 / growth))
    assert extinction_by(scenario, np.inf, arrival=[0, 2]) == pytest.approx(1 - before_one)
    assert extinction_by(scenario, np.inf, arrival=2 + 1e-8) == pytest.approx(1 - 2 * before_one)
    by_one_year = 1 - 0.5 / (3 + (2 - 3) / growth)
    assert extinction_by(scenario, [0, 1]) == pytest.approx([0, by_one_year])
    assert extinction_by(scenario, 1) == pytest.approx(by_one_year)
    assert extinction_probability(scenario) == pytest.approx(2 / 3)


def test_a_number_of_cases_treated_has_no_branching_limit():
    scenario = sis(changes=[yearly("I", "S", people=5)], run={"until": 2})
    with pytest.raises(Unsupported, match="from among cases alone"):
        extinction_by(scenario, 2)
    result = extinction(scenario, engines=["counts"], runs=50)
    assert (result.summary["branching"], result.summary["theta"]) == (None, pytest.approx(1 / 3))
    assert "engine-declined" in codes(result)


def test_an_outbreak_that_has_grown_can_still_end_in_the_winter():
    scenario = sis("12 * (1 + sin(2 * pi * t))", 10, size=300, run={"until": 3})
    result = extinction(scenario, engines=["exact", "counts"], runs=4000)
    assert_estimate(result, "counts", result.summary["exact"])
    assert result.summary["exact"] > result.summary["branching"] + 0.1
