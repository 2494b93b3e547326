"""The order of things that are due together, and dates that differ only by rounding."""

import numpy as np
import pytest

from fadeout.ode.integrator import integrate
from fadeout.ode.timeline import Jump, timeline
from fadeout.scenarios import Scenario


def vaccinating(*changes):
    """Nothing happens but moves from S to V, which take a share `p`."""
    recovery = {"name": "recovery", "from": "I", "to": "S", "rate": 1}
    initial = {"S": 1000, "I": 0, "V": 0}
    return Scenario(
        infected=["I"], parameters={"p": 0.5}, initial=initial, events=[recovery], changes=changes
    ).compiled


def move(at, **more):
    return {"at": at, "move": {"from": "S", "to": "V", "share": "p"}} | more


def susceptible(model, times):
    return integrate(model.periods, model.start, np.array(times))[:, 0].tolist()


@pytest.mark.parametrize("date", [0.3, 0.1 + 0.2, 0.3 - 1e-12])
def test_a_change_comes_before_a_move_and_the_report_after_both(date):
    model = vaccinating(move(date), {"at": date, "set": {"p": 0.9}})
    assert susceptible(model, [0, 0.3, 1]) == pytest.approx([1000, 100, 100])
    assert susceptible(model, [0, 0.3]) == pytest.approx([1000, 100])


def test_time_0_is_reported_before_its_moves():
    model = vaccinating(move(0, every=0.1))
    assert susceptible(model, [0, 0.1, 0.3]) == pytest.approx([1000, 250, 62.5])


def test_moves_on_one_date_are_made_in_their_declared_order():
    model = vaccinating(move(0.1, every=0.1), move(0.3))
    jumps = [step for step in timeline(model.periods, 0.25, 0.35) if isinstance(step, Jump)]
    assert [jump.move for jump in jumps] == list(model.table.moves)
