import re
import shlex
from itertools import pairwise
from pathlib import Path

import pytest

from cutbank.cli import main

DOCS = Path(__file__).parents[3] / "docs"


def follow(page, until, monkeypatch, capsys):
    """What each of a page's commands prints, up to a heading."""
    text = (DOCS / page).read_text(encoding="utf-8").partition(until)[0]
    printed = []
    for language, block in re.findall(r"```(sh|toml)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            config = Path("cutbank.toml")
            config.write_text(config.read_text().replace("[model]", f"{block}[model]"))
            continue
        for command, *arguments in map(shlex.split, block.splitlines()):
            if command == "cd":
                monkeypatch.chdir(*arguments)
            else:
                assert main(arguments) == 0
                printed.append(capsys.readouterr().out)
    return printed


@pytest.mark.slow
def test_the_hydro_tutorials_commands_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = follow("hydro-tutorial.md", "## A real system", monkeypatch, capsys)
    *_, december, regimes, water_values, asked = printed
    assert december.startswith("2024-12")
    assert "Nothing is far off" in printed[2]
    assert regimes.count("inflow_north") == 10
    north = [float(line.split()[2]) for line in water_values.splitlines() if line.startswith("stored_north")]
    assert north[0] > north[-1] and all(later <= earlier + 1e-6 for earlier, later in pairwise(north))
    assert "stored_north" in asked


@pytest.mark.slow
def test_the_storage_tutorials_commands_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    *_, profits, curve, _, backtest = follow("storage-tutorial.md", "## Your own prices", monkeypatch, capsys)
    assert [line.split()[0] for line in profits.splitlines()[1:]] == [f"2024-12-{day}" for day in range(25, 32)]
    values = [float(line.split()[1]) for line in curve.splitlines()[1:]]
    assert values[0] > values[-1] and all(later <= earlier + 1e-6 for earlier, later in pairwise(values))
    totals = next(line for line in backtest.splitlines() if line.startswith("total_with_end"))
    policy, on_the_mean, in_hindsight = map(float, totals.split()[1:])
    assert 0 < max(policy, on_the_mean) <= in_hindsight
