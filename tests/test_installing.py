"""The top-level package, and each way to install it."""

import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

import fadeout

ROOT = Path(__file__).resolve().parents[1]
NESTED = ["abm/a/b/__init__.py", "analysis/results/templates/a.html", "analysis/build/a.py"]


def output(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_importing_loads_nothing_until_it_is_used():
    loaded = output(sys.executable, "-c", "import sys, fadeout; print(*sys.modules)").split()
    assert [name for name in loaded if name.startswith(("fadeout", "numpy"))] == ["fadeout"]


def test_the_top_level_has_every_study():
    assert fadeout.load is fadeout.scenarios.load
    for name in fadeout.analysis.__all__:
        assert getattr(fadeout, name) is getattr(fadeout.analysis, name)
        assert name in dir(fadeout)
    assert not hasattr(fadeout, "simulat")


def test_python_runs_the_package_from_inside_the_checkout():
    assert "Usage: fadeout" in output(sys.executable, "-m", "fadeout", "--help", cwd=ROOT)


def test_a_process_that_a_test_starts_runs_the_checkout():
    found = output(sys.executable, "-c", "import fadeout.models as m; print(m.__file__)")
    assert Path(found.strip()).resolve() == ROOT / "models" / "__init__.py"


@pytest.fixture
def clone(tmp_path):
    """A copy of the source under another name, with deeper folders than it has now."""
    clone = tmp_path / "my-clone"
    leave_out = shutil.ignore_patterns(".git", ".venv", "venv", ".*_cache", "__pycache__")
    shutil.copytree(ROOT, clone, ignore=leave_out)
    for name in NESTED:
        (clone / name).parent.mkdir(parents=True, exist_ok=True)
        (clone / name).write_text("")
    return clone


class Environment:
    """A new virtual environment that borrows this one's dependencies, and needs no network."""

    def __init__(self, folder):
        venv.create(folder)
        self.scripts = folder / ("Scripts" if os.name == "nt" else "bin")
        self.variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        where = "import sysconfig; print(sysconfig.get_path('purelib'))"
        self.packages = Path(self.run("python", "-c", where).strip())
        # Named to come last, after the path that an editable install adds.
        (self.packages / "zz.pth").write_text("\n".join(site.getsitepackages()))

    def run(self, program, *words, cwd=None):
        return output(self.scripts / program, *words, env=self.variables, cwd=cwd)

    def pip(self, verb, *words):
        offline = ["--no-deps", "--no-index", "--no-build-isolation"]
        self.run("python", "-m", "pip", verb, *offline, *words)

    def assert_runs(self, source, clone):
        Path("analysis.py").write_text("raise SystemExit('shadowed')")
        code = "import fadeout.abm.a.b; fadeout.load('school'); print(fadeout.analysis.__file__)"
        found = Path(self.run("python", "-c", code).strip())
        assert found.resolve() == (source / "analysis" / "__init__.py").resolve()
        assert "Usage: fadeout" in self.run("fadeout", "--help")
        for folder in (None, clone):
            version = self.run("python", "-m", "fadeout", "--version", cwd=folder)
            assert version.split() == ["fadeout", fadeout.__version__]


@pytest.fixture
def environment(tmp_path):
    return Environment(tmp_path / "environment")


@pytest.mark.installs
def test_a_wheel_holds_the_source_and_no_deleted_file(clone, environment):
    (clone / "abm" / "deleted.py").write_text("")
    environment.pip("wheel", clone, "--wheel-dir", "first")
    (clone / "abm" / "deleted.py").unlink()
    environment.pip("wheel", clone, "--wheel-dir", "second")
    with zipfile.ZipFile(next(Path("second").glob("*.whl"))) as wheel:
        found = {name for name in wheel.namelist() if ".dist-info/" not in name}
    source = [*clone.glob("*.py"), clone / "__init__.pyi", clone / "py.typed"]
    for layer in clone.glob("*/__init__.py"):
        source += filter(Path.is_file, layer.parent.rglob("*"))
    assert found == {f"fadeout/{path.relative_to(clone).as_posix()}" for path in source}


@pytest.mark.installs
@pytest.mark.parametrize("way", ["sdist", "git"])
def test_an_install_runs_beside_a_users_own_analysis_module(way, clone, environment):
    if way == "sdist":
        environment.run("python", "-m", "hatchling", "build", "--target", "sdist", cwd=clone)
        environment.pip("install", next(clone.glob("dist/*.tar.gz")))
    else:
        git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in (["init"], ["add", "."], ["commit", "--message", "Test"]):
            output(*git, *words)
        # pip would take the same version, among the borrowed dependencies, to be this one.
        environment.pip("install", "--ignore-installed", f"git+{clone.as_uri()}")
    environment.assert_runs(environment.packages / "fadeout", clone)


@pytest.mark.installs
def test_an_editable_install_works_after_a_normal_one(clone, environment):
    environment.pip("install", clone)
    environment.assert_runs(environment.packages / "fadeout", clone)
    # pip does not know of Numba's cache, so it leaves these folders behind.
    cache = environment.packages / "fadeout" / "abm" / "__pycache__" / "driver.nbi"
    cache.write_text("")
    environment.pip("install", "--editable", clone)
    assert cache.exists()
    environment.assert_runs(clone, clone)


@pytest.mark.installs
def test_pytest_runs_the_checkout_and_not_the_installed_copy(clone, environment):
    environment.pip("install", clone)
    (clone / "branching" / "school.py").write_text("raise RuntimeError('the edit was seen')")
    with pytest.raises(AssertionError, match="the edit was seen"):
        environment.run(
            "python", "-m", "pytest", "-n0", "tests/branching/test_school.py", cwd=clone
        )
