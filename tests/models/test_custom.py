import os
import py_compile
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from cutbank.errors import InputError
from cutbank.models import KINDS, options_class
from cutbank.trainer.exact.extensive import solve_extensive
from tests.models.chains import chain, plan_of, planner_of

TANK = """
def build(stage, month, last, capacity, salvage=0.0):
    level = stage.state("level", upper=capacity)
    buy = stage.control("buy")
    stage.constraint(level.outgoing == level.incoming + buy - stage.noise("demand"))
    stage.objective(1 * month * buy - (salvage if last else 0) * level.outgoing)
"""


def tank(folder, source=TANK, **keys):
    if source is not None:
        (folder / "tank.py").write_text(source)
    keys = {"stages": 2, "initial": {"level": 1}, "capacity": 4} | keys
    planner = planner_of("tank.py:build", ["demand"], folder=folder, **{k: v for k, v in keys.items() if v is not None})
    return plan_of(planner, chain(["demand"], [[[5], [7]]]), {"demand": 3}).problem


def test_parameters_and_the_calendar_reach_the_function(tmp_path):
    # January's price is 1 and February's 2: fill up today, and buy the rest tomorrow.
    assert solve_extensive(tank(tmp_path)).value == pytest.approx(6 + 2 * (6 - 4))
    assert solve_extensive(tank(tmp_path, salvage=3)).value == pytest.approx(6 + 2 * 6 - 3 * 4)


@pytest.mark.parametrize("edited", ["tank.py", "parts.py"])
def test_an_edit_is_seen_though_size_and_time_stay_the_same(tmp_path, edited):
    (tmp_path / "tank.py").write_text("from parts import build\n")
    path = tmp_path / edited
    values = []
    for source in (TANK, TANK.replace("1 * month", "2 * month")):
        path.write_text(source)
        os.utime(path, (1e9, 1e9))
        if not values:
            py_compile.compile(str(path))
        values.append(solve_extensive(tank(tmp_path, None)).value)
    assert values == pytest.approx([10, 20])
    assert "parts" not in sys.modules
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.0):", "0.0)", r"tank.py, line 2: SyntaxError"),
        ("\ndef", "import no_such_module\ndef", r"tank.py, line 1: ModuleNotFoundError"),
        ("\ndef", "raise SystemExit(0)\ndef", r"tank.py, line 1: SystemExit"),
        ("+ buy", "+ bye", r"tank.py, line 5: NameError"),
        ('control("buy")', 'control("level")', r"tank.py, line 4: two states or controls are named 'level'"),
        ("month * buy", "buy * buy", r"tank.py, line 6: "),
        ('"demand"', '"sales"', r"tank.py: build reads 'sales', but the data have only 'demand'"),
        ("def build", "def built", r"tank.py has no function 'build'"),
        ("(stage, ", "(*, stage, ", r"must take the stage as its first argument"),
        ("stage.objective", "return ", r"must write into the stage"),
    ],
)
def test_a_fault_in_the_file_names_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        tank(tmp_path, TANK.replace(old, new))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"salvge": 1}, r"\[model\] salvge: unknown key.*Did you mean 'salvage'"),
        ({"capacity": None}, "needs the argument 'capacity'"),
        ({"month": 3}, "choose another"),
        ({"initial": {}}, "give each a first value"),
        ({"initial": {"level": 1, "depth": 2}}, "initial names 'depth'"),
        ({"source": None}, "there is no file"),
    ],
)
def test_keys_must_match_the_function(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        tank(tmp_path, **keys)


def test_a_model_that_reads_the_period_cannot_be_periodic(tmp_path):
    with pytest.raises(InputError, match="needs stages that repeat"):
        tank(tmp_path, TANK.replace("last,", "last, period,"), stages=None, periodic=True, discount=0.9)


def test_what_the_file_prints_stays_out_of_the_results(tmp_path, capsys):
    tank(tmp_path, TANK + "    print('hello')\n")
    printed = capsys.readouterr()
    assert (printed.out, "hello" in printed.err) == ("", True)


def test_an_unknown_kind_suggests_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'portfolio'"):
        options_class("portfolo")


def test_reading_options_imports_nothing_heavy():
    script = (
        "import sys; from cutbank.models import options_class; import cutbank.scheduler.templates\n"
        f"for kind in {(*KINDS, 'a.py:b')}: options_class(kind)\n"
        "print({'numpy', 'pandas', 'ortools', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_the_manuals_example_plans(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
    source, table = (re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1] for language in ("python", "toml"))
    (tmp_path / "my_model.py").write_text(source)
    planner = planner_of(columns=["price", "demand"], folder=tmp_path, **tomllib.loads(table)["model"])
    plan = plan_of(planner, chain(["price", "demand"], [[[3, 10]]]), {"price": 1, "demand": 10})
    # Twelve months need 120. There are 40 in the tank, and January allows 60 at today's price.
    assert solve_extensive(plan.problem).value == pytest.approx(60 * 1 + 20 * 3)
