import json
import tomllib

import pytest

from cutbank.cli import main
from cutbank.config.project import load_config
from cutbank.errors import InputError
from cutbank.scheduler.templates import TEMPLATES, write_project

HYDRO = ("hydrothermal", "hydro_network", "cascade")


@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=[pytest.mark.slow] * (kind in (*HYDRO, "wind"))) for kind in TEMPLATES],
)
def test_each_template_runs_as_written(kind, tmp_path, capsys):
    assert main(["init", str(tmp_path), "--model", kind]) == 0
    assert not list(tmp_path.glob("*.db"))
    (sample,) = tmp_path.glob("synthetic_*.csv")
    assert sample.read_text().startswith("# Synthetic data")
    assert main(["-C", str(tmp_path), "ingest", str(sample)]) == 0
    capsys.readouterr()
    assert main(["-C", str(tmp_path), "run", "--json"]) == 0
    printed = capsys.readouterr()
    (line,) = map(json.loads, printed.out.splitlines())
    assert "does not look like the history" not in printed.err
    assert line["period"].startswith("2024-12")
    assert (line["status"], line["certificate"]) == ("converged", "statistical" if kind in HYDRO else "proven")
    assert load_config(tmp_path).model.periodic == (kind in HYDRO)
    assert ("horizon ends" in printed.err) == (kind == "custom")
    assert line["gap"] <= load_config(tmp_path).training.gap
    assert any(line["decision"].values())


@pytest.mark.parametrize("kind", TEMPLATES)
def test_each_commented_key_can_be_switched_on(kind, tmp_path):
    write_project(tmp_path, kind)
    path = tmp_path / "cutbank.toml"
    lines = path.read_text().splitlines()
    commented = [at for at, line in enumerate(lines) if line.startswith("# ") and line.split()[2:3] == ["="]]
    assert commented
    before = load_config(tmp_path).stored()
    for at in commented:
        changed = [*lines[:at], lines[at][2:], *lines[at + 1 :]]
        replaced = 'regimes = "total' if "measure" in lines[at] else "\0"
        path.write_text("\n".join(line for line in changed if not line.startswith(replaced)))
        assert load_config(tmp_path).stored() != before


def test_the_sample_is_the_same_every_time(tmp_path):
    one, other = (write_project(tmp_path / name, "wind").sample.read_bytes() for name in "ab")
    assert one == other


def test_a_folders_name_stays_text(tmp_path):
    folder = tmp_path / "it's $name 水 🌊 #1"
    write_project(folder, "inventory")
    assert tomllib.loads((folder / "cutbank.toml").read_text(encoding="utf-8"))["name"] == folder.name


def test_nothing_is_written_over(tmp_path):
    (tmp_path / "my_model.py").write_text("mine")
    with pytest.raises(InputError, match=r"my_model\.py exists already"):
        write_project(tmp_path, "custom")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("my_model.py", "mine")]
    with pytest.raises(InputError, match="cannot write a project"):
        write_project(tmp_path / "my_model.py", "portfolio")
