"""All of a scenario runs in a burn-in, in an arm and in `persistence`."""

import numpy as np
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import compare, persistence, simulate, survey, sweep, trace
from fadeout.branching import MasterEquation
from fadeout.models import Unsupported
from support import SIGMAS, assert_mean, assert_outcome, clinic, every_sampler, pairs, sis, still


def terms(burn_in=0, **keys):
    """Four years of terms, holidays and a yearly cure, of which `burn_in` come before time 0."""
    until = 4 - burn_in
    changes = [
        {"at": 0, "every": 1, "move": {"from": "I", "to": "S", "share": 0.4}},
        {"at": 0.25, "every": 1, "until": until, "set": {"beta": 5}},
        {"at": 0.75, "every": 1, "until": until, "set": {"beta": 1.5}},
        {"at": 0.1, "every": 0.5, "until": until, "set": {"recovery": "2 * recovery"}},
        {"at": 0.3, "every": 0.5, "until": until, "set": {"recovery": "recovery / 2"}},
    ]
    run = {"burn_in": burn_in, "until": until, "every": 0.5}
    return sis(size=40, cases=20, changes=changes, run=run, **keys)


@pytest.mark.parametrize("engine", ["ode", "exact", "partnership_ode"])
def test_repeating_changes_are_under_way_in_a_burn_in(engine):
    keys = {"contacts": pairs(), "screening": [{"rate": 0.2}]} if "partner" in engine else {}
    burnt, longer = (simulate(terms(years, **keys), engines=[engine]) for years in (3, 0))
    for variable in ("I", "incidence"):
        later = longer.series(variable)[engine].iloc[7:].tolist()
        assert burnt.series(variable)[engine].iloc[1:].tolist() == pytest.approx(later, rel=1e-5)
    # Time 0 is reported before its move, and year 3 after its own.
    assert 0.6 * burnt.series("I")[engine][0] == pytest.approx(longer.series("I")[engine][3])
    if engine == "ode":
        for variable in ("I", "incidence"):
            rows = (one.tables["linear_noise"] for one in (burnt, longer))
            sds = [table[table.variable == variable].sd.tolist() for table in rows]
            assert sds[0][1:] == pytest.approx(sds[1][7:], rel=0.02)


@every_sampler
def test_runs_have_them_too(engine):
    result = simulate(terms(1), engines=["exact", engine], runs=1500)
    assert_mean(result, engine, "I", result.series("I").exact)


def test_a_grid_and_the_distribution_have_them_too():
    swept = sweep(terms(3), {"recovery": [0.5, 1]}, engines=["ode"]).table
    longer = simulate(terms(), engines=["ode", "exact"])
    assert swept.final_prevalence.iloc[1] == pytest.approx(longer.series().ode[4], rel=1e-5)
    states = MasterEquation(terms(3)).distribution([1])
    assert states.I @ states.probability == pytest.approx(longer.series("I").exact[4])


HALVE = {"from": "I", "to": "S", "share": 0.5}


@pytest.mark.parametrize(
    ("change", "left"),
    [
        ({"at": 0, "every": 1, "move": HALVE}, 1 / 4),
        ({"at": 0.9, "every": 1, "move": HALVE}, 1 / 4),
        ({"at": 0.1, "every": 0.3, "until": 0.1, "move": HALVE}, 1 / 2**7),
        ({"at": "12 months", "every": 1, "move": HALVE}, 1),
        ({"at": 0, "move": HALVE}, 1),
        ({"at": 0, "set": {"recovery": 1}}, 1),
        ({"at": 0, "every": 1, "until": 3, "set": {"recovery": "recovery + 1"}}, 1),
    ],
)
def test_what_has_a_past(change, left):
    scenario = still(2000).set({"run.burn_in": 2, "changes": [change]})
    result = simulate(scenario, engines=["ode", "counts"])
    assert result.series().ode[0] == pytest.approx(left)
    assert_mean(result, "counts", "prevalence", result.series().ode)


def test_a_curve_is_followed_where_it_has_points_before_time_0():
    curve = {"times": [2020, 2022, 2023], "values": [1, 0, 0], "start": 2022}
    scenario = still(2000).set({"parameters.recovery": curve, "run.burn_in": 2})
    assert simulate(scenario, engines=["ode"]).series().ode[0] == pytest.approx(np.exp(-1))


@pytest.mark.parametrize(
    ("dated", "left"), [({}, 1 / 4), ({"start": 0.5}, 1 / 4), ({"start": 1}, 1)]
)
def test_rounds_have_a_past_by_the_same_rule(dated, left):
    rounds = {"every": 1, "coverage": 0.5} | dated
    scenario = still(2000, until=0.25, screening=[rounds]).set({"run.burn_in": 2})
    result = simulate(scenario, engines=["agents"])
    assert_mean(result, "agents", "prevalence", [left, left if dated else left / 2])


def test_a_round_at_time_0_has_the_coverage_of_time_0():
    changes = [{"at": 0, "set": {"beta": 1}}]
    scenario = still(until=0.5, screening=[{"every": 1, "coverage": "beta"}], changes=changes)
    assert_outcome(simulate(scenario.set({"run.burn_in": 1}), engines=["agents"]), "tests", 2000)


class Alarm(Epidemic):
    """At the end of its first year it doubles recovery, once."""

    def __init__(self, scenario, **options):
        super().__init__(scenario, every=0.5, **options)
        self.seen = []

    def step(self):
        super().step()
        self.seen.append((self.steps, self.years))
        if len(self.seen) == 2:
            self.set(recovery="2 * recovery")


def fading(**keys):
    return still(500, 500, **keys).set(recovery=0.1)


def test_a_users_rules_act_in_the_burn_in():
    rounds = [{"every": 1, "coverage": 0.2}]
    scenario = fading(screening=rounds, runs=10).set({"run.burn_in": 2})
    result = simulate(scenario, engines=["agents"], model=Alarm)
    assert_mean(result, "agents", "prevalence", np.exp([-0.3, -0.5]) * [0.8**2, 0.8**4])
    model = Alarm(scenario, run=0, log=True)
    assert model.seen == [(-3, -1.5), (-2, -1), (-1, -0.5), (0, 0)]
    assert model.prevalence == result.tables["paths"].prevalence.iloc[0]
    assert (model.values()["recovery"], len(model.events)) == (0.2, 0)
    model.step()
    assert model.datacollector.get_model_vars_dataframe().years.tolist() == [0, 0.5]


def test_a_survey_and_a_trace_are_of_the_run_with_those_rules():
    scenario = fading(runs=1).set({"run.burn_in": 2}).with_rules(Alarm)
    model = Alarm(scenario, run=0)
    before = model.counts["I"]
    model.step()
    model.step()
    assert len(trace(scenario).table) == before - model.counts["I"]
    rows = survey(scenario, time=1, runs=1).table
    assert rows.query("figure == 'prevalence'").estimate.iloc[0] == model.prevalence


@pytest.mark.parametrize("burn_in", [0, 1.5])
def test_an_arm_keeps_what_the_rules_had_set(burn_in):
    arms = [
        {"name": "as now"},
        {"name": "same", "at": 1.5, "set": {"beta": 1e-12}},
        {"name": "faster", "at": 1.5, "set": {"recovery": "3 * recovery"}},
    ]
    scenario = fading(until=2.5, arms=arms).set({"run.burn_in": burn_in})
    totals = compare(scenario, model=Alarm, runs=8).tables["totals"]
    now, same, faster = totals.query("measure == 'final_prevalence'").estimate
    left = np.exp(-0.1 - 0.2 * (0.5 + burn_in) - np.array([0.2, 0.2, 0.6]))
    assert np.all(np.abs([now, same, faster] - left) < SIGMAS * np.sqrt(left * (1 - left) / 4000))


def test_after_a_burn_in_durations_under_way_outlast_an_arms_change():
    erlang = {"mean": "1 / recovery", "distribution": "gamma", "cv": 0.5}
    recovery = {"name": "recovery", "from": "I", "to": "S", "duration": erlang}
    scenario = still(2000).set({"recovery": 1, "events.2": recovery, "run.burn_in": 0.5})
    arms = [{"name": "as now"}, {"name": "faster", "set": {"recovery": 9}}]
    totals = compare(scenario.set({"arms": arms}), engines=["ode"]).tables["totals"]
    left = np.exp(-6) * (1 + 6 + 18 + 36)  # fewer than four stages in 1.5 years, at 4 a year
    assert totals.query("measure == 'final_prevalence'").estimate.tolist() == pytest.approx(
        [left] * 2, rel=1e-4
    )


def in_couples(**keys):
    scenario = sis(cases=300, per_partner=keys.pop("per_partner"), contacts=pairs())
    parameters = {"beta": 5, "recovery": 1, "form": 6}
    return scenario.set({"parameters": parameters, "contacts.form": "form"} | keys)


def test_fewer_partners_are_not_each_more_infectious():
    """With one partner at most, 6 / (6 + 2) of people have one, so 5 a year is 5 / 0.75 each."""
    arms = [
        {"name": "as now", "set": {"recovery": 0.9}},
        {"name": "fewer", "set": {"form": 2}},
        {"name": "dotted", "set": {"contacts.form": 2}},
    ]
    for at in (None, 0, "1 day"):
        dated = [arms[0], *(arm | {"at": at} for arm in arms[1:])]
        default, given = (
            compare(in_couples(arms=dated, per_partner=hazard), engines=["partnership_ode"])
            .tables["totals"]
            .query("measure == 'infections'")
            .estimate.tolist()
            for hazard in (None, 5 / 0.75)
        )
        assert default == pytest.approx(given, rel=1e-6)


def test_nor_after_a_change_at_time_0_or_in_a_fork():
    def paths(hazard):
        changes = [{"at": 0, "set": {"form": 2}}]
        changed = Epidemic(in_couples(per_partner=hazard, changes=changes), seed=1, every=1)
        forked = Epidemic(in_couples(per_partner=hazard), seed=1, every=1)
        forked = forked.fork(**{"contacts.separate": 9})
        changed.step()
        forked.step()
        return changed.counts, forked.counts

    assert paths(None) == paths(5 / 0.75)


def test_rounds_that_an_arm_adds_begin_on_its_date():
    yearly = {"name": "yearly", "at": "1 day", "set": {"add.screening": {"every": 1}}}
    result = compare(still(until=0.5, arms=[{"name": "none"}, yearly]), runs=2)
    assert result.tables["totals"].query("measure == 'tests'").estimate.tolist() == [0, 2000]


def test_persistence_starts_at_the_level_that_screening_leaves():
    scenario = sis(4, screening=clinic(2), extinction={"until": 100})
    (row,) = persistence(scenario, [20], engines=["agents"], runs=2000).table.itertuples()
    exact = persistence(sis(4, 3), [20], engines=["counts"], runs=1).table.mean_time[0]
    assert row.cases_at_start == pytest.approx(5, rel=0.03)
    assert abs(row.mean_time - exact) < SIGMAS * (row.high - row.low) / 3.92
    with pytest.raises(Unsupported, match="no endemic state"):
        persistence(sis(2, screening=clinic(3)), [20], engines=["agents"])


def test_persistence_starts_on_the_cycle_and_follows_changes():
    """Between cures the ODE is logistic, so the level just before each has a closed form."""
    yearly = {"at": 0.5, "every": 1, "move": HALVE}
    end = {"at": 0.01, "move": {"from": "I", "to": "S", "share": 1}}
    scenario = sis(2, changes=[yearly, end])
    (row,) = persistence(scenario, [1000], engines=["counts"], runs=20).table.itertuples()
    before = 500 * (np.e / 2 - 1) / ((np.e - 1) / 2)
    level = 500 / (1 + (500 / (before / 2) - 1) * np.exp(-0.5))
    assert (row.cases_at_start, row.median_time) == pytest.approx((level, 0.01), rel=1e-3)
    asked = persistence(scenario, [20], engines=["exact", "counts"], runs=2).table
    assert asked.leaves_out.tolist() == ["moves on a date", ""]


def test_persistence_lets_infection_find_those_who_sustain_it():
    """Only the fifth who have partners can, so cases dealt to the others would soon be gone."""
    classes = {"few": {"share": 0.8, "level": 1e-3}, "many": {"share": 0.2, "level": 1}}
    keys = {"contacts": pairs(form=6, separate=3), "activity": {"classes": classes}}
    scenario = sis(0, 2, cases=200, per_partner=100, extinction={"until": 0.5}, **keys)
    (row,) = persistence(scenario, [200], engines=["agents"], runs=200).table.itertuples()
    assert row.runs < 200
    assert row.censored > 0.9 * row.runs
