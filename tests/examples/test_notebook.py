import ast
import json
from pathlib import Path

import pytest


def test_the_notebook_runs_and_shows_short_results_and_pictures(tmp_path, monkeypatch, capsys):
    cells = json.loads((Path(__file__).parents[2] / "examples" / "reservoir.ipynb").read_text())["cells"]
    monkeypatch.chdir(tmp_path)
    names, shown = {}, []
    for cell in (each for each in cells if each["cell_type"] == "code"):
        *statements, last = ast.parse("".join(cell["source"])).body
        exec(compile(ast.Module(statements, []), cell["id"], "exec"), names)
        shown.append(eval(compile(ast.Expression(last.value), cell["id"], "eval"), names))
    problem, result, fan, water_values, price = shown
    assert "12 nodes" in repr(problem) and "converged" in repr(result) and "proven" in repr(result)
    assert all(len(repr(names[name])) < 250 for name in ("year", "result", "policy", "simulation"))
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in (fan, water_values))
    assert price == pytest.approx(160)
    assert "[####################] iteration" in capsys.readouterr().err.split("\r")[-1]
