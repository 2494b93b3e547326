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
    ("settings", "message"),
    [
        ({"delta": -1}, "parameters.delta: a rate cannot be negative"),
        ({"gamma": 1.5}, "parameters.gamma: a probability lies between 0 and 1"),
        ({"mu": "4 years"}, "is a duration, but a rate belongs"),
        ({"delta": True}, "expected a number"),
        ({"delta": float("nan")}, "not a finite number"),
        ({"delta": "2 * mu", "mu": "delta"}, "defined in a circle"),
        ({"detla": 1}, "did you mean 'delta'"),
        ({"Sm": 1}, "did you mean 'initial.Sm'"),
        ({"initial.Sm": -5}, "initial.Sm: a number cannot be negative"),
        ({"contacts.knid": "mixed"}, "contacts: unknown key 'knid'; did you mean 'kind'"),
        ({"contacts.kind": "mixd"}, "did you mean 'mixed'"),
        ({"contacts.casual": 2}, "contacts.casual: a probability"),
        ({"contacts.between": ["male", "femal"]}, "did you mean 'female'"),
        ({"events.turnover.to": {"Sm": 0.5, "Sf": 0.6}}, "add up to 1.1, not 1"),
        ({"events.turnover.to": "Sx"}, r"events\[turnover\].to: unknown compartment 'Sx'"),
        ({"events.turnover.duration": 4}, "either a rate or a duration"),
        ({"events.turnover.rat": 4}, r"events\[turnover\]: unknown key 'rat'; did you mean 'rate'"),
        ({"changes.1.set.screning": 1}, "did you mean 'screening'"),
        ({"changes.1.set.p": 2}, r"changes\[1\].set.p: a probability"),
        ({"changes.1.at": "2/year"}, "is a rate, but a duration belongs"),
        ({"extinction.introduce": {"Sm": 1}}, "unknown infected compartment 'Sm'"),
        ({"extinction.outbreak": 1}, "must be above the 1 introduced"),
        ({"run.runs": 0}, "run.runs: expected greater than or equal to 1"),
        ({"run.runs": 2.5}, "expected a whole number"),
        ({"run.every": 0}, "run.every: must be above 0"),
        ({"run.engines": "odee"}, "did you mean 'ode'"),
    ],
)
def test_bad_input_gets_one_clear_message(settings, message):
    with pytest.raises(InputError, match=message):
        load("school", settings)


def test_a_rate_that_turns_negative_later_says_when():
    with pytest.raises(InputError, match=r"events\[infection\].rate.*after the change at 3 years"):
        sis(changes=[{"at": 3, "set": {"beta": -1}}])


def test_contact_events_need_infected_compartments_named():
    with pytest.raises(InputError, match="infected: this key is required"):
        Model(initial={"S": 9, "I": 1}, events=[event("S", "I", 1, by="I")])
