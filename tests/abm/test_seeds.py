"""Mesa's conventions for seeds and batches, which differ between its versions."""

import inspect
import itertools
import random
import warnings

import mesa
import numpy as np
import pytest

from fadeout.abm import Epidemic
from fadeout.models import FadeoutWarning, InputError
from support import sis

SCENARIO = sis(size=200, cases=40, run={"until": 2, "every": 0.25, "seed": 5})
BATCH_GIVES_SEEDS = "rng" in inspect.signature(mesa.batch_run).parameters
newer_mesa = pytest.mark.skipif(not BATCH_GIVES_SEEDS, reason="batch_run takes no rng")
older_mesa = pytest.mark.skipif(BATCH_GIVES_SEEDS, reason="batch_run gives seeds")


def outcome(**arguments):
    model = Epidemic(SCENARIO, **arguments)
    model.run_model()
    return tuple(model.datacollector.model_vars["I"]), model.random.random(), model.rng.random()


def batch(parameters, kind=Epidemic, **options):
    """Each run's path, the rows, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = mesa.batch_run(
            kind,
            {"scenario": [SCENARIO]} | parameters,
            data_collection_period=1,
            display_progress=False,
            **options,
        )
    runs = itertools.groupby(rows, lambda row: row["RunId"])
    paths = [tuple(row["I"] for row in run)[:8] for _, run in runs]
    return paths, rows, [str(one.message) for one in caught if one.category is FadeoutWarning]


def test_rng_is_another_name_for_seed_and_both_default_to_the_scenarios():
    assert outcome() == outcome(seed=5) == outcome(rng=np.int64(5))
    assert outcome(seed=0) == outcome(seed=None, rng=0) == outcome(seed=0, rng=None) != outcome()


@pytest.mark.parametrize("name", ["seed", "rng"])
def test_none_is_fresh_entropy_and_the_model_tells_its_seed(name):
    models = [Epidemic(SCENARIO, **{name: None}) for _ in range(3)]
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


@pytest.mark.filterwarnings("error::fadeout.models.FadeoutWarning")
def test_making_the_same_model_twice_brings_no_warning():
    assert outcome() == outcome()


@older_mesa
@pytest.mark.parametrize("parameters", [{}, {"seed": [8]}, {"rng": 8}, {"run": [3]}])
def test_identical_iterations_bring_a_warning(parameters):
    paths, _, said = batch(parameters, iterations=2)
    assert paths[0] == paths[1]
    assert '"run": range' in said[0]


@older_mesa
def test_the_remedy_gives_the_ensembles_runs():
    paths, _, said = batch({"run": range(3)})
    assert (paths, said) == ([outcome(run=run)[0][:8] for run in range(3)], [])


def test_a_subclass_with_a_fixed_seed_brings_a_warning():
    class Fixed(Epidemic):
        def __init__(self, scenario, rng=None):
            super().__init__(scenario, seed=12)

    assert "identical" in batch({}, Fixed, iterations=2)[2][0]


def test_a_worker_that_is_given_only_a_later_iteration_warns():
    task = (1, 1, {"scenario": SCENARIO.set({"run.seed": 77})})
    with pytest.warns(FadeoutWarning, match="identical"):
        mesa.batchrunner._model_run_func(Epidemic, task, max_steps=1, data_collection_period=1)


def test_a_subclass_that_numbers_its_own_runs_brings_no_warning():
    numbers = itertools.count()

    class Numbered(Epidemic):
        def __init__(self, scenario, rng=None):
            super().__init__(scenario, run=next(numbers))

    paths, _, said = batch({}, Numbered, iterations=3)
    assert (len(set(paths)), said) == (3, [])


def test_a_batch_from_entropy_reports_the_seeds_that_repeat_it():
    paths, rows, said = batch({} if BATCH_GIVES_SEEDS else {"rng": [None]}, iterations=3)
    seeds = list(dict.fromkeys(row["seed"] for row in rows))
    assert (len(seeds), said) == (3, [])
    assert paths == [outcome(seed=seed)[0][:8] for seed in seeds]


@newer_mesa
def test_batch_run_gives_its_seeds():
    paths, _, said = batch({}, rng=[4, 5, 6])
    assert (paths, said) == ([outcome(seed=seed)[0][:8] for seed in (4, 5, 6)], [])


@newer_mesa
def test_seeds_that_batch_run_overwrites_or_repeats_bring_a_warning():
    assert "not used" in batch({"seed": [1, 2]})[2][0]
    paths, _, said = batch({"rng": [1]}, iterations=2)
    assert paths[0] == paths[1]
    assert "identical" in said[0]
