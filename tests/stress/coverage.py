"""How often the sampled certificate covers the policy's exact cost, over whole trainings with their repeated tests.

Run `python -m tests.stress.coverage`. The trees are small enough to be gone through whole, so sampling is forced.
"""

import argparse
import logging
import multiprocessing
import statistics
import sys
from unittest import mock

import numpy as np
from scipy.stats import binom

import cutbank
from cutbank.trainer.sddp.sampled import testing

CONFIDENCE = 0.95
MEASURES = {
    "cvar": ["cvar(tail=0.5, weight=0.4)", "cvar(tail=0.25)"],
    "long-cvar": ["cvar(tail=0.5, weight=0.4)", "cvar(tail=0.2, weight=0.5)", "spectral(levels=[0.5, 1, 1.5])"],
    "measures": ["total_variation(0.1)", "wasserstein(0.3)", "chi2(0.3)", "entropic(0.02)", "worst_case"],
}
KINDS = ("plain", "rare", "cvar", "measures", "regimes", "beliefs", "cycle", "rare-cvar", "long-cvar", "long-rare-cvar")


def draw_problem(rng, kind):
    """A lake or two with a dear shortage. Under `rare`, one outcome in 50 to 1,000 is a drought."""
    lakes, stages = 1 if kind == "cycle" else int(rng.integers(1, 3)), int(rng.integers(4, 6))
    if long := "long" in kind:  # whole inflows into one lake keep the states that the policy reaches few
        lakes, stages = 1, int(rng.integers(12, 31))
    prices, penalty = rng.integers(1, 10, stages), 2000 if "rare" in kind else 40

    def build(stage, t, regime=0):
        hydro, short = stage.controls("hydro", range(lakes), upper=5), stage.control("short")
        thermal = stage.control("thermal", upper=2 * lakes)
        for at, level in stage.states("level", range(lakes), upper=9).items():
            stage.constraint(level.outgoing + hydro[at] <= level.incoming + stage.noise(f"in{at}"))
        stage.constraint(sum(hydro.values()) + thermal + short == 5 * lakes)
        stage.objective(prices[t] * thermal + penalty * short)

    count = 2 if kind in ("regimes", "beliefs") else 4
    inflows = {
        f"in{at}": rng.integers(1, 8, count) + (kind != "cycle" and not long) * rng.random(count) for at in range(lakes)
    }
    chances = rng.dirichlet(np.full(count, 3.0))
    if "rare" in kind:
        inflows = {name: np.append(0.0, values[1:] + 2) for name, values in inflows.items()}
        chances[0] = 10 ** rng.uniform(-3, -1.7)
    model = {"initial_state": {"level": 4}, "noise": {**inflows, "probability": chances / chances.sum()}}
    if kind == "cycle":
        return cutbank.cyclic_graph(build, 2, discount=0.8, **model)
    if kind in ("regimes", "beliefs"):
        shift = 2.0 * (kind == "regimes")

        def noise(t, regime):
            return {name: values + shift * regime for name, values in inflows.items()} | {
                "probability": [[0.8, 0.2], [0.3, 0.7]][regime]
            }

        chain = {"first": [0.5, 0.5], "transitions": [[0.9, 0.1], [0.2, 0.8]], "hidden": kind == "beliefs"}
        risk = {} if kind == "beliefs" else {"regime_risk": "total_variation(0.1)"}
        return cutbank.markov_graph(build, stages, **chain, **risk, **model | {"noise": noise})
    measures = MEASURES.get(kind.replace("rare-", ""))
    return cutbank.linear_graph(build, stages, risk=measures and str(rng.choice(measures)), **model)


class ExactCost:
    """What `Policy.decide` costs, by value iteration over the states and beliefs that it reaches."""

    def __init__(self, policy):
        self._policy, self._problem = policy, policy.problem
        self._groups = {name: tuple(group) for group in self._problem.hidden for name in group}
        self._forks, self._sign = {}, 1 if self._problem.sense == "min" else -1

    def _fork(self, owner, successors, state):
        """The branches as (group, probability, noise, stage cost, next place), and the discount."""
        nodes, seen = self._problem.nodes, {}
        for name, chance in successors.items():
            for values, likelihood in zip(
                nodes[name].noise.values.tolist(), nodes[name].noise.probabilities, strict=True
            ):
                joint = seen.setdefault((self._groups.get(name, (name,)), tuple(values)), {})
                joint[name] = joint.get(name, 0.0) + chance * likelihood
        branches = []
        for (group, values), joint in seen.items():
            belief = {name: weight / sum(joint.values()) for name, weight in joint.items()}
            observation = dict(zip(nodes[group[0]].noise.names, values, strict=True))
            decided = self._policy.decide(group[0], state, observation, belief=belief)
            place = (tuple(belief.items()), tuple((name, round(each, 9)) for name, each in decided.state.items()))
            branches.append((group, sum(joint.values()), values, self._sign * decided.objective, place))
            if place not in self._forks and nodes[group[0]].successors:
                self._forks[place] = None
                self._pending.append((place, decided.state))
        return owner, branches

    @staticmethod
    def _risk(owner, branches, future):
        chances = np.array([each[1] for each in branches])
        costs = np.array([cost + future.get(place, 0.0) for *_, cost, place in branches])
        vectors, discount = np.array([each[2] for each in branches]), chances.sum()
        if owner.regime_risk:
            parts = np.array(
                [[each[0] == group for each in branches] for group in dict.fromkeys(b[0] for b in branches)]
            )
            chances, costs = parts @ chances, parts @ (chances * costs) / (parts @ chances)
        if not (measure := owner.risk or owner.regime_risk):
            return chances @ costs
        weights, penalty = measure.bind(chances / discount, vectors, ("in0", "in1")[: vectors.shape[1]])(costs)
        return discount * (weights @ costs - penalty)

    def value(self):
        nodes, self._pending = self._problem.nodes, []
        root = self._fork(self._problem, self._problem.first, self._problem.initial_state)
        for place, state in self._pending:
            successors = {}
            for name, weight in place[0]:
                for after, chance in nodes[name].successors.items():
                    successors[after] = successors.get(after, 0.0) + weight * chance
            self._forks[place] = self._fork(nodes[place[0][0][0]], successors, state)
        future, change = {}, np.inf
        while change > 1e-10:
            change = 0.0
            for place, fork in reversed(self._forks.items()):
                value = self._risk(*fork, future)
                future[place], change = value, max(change, abs(value - future.get(place, 0.0)))
        return self._risk(*root, future)


def trial(number):
    """The kind, whether the limit covers the cost, and the limit's gap over the true one if there is one."""
    rng, kind = np.random.default_rng([14, number]), KINDS[number % len(KINDS)]
    problem = draw_problem(rng, kind)
    stop = {"iterations": int(rng.integers(1, 8)), "gap": 1e-6}  # half trained
    stop = stop if rng.random() < 0.5 else {"iterations": 100, "gap": float(rng.choice([0.01, 0.03, 0.1]))}
    with mock.patch.object(testing, "SMALL_TREE", 0):
        policy, result = cutbank.train(problem, bounds="sampled", confidence=CONFIDENCE, seed=number, threads=1, **stop)
    cost = ExactCost(policy).value()
    slack = 1e-7 * (1 + abs(cost))
    assert result.sample and result.lower_bound <= cost + slack, (number, result, cost)
    excess = cost - result.lower_bound
    ratio = (result.upper_bound - result.lower_bound) / excess if excess > slack else None
    return kind, bool(result.upper_bound >= cost - slack), ratio


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.stress.coverage", description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, metavar="N")
    parser.add_argument("--processes", type=int, default=1, metavar="P")
    options = parser.parse_args()
    logging.getLogger("cutbank").setLevel(logging.ERROR)
    found = [trial(0)]  # which loads the solver before the processes fork
    with multiprocessing.get_context("fork").Pool(options.processes) as pool:
        found += pool.map(trial, range(1, options.trials), chunksize=4)
    print(f"{'':15}trials  covered  with a gap  of those covered  median limit over gap")
    for name in (*KINDS, "all"):
        mine = [each for each in found if name in (each[0], "all")]
        gapped = [each for each in mine if each[2] is not None]
        median = statistics.median(each[2] for each in gapped) if gapped else np.nan
        counts = len(mine), sum(each[1] for each in mine), len(gapped), sum(each[1] for each in gapped)
        print("{:15}{:6}{:9}{:12}{:18}{:23.2f}".format(name, *counts, median))
    # Policies without a gap are always covered, so they do not count. A few misses are what the confidence allows.
    return bool(binom.cdf(counts[3], counts[2], CONFIDENCE) < 0.01 or median > 2)


if __name__ == "__main__":
    sys.exit(main())
