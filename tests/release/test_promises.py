"""What each release made public still works, and what users stored with it still opens."""

import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from release_fixtures import studies, surface

from fadeout.analysis import load_result
from fadeout.scenarios import load

RELEASES = sorted(Path(__file__).parent.glob("*.zip"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(autouse=True, params=RELEASES, ids=lambda path: path.stem)
def in_the_releases_folder(request, in_a_scratch_folder):
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall()


def recorded(name):
    return json.loads(Path(name).read_text(encoding="utf-8"))


def key_paths(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, path)}
    if isinstance(value, dict):
        inner = (key_paths(item, f"{path}.{key}") for key, item in value.items())
        return {path}.union(*inner)
    return {path}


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


def test_built_in_scenarios_keep_their_values():
    for name, values in recorded("values.json").items():
        assert values.items() <= load(name).values().items()


@pytest.mark.parametrize("study", studies())
def test_a_stored_result_opens_whole_and_its_keys_are_still_given(study):
    folder = Path("results", study)
    stored, manifest = load_result(folder), recorded(folder / "result.json")
    assert stored.summary == manifest["summary"]
    for name in manifest["tables"]:
        assert stored.tables[name].equals(pd.read_parquet(folder / f"{name}.parquet"))
    assert str(stored)
    assert stored.plot().has_data()
    fresh = studies()[study]()
    assert key_paths(stored.summary) <= key_paths(fresh.summary)
    assert set(stored.figures) <= set(fresh.figures)
    assert next(iter(stored.tables)) == next(iter(fresh.tables))
    for name, table in stored.tables.items():
        assert set(table) <= set(fresh.tables[name]), name


def test_stored_networks_keep_their_people_edges_and_dates():
    from fadeout.abm import Epidemic

    graph = Epidemic(load("results/network/scenario.toml")).graph
    assert sorted(graph.edges(data="weight"), key=str) == [("b", (3, 4), 1), (1, "b", 2)]
    for scenario in ("timed.toml", "results/trace/scenario.toml"):
        model = Epidemic(load(scenario, {"events.1.per_contact": 1}), every="1 month", log=True)
        model.step()
        assert (model.events.time * 365).tolist() == pytest.approx([0, 18])
        assert model.graph.nodes["007"]["school"] == "north"
