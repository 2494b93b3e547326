"""The digest of the source covers every layer that decides a result."""

import shutil
from pathlib import Path

from fadeout.analysis.execution import source

ROOT = Path(__file__).parent.parent


def test_an_edit_in_any_sub_package_changes_the_digest_that_guards_resuming(tmp_path):
    layers = {path.parent for path in ROOT.glob("*/__init__.py")}
    # The command only parses and prints, so it decides no result.
    assert set(source.LAYERS) == layers - {ROOT / "cli"}
    for layer in source.LAYERS:
        copy = tmp_path / layer.name
        shutil.copytree(layer, copy, ignore=shutil.ignore_patterns("__pycache__"))
        digest = source.digest_of([copy])
        assert digest == source.digest_of([layer])
        one_in_each_folder = {path.parent: path for path in copy.rglob("*.py")}
        for path in one_in_each_folder.values():
            path.write_bytes(path.read_bytes() + b"# edited\n")
            before, digest = digest, source.digest_of([copy])
            assert digest != before, path.relative_to(tmp_path)
