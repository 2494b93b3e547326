"""Hidden stages in the ODE and `counts`, against closed forms and against agents."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from shaped_models import event, lasting, model, sir

import fadeout
import support
from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import trajectory_spec
from fadeout.analysis.engines.ode import ODE
from fadeout.analysis.engines.registry import ENGINES
from fadeout.branching import extinction_probability
from fadeout.models import FadeoutWarning

ERLANG = lasting("gamma", cv=0.5)
TIMES = np.array([0.4, 1.0, 1.7])


def still_going(times, mean=1.0):
    return stats.gamma.sf(times, 4, scale=mean / 4)


def cohort(duration, *events, **keys):
    """A thousand cases who infect nobody."""
    return sir(duration, *events, beta=0, size=0, initial={"I": 1000}, **keys)


def cases(scenario, times=TIMES):
    return ODE.path(scenario, times, detailed=False).counts @ scenario.compiled.table.infected


def test_timers_start_afresh_and_stages_are_summed_away():
    output = ODE.path(cohort(ERLANG), TIMES, detailed=True)
    assert output.counts.shape == (3, 3)
    assert output.counts[:, 2] == pytest.approx(1000 * still_going(TIMES))
    assert output.firings[:, 1] == pytest.approx(1000 * (1 - still_going(TIMES)))
    assert output.person_years[-1, 2] == pytest.approx(1000 * quad(still_going, 0, 1.7)[0])


@pytest.mark.parametrize(
    ("duration", "cv"),
    [
        (lasting("gamma", 2, 0.8), 0.8),
        (lasting("gamma", 2, 1.5), 1.5),
        (lasting("lognormal", 2, 0.3), 0.3),
        (lasting("fixed", 2), 0.2),
    ],
)
@pytest.mark.thorough
def test_approximate_stages_have_the_mean_and_the_cv_that_they_state(duration, cv):
    times = np.linspace(0, 120, 12_001)
    with pytest.warns(FadeoutWarning, match=f"cv of {cv}"):
        left = cases(cohort(duration), times) / 1000
    assert np.trapezoid(left, times) == pytest.approx(2, rel=1e-4)
    assert np.trapezoid(2 * times * left, times) == pytest.approx(4 * (1 + cv**2), rel=1e-4)


def test_each_method_names_only_what_it_leaves_out():
    def left_out(duration):
        names = ["ode", "counts", "branching", "exact"]
        return [ENGINES[name].leaves_out(cohort(duration)) for name in names]

    shape = "shape of the duration of 'recovery'"
    assert left_out(ERLANG) == [[], [], [], [f"the {shape}"]]
    assert left_out(lasting("fixed")) == [*[[f"the exact {shape}"]] * 2, [], [f"the {shape}"]]


def test_two_timers_race():
    scenario = cohort(ERLANG, event("care", "I", "S", lasting("gamma", 2, 0.5)))
    assert cases(scenario) == pytest.approx(1000 * still_going(TIMES) * still_going(TIMES, 2))


def test_a_stay_in_the_population_starts_under_way():
    """With deaths too, someone has stayed a years with a density in proportion to `here(a)`."""
    stay = event("leaving", "S", "R", lasting("gamma", "stay", 0.5), replace=True)
    deaths = event("death", ["S", "R"], "R", 0.5, replace=True)
    scenario = sir(1, stay, deaths, size=1000, parameters={"stay": 1})

    def here(years, mean):
        return still_going(years, mean) * math.exp(-0.5 * years)

    left = [quad(here, 1, 60, (mean,))[0] / quad(here, 0, 60, (mean,))[0] for mean in (1, 3)]
    lines = ODE.totals_over(scenario, {"stay": np.array([1, 3])}, np.array([1.0]))
    assert lines[:, 0, 0] / 1000 == pytest.approx(left)


def test_too_many_stages_are_cut_down_and_say_so():
    others = [event(name, "I", "S", lasting("fixed", 2)) for name in ("care", "cure")]
    with pytest.warns(FadeoutWarning, match="becomes 7 stages.* cv of 0.38"):
        cases(cohort(lasting("fixed"), *others))


def test_a_dated_change_leaves_alone_the_durations_under_way():
    arrive = {"at": 0.6, "move": {"to": "I", "people": 500}}
    scenario = cohort(
        lasting("gamma", "mean", 0.5),
        parameters={"mean": 1},
        changes=[{"at": 0.5, "set": {"mean": 3}}, arrive],
    )
    later = 500 * still_going(TIMES - 0.6, 3) * (TIMES > 0.6)
    assert cases(scenario) == pytest.approx(1000 * still_going(TIMES) + later)


def test_a_batch_may_need_different_stages_at_each_point():
    scenario = cohort(lasting("gamma", "mean", "cv"), parameters={"mean": 1, "cv": 0.5})
    grid = {"mean": np.array([1.0, 2.0, 0.5]), "cv": np.array([0.5, 1.0, 1 / 3])}
    shape = grid["cv"][:, None] ** -2
    expected = stats.gamma.sf(TIMES, shape, scale=grid["mean"][:, None] / shape)
    assert ODE.totals_over(scenario, grid, TIMES)[..., 2] == pytest.approx(
        1000 * expected, abs=1e-3
    )


def test_the_endemic_state_has_the_r0_of_the_shaped_duration():
    turnover = event("turnover", ["S", "I"], "S", 0.8, replace=True)
    scenario = model(event("recovery", "I", "S", ERLANG), turnover, beta=3, initial={"I": 5})
    r0 = 3 * (1 - (1 + 0.8 / 4) ** -4) / 0.8
    found = fadeout.equilibria(scenario)
    assert (found.r0, found.endemic_prevalence) == pytest.approx((r0, 1 - 1 / r0))
    assert list(found.endemic) == ["S", "R", "I"]


def test_a_timer_among_the_uninfected_shapes_the_state_that_cases_meet():
    """Newcomers are protected for a while, unless they leave first."""
    scenario = sir(
        1,
        event("waning", "V", "S", ERLANG),
        event("turnover", ["S", "V", "I", "R"], "V", 0.5, replace=True),
        beta=6,
        initial={"V": 0},
    ).set({"extinction.start": "steady"})
    assert extinction_probability(scenario) == pytest.approx(1.5 / (6 * (1 + 0.5 / 4) ** -4))


def test_a_resident_settles_at_the_level_of_its_shaped_duration():
    scenario = model(
        event("recovery", "I", "S", lasting("fixed", 2)),
        event("resident infection", "S", "W", 3, by=["W"]),
        event("resident recovery", "W", "S", ERLANG),
        event("screening", "W", "S", 0.8),
        infected=("I", "W"),
        extinction={"introduce": {"I": 1}, "resident": ["W"]},
    )
    resident_r0 = 3 * (1 - (1 + 0.8 / 4) ** -4) / 0.8
    summary = fadeout.extinction(scenario, engines=["ode"]).summary
    assert summary["resident"]["W"] == pytest.approx(20_000 * (1 - 1 / resident_r0))
    assert summary["invasion_number"] == pytest.approx(3 / resident_r0)


def test_counts_introduces_cases_by_stages():
    runs, scenario = 20_000, sir(ERLANG, extinction={"outbreak": 30})
    result = fadeout.extinction(scenario, engines=["counts"], runs=runs, seed=2)
    theory = result.summary["branching"]
    assert theory == pytest.approx((1 + 1.5 * (1 - theory) / 4) ** -4)
    error = math.sqrt(theory * (1 - theory) / runs)
    assert result.summary["engines"]["counts"]["estimate"] == pytest.approx(theory, abs=4 * error)


def busy(size):
    """Strata, a timer that outlasts infection, a rate of counts, a dated change and a move."""
    return model(
        event("recovery", ["I", "J"], {"S": 0.7, "R": 0.3}, lasting("gamma", "mean", 0.5)),
        event("quiet", "I", "J", "2 / (1 + 5 * I / N)"),
        event("leaving", ["S", "I", "J", "R"], "S", lasting("gamma", 3, 0.5**0.5), replace=True),
        infected=("I", "J"),
        beta=4,
        by={"I": 1, "J": 0.4},
        size=0.8 * size,
        initial={"I": 0.2 * size},
        parameters={"mean": 1},
        strata={"sex": {"levels": ["male", "female"], "mixing": "opposite"}},
        changes=[
            {"at": 0.7, "set": {"mean": 0.4}},
            {"at": 0.9, "move": {"from": "J", "to": "I", "share": 0.5}},
        ],
    )


def means(scenario, engine, runs):
    """Of the counts, infections, firings, person-years and entries, with their variances."""
    ensemble = Ensemble(trajectory_spec(scenario), engine, TIMES, seed=5, detailed=True)
    _, output = ensemble.run(0, runs, with_paths=True)
    lines = np.concatenate([output.lines[..., : output.columns.first_stratum], output.entered], -1)
    return lines.mean(axis=0), lines.var(axis=0) / runs


@pytest.mark.parametrize("engine", [pytest.param("counts", marks=pytest.mark.thorough), "agents"])
def test_large_runs_follow_the_ode(engine):
    scenario = busy(10_000)
    mean, variance = means(scenario, engine, runs=30)
    gaps = np.abs(mean - ODE.path(scenario, TIMES, detailed=True).lines)
    assert np.all(gaps <= 4 * np.sqrt(variance) + 1e-6)


@pytest.mark.thorough
def test_counts_and_agents_agree_in_a_small_population():
    (one, its), (other, others) = (means(busy(40), name, 30_000) for name in ("counts", "agents"))
    assert np.all(np.abs(one - other) <= 4 * np.sqrt(its + others))


@pytest.mark.thorough
def test_a_fit_recovers_the_mean_of_a_gamma_duration():
    times = np.array([0.5, 1, 1.5, 2])
    data = pd.DataFrame(
        {"time": times, "tested": 10**6, "positive": np.round(1e6 * still_going(times, 1.3))}
    )
    scenario = cohort(lasting("gamma", "mean", 0.5), parameters={"mean": 1}, run={"until": 2})
    result = fadeout.fit(scenario, data, {"mean": (0.5, 3)})
    assert result.table.set_index("parameter").estimate["mean"] == pytest.approx(1.3, rel=2e-3)


def test_a_wide_lognormal_keeps_its_skewness_and_the_error_in_r0_is_given():
    lognormal = {"mean": 1, "distribution": "lognormal", "cv": 1.5}
    recovery = {"name": "recovery", "from": "I", "to": "S", "duration": lognormal}
    events = [support.event("S", "I", 1.5, "I"), recovery, support.event("I", "S", 0.4)]
    result = fadeout.simulate(support.sis().set({"events": events}), engines=["ode"])
    # Two stages with the first three moments give 1.5 × 0.674; a gamma's skewness gives 0.623.
    (warning,) = [caveat for caveat in result.caveats if caveat.code == "r0-of-stages"]
    assert all(r0 in warning for r0 in ("1.011", "0.996"))
    assert "wrong side of the threshold" in warning


@pytest.mark.parametrize("change", [{"beta": 2}, {"recovery": 2}])
def test_a_sweep_follows_a_shaped_duration_through_a_dated_change(change):
    erlang = {"mean": "1 / recovery", "distribution": "gamma", "cv": 0.5}
    recovery = {"name": "recovery", "from": "I", "to": "S", "duration": erlang}
    scenario = support.sis(changes=[{"at": 1, "set": change}], run={"until": 3}).set(
        {"events.2": recovery}
    )
    for name, values in {"beta": [3, 4], "recovery": [1, 1.5]}.items():
        table = fadeout.sweep(scenario, {name: values}, engines="ode", measures="prevalence").table
        alone = [fadeout.simulate(scenario.set({name: value}), engines="ode") for value in values]
        expected = [result.series("prevalence").ode.iloc[-1] for result in alone]
        assert table.final_prevalence.tolist() == pytest.approx(expected, rel=1e-5)
