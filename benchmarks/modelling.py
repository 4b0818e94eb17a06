"""The work around training: writing a stage, checking a graph, reading a file and simulating."""

import time
from collections.abc import Iterator

import numpy as np

import cutbank
from benchmarks.figure import SHARED, Figure
from cutbank.trainer.modelling.checks import check_problem


def _dispatch() -> cutbank.Stage:
    stage = cutbank.Stage()
    for region, level in stage.states("level", range(10), upper=100).items():
        plants = stage.controls(f"plant{region}", range(13), upper=10)
        stage.constraint(level.outgoing + plants[0] <= level.incoming + stage.noise("inflow"))
        stage.constraint(sum(plants.values()) == 50)
        stage.objective(sum(cost * plant for cost, plant in plants.items()))
    return stage


def measure(quick: bool) -> Iterator[Figure]:
    compiled = _dispatch().compile()
    started = time.perf_counter()
    for _ in range(20):
        _dispatch().compile()
    yield Figure("write and compile a stage of 140 columns", (time.perf_counter() - started) / 20 * 1000, "ms")

    stages, width = 40 if quick else 400, 50
    noise = cutbank.Noise(("inflow",), np.ones((1, 1)))
    nodes = {
        f"{t}/{regime}": cutbank.Node(
            compiled, noise, {f"{t + 1}/{to}": 1 / width for to in range(width) if t + 1 < stages}
        )
        for t in range(stages)
        for regime in range(width)
    }
    problem = cutbank.Problem(nodes, {"0/0": 1.0}, dict.fromkeys(compiled.incoming, 0.0))
    started = time.perf_counter()
    check_problem(problem)
    yield Figure(f"check {len(nodes)} nodes with {width} successors each", time.perf_counter() - started, "s")

    file = SHARED / "cases" / "brazil-12.sof.json"
    if file.exists():
        read, simulate, paths = cutbank.read_stochoptformat, cutbank.simulate, 200 if quick else 2000
        started = time.perf_counter()
        problem = read(file)
        yield Figure("read brazil-12", time.perf_counter() - started, "s")
        policy, _ = cutbank.train(problem, iterations=5 if quick else 100, bounds="outer")
        started = time.perf_counter()
        simulate(policy, paths)
        yield Figure(f"simulate {paths} paths of brazil-12", time.perf_counter() - started, "s")
