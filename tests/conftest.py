import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import fadeout

ROOT = Path(__file__).resolve().parents[1]
if Path(fadeout.__file__).resolve().parent != ROOT:
    raise pytest.UsageError(f"the tests would run {fadeout.__file__}, which is not this checkout")
# The processes that tests start must run the checkout too.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(ROOT / "dev"), os.environ.get("PYTHONPATH")])
)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
gc.set_threshold(100_000)  # as the command does; compiling makes millions of lasting objects
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.fixture
def blank_figures(monkeypatch):
    """Drawing takes most of the time of saving a result."""
    monkeypatch.setattr("fadeout.analysis.results.figures.style.as_image", lambda _: ("png", b""))


@pytest.fixture
def engine(request, monkeypatch):
    """For `every_sampler`, where "thinning" is `counts` as it runs a table too large for lanes."""
    if request.param != "thinning":
        return request.param
    monkeypatch.setattr("fadeout.abm.lanes.translation._MOST_OPERATIONS", 0)
    return "counts"


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the `fadeout` command in this process; give its exit code, output and errors."""
    from fadeout.cli import main

    def call(*words):
        monkeypatch.setattr("sys.argv", ["fadeout", *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return call
