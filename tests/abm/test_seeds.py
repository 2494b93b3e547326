"""Mesa's conventions for seeds and batches, which differ between its versions."""

import inspect
import itertools
import random

import mesa
import numpy as np
import pytest

from fadeout.abm import Epidemic
from fadeout.models import InputError
from support import sis

SCENARIO = sis(size=200, cases=40, run={"until": 2, "every": 0.25, "seed": 5})
BATCH_GIVES_SEEDS = "rng" in inspect.signature(mesa.batch_run).parameters
newer_mesa = pytest.mark.skipif(not BATCH_GIVES_SEEDS, reason="batch_run takes no rng")
older_mesa = pytest.mark.skipif(BATCH_GIVES_SEEDS, reason="batch_run gives seeds")


def outcome(**arguments):
    model = Epidemic(SCENARIO, **arguments)
    model.run_model()
    return tuple(model.datacollector.model_vars["I"]), model.random.random(), model.rng.random()


def batch(parameters, **options):
    """Each run's path, and the rows."""
    rows = mesa.batch_run(
        Epidemic,
        {"scenario": [SCENARIO]} | parameters,
        data_collection_period=1,
        display_progress=False,
        **options,
    )
    runs = itertools.groupby(rows, lambda row: row["RunId"])
    return [tuple(row["I"] for row in run)[:8] for _, run in runs], rows


def test_rng_is_another_name_for_seed_and_a_run_alone_takes_the_scenarios():
    assert outcome(run=0) == outcome(seed=5) == outcome(rng=np.int64(5))
    assert outcome(seed=0) == outcome(seed=None, rng=0) == outcome(seed=0, rng=None)
    assert outcome(seed=0) != outcome(run=0)


@pytest.mark.parametrize("arguments", [{}, {"seed": None}, {"rng": None, "run": 0}])
def test_no_seed_is_fresh_entropy_and_the_model_tells_its_seed(arguments):
    models = [Epidemic(SCENARIO, **arguments) for _ in range(3)]
    assert len({model.seed for model in models}) == 3
    models[0].run_model()
    assert tuple(models[0].datacollector.model_vars["I"]) == outcome(seed=models[0].seed)[0]


@pytest.mark.parametrize(
    "source", [np.random.default_rng, np.random.PCG64, np.random.SeedSequence, lambda n: [n, 1]]
)
def test_numpys_sources_of_randomness_seed_a_model(source):
    assert outcome(rng=source(3)) == outcome(rng=source(3)) != outcome(rng=source(4))


@pytest.mark.parametrize(
    "arguments", [{"seed": 1, "rng": 2}, {"rng": -1}, {"rng": "one"}, {"rng": [1.5]}, {"rng": [-1]}]
)
def test_a_bad_seed_is_refused(arguments):
    with pytest.raises(InputError, match="seed"):
        Epidemic(SCENARIO, **arguments)


def test_each_run_has_its_own_generators_and_run_0_has_mesas():
    outcomes = [outcome(seed=seed, run=run) for seed in range(3) for run in range(3)]
    for values in zip(*outcomes, strict=True):
        assert len(set(values)) == 9
    assert outcome(seed=2, run=2) == outcomes[-1]
    assert outcome(seed=2)[1:] == (random.Random(2).random(), np.random.default_rng(2).random())


def test_a_subclass_may_use_the_name_seed():
    class Keeper(Epidemic):
        def __init__(self):
            self.seed = "mine"
            super().__init__(SCENARIO)

    assert Keeper().seed == "mine"


@older_mesa
def test_a_batch_of_runs_gives_the_ensembles():
    assert batch({"run": range(3)})[0] == [outcome(run=run)[0][:8] for run in range(3)]


@pytest.mark.filterwarnings("ignore:.*iterations:DeprecationWarning")
def test_the_iterations_of_a_batch_differ_and_report_the_seeds_that_repeat_them():
    paths, rows = batch({}, iterations=3)
    seeds = list(dict.fromkeys(row["seed"] for row in rows))
    assert len(seeds) == 3
    assert paths == [outcome(seed=seed)[0][:8] for seed in seeds]


@newer_mesa
def test_batch_run_gives_its_seeds():
    assert batch({}, rng=[4, 5, 6])[0] == [outcome(seed=seed)[0][:8] for seed in (4, 5, 6)]
