"""The compiler's cache when it is damaged, and compiled state when it is copied."""

import copy
import importlib.util
import pickle
import subprocess
import sys

import numpy as np
import pytest

import cutbank
from cutbank.trainer.compiling import compile_cached
from cutbank.trainer.lp.layout import BASIS
from cutbank.trainer.lp.resolver import Resolver
from tests.trainer.lp.test_kernel import random_case
from tests.trainer.random_problems import random_problem


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_torn_cache_is_rebuilt(ending, share, tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (tmp_path / "loop.py").write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
    monkeypatch.setitem(sys.modules, "loop", module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    compile_cached(module.double, (1.0,))
    [file] = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    assert compile_cached(module.double, (1.0,))(4.0) == 8
    assert compile_cached(module.double, (1.0,)).stats.cache_hits


def test_a_copied_solver_works_on_its_own_arrays():
    program, lines, states, outcomes = random_case(1, "plain")
    resolver, first = Resolver(program, "auto"), np.arange(1)
    resolver.pool.add(lines)
    expected = resolver.solve(states, outcomes, first, first).objective[0]
    for twin in (copy.deepcopy(resolver), pickle.loads(pickle.dumps(resolver))):
        resolver.kernel._block.array(BASIS, "cost")[:] = np.nan
        assert twin.solve(states, outcomes, first, first).objective[0] == pytest.approx(expected)


def test_a_pickled_policy_decides_in_another_process():
    policy, _ = cutbank.train(random_problem(2, "cvar(tail=0.3)"), iterations=3)
    question = ("0/0", policy.problem.initial_state, {"demand": 2, "price": 1, "quality": 1})
    answer = policy.decide(*question).objective
    code = "import pickle, sys; policy, question = pickle.load(sys.stdin.buffer)\n"
    code += "print(policy.decide(*question).objective)"
    done = subprocess.run([sys.executable, "-c", code], input=pickle.dumps((policy, question)), capture_output=True)
    assert float(done.stdout) == pytest.approx(answer)
