import numpy as np
import pytest

from fadeout.branching import education_needed, theta
from fadeout.models import InputError

DELTA, K = [0.25, 1, 2, 40, 365], [1, 1, 2, 1, 2]
REFERENCE = {
    "printed": [0.203643, 0.506459, 0.494436, 1, 1],
    "corrected": [0.179270, 0.299051, 0.188828, 0.509674, 0.259083],
    "ode": [0.207692, 0.324519, 0.194712, 0.509733, 0.259083],
}


@pytest.mark.parametrize("form", REFERENCE)
def test_reference_values(form):
    assert theta(DELTA, K, form) == pytest.approx(REFERENCE[form], abs=5e-7)


@pytest.mark.parametrize("form", REFERENCE)
def test_no_education_leaves_everyone_uneducated(form):
    assert theta([0, 1e-300], 1, form) == pytest.approx(2.25 / (52 / 3))


def test_arguments_broadcast():
    assert theta(np.ones((3, 1)), np.ones(4)).shape == (3, 4)


def test_only_the_printed_form_lets_education_make_extinction_certain():
    assert education_needed(1, [1, 2], "printed") == pytest.approx([2.135, 4.302], abs=5e-4)
    assert theta(np.inf) == pytest.approx(0.5192, abs=5e-5)
    assert education_needed([0.52, 1]).tolist() == [np.inf, np.inf]


@pytest.mark.parametrize("form", REFERENCE)
def test_education_needed_inverts_theta(form):
    wanted = np.array([0.14, 0.3, 0.519])
    assert theta(education_needed(wanted, 1, form), 1, form) == pytest.approx(wanted, rel=1e-12)
    assert education_needed([0, 0.1], 1, form).tolist() == [0, 0]


@pytest.mark.parametrize(
    "arguments", [{"delta": -1}, {"k": np.nan}, {"gamma": 2}, {"mu": 0}, {"form": "print"}]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        theta(**{"delta": 1} | arguments)
