"""Learners in processes of their own."""

from dataclasses import replace

import psutil
import pytest

import cutbank
from cutbank.trainer.sddp import team, worker
from tests.trainer.sddp.sampled.test_smoothing import lake

SETTINGS = {"gap": 0, "iterations": 24, "paths": 2}


@pytest.fixture(autouse=True)
def all_work_is_heavy(monkeypatch):
    for name, value in {"LIGHT_CALL": 0, "STARTING": 0, "MOVING": 1e4}.items():
        monkeypatch.setattr(team, name, value)


def trained(threads, **keys):
    return replace(cutbank.train(lake(9, "cvar(0.5, 0.4)"), threads=threads, **SETTINGS | keys)[1], seconds=0)


@pytest.mark.parametrize("bounds", ["both", "sampled"])
def test_a_process_gives_the_result_of_one_thread_and_is_used_again(bounds):
    assert trained(2, bounds=bounds) == trained(1, bounds=bounds)
    [kept] = worker._idle
    assert trained(2, bounds=bounds).lp_solves and worker._idle == [kept] and kept._process.poll() is None


@pytest.mark.slow
def test_training_goes_on_if_the_process_is_killed():
    def kill(iteration):
        for child in psutil.Process().children() if iteration.number == 10 else ():
            if "cutbank.trainer.sddp.worker" in " ".join(child.cmdline()):
                child.kill()

    problem = lake(9, None)
    policy = cutbank.Policy(problem, cutbank.Settings(gap=1e-9, paths=2, threads=2))
    result = policy.train(kill)
    assert result.iterations > 10 and result.status == "converged" and not worker._idle
    assert result.upper_bound == pytest.approx(cutbank.train(problem, gap=1e-9, threads=1)[1].lower_bound)
