"""Saving loses nothing, and a saved result that has changed is noticed."""

import json
import os
import shutil
from pathlib import Path

import networkx as nx
import pytest

from fadeout.analysis import Result, load_result, simulate, sweep
from fadeout.analysis.execution import job as jobs
from fadeout.analysis.execution import source
from fadeout.analysis.results.figures import style
from fadeout.models import FadeoutWarning, InputError
from fadeout.scenarios import load
from support import on_graph, sis

SURVEY = "time,positive,tested\n1,60,1000\n2,300,1000\n3,560,1000\n"
FIT = ["--param", "beta=2:4"]
pytestmark = pytest.mark.usefixtures("blank_figures")
posix_only = pytest.mark.skipif(os.name != "posix", reason="links need privileges on Windows")


def quick(scenario, **options):
    return simulate(scenario, engines=["ode"], **options)


def on_network(**options):
    scenario = on_graph(nx.path_graph(9), 2, run={"until": 1})
    return simulate(scenario, engines=["agents"], runs=2, **options)


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), encoding="utf-8")


def cut(path):
    lines = path.read_bytes().splitlines(keepends=True)
    kept = b"".join(lines[:-1]) if len(lines) > 1 else lines[0][:-1]
    path.write_bytes(kept)


@pytest.mark.parametrize("flags", [[], ["--overwrite"]])
@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["fit", "scenario.toml", "observations.csv", *FIT], ["observations.csv", "scenario.toml"]),
        (["fit", "mine.toml", "observations.csv", *FIT], ["observations.csv"]),
        (["simulate", "scenario.toml", "--set", "beta=2", "--engine", "ode"], ["scenario.toml"]),
        (["sweep", "mine.toml", "--table", "results.csv", "--engine", "ode"], ["results.csv"]),
    ],
)
def test_a_command_refuses_at_once_to_replace_what_it_read(command, words, named, flags):
    sis().save("scenario.toml")
    sis().save("mine.toml")
    Path("observations.csv").write_text(SURVEY)
    Path("results.csv").write_text("beta,recovery\n2,1\n3,1\n")
    before = contents()
    code, _, err = command(*words, "--out", ".", *flags)
    assert (code, contents()) == (2, before)
    assert all(name in err for name in named)
    assert "--overwrite" not in err


@posix_only
@pytest.mark.parametrize("link", ["to the file", "from the file", "hard", "to the folder"])
def test_an_input_is_known_through_links(link):
    Path("out").mkdir()
    given, folder = Path("mine.toml"), Path("out")
    sis().save(given if link == "from the file" else "out/scenario.toml")
    if link == "to the file":
        given.symlink_to("out/scenario.toml")
    elif link == "from the file":
        Path("out/scenario.toml").symlink_to("../mine.toml")
    elif link == "hard":
        given.hardlink_to("out/scenario.toml")
    else:
        given, folder = Path("out/scenario.toml"), Path("alias")
        folder.symlink_to("out")
    with pytest.raises(InputError, match="which this study read"):
        quick(given, out=folder, overwrite=True)


def test_a_result_remembers_its_inputs_after_a_change_of_folder(monkeypatch):
    Path("results.csv").write_text("beta,recovery\n2,1\n3,1\n")
    Path("paths.csv").write_text("source,target\na,b\nb,c\n")
    network = on_graph(None, 1, contacts={"file": "paths.csv"}, run={"until": 1})
    results = [
        sweep(sis(), "results.csv", engines=["ode"]),
        simulate(network, engines=["agents"], runs=2),
    ]
    Path("below").mkdir()
    monkeypatch.chdir("below")
    before = contents("..")
    for result in results:
        with pytest.raises(InputError, match="which this study read"):
            result.save("..", overwrite=True)
    assert contents("..") == before


@pytest.mark.thorough
def test_an_input_is_not_cleared_away_with_the_result_that_it_came_from(command):
    Path("survey.csv").write_text(SURVEY)
    sis().save("mine.toml")
    assert command("fit", "mine.toml", "survey.csv", *FIT, "--out", "out")[0] == 0
    fitted = Path("out/fitted.toml").read_bytes()
    quick("out/fitted.toml", out="out", overwrite=True)
    assert Path("out/fitted.toml").read_bytes() == fitted
    assert not Path("out/curve.csv").exists()


def test_the_users_copy_of_a_data_file_never_becomes_the_results():
    on_graph(nx.path_graph(9), 2, run={"until": 1}).save("mine.toml")
    simulate("mine.toml", engines=["agents"], runs=2, out=".")
    quick(sis(), out=".", overwrite=True)
    assert len(load("mine.toml").contacts.graph.labels) == 9


def test_a_folder_can_be_run_again_and_saved_again_in_place(command):
    saved = on_network(out="out")
    scenario = Path("out/scenario.toml")
    scenario.write_text("# my remark\n" + scenario.read_text())
    before = scenario.read_bytes()
    assert command("simulate", scenario, "--out", "out")[0] == 0
    load_result("out").save("out")
    assert command("simulate", scenario, "--out", "out", "--seed", 2, "--overwrite")[0] == 2
    assert scenario.read_bytes() == before
    assert load_result("out").table.equals(saved.table)
    edit(scenario, "seed = 1", "seed = 7")
    assert "different study" in command("simulate", scenario, "--out", "out")[2]
    assert command("simulate", scenario, "--out", "out", "--overwrite")[0] == 0
    assert load_result("out").scenario.run.seed == 7
    assert scenario.read_text().startswith("# my remark")


def test_a_scenario_replaces_its_own_file_only_if_nothing_else_is_lost():
    sis().save("plain.toml")
    load("plain.toml", beta=4).save("plain.toml")
    assert load("plain.toml").values()["beta"] == 4
    Path("edges.csv").write_text("source,target\na,b\nb,c\n")
    Path("noted.toml").write_text("# from the clinic\n" + sis(name="noted").to_toml())
    before = contents()
    load("noted.toml").save("noted.toml")
    with pytest.raises(InputError, match="comments would be lost"):
        load("noted.toml", beta=4).save("noted.toml")
    with pytest.raises(InputError, match="read from this file"):
        on_graph(None, 1, contacts={"file": "edges.csv"}).save("edges.csv")
    assert contents() == before


def test_a_different_study_is_not_overwritten_unasked():
    quick(sis(), out="out")
    with pytest.raises(InputError, match="different study"):
        quick(sis(beta=4), out="out")
    assert load_result("out").scenario.values()["beta"] == 3
    quick(sis(beta=4), out="out", overwrite=True)
    assert load_result("out").scenario.values()["beta"] == 4


def test_a_users_own_file_is_not_overwritten():
    Path("scenario.toml").write_text("mine")
    with pytest.raises(InputError, match=r"already holds a scenario\.toml"):
        quick(sis(), out=".")
    assert Path("scenario.toml").read_text() == "mine"


def test_a_newer_result_is_refused():
    quick(sis(), out="out")
    manifest = Path("out/result.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(InputError, match="format 1, not 99"):
        load_result("out")


def test_a_folder_has_one_writer_at_a_time():
    result = quick(sis())
    with jobs.Job("simulate", sis(), out="out"):
        for _ in range(2):
            with pytest.raises(InputError, match="is writing here"):
                result.save("out", overwrite=True)
    result.save("out")
    with pytest.raises(InputError, match="different study"):
        quick(sis(beta=4), out="out")
    result.save("out")
    assert not list(Path("out").glob(".*"))


@pytest.mark.filterwarnings("error::fadeout.models.FadeoutWarning")
@pytest.mark.parametrize("with_digests", [True, False], ids=["today", "as in 0.1.0"])
def test_a_change_to_any_file_is_noticed(with_digests):
    saved = on_network(out="saved")
    if not with_digests:
        manifest = json.loads(Path("saved/result.json").read_text())
        del manifest["sha256"]
        Path("saved/result.json").write_text(json.dumps(manifest))
    assert load_result("saved").table.equals(saved.table)
    edit(shutil.copytree("saved", Path("edited")) / "scenario.toml", "seed = 1", "seed = 2")
    with pytest.raises(InputError, match=r"scenario\.toml: has been edited"):
        load_result("edited")
    cut(next(shutil.copytree("saved", Path("data")).glob("data-*")))
    with pytest.raises(InputError, match=r"network\.json: has been edited"):
        load_result("data")
    cut(shutil.copytree("saved", Path("parquet")) / "paths.parquet")
    with pytest.raises(InputError, match="damaged"):
        load_result("parquet")


@pytest.mark.filterwarnings("error::fadeout.models.FadeoutWarning")
def test_a_change_to_a_copy_is_only_warned_of():
    saved = on_network(out="csv")
    cut(Path("csv/paths.csv"))
    with pytest.warns(FadeoutWarning, match=r"paths\.csv"):
        load_result("csv").save("csv", overwrite=True)
    assert load_result("csv").table.equals(saved.table)


def test_another_studys_table_is_noticed():
    quick(sis(), out="one")
    quick(sis(beta=4), out="two")
    shutil.copy("two/trajectories.parquet", "one")
    with pytest.raises(InputError, match=r"trajectories\.parquet: has been edited"):
        load_result("one")


def test_a_figure_that_fails_costs_only_itself(monkeypatch):
    monkeypatch.setattr(
        style, "as_image", lambda chart: ("png", b"") if chart.name != "prevalence" else 1 / 0
    )
    with pytest.warns(FadeoutWarning, match=r"prevalence.*ZeroDivisionError"):
        result = quick(sis(), out="out")
    page = result.report.read_text(encoding="utf-8")
    assert page.count("data:image/png") == len(result.figures) - 1
    assert page.count("<figure>") == len(result.figures)
    assert load_result("out").table.equals(result.table)


def test_the_tables_are_saved_before_drawing_unless_that_costs_an_earlier_result(monkeypatch):
    def interrupt(chart):
        raise KeyboardInterrupt

    quick(sis(beta=4), out="earlier")
    before, result = contents("earlier"), quick(sis())
    monkeypatch.setattr(style, "as_image", interrupt)
    for folder in ("out", "earlier"):
        with pytest.raises(KeyboardInterrupt):
            result.save(folder, overwrite=True)
    assert contents("earlier") == before
    assert load_result("out").table.equals(result.table)
    assert not Path("out/report.html").exists()
    monkeypatch.setattr(type(result), "sections", Result.sections)
    with pytest.warns(FadeoutWarning, match="NotImplementedError"):
        assert "NotImplementedError" in result.save("out").read_text(encoding="utf-8")


def test_the_digest_of_the_source_covers_every_folder_and_its_data():
    files = [Path("layer", name) for name in ("a.py", "published/b.py", "builtin/c.toml")]
    digests = set()
    for content in (b"x = 1\n", b"x = 2\n"):
        for path in files:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            digests.add(source.digest_of([Path("layer")]))
    assert len(digests) == 6
    files[0].write_bytes(b"x = 2\r\n")
    assert source.digest_of([Path("layer")]) in digests
    shipped = [path for layer in source.LAYERS for path in layer.rglob("[!.]*.*")]
    others = {path.suffix for path in shipped if "__pycache__" not in path.parts}
    assert others - set(source.SUFFIXES) <= {".html", ".js", ".pyi", ".typed"}
    root = source.LAYERS[0].parent
    layers = {path.parent for path in root.glob("*/__init__.py")}
    assert set(source.LAYERS) == layers - {root / "cli"}  # which only parses and prints


@pytest.mark.parametrize("name", ["scenario.toml", "trajectories.csv"])
def test_repeating_a_study_does_not_undo_an_edit_to_its_files(name):
    simulate(sis(), engines=["ode"], out="out")
    edited = Path("out", name).read_text(encoding="utf-8").replace("3.0", "3.5") + "\n"
    Path("out", name).write_text(edited, encoding="utf-8")
    with pytest.raises(InputError, match=f"{name} changed after the result was saved"):
        simulate(sis(), engines=["ode"], out="out")
    assert Path("out", name).read_text(encoding="utf-8") == edited
    simulate(sis(), engines=["ode"], out="out", overwrite=True)
    assert load_result("out").scenario.values()["beta"] == 3
