import numpy as np
import pytest

from fadeout.models import Event, InputError, Model
from fadeout.ode.meanfield import drift, jacobian
from fadeout.scenarios import load
from support import event, sis


def test_changes_carry_through_to_parameters_defined_by_others():
    model = sis(
        beta="3 * recovery",
        changes=[
            {"at": "2 years", "set": {"recovery": "recovery / 4"}},
            {"at": "6 months", "set": {"recovery": 2}},
        ],
    )
    assert [model.values(time)["beta"] for time in (0, 0.5, 1.9, 2)] == [3, 6, 6, 1.5]


def test_a_change_at_time_zero_is_part_of_the_starting_parameters():
    assert sis(changes=[{"at": 0, "set": {"beta": 7}}]).values()["beta"] == 7


def test_population_rescales_the_initial_state():
    assert sis(population=50_000).compiled.start.tolist() == [49_500, 500]


def test_python_and_file_keys_declare_the_same_event():
    assert Event(name="a", source="S", to="I", rate=1) == Event(
        **{"name": "a", "from": ["S"], "to": ["I"], "rate": 1}
    )


def test_the_jacobian_is_the_derivative_of_the_drift_when_n_varies():
    model = sis(events=[event(None, "S", 30), event("I", None, 0.7), event("S", ["S", "S"], 0.1)])
    table, state = model.compiled.table, np.array([600.0, 150.0])
    steps = np.eye(2) * 1e-3
    numeric = [(drift(table, state + step) - drift(table, state - step)) / 2e-3 for step in steps]
    assert jacobian(table, state) == pytest.approx(np.transpose(numeric), rel=1e-7)


@pytest.mark.parametrize(
    ("settings", "key", "offered"),
    [
        ({"delta": -1}, "parameters.delta", ""),
        ({"gamma": 1.5}, "parameters.gamma", ""),
        ({"mu": "4 years"}, "parameters.mu", ""),
        ({"delta": True}, "parameters.delta.value", ""),
        ({"delta": float("nan")}, "parameters.delta.value", ""),
        ({"delta": "2 * mu", "mu": "delta"}, "parameters", ""),
        ({"detla": 1}, "", "'delta'"),
        ({"Sm": 1}, "", "'initial.Sm'"),
        ({"initial.Sm": -5}, "initial.Sm", ""),
        ({"contacts.knid": "mixed"}, "contacts", "'kind'"),
        ({"contacts.kind": "mixd"}, "contacts.kind", "'mixed'"),
        ({"contacts.casual": 2}, "contacts.casual", ""),
        ({"contacts.between": ["male", "femal"]}, "contacts.between", "'female'"),
        ({"events.turnover.to": {"Sm": 0.5, "Sf": 0.6}}, "events[turnover].to", "1.1"),
        ({"events.turnover.to": "Sx"}, "events[turnover].to", ""),
        ({"events.turnover.duration": 4}, "events[turnover]", ""),
        ({"events.turnover.rat": 4}, "events[turnover]", "'rate'"),
        ({"changes.1.set.screning": 1}, "changes[1].set", "'screening'"),
        ({"changes.1.set.p": 2}, "changes[1].set.p", ""),
        ({"changes.1.at": "2/year"}, "changes[1].at", ""),
        ({"extinction.introduce": {"Sm": 1}}, "extinction.introduce", ""),
        ({"extinction.outbreak": 1}, "extinction.outbreak", ""),
        ({"run.runs": 0}, "run.runs", ""),
        ({"run.runs": 2.5}, "run.runs", ""),
        ({"run.every": 0}, "run.every", ""),
        ({"run.engines": "odee"}, "run.engines", "'ode'"),
    ],
)
def test_bad_input_gets_one_clear_message(settings, key, offered):
    with pytest.raises(InputError) as refusal:
        load("school", settings)
    assert refusal.value.key == key
    assert offered in refusal.value.problem


def test_a_rate_that_turns_negative_later_says_when():
    with pytest.raises(InputError, match=r"events\[infection\].rate.*after the change at 3 years"):
        sis(changes=[{"at": 3, "set": {"beta": -1}}])


def test_contact_events_need_infected_compartments_named():
    with pytest.raises(InputError, match="infected: this key is required"):
        Model(initial={"S": 9, "I": 1}, events=[event("S", "I", 1, by="I")])
