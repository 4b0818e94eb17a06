"""Hold bounds and policies with integers against enumeration, on seeded random problems.

Run `python -m tests.stress.integers`. States and controls are few whole numbers, so dynamic programming tries them all.
In the kind `mixed` a state is continuous, and the extensive MIP is the reference.
"""

import argparse
import contextlib
import itertools
import logging
import math
import sys
from collections import Counter
from unittest import mock

import numpy as np

import cutbank
from cutbank.trainer.sddp.integers import search
from tests.stress.coverage import ExactCost

KINDS = ("binary", "whole", "mixed", "hard", "risk", "markov", "hidden", "cycle", "today")
MEASURES = ("cvar(tail=0.4, weight=0.6)", "worst_case", "total_variation(0.2)", "entropic(0.1)")
CHAIN = np.array([[0.8, 0.2], [0.3, 0.7]])


class Case:
    """Each row is `sum of terms <= 0`. A soft one has a continuous slack with a price."""

    def __init__(self, seed, number):
        rng, self.kind = np.random.default_rng([16, seed, number]), KINDS[number % len(KINDS)]
        self.stages, self.states = int(rng.integers(2, 4 + (self.kind == "binary"))), int(rng.integers(1, 4))
        self.top = 1 if self.kind == "binary" or (self.kind != "whole" and rng.random() < 0.6) else 2
        self.low = 0 if rng.random() < 0.8 else int(rng.choice([-1, 5000]))
        width = 2 * self.states + 4  # outgoing, two controls, incoming, the noise, and one
        self.rows = rng.integers(-3, 4, (self.stages, 3, width)) * (rng.random((self.stages, 3, width)) < 0.7)
        self.rows = self.rows + 0.5 * (np.arange(width) == width - 1) * rng.integers(0, 2, (self.stages, 3, 1))
        self.costs = rng.integers(-4, 6, (self.stages, self.states + 2))
        self.prices = rng.integers(2, 12, (self.stages, 3)).astype(float)
        self.prices[:, 0] = np.inf if self.kind == "hard" else self.prices[:, 0]
        self.noise, self.start = rng.choice(5, 3, replace=False) / 2 - 1, rng.integers(0, self.top + 1, self.states)
        self.chances = rng.dirichlet(np.full(3, 2.0), 2 if self.kind in ("markov", "hidden") else 1)
        self.risk = str(rng.choice(MEASURES)) if self.kind == "risk" else None
        self.discount = 0.5 if self.kind == "cycle" else 1.0
        self.sign, (self.unit, self.slack_unit) = rng.choice([1, -1]), 10.0 ** rng.choice([0, 0, -5, 7], 2)
        self.settings = {
            "integer_cuts": str(rng.choice(["auto", "auto", "lagrangian", "strengthened", "relaxed"])),
            "cuts": str(rng.choice(["auto", "multi"])),
            "integers": "today" if self.kind == "today" else "all",
            "iterations": 8 if self.kind == "cycle" else 60,
            "gap": 1e-6,
            "threads": 1,
        }
        by_scip = rng.random() < 0.15 and self.kind != "cycle"
        self.branches, self._values = 0 if by_scip else search.MOST_BRANCHES, {}
        self.settings |= {"gap": 1e-4, "iterations": 8} if by_scip else {}

    def _write(self, stage, t, *_, later=True):
        whole, low = later or not t, self.low
        levels = [
            stage.state(f"x{at}", low, low + self.top, integer=whole and (at > 0 or self.kind != "mixed"))
            for at in range(self.states)
        ]
        decided = [each.outgoing - low for each in levels] + [
            stage.control(f"u{at}", 0, 2, integer=whole) for at in (0, 1)
        ]
        terms = [*decided, *(each.incoming - low for each in levels), stage.noise("w"), 1.0]
        cost = sum(price * each for price, each in zip(self.costs[t], decided, strict=True)) + terms[-2] * decided[-1]
        for at, (row, price) in enumerate(zip(self.rows[t], self.prices[t], strict=True)):
            slack = stage.control(f"slack{at}", upper=0 if price == np.inf else np.inf) / self.slack_unit
            stage.constraint(sum(entry * each for entry, each in zip(row, terms, strict=True)) <= slack)
            cost += 0 if price == np.inf else price * slack
        stage.objective(self.sign * self.unit * cost)

    def problem(self, later=True):
        def write(stage, t, *_):
            self._write(stage, t, later=later)

        start = {f"x{at}": self.low + value for at, value in enumerate(self.start)}
        model = {"initial_state": start, "sense": "min" if self.sign > 0 else "max"}
        noises = [{"w": self.noise, "probability": chances} for chances in self.chances]
        if self.kind == "cycle":
            return cutbank.cyclic_graph(write, self.stages, discount=self.discount, noise=noises[0], **model)
        if len(noises) == 1:
            risk = self.risk and self.risk.replace("0.1)", f"{0.1 / self.unit})")
            return cutbank.linear_graph(write, self.stages, noise=noises[0], risk=risk, **model)
        chain = {"first": [0.5, 0.5], "transitions": CHAIN, "hidden": self.kind == "hidden"}
        return cutbank.markov_graph(write, self.stages, noise=lambda _, regime: noises[regime], **chain, **model)

    def _best(self, t, state, noise, belief):
        grid = np.array(list(itertools.product(*[range(self.top + 1)] * self.states, range(3), range(3))))
        misses = np.column_stack([grid, np.tile([*state, noise, 1], (len(grid), 1))]) @ self.rows[t % self.stages].T
        paid = np.where(misses > 0, self.prices[t % self.stages], 0.0) * misses.clip(min=0)
        costs = (grid @ self.costs[t % self.stages] + noise * grid[:, -1] + paid.sum(axis=1)).reshape(-1, 9).min(axis=1)
        onward = [self.value(t + 1, tuple(each), belief) for each in grid[::9, : self.states]]
        return (costs + self.discount * np.array(onward)).min()

    def value(self, t, state, belief):
        """Before the noise of stage `t` is seen. `belief` is over that stage's regimes."""
        if t == (36 if self.kind == "cycle" else self.stages):
            return 0.0
        if (key := (t, state, belief)) not in self._values:
            joint = np.array(belief)[:, None] * self.chances
            if self.kind == "markov":
                pairs = [(joint[r, at], w, tuple(CHAIN[r])) for r in (0, 1) for at, w in enumerate(self.noise)]
            else:
                after = (joint / joint.sum(axis=0)).T @ CHAIN if self.kind == "hidden" else np.ones((3, 1))
                pairs = list(zip(joint.sum(axis=0), self.noise, map(tuple, after), strict=True))
            chances, costs = np.array([(chance, self._best(t, state, *rest)) for chance, *rest in pairs]).T
            weights, penalty = chances, 0.0
            if self.risk:
                weights, penalty = cutbank.parse_risk(self.risk).bind(chances, np.zeros((3, 0)), ())(costs)
            self._values[key] = weights @ costs - penalty
        return self._values[key]

    def optimum(self):
        if self.kind in ("mixed", "today"):
            return cutbank.solve_extensive(self.problem(later=self.kind == "mixed")).value / self.unit * self.sign
        return self.value(0, tuple(self.start), (1 / len(self.chances),) * len(self.chances))


def trial(seed, number):
    """Raises AssertionError for a wrong bound, decision or refusal. Returns how training ended."""
    case = Case(seed, number)
    problem, optimum, seen = case.problem(), case.optimum(), []
    with mock.patch.object(search, "MOST_BRANCHES", case.branches):
        try:
            policy, result = cutbank.train(problem, progress=seen.append, **case.settings)
        except cutbank.InfeasibleError:
            assert optimum == math.inf, f"refused, though the optimum is {optimum}"
            return "infeasible"
        room = 1e-6 * (1 + abs(optimum) if optimum < math.inf else 1)
        for each in (*seen, result):
            ends = [
                -math.inf if each.lower_bound is None else each.lower_bound,
                math.inf if each.upper_bound is None else each.upper_bound,
            ]
            lower, upper = sorted(case.sign * end / case.unit for end in ends)
            assert lower <= optimum + room, f"the lower bound {lower} is above {optimum}"
        if result.certificate == "proven":
            assert upper >= optimum - room, f"the upper bound {upper} is below {optimum}"
        if result.certificate == "proven" and case.kind != "today":
            cost = ExactCost(policy).value() / case.unit
            assert abs(cost - upper) <= room, f"the policy costs {cost}, not {upper}"
    assert result.certificate != "proven" or case.kind != "cycle"
    assert result.relaxed == (case.kind == "today")
    for belief in [(1.0,)] if len(case.chances) == 1 and case.kind not in ("mixed", "today") else ():
        grid = np.array(list(itertools.product(range(case.top + 1), repeat=case.states)))
        with contextlib.suppress(cutbank.InputError):  # nothing may be known of what follows
            ends = np.sort(case.sign * np.array(policy.future_value(0, grid + case.low)) / case.unit, axis=0)
            truth = case.discount * np.array([case.value(1, tuple(each), belief) for each in grid])
            assert (ends[0] <= truth + room).all() and (ends[1] >= truth - room).all(), f"{truth} is not in {ends}"
    tight = case.top == 1 and case.kind not in ("mixed", "cycle", "hidden") and optimum < math.inf
    if case.branches and (case.kind == "today" or (tight and case.settings["integer_cuts"] in ("auto", "lagrangian"))):
        assert upper - lower <= room, f"the bounds did not meet: {result}"
    return "converged" if result.status == "converged" else "integrality" if result.reason else "at the limit"


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.stress.integers", description=__doc__)
    parser.add_argument("--problems", type=int, default=180, metavar="N")
    parser.add_argument("--seed", type=int, default=0, metavar="S")
    options, counts = parser.parse_args(), Counter()
    logging.getLogger("cutbank").setLevel(logging.ERROR)
    for number in range(options.problems):
        try:
            counts[trial(options.seed, number)] += 1
        except (AssertionError, cutbank.CutbankError) as error:
            counts["failed"] += 1
            print(f"{number} {KINDS[number % len(KINDS)]}: {type(error).__name__}: {str(error)[:300]}", flush=True)
    print(dict(counts))
    return counts["failed"] > 0


if __name__ == "__main__":
    sys.exit(main())
