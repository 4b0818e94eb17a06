import re
import shlex
from itertools import pairwise
from pathlib import Path

import pytest

from cutbank.cli import main

PAGE = Path(__file__).parents[3] / "docs" / "hydro-tutorial.md"


@pytest.mark.slow
def test_the_tutorials_commands_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text(encoding="utf-8").partition("## A real system")[0]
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
    *_, december, regimes, water_values, asked = printed
    assert december.startswith("2024-12")
    assert "Nothing is far off" in printed[2]
    assert regimes.count("inflow_north") == 10
    north = [float(line.split()[2]) for line in water_values.splitlines() if line.startswith("stored_north")]
    assert north[0] > north[-1] and all(later <= earlier + 1e-6 for earlier, later in pairwise(north))
    assert "stored_north" in asked
