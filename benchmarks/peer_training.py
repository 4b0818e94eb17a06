"""Run by the peer's interpreter: train a case on one thread until its lower bound reaches a goal.

The arguments are the case folder, the goal, and overrides of the configuration as JSON. It prints JSON.
"""

import json
import sys
import tempfile

import novomodelo


def train(case: str, goal: float, overrides: dict[str, object]) -> dict[str, object]:
    """The peer's own clock at the first iteration that reaches the goal, so loading and writing are left out."""
    iterations = []

    def reached(iteration: dict[str, float]) -> bool:
        iterations.append(iteration)
        return iteration["lower_bound"] >= goal

    with tempfile.TemporaryDirectory() as output:
        novomodelo.run.run(case, output, threads=1, config_overrides=overrides, on_iteration=reached)
    last = next((each for each in iterations if each["lower_bound"] >= goal), iterations[-1])
    return {**last, "version": novomodelo.__version__}


if __name__ == "__main__":
    print(json.dumps(train(sys.argv[1], float(sys.argv[2]), json.loads(sys.argv[3]))))
