import pickle

import networkx as nx
import pytest
from mesa.discrete_space import CellAgent, OrthogonalMooreGrid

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
    left_alone, treated = (kind(scenario, run=0, every="1 month") for kind in (Epidemic, Clinic))
    left_alone.run_model()
    treated.run_model()
    assert left_alone.counts["I"] > 100
    assert treated.counts["I"] == 0


def test_an_infection_written_into_a_person_spreads_to_their_partner():
    model = Epidemic(sis(0, 0, 20, 0, per_partner=1000, contacts=pairs(form=0, separate=0)), run=0)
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

    model = type("School", (Epidemic,), {"agent_type": Student})(SCHOOL, run=0)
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


def test_the_space_follows_partnerships_and_turnover_in_a_model_and_its_copies():
    model = Epidemic(SCHOOL, run=0)
    before, first_space = list(model.agents), model.space
    model.step()
    assert model.space is not first_space
    for one in (model, pickle.loads(pickle.dumps(model)), model.fork()):
        assert list(one.space.G) == list(range(len(one.agents)))
        for person in one.agents:
            assert list(person.cell.agents) == [person]
            assert set(person.cell.neighborhood.agents) == set(person.partners)
    assert {person.cell for person in before if not person.present} == {None}


def test_a_subclass_may_have_a_space_and_cells_of_its_own():
    class Seated(Person, CellAgent):
        pass

    model = type("Classroom", (Epidemic,), {"agent_type": Seated})(SCHOOL, run=0)
    model.space = grid = OrthogonalMooreGrid((2, 2), random=model.random)
    person = next(iter(model.agents))
    person.cell = grid[0, 1]
    assert list(model.space.agents) == [person]


# Mesa's and Solara's components warn of their own use of hooks and of deprecated traits.
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
def test_mesas_own_page_draws_each_person_and_partnership_and_steps_and_resets():
    import ipyvuetify
    import solara
    from mesa.visualization import SolaraViz, make_space_component
    from mesa.visualization.components import AgentPortrayalStyle

    class School(Epidemic):
        def __init__(self):
            super().__init__(SCHOOL, run=0)

    def portray(person):
        return AgentPortrayalStyle(color="red" if person.infected else "blue")

    drawn = []

    def count(ax):
        people, partnerships = ax.collections
        reds = people.get_facecolors()[:, 0]
        drawn.append((len(reds), reds.sum(), len(partnerships.get_segments())))

    def expected(model):
        return len(model.agents), model.counts["Im"] + model.counts["If"], len(model.graph.edges)

    model = School()
    at_first = expected(model)
    page = SolaraViz(model, components=[make_space_component(portray, post_process=count)])
    _, shown = solara.render(solara.AppLayout(children=[page]), handle_error=False)
    assert drawn[-1] == at_first
    shown.find(ipyvuetify.Btn, children=["Step"]).widget.click()
    assert drawn[-1] == expected(model) != at_first
    shown.find(ipyvuetify.Btn, children=["Reset"]).widget.click()
    assert drawn[-1] == at_first
    shown.close()
