"""What a user's rules can count, and what they can see of the past."""

import copy

import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import compare, simulate
from fadeout.models.errors import InputError
from support import event, pairs, sis


class Leaflets(Epidemic):
    def step(self):
        for person in list(self.agents)[: round(self.values()["handed"])]:
            person.count("leaflet")
        super().step()


def with_leaflets(**keys):
    run = {"until": 2, "every": 1, "runs": 2}
    scenario = sis(size=30, counted=["poster", "leaflet"], run=run, **keys)
    return scenario.set({"parameters": {"beta": 3, "recovery": 1, "handed": 7}})


def test_results_report_a_rules_own_events():
    scenario = with_leaflets(screening=[{"name": "clinic", "rate": 1}])
    outcomes = simulate(scenario, model=Leaflets, engines=["agents"]).tables["outcomes"]
    means = outcomes.query("time > 0").groupby("variable")["mean"].agg(list)
    assert (means["leaflet"], means["poster"]) == ([7, 7], [0, 0])


@pytest.mark.parametrize(("date", "extra"), [({}, 2 * 5 * 3), ({"at": 0.5}, 5 * 3)])
def test_they_can_be_costed(date, extra):
    arms = [{"name": "few"}, {"name": "more", "set": {"handed": 12}} | date]
    economics = {"costs": {"leaflet": 3}, "discount": 0, "qaly_weights": {"I": 0.9}}
    scenario = with_leaflets().set({"arms": arms, "economics": economics})
    costs = compare(scenario, model=Leaflets).tables["cost_effectiveness"]
    assert costs.set_index("arm").loc["more", "extra_cost"] == pytest.approx(extra)


@pytest.mark.parametrize("names", [["tests"], ["recovery"], ["S"], ["a", "a"], [" "], ["cost"]])
def test_a_name_must_be_its_own(names):
    with pytest.raises(InputError) as error:
        sis(counted=names)
    assert error.value.key == "counted"


def test_what_was_not_declared_is_refused():
    person, *_ = Epidemic(sis(size=30, contacts=pairs()), seed=1).agents
    with pytest.raises(InputError):
        person.count("leaflet")
    with pytest.raises(InputError):
        _ = person.former_partners


class Remembering(Epidemic):
    watch = ("partner ends",)
    look_back = "9 months"

    def __init__(self, *given, **named):
        super().__init__(*given, **named)
        self.partings = []

    def on_event(self, event):
        if event.person and event.other:
            self.partings += [(event.person, event.other, event.time)]
            self.partings += [(event.other, event.person, event.time)]


def test_former_partners_are_those_of_the_partings():
    scenario = sis(size=30, contacts=pairs(), events=[event(["S", "I"], "S", 0.5, replace=True)])
    model, plain = Remembering(scenario, seed=2, every=3), Epidemic(scenario, seed=2, every=3)
    model.step()
    plain.step()
    assert model.counts == plain.counts
    model = copy.deepcopy(model)
    expected = {person: {} for person in model.agents}
    for person, other, date in model.partings:
        if date >= 2.25 and person.present and other.present and other not in person.partners:
            expected[person][other] = date
    assert sum(map(len, expected.values())) > 10
    assert {person: person.former_partners for person in model.agents} == expected
