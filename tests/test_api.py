import subprocess
import sys

import pytest

import cutbank
from tests.cases.known import CASES, assert_brackets, optimum


def test_importing_loads_nothing_else():
    script = "import sys, cutbank; print([name for name in sys.modules if name.startswith(('cutbank.', 'numpy'))])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_every_public_name_loads_and_is_documented():
    manual = (CASES.parents[1] / "docs" / "modelling.md").read_text("utf-8")
    for name in cutbank.__all__:
        assert getattr(cutbank, name).__doc__
        assert name in dir(cutbank)
        assert f"`{name}" in manual
    assert not hasattr(cutbank, "Stages")


def test_a_stored_policy_outlives_its_database_and_a_later_call_resumes(tmp_path, caplog):
    problem = cutbank.read_stochoptformat(CASES / "storage.sof.json")
    policy, early = cutbank.train(problem, gap=1e-7, iterations=1, database=tmp_path / "work.db")
    assert policy.train().lower_bound > early.lower_bound
    assert "not stored" in caplog.text
    _, resumed = cutbank.train(problem, time_limit="0s", database=tmp_path / "work.db")
    assert resumed.lower_bound == pytest.approx(early.lower_bound)
    assert_brackets(
        cutbank.train(problem, gap=1e-7, database=tmp_path / "work.db")[1], optimum("storage.sof.json"), 1e-7
    )


def test_an_unknown_setting_is_named():
    with pytest.raises(cutbank.InputError, match="Did you mean 'time_limit'"):
        cutbank.train(cutbank.read_stochoptformat(CASES / "storage.sof.json"), timelimit=3)
