"""Every study takes the cheapest engine that follows the whole scenario."""

import pickle

import networkx as nx
import pytest

from fadeout.analysis.solvers.choice import choose_engine
from fadeout.analysis.solvers.engines.interface import Need
from fadeout.models import Caveat, InputError
from tests.support import fixed, on_graph, pairs, sis

SCREENED = {"screening": [{"rate": 1}]}
SHAPED = {"events.recovery.rate": None, "events.recovery.duration": fixed(1)}
LATER = {"changes": [{"at": 1, "set": {"beta": 2}}]}
CROWDED = pairs(max_partners=2)
IN_THEORY = ("branching", "ode", "counts")
IN_COUPLES = ("partnership_branching", "partnership_ode", "agents")
ONLY_AGENTS = ("agents",) * 3


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (sis(), IN_THEORY),
        (sis(**LATER), IN_THEORY),
        (sis().set(SHAPED), ("branching", "agents", "agents")),
        (sis(**SCREENED), ONLY_AGENTS),
        (sis(contacts=pairs()), IN_COUPLES),
        (sis(contacts=pairs(), **SCREENED), IN_COUPLES),
        (sis(contacts=pairs(), **LATER), ("agents", "partnership_ode", "agents")),
        (sis(contacts=pairs()).set(SHAPED), ONLY_AGENTS),
        (sis(contacts=CROWDED), ONLY_AGENTS),
        (on_graph(nx.path_graph(3), 1), ONLY_AGENTS),
    ],
)
def test_the_cheapest_engine_that_follows_everything_is_chosen(scenario, expected):
    needs = Need.CHANCE, Need.PATH, Need.TOTALS | Need.RUNS
    assert tuple(choose_engine(scenario, need).name for need in needs) == expected


def test_it_follows_every_arm_or_point_too():
    assert choose_engine(sis(), Need.PATH, variants=[sis(**SCREENED)]).name == "agents"
    assert choose_engine(sis(), Need.PATH, variants=[sis(contacts=pairs())]).name == "agents"


def test_a_named_engine_is_used_if_it_can_answer():
    couples = sis(contacts=pairs())
    assert choose_engine(couples, Need.PATH, ["ode"]).name == "ode"
    assert choose_engine(couples.set({"run.engines": "ode"}), Need.PATH).name == "ode"
    assert choose_engine(sis(run={"engines": "branching"}), Need.PATH).name == "ode"
    with pytest.raises(InputError, match="this study takes one of"):
        choose_engine(couples, Need.PATH, ["branching"])


def test_a_caveat_keeps_its_code_on_the_way_from_a_worker():
    caveat = pickle.loads(pickle.dumps(Caveat("few-runs", "Few.", "agents")))
    assert (caveat.code, caveat.about, caveat) == ("few-runs", "agents", "Few.")
