"""Failures that any command may meet."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from cutbank.cli import main
from cutbank.cluster import connect
from cutbank.errors import InputError, failure_text
from cutbank.scheduler.cycle.inputs import InputsBuilder
from tests.scheduler.small import make

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("where", ["in Cutbank", "in the model"])
def test_a_lack_of_memory_is_told_plainly_and_may_heal(where, tmp_path, monkeypatch, capsys):
    folder = tmp_path / "tank"
    with make(folder, notify={"command": ["tee", "told"]}) as project:
        if where == "in the model":
            (folder / "tank.py").write_text("raise MemoryError\n")
        else:
            monkeypatch.setattr(InputsBuilder, "build", lambda *_, **__: np.empty(2**58))
        assert main(["run", "-C", str(folder)]) == 1
        printed = capsys.readouterr().err.splitlines()[-1].removeprefix("Error: ")
        for told in (
            printed,
            json.loads((folder / "told").read_text())["error"],
            project.status()["last_run"]["error"],
        ):
            assert told.startswith("out of memory")


def test_a_library_that_cannot_be_loaded_is_a_lack_of_memory_only_under_a_limit(monkeypatch):
    resource = pytest.importorskip("resource")
    error = ImportError("libarrow.so: failed to map segment from shared object")
    for limit, start in ((resource.RLIM_INFINITY, "ImportError"), (2**28, "out of memory (libarrow")):
        monkeypatch.setattr(resource, "getrlimit", lambda _, limit=limit: (limit, limit))
        assert failure_text(error).startswith(start)


def test_a_missing_extra_is_installed_from_the_clone(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'your clone .* pip install "\.\[cluster\]"'), connect("local"):
        pass


def test_nothing_advises_installing_by_name():
    """Cutbank is on no index, so the name would fetch a stranger's package or nothing."""
    files = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("cutbank/**/*.py"), *ROOT.glob("deploy/*")]
    by_name = re.compile(r"""pip install( -\S+)* \\?["']?cutbank(?![\w/-])""")
    assert [path.name for path in files if by_name.search(path.read_text(encoding="utf-8"))] == []
