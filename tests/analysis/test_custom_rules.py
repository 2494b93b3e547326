"""Studies of a user's own subclass of `Epidemic`."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from fadeout.abm import Epidemic, Person
from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import introduction_spec
from fadeout.analysis import compare, extinction, simulate, sweep
from fadeout.models import InputError
from fadeout.models.index_cases import TakeOff
from fadeout.scenarios import load
from support import assert_estimate, assert_mean, codes, pairs, sis, still


class Careful(Epidemic):
    """It passes neither a seed nor a run on."""

    def __init__(self, scenario, factor=0.5):
        super().__init__(scenario, every=0.7)
        for person in self.agents:
            person.set(susceptibility=factor)


class Clinic(Epidemic):
    def step(self):
        super().step()
        for person in self.agents:
            if self.random.random() < self.values()["beta"]:
                person.state = "S"


class Idle(Epidemic):
    def step(self):
        super().step()


def test_a_subclass_whose_rules_do_nothing_repeats_the_ensemble():
    scenario = sis(
        size=200, contacts=pairs(), run={"until": 2, "every": 0.3, "runs": 5, "burn_in": 1}
    )
    plain, own = (simulate(scenario, engines=["agents"], model=model) for model in (None, Idle))
    for table in ("paths", "outcomes"):
        assert plain.tables[table].equals(own.tables[table])


def _introductions(model, **options):
    scenario = sis(per_partner=8, size=200, contacts=pairs())
    scenario = scenario.with_rules(model) if model else scenario
    spec = introduction_spec(scenario, scenario.extinction.introduce, TakeOff(20))
    return Ensemble(spec, "agents", np.array([5.0]), seed=3, block=4, **options)


def test_only_a_subclass_that_overrides_nothing_is_left_out_of_its_runs():
    class Plain(Epidemic):
        """A name of its own is one that no run calls."""

        def describe(self):
            return "plain"

    class Mixin:
        def __init__(self, *given, **named):
            super().__init__(*given, **named)

    assert _introductions(Plain, may_record=True).recorded
    keeping = [
        Idle,
        type("Heir", (Idle,), {}),
        type("Mixed", (Mixin, Plain), {}),
        type("Typed", (Plain,), {"agent_type": Person}),
        partial(Plain, every=1),
    ]
    assert all(_introductions(model, may_record=True).has_custom_rules for model in keeping)


def test_runs_with_rules_share_starts_as_others_do_and_nothing_passes_between_them():
    made = []

    class Vandal(Epidemic):
        """Every other run is wrecked, and all are kept."""

        def __init__(self, scenario):
            super().__init__(scenario)
            made.append(self)
            if len(made) % 2:
                self.people.set(susceptibility=0, partner_rate=5)
                self.people[:150].remove()
                self.set(recovery=9)

    expected, _ = _introductions(None).run(2, 11)
    assert len(set(expected["cases"])) > 2
    ensemble = _introductions(Vandal)
    endings, _ = ensemble.run(2, 11)
    assert endings[1::2].tolist() == expected[1::2].tolist()
    assert [len(model.people) for model in made] == [50, 200] * 5 + [50]
    # The same arrays serve a batch whose blocks begin elsewhere.
    assert ensemble.run(3, 5)[0][::2].tolist() == _introductions(None).run(3, 5)[0][::2].tolist()


def test_its_rules_reach_trajectories_and_other_methods_say_that_they_lack_them():
    scenario = sis(4, size=300, cases=100, run={"until": 2, "every": 1, "runs": 60})
    result = simulate(scenario, engines=["ode", "agents"], model=Careful)
    halved = simulate(scenario.set(beta=2), engines=["exact"])
    assert_mean(result, "agents", "I", halved.series("I").exact)
    assert "the rules of Careful" in result.answer().table["leaves out"].iloc[-1]


@pytest.mark.thorough
def test_its_rules_reach_extinction_and_sweeps():
    scenario = sis(8, size=60, extinction={"outbreak": 8})
    exact = extinction(scenario.set(beta=2), engines=["exact"]).summary["exact"]
    model = partial(Careful, factor=0.25)
    assert_estimate(
        extinction(scenario, engines=["agents"], runs=600, model=model), "agents", exact
    )
    immune = partial(Careful, factor=0)
    table = sweep(scenario, {"beta": [8]}, engines=["agents"], runs=20, model=immune).table
    assert table.extinction.tolist() == [1]


@pytest.mark.parametrize(("at", "steps"), [(None, 3), (1.5, 2)])
def test_its_rules_read_each_arms_parameters_from_the_arms_date(at, steps):
    arms = [{"name": "none"}, {"name": "clinic", "at": at, "set": {"beta": 0.5}}]
    scenario = still(200, 200, until=3.5, arms=arms).set({"run.every": 1, "events.1.rate": 0})
    result = compare(scenario, model=Clinic, runs=30)
    assert ("rules-made-once" in codes(result.warnings)) == (at is not None)
    totals = result.tables["totals"]
    none, clinic = totals.query("measure == 'final_prevalence'").itertuples()
    assert none.estimate == 1
    assert abs(clinic.estimate - 0.5**steps) < clinic.high - clinic.low


def test_totals_go_on_through_a_change_that_the_rules_make():
    class Alarm(Epidemic):
        def step(self):
            super().step()
            self.set(recovery=1)

    scenario = still(1000, 1000, until=3, runs=3).set({"run.every": 1, "recovery": 0.5})
    result = simulate(scenario, engines=["agents"], model=Alarm)
    left, cured = result.series("I").agents, result.series("recovery events").agents
    assert cured[1:].tolist() == pytest.approx((-np.diff(left)).tolist())


def test_a_model_that_cannot_serve_is_refused():
    class Stuck(Epidemic):
        def step(self):
            self.running = True

    scenario = sis(size=50, run={"runs": 2, "engines": ["agents"]})
    with pytest.raises(InputError, match=r"super\(\)\.step"):
        simulate(scenario, model=Stuck)
    with pytest.raises(InputError, match="subclass of Epidemic"):
        simulate(scenario, model=Epidemic(scenario))
    with pytest.raises(InputError, match="unchanged"):
        simulate(scenario, model=lambda given: Epidemic(given.set(beta=1)))


def test_a_file_with_a_base_may_declare_a_parameter_for_them():
    file = Path("own.toml")
    file.write_text('base = "school"\nparameters.pull = 1')
    with pytest.raises(InputError, match="needs an `about`"):
        load(file)
    file.write_text('base = "school"\nparameters.pull = { value = 1, about = "of peers" }')
    assert "pull" in " ".join(simulate(file, engines=["ode"]).warnings)
    assert not simulate(file, engines=["agents"], runs=1, model=Epidemic).warnings


@pytest.mark.parametrize(("date", "is_cured"), [(1, True), (2, False)])
def test_a_rule_counts_for_extinction_exactly_when_it_counts_for_prevalence(date, is_cured):
    class CureAll(Epidemic):
        def __init__(self, scenario, **options):
            super().__init__(scenario, every=1, **options)

        def step(self):
            super().step()
            if self.years >= date:
                for person in self.agents:
                    person.state = "S"

    scenario = sis(0, 0, 20, 1, run={"until": 2})
    row = sweep(scenario, {"beta": [0]}, model=CureAll, engines="agents", runs=4).table.iloc[0]
    assert (row.extinction == 1, row.final_prevalence == 0) == (is_cured, is_cured)
