"""Every study takes the cheapest engine that follows the whole scenario."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fadeout.analysis import compare, elasticities, equilibria, fit, simulate, trace
from fadeout.analysis.engines.choice import choose_engine
from fadeout.analysis.engines.protocols import ChanceEngine, PathEngine, Simulator
from fadeout.models import Caveat, InputError
from fadeout.scenarios import load
from support import clinic, codes, event, fixed, on_graph, pairs, sis

SCREENED = {"screening": clinic(1)}
SHAPED = {"events.recovery.rate": None, "events.recovery.duration": fixed(1)}
LATER = {"changes": [{"at": 1, "set": {"beta": 2}}]}
CROWDED = pairs(max_partners=2)
IN_THEORY = ("branching", "ode", "counts")
PATHS = PathEngine, Simulator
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
        (sis(contacts=pairs(), screening=[{"rate": 1}]), IN_COUPLES),
        (sis(contacts=pairs(), **LATER), IN_COUPLES),
        (sis(contacts=pairs()).set(SHAPED), ONLY_AGENTS),
        (sis(contacts=CROWDED), ONLY_AGENTS),
        (on_graph(nx.path_graph(3), 1), ONLY_AGENTS),
    ],
)
def test_the_cheapest_engine_that_follows_everything_is_chosen(scenario, expected):
    needs = (ChanceEngine, Simulator), PATHS, (Simulator,)
    assert tuple(choose_engine(scenario, need).name for need in needs) == expected


def test_it_follows_every_arm_or_point_too():
    assert choose_engine(sis(), PATHS, variants=[sis(**SCREENED)]).name == "agents"
    assert choose_engine(sis(), PATHS, variants=[sis(contacts=pairs())]).name == "agents"


def test_a_named_engine_is_used_if_it_can_answer():
    couples = sis(contacts=pairs())
    assert choose_engine(couples, PATHS, ["ode"]).name == "ode"
    assert choose_engine(couples.set({"run.engines": "ode"}), PATHS).name == "ode"
    assert choose_engine(sis(run={"engines": "branching"}), PATHS).name == "ode"
    with pytest.raises(InputError, check=lambda error: error.key == "engines"):
        choose_engine(couples, PATHS, ["branching"])


def test_a_fit_follows_partnerships():
    """The data are those of the couples' own equations, so the estimate is the truth."""
    couples = sis(5, size=10**6, cases=10**4, contacts=pairs(), run={"until": 3, "every": 1})
    prevalence = simulate(couples, engines=["partnership_ode"]).series().partnership_ode[1:]
    data = pd.DataFrame({"time": [1, 2, 3], "positive": np.round(1e5 * prevalence), "tested": 1e5})
    result = fit(couples.set(beta=2), data, {"beta": (1, 9)})
    assert result.summary["parameters"]["beta"]["estimate"] == pytest.approx(5, rel=1e-3)
    assert not codes(result) & {"random-mixing", "left-out"}
    assert "random-mixing" in codes(fit(couples, data, {"beta": (1, 9)}, engines=["ode"]))


def test_a_fit_does_not_take_the_engines_for_running_the_scenario_as_named():
    no_rate = sis(cases=500, per_partner=9, contacts=pairs()).set({"events.infection.rate": None})
    for scenario, engine in [
        (no_rate, "partnership_ode"),
        (sis(cases=500, run={"engines": "counts"}), "ode"),
    ]:
        assert fit(scenario, SURVEY, {"recovery": (0.5, 3)}).summary["engine"] == engine


SURVEY = pd.DataFrame({"time": [1], "positive": [10], "tested": [100]})
DELAYED = {"screening": [{"rate": 1}], "testing": {"delay": 0}, "contacts": pairs()}
DIAGNOSED = {
    "screening": [{"rate": 1}],
    "contacts": pairs(),
    "events": [event("I", "S", 1, name="care", diagnosis=True)],
    "targets": [{"outcome": "diagnoses", "value": 0.5}],
}
OF_PARTNERS = {"contacts": pairs(), "targets": [{"outcome": "partners", "value": 2}]}


@pytest.mark.parametrize(
    ("keys", "ranges"),
    [(SCREENED, {}), (DELAYED, {"testing.delay": (0, 0.1)}), (OF_PARTNERS, {}), (DIAGNOSED, {})],
)
def test_a_fit_turns_to_agents_for_what_only_they_have(keys, ranges, monkeypatch):
    def stop(fitter, engine, *_):
        raise LookupError(engine.name)

    monkeypatch.setattr("fadeout.analysis.studies.fit.methods.Fitter.by_runs", stop)
    with pytest.raises(LookupError, match="agents"):
        fit(sis(**keys), SURVEY, {"beta": (1, 9)} | ranges)


def test_r0_of_a_simpler_model_is_labelled_and_only_beside_such_an_engine():
    screened = sis(size=50, run={"until": 1, "runs": 2}, **SCREENED)
    beside = simulate(screened, engines=["ode"])
    assert beside.summary["equilibria_leave_out"] == ["[screening]"]
    assert beside.summary["engines"]["ode"]["leaves_out"] == ["[screening]"]
    assert set(beside.tables["equilibria"].leaves_out) == {"[screening]"}
    assert "left-out" in codes(beside)
    assert set(elasticities(screened).leaves_out) == {"[screening]"}
    assert equilibria(sis(contacts=pairs())).leaves_out == ("[contacts]",)
    alone = simulate(screened, engines=["agents"])
    assert (alone.summary["r0"], alone.summary["endemic_prevalence"]) == (None, None)
    assert simulate(sis(size=50), engines=["agents"], runs=2).summary["r0"] == pytest.approx(3)
    arms = {"arms": [{"name": "a"}, {"name": "b", "set": {"beta": 2}}]}
    for result in (alone, trace(screened), compare(screened.set(arms | LATER))):
        assert not [one for one in result.caveats if one.code == "left-out" or one.about == "r0"]


def test_a_familys_equilibria_say_what_they_leave_out():
    screened = load("core-group", {"run.until": 0.1, "population": 500, **SCREENED})
    assert "These figures leave out screening." in simulate(screened, engines=["ode"]).verbose
    assert "subpopulations" not in simulate(screened, engines=["agents"], runs=1).tables


def test_a_caveat_keeps_its_code_on_the_way_from_a_worker():
    caveat = pickle.loads(pickle.dumps(Caveat("few-runs", "Few.", "agents")))
    assert (caveat.code, caveat.about, caveat) == ("few-runs", "agents", "Few.")
