"""Calendar years, a burn-in before time 0, and arms that part on their dates."""

import numpy as np
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import compare, load_result, simulate
from fadeout.models import InputError, Unsupported
from fadeout.scenarios import load
from support import (
    SIGMAS,
    assert_mean,
    assert_outcome,
    codes,
    event,
    every_sampler,
    pairs,
    sis,
    still,
)

FROM_2026 = {"start": 2026, "until": 2030, "every": 1}


def test_a_bare_date_is_a_calendar_year_and_one_with_a_unit_counts_from_the_start():
    changes = [{"at": 2027.5, "set": {"beta": 1}}, {"at": "2 years", "set": {"beta": 2}}]
    changes.append({"at": "when + 1 year", "set": {"beta": 4}})
    screening = [{"every": 1, "start": 2028, "end": "3 years"}]
    keys = {"changes": changes, "screening": screening, "run": FROM_2026}
    scenario = sis().set({"parameters": {"beta": 3, "recovery": 1, "when": 2028}} | keys)
    assert [period.start for period in scenario.compiled.periods] == [0, 1.5, 2, 3]
    (programme,) = scenario.compiled.agents.features[0].screening
    assert (programme.start, programme.end, scenario.times[-1]) == (2, 3, 4)
    with pytest.raises(InputError, match=r"changes\[1\]\.at: 5 is before the run begins, in 2026"):
        sis(changes=[{"at": 5, "set": {"beta": 1}}], run=FROM_2026)


def test_tables_text_and_axes_are_in_calendar_years(tmp_path):
    result = simulate(sis(run=FROM_2026), engines=["ode"], out=tmp_path / "saved")
    assert result.table.year.unique().tolist() == [2026, 2027, 2028, 2029, 2030]
    assert "at 2030" in result.answer().text[0]
    ax = load_result(tmp_path / "saved").plot("prevalence")
    ticks = dict(
        zip(ax.get_xticks(), [one.get_text() for one in ax.get_xticklabels()], strict=True)
    )
    assert (ax.get_xlabel(), ticks[0], ticks[4]) == ("Year", "2026", "2030")


def seasonal(burn_in=None, until=2, **keys):
    run = {"burn_in": burn_in, "until": until, "every": 0.5, "runs": 400}
    move = {"at": until - 2, "move": {"from": "I", "to": "S", "share": 0.5}}
    scenario = sis(size=60, cases=20, run=run, changes=[move], **keys)
    return scenario.set(beta="3 + 2 * sin(2 * pi * t)")


@pytest.mark.parametrize("engine", ["ode", "exact", "partnership_ode"])
def test_a_burn_in_is_the_beginning_of_a_longer_run(engine):
    keys = {"contacts": pairs(), "screening": [{"rate": 0.2}]} if "partner" in engine else {}
    burnt = simulate(seasonal(3, **keys), engines=[engine])
    longer = simulate(seasonal(until=5, **keys), engines=[engine])
    for variable in ("I", "incidence"):
        # The move of time 0 comes after the first report, and that of year 3 before its own.
        later = longer.series(variable)[engine].iloc[7:].tolist()
        assert burnt.series(variable)[engine].iloc[1:].tolist() == pytest.approx(later, rel=1e-5)
    assert burnt.series("I")[engine][0] == pytest.approx(2 * longer.series("I")[engine][3])
    if engine == "ode":
        sds = [one.tables["linear_noise"].query("variable == 'I'").sd for one in (burnt, longer)]
        assert sds[0].iloc[1:].tolist() == pytest.approx(sds[1].iloc[7:].tolist(), rel=0.02)


@every_sampler
def test_runs_burn_in_as_the_master_equation_does(engine):
    result = simulate(seasonal(3), engines=["exact", engine], runs=1500)
    assert_mean(result, engine, "I", result.series("I").exact)
    assert_mean(result, engine, "incidence", result.series("incidence").exact[0.5:])


def test_a_trend_waits_for_time_0():
    scenario = still(2000).set({"recovery": "0.5 + t", "run.burn_in": 2})
    result = simulate(scenario, engines=["ode", "counts", "agents"])
    for engine in ("counts", "agents"):
        assert_mean(result, engine, "prevalence", np.exp([-1, -2]))
    assert result.series().ode.tolist() == pytest.approx(np.exp([-1, -2]))


def test_only_a_programme_with_no_start_runs_in_the_burn_in_and_none_of_that_is_counted():
    rounds = {"every": 1, "coverage": 0.5}
    for dated, before in (({}, 1 / 4), ({"start": 0}, 1)):
        scenario = still(2000, screening=[rounds | dated]).set({"run.burn_in": 2.5})
        result = simulate(scenario, engines=["agents"])
        assert_mean(result, "agents", "prevalence", [before, before / 4])
        assert_outcome(result, "tests", 2000)


def test_a_live_run_starts_burnt_in_with_an_empty_log_and_is_that_run_of_the_ensemble():
    scenario = load("young-adults", {"population": 800, "run.burn_in": 5, "run.until": 1})
    paths = simulate(scenario, runs=1).tables["paths"]
    model = Epidemic(scenario, run=0, log=True, every=1)
    assert (model.years, len(model.events)) == (0, 0)
    assert model.prevalence == paths.prevalence.iloc[0]
    model.step()
    assert model.prevalence == paths.prevalence.iloc[-1]


def test_given_ages_have_no_past():
    import networkx as nx

    from support import on_graph

    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, 20, "age")
    scenario = on_graph(graph, 1, people={"entry_age": 15}, run={"burn_in": 1})
    with pytest.raises(Unsupported, match="no past"):
        simulate(scenario)


def parting(**keys):
    arms = [
        {"name": "as now"},
        {"name": "early", "at": 2027, "set": {"recovery": "2 * recovery"}, "cost": 1000},
        {"name": "late", "at": 2028, "set": {"beta": 1}, "yearly_cost": 10},
        {"name": "twin", "at": 2028},
    ]
    economics = {"discount": "25%", "costs": {"infections": 1}, "qalys_lost": {"infections": 1}}
    run = FROM_2026 | {"burn_in": 5, "runs": 200}
    return sis(size=2000, cases=400, arms=arms, economics=economics, run=run, **keys)


def totals(result, measure):
    return result.tables["totals"].query("measure == @measure").set_index("arm")


@pytest.mark.parametrize("engine", ["ode", "counts", "agents", "partnership_ode"])
def test_arms_are_identical_until_they_part(engine):
    scenario = (
        parting(contacts=pairs(casual=0.5))
        if engine in ("agents", "partnership_ode")
        else parting()
    )
    result = compare(scenario, engines=[engine], runs=4)
    wide = result.tables["prevalence"].pivot(index="year", columns="arm", values="prevalence")
    same = wide.sub(wide["as now"], axis=0).abs() < 1e-7
    assert same.twin.all()
    assert (same.early == (wide.index < 2027.001)).all()
    assert (same.late == (wide.index < 2028.001)).all()
    assert "From 2027 to 2030" in str(result)


def test_an_arm_with_a_date_is_a_dated_change_and_is_costed_from_the_decision():
    result = compare(parting(), engines=["ode"])
    changed = parting().set({"changes": [{"at": 2028, "set": {"beta": 1}}]})
    path = simulate(changed, engines=["ode"])
    assert totals(result, "infections").estimate["late"] == pytest.approx(
        path.series("incidence").ode[2:].sum()
    )
    free = compare(parting().set({"economics.costs": {}}), engines=["ode"])
    cost, rate = totals(free, "cost").estimate, np.log(1.25)
    assert cost["early"] == pytest.approx(1000)
    assert cost["late"] == pytest.approx(10 * (1 / 1.25 - 1 / 1.25**3) / rate, rel=1e-5)


@every_sampler
def test_parted_runs_meet_the_ode(engine):
    pulse = {"at": 2027, "every": 1, "move": {"from": "I", "to": "S", "share": 0.1}}
    scenario = parting(changes=[pulse])
    limit, runs = (
        totals(compare(scenario, engines=[one], runs=60), "infections") for one in ("ode", engine)
    )
    error = (runs.high - runs.low) / 4
    assert (abs(runs.estimate - limit.estimate) < SIGMAS * error).all()


def test_a_round_on_the_date_is_the_arms_own_and_look_back_reaches_before_it():
    notify = {"coverage": 1, "look_back": 1, "action": "treat"}
    campaign = {"add.screening": {"at": [1]}, "notification": notify}
    arms = [{"name": "none"}, {"name": "campaign", "at": 1, "set": campaign}]
    scenario = still(
        2000, until=1.01, contacts=pairs(form=2, separate=50, max_partners=9), arms=arms
    )
    result = compare(scenario, runs=20)
    assert totals(result, "tests").estimate["campaign"] == 2000
    notified = totals(result, "notifications").loc["campaign"]
    assert abs(notified.estimate - 2000 * 2 * 1.02) < notified.high - notified.low


def test_with_a_burn_in_an_arm_with_no_date_begins_at_time_0():
    arms = [{"name": "as now"}, {"name": "cure", "set": {"recovery": 2}}]
    result = compare(sis(arms=arms, run={"burn_in": 30, "until": 1}), engines=["ode"])
    assert result.tables["prevalence"].query("time == 0").prevalence.tolist() == pytest.approx(
        [2 / 3] * 2
    )


def test_an_arm_may_add_an_event_and_keeps_people_in_their_stages():
    erlang = {"name": "recovery", "from": "I", "to": "S"}
    erlang["duration"] = {"mean": 1, "distribution": "gamma", "cv": 0.5}
    arms = [
        {"name": "as now"},
        {"name": "clinic", "at": 0.5, "set": {"add.events": event("I", "S", 1)}},
    ]
    scenario = still(2000, arms=arms).set({"events": [erlang]})
    left = totals(compare(scenario, engines=["ode"]), "final_prevalence").estimate
    assert left["clinic"] == pytest.approx(left["as now"] * np.exp(-0.5), rel=1e-5)
    runs = totals(compare(scenario, engines=["counts"]), "final_prevalence").loc["clinic"]
    assert abs(runs.estimate - left["clinic"]) < runs.high - runs.low


@pytest.mark.parametrize(
    ("arm", "message"),
    [
        ({"at": 2031}, "not before run.until"),
        ({"at": 2028, "set": {"population": 10}}, "people at the start"),
        ({"at": 2028, "set": {"people.age_bands": [3]}}, "age bands"),
    ],
)
def test_an_arm_that_cannot_part_is_refused(arm, message):
    with pytest.raises(InputError, match=message):
        compare(sis(run=FROM_2026, arms=[{"name": "a"}, {"name": "b"} | arm]))


@pytest.mark.parametrize("date", ["2030-01-01", "2030/7/1", "01/07/2030", "2030-07"])
def test_a_written_date_is_not_taken_for_arithmetic(date):
    with pytest.raises(InputError, match="not as a date"):
        sis(run={"start": 2020, "until": 2040}, changes=[{"at": date, "set": {"beta": 1}}])


def test_a_year_with_no_calendar_is_questioned():
    def warnings(run):
        return codes(simulate(sis(run=run), engines=["ode"]).warnings)

    assert "year-without-calendar" in warnings({"until": 2035})
    assert "year-without-calendar" not in warnings({"until": 2035, "start": 2030})


def test_traits_that_would_reach_only_newcomers_are_refused():
    def using(low):
        return {"people.condom_use": {"distribution": "uniform", "low": low, "high": 0.9}}

    arms = [{"name": "as now"}, {"name": "more", "at": 1, "set": using(0.8)}]
    scenario = sis(condoms={"efficacy": 1}, run={"until": 2}, arms=arms).set(using(0))
    with pytest.raises(InputError, match="traits cannot change"):
        compare(scenario, runs=2)
    assert "efficacy" not in " ".join(simulate(scenario, engines=["ode"]).warnings)


@pytest.mark.parametrize("engine", ["ode", "counts"])
def test_a_move_dated_by_its_month_is_in_that_months_report(engine):
    cure = {"at": 2020 + 2 / 12, "move": {"from": "I", "to": "S", "share": 1}}
    run = {"start": 2020, "until": 2020.25, "every": "1 month", "runs": 2}
    result = simulate(sis(0, 0, 10, 10, changes=[cure], run=run), engines=[engine])
    assert result.series("prevalence")[engine].tolist() == [1, 1, 0, 0]
