"""The linear noise approximation, and the population from which it says that the ODE is enough."""

import numpy as np
import pytest
from scipy import stats

from fadeout.analysis import load_result, simulate
from fadeout.models import InputError
from fadeout.ode.noise.deviations import deviations
from fadeout.ode.noise.jumps import rounding_covariance
from fadeout.ode.noise.sums import covariance_by_chance
from fadeout.scenarios import Scenario, load
from fadeout.scenarios.unused import unused_warnings
from support import SIGMAS, assert_share, birth_death, codes, event, pairs, sis

ACCURACY = 3e-3  # of a standard deviation, from the steps in time


def by_ode(scenario):
    return simulate(scenario, engines=["ode"])


def sd_of(result, variable):
    rows = result.tables["linear_noise"]
    return rows.sd[rows.variable == variable].to_numpy()


def verdict(scenario):
    return by_ode(scenario).summary["linear_noise"]


def section(result):
    (actual,) = [one for one in result.sections() if one.title == "When is the ODE enough?"]
    return " ".join(actual.text)


def model(initial, *events, until=2, every=1, **keys):
    run = {"until": until, "every": every}
    return Scenario(infected=["I"], initial=initial, events=list(events), run=run, **keys)


@pytest.mark.parametrize(("birth", "death", "start"), [(3, 1, 1), (1, 2, 5000), (30, 29, 100)])
def test_births_and_deaths_have_their_exact_variance(birth, death, start):
    scenario = birth_death(birth, death, start, run={"until": 4, "every": 2})
    growth = np.exp((birth - death) * scenario.times)
    variance = start * (birth + death) / (birth - death) * growth * (growth - 1)
    assert sd_of(by_ode(scenario), "X") == pytest.approx(variance**0.5, rel=ACCURACY)


@pytest.mark.parametrize(
    ("arrivals", "death"),
    [
        ("500 * (1 + sin(7 * t))", 2),
        ("500 * (1 + t)", 1e6),
        ("1 + 9e4 * exp(-((t - 0.71) / 0.002)^2)", 2),
    ],
)
def test_arrivals_and_deaths_leave_poisson_numbers_at_any_speed(arrivals, death):
    scenario = model(
        {"S": 9, "I": 0},
        event(None, "I", f"{death} * ({arrivals})"),
        event("I", None, death),
    )
    result = by_ode(scenario)
    for variable in ("I", "incidence"):
        mean = result.series(variable).ode.to_numpy()
        assert sd_of(result, variable) == pytest.approx(mean**0.5, rel=ACCURACY, nan_ok=True)


def test_an_sis_settles_to_the_variance_n_over_r0_before_and_after_a_change():
    changes = [{"at": 30, "set": {"beta": 1.5}}]
    result = by_ode(sis(4, 1, 1000, 100, changes=changes, run={"until": 90, "every": 30}))
    expected = np.sqrt([0, 1000 / 4, 1000 / 1.5, 1000 / 1.5])
    assert sd_of(result, "I") == pytest.approx(expected, rel=1e-5)
    assert sd_of(result, "prevalence") == pytest.approx(expected / 1000, rel=1e-5)


def test_prevalence_in_an_open_population_allows_for_its_denominator():
    arrivals = [event(None, "S", 700), event(None, "I", 300)]
    scenario = model({"S": 700, "I": 300}, *arrivals, event(["S", "I"], None, 1), until=20)
    assert sd_of(by_ode(scenario), "prevalence")[-1] == pytest.approx((0.3 * 0.7 / 1000) ** 0.5)


@pytest.mark.parametrize("date", [0, 0.4, 1])
@pytest.mark.parametrize(
    ("move", "variance"),
    [
        ({"from": "S", "to": {"I": 0.5, "R": 0.5}, "share": 0.4}, 600 * 0.2 * 0.8),
        ({"from": "S", "to": "I", "people": 10.25}, 0.25 * 0.75),
        ({"from": "S", "to": {"I": 0.3, "R": 0.7}, "people": 5000}, 600 * 0.3 * 0.7),
        ({"to": {"I": 0.3, "R": 0.7}, "people": 100}, 100 * 0.3 * 0.7),
    ],
)
def test_a_move_is_binomial_and_is_counted_in_its_own_interval(move, variance, date):
    changes = [{"at": date, "move": move}]
    result = by_ode(model({"S": 600, "I": 0, "R": 0}, event("R", "S", 0), changes=changes))
    assert sd_of(result, "I") ** 2 == pytest.approx([0, variance, variance])
    assert sd_of(result, "incidence")[1:] ** 2 == pytest.approx([variance, 0])


def test_a_move_of_so_many_people_is_hypergeometric_and_thins_what_varied_before():
    changes = [{"at": 1, "move": {"from": ["S", "I"], "to": "R", "people": 400}}]
    scenario = model({"S": 0, "I": 1000, "R": 0}, event("I", "S", 1), changes=changes, until=1)
    left = np.exp(-1)  # the 600 who stay are a random sample, so their cases are binomial
    assert sd_of(by_ode(scenario), "I")[-1] ** 2 == pytest.approx(600 * left * (1 - left), rel=1e-3)


def test_fractions_at_the_start_vary_as_runs_round_them():
    start, sides = np.array([10.3, 5.5, 2.9, 7.0, 0.45]), np.array([1, 0, 1, 0, 0])
    order = np.argsort(sides, kind="stable")
    offsets = (np.arange(1000) + 0.5) / 1000
    rounded = np.zeros((1000, 5))
    rounded[:, order] = np.diff(np.floor(offsets[:, None] + np.cumsum(start[order])), prepend=0)
    assert rounding_covariance(start, sides) == pytest.approx(np.cov(rounded.T, ddof=0))
    left = np.exp(-np.arange(3))
    result = by_ode(model({"S": 7.5, "I": 2.5}, event("I", "S", 1)))
    variance = 2.5 * left * (1 - left) + 0.25 * left**2
    assert sd_of(result, "I") == pytest.approx(variance**0.5, rel=ACCURACY)


def test_compartments_that_are_reported_as_one_have_the_variance_of_their_sum():
    stages = [event("I", "J", 2), event("J", "S", 2)]
    built = model({"S": 0, "I": 500, "J": 0}, *stages).compiled
    together = np.array([[1.0, 0], [0, 1], [0, 1]])
    actual = deviations(built.periods, built.start, np.arange(2), built.prevalent, 0, together)
    left = 3 * np.exp(-2)
    assert actual.compartments[1] == pytest.approx((500 * left * (1 - left)) ** 0.5, rel=ACCURACY)


def test_an_absent_infection_has_no_spread_however_fast_it_would_grow():
    result = by_ode(sis(500, 1, cases=0, run={"until": 100}))
    assert not sd_of(result, "I").any()
    assert result.summary["linear_noise"]["population_needed"] is None
    assert "enough" not in repr(result)


@pytest.mark.thorough
def test_it_meets_the_master_equation_with_a_season_a_count_and_moves():
    changes = [{"at": 0.2, "every": 0.5, "move": {"from": "I", "to": "S", "share": 0.2}}]
    infection = event("S", "I", "3 * (1 + 0.5 * cos(2 * pi * t))", "I")
    recovery = event("I", "S", "1 / (1 + I / 300)")
    scenario = model({"S": 200, "I": 200}, infection, recovery, changes=changes, until=1, every=0.5)
    result = simulate(scenario, engines=["ode", "exact"])
    assert sd_of(result, "I") == pytest.approx(result.series("I", "sd").exact, rel=0.01, abs=1e-4)


def test_going_backwards_gives_the_same_variance_as_going_forwards():
    move = {"from": ["Im", "Sm"], "to": {"Em": 0.8, "Im": 0.2}, "people": 150}
    changes = [{"at": 0, "every": 0.5, "move": move}, {"at": 0.7, "set": {"screening": 1}}]
    scenario = load("school", {"replace.changes": changes, "run.until": 2, "run.every": 1})
    built, result = scenario.compiled, by_ode(scenario)
    on_people, on_firings = np.zeros((3, 2, 6)), np.zeros((3, 2, len(built.table.names)))
    on_people[2, 0] = built.prevalent / 1150
    on_firings[1:, 1] = np.outer([-1, 1], built.table.new_infections)
    actual = covariance_by_chance(built.periods, built.start, scenario.times, on_people, on_firings)
    expected = [sd_of(result, name)[-1] for name in ("prevalence", "incidence")]
    assert np.diag(actual) ** 0.5 == pytest.approx(expected, rel=ACCURACY)


def test_the_size_needed_follows_from_the_stationary_variance():
    scenario = sis(2, 1, 1000, 500, run={"until": 30, "tolerance": "1%"})
    result = by_ode(scenario)
    actual = result.summary["linear_noise"]
    assert actual["population_needed"] == 14_000  # (1.645 / 0.01)² / R0 is 13,528
    assert actual["reliable"]
    assert not actual["enough"]
    assert "14,000" in section(result)
    larger = verdict(scenario.set(population=14_000))
    assert (larger["enough"], larger["population_needed"]) == (True, 14_000)
    assert verdict(scenario.set({"run.tolerance": None}))["tolerance"] == 0.05


def test_few_cases_set_the_size_even_between_reports_and_with_a_wide_tolerance():
    result = by_ode(sis(3, 1, 100_000, 1, run={"until": 30, "every": 30, "tolerance": 0.9}))
    actual = result.summary["linear_noise"]
    # While one case multiplies, the variance is (R0 + 1) / (R0 - 1) times the squared mean.
    assert actual["distance_from_zero"] == pytest.approx(2**-0.5, rel=0.15)
    assert not actual["reliable"]
    assert not actual["enough"]
    assert actual["population_needed"] > 2e6
    assert "do not rely on the ODE" in section(result)
    assert "too few cases" in result.figures["noise-prevalence"]


def test_a_trough_and_the_threshold_are_unreliable_but_the_end_of_an_epidemic_is_not():
    pause = [{"at": 1, "set": {"beta": 0}}, {"at": 8, "set": {"beta": 3}}]
    run = {"until": 30, "every": 30}
    assert not verdict(sis(3, 1, 5000, 3000, changes=pause, run=run))["reliable"]
    assert verdict(sis(3, 1, 5000, 3000, changes=pause[:1], run=run))["reliable"]
    assert not verdict(sis(1.02, 1, 5000, 100, run=run))["reliable"]


def test_a_rare_strain_that_takes_over_is_unreliable_among_many_other_cases():
    events = [event("S", "I", 2, "I"), event("S", "J", 2.5, "J"), event(["I", "J"], "S", 1)]
    initial = {"S": 50_000, "I": 50_000, "J": 2}
    actual = verdict(
        Scenario(infected=["I", "J"], initial=initial, events=events, run={"until": 90})
    )
    assert not actual["reliable"]


def test_no_size_is_given_where_rates_count_people_and_arrivals_must_grow_too():
    def with_recovery(rate, *more, **keys):
        events = event("S", "I", 3, "I"), event("I", "S", rate, name="cure"), *more
        return by_ode(model({"S": 500, "I": 500}, *events, **keys))

    counted = with_recovery("1 / (1 + I / 200)")
    assert counted.summary["linear_noise"]["population_needed"] is None
    assert "'cure'" in section(counted)
    assert with_recovery("1 / (1 + I / N)").summary["linear_noise"]["population_needed"]
    changes = [{"at": 1, "move": {"from": "I", "to": "S", "people": 5}}]
    opened = with_recovery(1, event(None, "S", 20, name="birth"), changes=changes)
    assert len(opened.summary["linear_noise"]["must_grow_too"]) == 2
    assert "'birth'" in section(opened)


def test_the_older_keys_stay_empty_and_a_saved_result_keeps_the_section(tmp_path):
    result = by_ode(sis(contacts=pairs(), cases=300))
    assert result.summary["engines"]["ode"]["sd"] is None
    assert result.table.sd.isna().all()
    assert "partnerships" in section(result)
    result.save(tmp_path / "saved")
    assert section(load_result(tmp_path / "saved")) == section(result)


def test_a_large_table_is_skipped_with_a_note():
    result = by_ode(load("condoms", {"risk.cells": 120, "run.until": 1}))
    assert result.summary["linear_noise"] is None
    assert "no-linear-noise" in codes(result.notes)


def test_the_tolerance_is_checked_and_is_named_if_unused():
    for wrong in (0, 1, 5, "2 years"):
        with pytest.raises(InputError, match=r"run\.tolerance"):
            sis(run={"tolerance": wrong})
    assert not unused_warnings(sis(run={"tolerance": "2%"}))
    (warning,) = unused_warnings(sis(run={"tolerance": "2%", "engines": ["counts"]}))
    assert warning.startswith("run.tolerance is not used")


@pytest.mark.thorough
def test_the_school_has_the_standard_deviations_of_counts():
    runs = 4000
    scenario = load("school", {"population": 5000, "run.until": 12, "run.every": 2})
    result = simulate(scenario, engines=["ode", "counts"], runs=runs)
    for variable in [*scenario.compartments, "prevalence", "incidence"]:
        simulated = result.series(variable, "sd").counts.to_numpy()
        error = SIGMAS / np.sqrt(2 * runs)
        assert sd_of(result, variable)[1:] == pytest.approx(simulated[1:], rel=error)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "scenario",
    [
        load("school", {"run.until": 3, "run.every": 0.1, "run.tolerance": "2%"}),
        sis(3, 1, run={"until": 6, "every": 0.1}),
    ],
)
def test_at_the_size_given_nine_runs_in_ten_are_within_the_tolerance_at_the_worst_time(scenario):
    runs, actual = 4000, verdict(scenario)
    sized = scenario.set({"population": actual["population_needed"], "run.paths": runs})
    result = simulate(sized, engines=["ode", "counts"], runs=runs)
    paths = result.tables["paths"].pivot(index="run", columns="time", values="prevalence")
    within = (paths - result.series().ode).abs() <= actual["tolerance"]
    assert_share(within.mean().min(), 0.9, runs)


def test_a_duration_in_stages_has_the_binomial_variance_of_its_own_law():
    ending = {"from": "I", "to": "S", "duration": {"mean": 1, "distribution": "gamma", "cv": 0.5}}
    scenario = Scenario(
        infected=["I"],
        initial={"S": 0, "I": 1000},
        events=[ending | {"name": "recovery"}],
        run={"until": 2, "every": 0.5},
    )
    table = simulate(scenario, engines=["ode"]).tables["linear_noise"].query("variable == 'I'")
    left = stats.gamma(4, scale=1 / 4).sf(table.time)
    assert table.sd.tolist() == pytest.approx(np.sqrt(1000 * left * (1 - left)), rel=0.01)
