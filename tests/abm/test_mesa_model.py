import networkx as nx
import pytest

from fadeout.abm import Epidemic, Person
from fadeout.analysis import simulate
from fadeout.models import InputError
from fadeout.scenarios import load
from support import event, pairs, sis

SCHOOL = load("school", {"population": 230, "changes.1.at": 1.3, "run.until": 3, "run.every": 1})
GROWING = sis(
    size=40,
    contacts=pairs(max_partners=3),
    events=[event(None, ["S", "S"], 60), event("I", None, 0.3)],
    run={"until": 3, "every": 1},
)


@pytest.mark.parametrize("scenario", [SCHOOL, GROWING])
@pytest.mark.parametrize("steps_a_year", [1, 7, 52])
def test_stepping_takes_the_ensembles_path_whatever_the_interval(scenario, steps_a_year):
    paths = simulate(scenario, engines=["agents"], runs=3, seed=9).tables["paths"]
    model = Epidemic(scenario, seed=9, run=2, every=1 / steps_a_year)
    model.run_model()
    stepped = model.datacollector.get_model_vars_dataframe().iloc[::steps_a_year]
    names = list(scenario.compartments)
    assert stepped[names].to_numpy().tolist() == paths[paths.run == 2][names].to_numpy().tolist()
    assert len(model.agents) == len(model.graph) == sum(model.counts.values())


class Clinic(Epidemic):
    def step(self):
        for person in self.agents.select(lambda person: person.infected):
            if self.random.random() < 0.4:
                person.state = "S"
        super().step()


def test_treating_people_between_steps_ends_the_epidemic():
    scenario = sis(per_partner=10, size=300, cases=100, contacts=pairs(), run={"until": 4})
    left_alone, treated = (kind(scenario, every="1 month") for kind in (Epidemic, Clinic))
    left_alone.run_model()
    treated.run_model()
    assert left_alone.counts["I"] > 100
    assert treated.counts["I"] == 0


def test_an_infection_written_into_a_person_spreads_to_their_partner():
    model = Epidemic(sis(0, 0, 20, 0, per_partner=1000, contacts=pairs(form=0, separate=0)))
    first, second, third = list(model.agents)[:3]
    model.step()
    first.pair_with(second)
    with pytest.raises(InputError, match="no room"):
        first.pair_with(third)
    first.state = "I"
    assert model.graph.nodes[first.label]["state"] == "I"
    model.step()
    assert (second.state, first.partners, model.counts["I"]) == ("I", [second], 2)
    first.separate_from(second)
    first.remove()
    assert (model.counts["I"], len(model.agents), len(model.graph.edges)) == (1, 19, 0)


def test_agents_and_the_graph_agree_and_leavers_are_gone():
    class Student(Person):
        pass

    model = type("School", (Epidemic,), {"agent_type": Student})(SCHOOL)
    before = list(model.agents)
    model.step()
    for person in model.agents:
        assert isinstance(person, Student)
        assert {other.label for other in person.partners} == set(model.graph[person.label])
    leaver = next(person for person in before if not person.present)
    assert leaver not in model.agents
    with pytest.raises(InputError, match="has left"):
        leaver.state = "Sm"
    with pytest.raises(nx.NetworkXError):
        model.graph.add_edge(0, 1)
