"""The flows that diagrams and equations show."""

from fadeout.models import Model
from fadeout.models.describing.equations import equations
from fadeout.models.describing.flows import flow_chart
from support import event


def with_catch_up():
    return Model(
        infected=["I"],
        initial={"S": 90, "I": 10, "R": 0, "V": 0},
        strata={"sex": {"levels": ["male", "female"]}},
        events=[event("S", "I", 3, "I"), event("I", "R", 1), event("S", "V", 0.1, name="vaccine")],
        changes=[{"at": 1, "move": {"name": "vaccine", "from": "R", "to": "V", "share": 0.5}}],
    )


def test_a_move_is_drawn_beside_an_event_of_the_same_name():
    flows = flow_chart(with_catch_up()).flows
    assert {flow.source for flow in flows if flow.target == "V"} == {"S", "R"}


def test_a_move_takes_no_term_out_of_the_equations_and_adds_none():
    model = with_catch_up()
    assert equations(model).latex == equations(model.model_copy(update={"changes": []})).latex
