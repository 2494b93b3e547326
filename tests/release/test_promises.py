"""What each release made public still works, and what users stored with it still opens."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from release_fixtures import GUESSED, SAVED_AS, refused_since, studies, surface

from fadeout.analysis import load_result, simulate
from fadeout.models import InputError
from fadeout.scenarios import load

RELEASES = sorted(Path(__file__).parent.glob("*.zip"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def each_folder(studies):
    """Each release, with each of these studies of which it holds a folder."""
    cases = [
        pytest.param(release, study, id=f"{release.stem}-{study}")
        for release in RELEASES
        for study in studies
        if zipfile.Path(release, f"results/{study}/result.json").exists()
    ]
    return pytest.mark.parametrize(("release", "study"), cases)


every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


@pytest.fixture(autouse=True)
def in_the_releases_folder(release, in_a_scratch_folder):
    with zipfile.ZipFile(release) as archive:
        archive.extractall()


def recorded(name):
    return json.loads(Path(name).read_text(encoding="utf-8"))


def key_paths(value, path=""):
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, path) for item in value))
    if isinstance(value, dict):
        inner = (key_paths(item, f"{path}.{key}") for key, item in value.items())
        return {path}.union(*inner)
    return {path}


@every_release
def test_names_arguments_and_flags_are_all_still_there():
    now = surface()
    for name, before in recorded("surface.json").items():
        after = {argument: (kind, optional) for argument, kind, optional in now[name]}
        for argument, kind, optional in before:
            assert after[argument][0] == kind, (name, argument)
            assert after[argument][1] or not optional, (name, argument)
        order = [argument for argument, kind, _ in before if kind in BY_POSITION]
        assert list(after)[: len(order)] == order, name
        added = set(after) - {argument for argument, *_ in before}
        assert all(after[one][1] or "VAR" in after[one][0] for one in added), name


@every_release
def test_built_in_scenarios_keep_their_values():
    for name, values in recorded("values.json").items():
        assert values.items() <= load(name).values().items()


@each_folder(studies())
def test_a_stored_result_opens_whole_and_its_keys_are_still_given(study):
    folder = Path("results", study)
    stored, manifest = load_result(folder), recorded(folder / "result.json")
    assert stored.summary.items() >= manifest["summary"].items()
    for name in manifest["tables"]:
        saved = pd.read_parquet(folder / f"{name}.parquet")
        assert stored.tables[name][saved.columns].equals(saved)
    assert str(stored)
    assert not stored.figures or stored.plot().has_data()
    fresh = studies()[study]()
    assert key_paths(stored.summary) <= key_paths(fresh.summary)
    assert set(stored.figures) <= set(fresh.figures)
    assert next(iter(stored.tables)) == next(iter(fresh.tables))
    for name, table in stored.tables.items():
        assert set(table) <= set(fresh.tables[name]), name


@each_folder(refused_since())
def test_a_result_opens_though_its_scenario_would_be_refused(study):
    from fadeout.abm import Epidemic

    folder = Path("results", study)
    stored = load_result(folder)
    assert list(stored.tables) == recorded(folder / "result.json")["tables"]
    assert str(stored)
    assert stored.plot().has_data()
    for run_again in (simulate, Epidemic):
        with pytest.raises(InputError) as refusal:
            run_again(stored.scenario)
        assert refusal.value.key.startswith(refused_since()[study][1])


@each_folder(["open-cure"])
def test_a_stored_scenario_runs_once_its_question_is_answered(study):
    answered = load_result(Path("results", study)).scenario.set({"testing.cures.I": "S"})
    assert simulate(answered, engines=["agents"], runs=2).series("I").notna().all(axis=None)


@pytest.mark.parametrize(
    "release", [path for path in RELEASES if path.stem < "0.3"], ids=lambda path: path.stem
)
@pytest.mark.parametrize(("study", "figure"), [("extinction", "33.3%"), ("threshold", "1.111")])
def test_a_chance_that_had_no_horizon_is_not_given_one_even_when_saved_again(study, figure):
    stored, fresh = load_result(Path("results", study)), studies()[study]()
    stored.save("again")
    fresh.save("fresh")
    assert "by year 2" in " ".join(str(load_result("fresh")).split())
    for result in (stored, load_result("again")):
        text = " ".join(result.verbose.split())
        assert "by year 2" not in text
        assert "ever dying out" in text
        assert figure in text


@each_folder(["reproduce"])
def test_only_the_first_releases_verdicts_are_disowned_even_when_saved_again(release, study):
    load_result(Path("results", study)).save("again")
    assert ("misread" in str(load_result("again"))) == (release.stem == "0.1.0")


@every_release
def test_stored_networks_keep_their_people_edges_and_dates():
    from fadeout.abm import Epidemic

    graph = Epidemic(load("results/network/scenario.toml")).graph
    assert sorted(graph.edges(data="weight"), key=str) == [("b", (3, 4), 1), (1, "b", 2)]
    for scenario in ("timed.toml", "results/trace/scenario.toml"):
        model = Epidemic(load(scenario, {"events.1.per_contact": 1}), every="1 month", log=True)
        model.step()
        assert (model.events.time * 365).tolist() == pytest.approx([0, 18])
        assert model.graph.nodes["007"]["school"] == "north"


@each_folder(SAVED_AS | GUESSED)
def test_stored_data_files_keep_their_letters_and_numbers(study):
    from fadeout.abm import Epidemic

    graph = Epidemic(load_result(Path("results", study)).scenario).graph
    weights = {frozenset(ends): weight for *ends, weight in graph.edges(data="weight")}
    assert weights == {frozenset(["Zoë", "José"]): 1.5, frozenset(["José", "Šárka"]): 2}


@each_folder(["spells"])
def test_a_stored_network_keeps_the_ends_of_its_spells(study):
    from fadeout.abm import Epidemic

    model = Epidemic(load_result(Path("results", study)).scenario, every="60 days")
    model.step()
    assert model.graph.number_of_edges() == 2
    model.step()
    assert [set(edge) for edge in model.graph.edges] == [{"Ben", "Cy"}]
